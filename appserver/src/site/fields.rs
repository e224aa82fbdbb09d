//! A request's fields, from its query and its form.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use super::problem::Problem;
use crate::money::Money;

const MAX_FIELDS: usize = 64;

pub(super) struct Fields<'a>(Vec<(Cow<'a, str>, Cow<'a, str>)>);

impl<'a> Fields<'a> {
    /// The form outranks the query. Text that PostgreSQL could not store as it came is refused.
    pub(super) fn parse(query: &'a [u8], form: &'a [u8]) -> Result<Self, Problem> {
        let mut fields = Vec::new();
        for pair in form
            .split(|&byte| byte == b'&')
            .chain(query.split(|&byte| byte == b'&'))
        {
            let Some((name, value)) = form_urlencoded::parse(pair).next() else {
                continue;
            };
            if value.contains('\0') {
                return Err(Problem::field(
                    &name,
                    "holds a NUL character, which cannot be stored",
                ));
            }
            if value.contains(char::REPLACEMENT_CHARACTER)
                && percent_encoding::percent_decode(pair)
                    .decode_utf8()
                    .is_err()
            {
                return Err(Problem::field(&name, "is not UTF-8"));
            }
            if fields.len() == MAX_FIELDS {
                return Err(Problem::field(&name, "is one too many"));
            }
            fields.push((name, value));
        }
        Ok(Self(fields))
    }

    pub(super) fn is_named(&self, name: &str) -> bool {
        self.0.iter().any(|(other, _)| other == name)
    }

    /// None if it is absent or empty.
    pub(super) fn optional(&self, name: &str) -> Option<&str> {
        self.0
            .iter()
            .find(|(other, _)| other == name)
            .map(|(_, value)| &**value)
            .filter(|value| !value.is_empty())
    }

    fn required(&self, name: &str) -> Result<&str, Problem> {
        self.optional(name)
            .ok_or_else(|| Problem::field(name, "is missing"))
    }

    pub(super) fn text(&self, name: &str, max_characters: usize) -> Result<&str, Problem> {
        let text = self.required(name)?;
        match text.chars().count() {
            count if count > max_characters => Err(Problem::field(
                name,
                format!("is longer than {max_characters} characters"),
            )),
            _ => Ok(text),
        }
    }

    pub(super) fn id(&self, name: &str) -> Result<i32, Problem> {
        self.number(name, i32::MIN..=i32::MAX)
    }

    pub(super) fn number(&self, name: &str, range: RangeInclusive<i32>) -> Result<i32, Problem> {
        let number = self
            .required(name)?
            .trim()
            .parse()
            .ok()
            .filter(|number| range.contains(number));
        number.ok_or_else(|| {
            Problem::field(
                name,
                format!(
                    "must be a whole number from {} to {}",
                    range.start(),
                    range.end()
                ),
            )
        })
    }

    pub(super) fn number_or(
        &self,
        name: &str,
        range: RangeInclusive<i32>,
        default: i32,
    ) -> Result<i32, Problem> {
        self.optional(name)
            .map_or(Ok(default), |_| self.number(name, range))
    }

    /// The Java client adds floats, so when `is_classic` an amount is rounded, and may be below 0.
    pub(super) fn money(&self, name: &str, is_classic: bool) -> Result<Money, Problem> {
        let amount = Money::parse(self.required(name)?, is_classic)
            .filter(|amount| is_classic || *amount >= Money::ZERO);
        amount.ok_or_else(|| {
            Problem::field(name, "must be an amount such as 12.50, below ten billion")
        })
    }

    pub(super) fn money_or(
        &self,
        name: &str,
        is_classic: bool,
        default: Money,
    ) -> Result<Money, Problem> {
        self.optional(name)
            .map_or(Ok(default), |_| self.money(name, is_classic))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(calb_testkit::seeded(500))]

        #[test]
        fn any_text_is_kept_or_refused_by_name(text in "(.|\0|\u{fffd}|&|=|%){1,8}", noise in "[a&=%0f+]{0,12}") {
            let form = form_urlencoded::Serializer::new(String::new()).append_pair("name", &text).finish();
            match Fields::parse(noise.as_bytes(), form.as_bytes()) {
                Ok(fields) => prop_assert_eq!(fields.optional("name"), Some(&*text)),
                Err(Problem::Field(name, _)) => prop_assert_eq!(name == "name", text.contains('\0')),
                Err(other) => prop_assert!(false, "{other:?}"),
            }
        }
    }
}
