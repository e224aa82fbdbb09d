//! Exact amounts of money, and their forms in requests, in pages and in the database.

use std::fmt;
use std::ops::Add;

use maud::Render;
use rust_decimal::Decimal;
use rust_decimal::prelude::ToPrimitive;
use serde::{Deserialize, Serialize};
use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArgumentBuffer, PgTypeInfo, PgValueRef};
use sqlx::{Decode, Encode, Postgres, Type};

/// The most that a `numeric(12, 2)` column holds.
const MAX_CENTS: i64 = 999_999_999_999;

/// The decimal parser recurses once for each byte, so a long text could overflow the stack.
const MAX_TEXT_BYTES: usize = 64;

/// An amount in cents. In the database it is a `numeric(12, 2)`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Money(i64);

/// What to do with an amount that has a fraction of a cent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fractions {
    Refuse,
    Round,
}

impl Money {
    pub(crate) const ZERO: Self = Self(0);

    pub(crate) const fn dollars(dollars: u32) -> Self {
        Self(dollars as i64 * 100)
    }

    /// Reads an amount in dollars, such as `12.5` or Java's `1.0E+7`. Returns `None` if the text
    /// is no amount, or one that the database cannot hold.
    pub(crate) fn parse(text: &str, fractions: Fractions) -> Option<Self> {
        let text = text.trim();
        if text.len() > MAX_TEXT_BYTES {
            return None;
        }

        // The Java client does not escape the exponent's plus sign, so it arrives as a space.
        let text = text.to_ascii_lowercase().replace("e ", "e+");
        let dollars: Decimal = text.parse().ok()?;
        let exact_cents = dollars.checked_mul(Decimal::ONE_HUNDRED)?;
        if fractions == Fractions::Refuse && !exact_cents.is_integer() {
            return None;
        }

        let cents = exact_cents.round().to_i64()?;
        if !(-MAX_CENTS..=MAX_CENTS).contains(&cents) {
            return None;
        }
        Some(Self(cents))
    }
}

impl Add for Money {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl fmt::Display for Money {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.render().into_string())
    }
}

impl Render for Money {
    fn render_to(&self, page: &mut String) {
        if self.0 < 0 {
            page.push('-');
        }
        let cents = self.0.unsigned_abs();
        (cents / 100).render_to(page);
        page.push_str(if cents % 100 < 10 { ".0" } else { "." });
        (cents % 100).render_to(page);
    }
}

impl Type<Postgres> for Money {
    fn type_info() -> PgTypeInfo {
        Decimal::type_info()
    }
}

impl Encode<'_, Postgres> for Money {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        Decimal::new(self.0, 2).encode(buffer)
    }
}

impl Decode<'_, Postgres> for Money {
    fn decode(value: PgValueRef<'_>) -> Result<Self, BoxDynError> {
        let dollars = Decimal::decode(value)?;
        let cents = dollars
            .checked_mul(Decimal::ONE_HUNDRED)
            .and_then(|cents| cents.to_i64())
            .ok_or("the amount is out of range")?;
        Ok(Self(cents))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn reads_what_browsers_and_java_send() {
        let too_long = "0".repeat(250_000);
        // The text, its cents if fractions are refused, and its cents if they are rounded.
        let cases = [
            ("211.0", Some(21_100), Some(21_100)),
            (" 0.10", Some(10), Some(10)),
            ("1.0E 7", Some(1_000_000_000), Some(1_000_000_000)),
            ("5.0E-2", Some(5), Some(5)),
            ("211.51001", None, Some(21_151)),
            ("1e10", None, None),
            ("NaN", None, None),
            (&too_long, None, None),
            ("1,5", None, None),
        ];

        for (text, exact_cents, rounded_cents) in cases {
            let exact = Money::parse(text, Fractions::Refuse);
            let rounded = Money::parse(text, Fractions::Round);

            assert_eq!(exact, exact_cents.map(Money), "{text}");
            assert_eq!(rounded, rounded_cents.map(Money), "{text}");
        }
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(1000))]

        #[test]
        fn whatever_parses_prints_back(
            text in "-?[0-9]{0,30}[._]?[0-9]{0,30}(E[+ -]?[0-9]{0,3})?",
        ) {
            if let Some(money) = Money::parse(&text, Fractions::Round) {
                let printed = money.to_string();
                prop_assert_eq!(Money::parse(&printed, Fractions::Refuse), Some(money));
            }
        }
    }
}
