//! Exact amounts.

use std::fmt;
use std::ops::Add;

use rust_decimal::Decimal;
use rust_decimal::prelude::ToPrimitive;
use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArgumentBuffer, PgTypeInfo, PgValueRef};
use sqlx::{Decode, Encode, Postgres, Type};

/// Cents. In the database, `numeric(12, 2)`.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    serde::Serialize,
    serde::Deserialize,
)]
pub(crate) struct Money(i64);

impl Money {
    pub(crate) const ZERO: Self = Self(0);
    const MAX_CENTS: i64 = 999_999_999_999;

    pub(crate) const fn dollars(dollars: u32) -> Self {
        Self(dollars as i64 * 100)
    }

    /// Reads `12.5`, and Java's `1.0E+7`, whose plus arrives as a space. Fractions of a cent are
    /// rounded if `rounds`, and refused if not.
    pub(crate) fn parse(text: &str, rounds: bool) -> Option<Self> {
        // The decimal parser recurses once for each byte.
        let text = Some(text.trim())
            .filter(|text| text.len() <= 64)?
            .to_ascii_lowercase()
            .replace("e ", "e+");
        let (digits, exponent) =
            text.split_once('e')
                .map_or(Some((&*text, 0)), |(digits, exponent)| {
                    Some((
                        digits,
                        exponent
                            .parse::<u32>()
                            .ok()
                            .filter(|exponent| *exponent <= 12)?,
                    ))
                })?;
        let cents = Decimal::from_str_exact(digits)
            .ok()?
            .checked_mul(10i64.pow(exponent + 2).into())?;
        let cents = (rounds || cents.is_integer()).then(|| cents.round().to_i64())??;
        (-Self::MAX_CENTS..=Self::MAX_CENTS)
            .contains(&cents)
            .then_some(Self(cents))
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
        let (sign, cents) = (if self.0 < 0 { "-" } else { "" }, self.0.unsigned_abs());
        write!(formatter, "{sign}{}.{:02}", cents / 100, cents % 100)
    }
}

impl maud::Render for Money {
    fn render_to(&self, page: &mut String) {
        _ = fmt::Write::write_fmt(page, format_args!("{self}"));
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
        let cents = Decimal::decode(value)?
            .checked_mul(Decimal::ONE_HUNDRED)
            .and_then(|cents| cents.to_i64());
        Ok(Self(cents.ok_or("the amount is out of range")?))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn reads_what_browsers_and_java_send() {
        for (text, exact, rounded) in [
            ("211.0", Some(21_100), Some(21_100)),
            (" 0.10", Some(10), Some(10)),
            ("1.0E 7", Some(1_000_000_000), Some(1_000_000_000)),
            ("211.51001", None, Some(21_151)),
            ("1e10", None, None),
            ("NaN", None, None),
            (&"0".repeat(250_000), None, None),
            ("1,5", None, None),
        ] {
            assert_eq!(
                [false, true].map(|rounds| Money::parse(text, rounds)),
                [exact.map(Money), rounded.map(Money)],
                "{text}"
            );
        }
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(1000))]

        #[test]
        fn whatever_parses_prints_back(text in "-?[0-9]{0,30}[._]?[0-9]{0,30}(E[+ -]?[0-9]{0,3})?") {
            if let Some(money) = Money::parse(&text, true) {
                prop_assert_eq!(Money::parse(&money.to_string(), false), Some(money));
            }
        }
    }
}
