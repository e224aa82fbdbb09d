//! Reads the ways in which servers write a time. Each gives whole seconds of Unix time.

use time::OffsetDateTime;
use time::format_description::BorrowedFormatItem;
use time::macros::format_description;
use time::parsing::Parsed;

const DATE_AND_TIME: &[BorrowedFormatItem<'_>] = format_description!(
    version = 2,
    "[first \
        [[day padding:none]/[month repr:short case_sensitive:false]/[year]] \
        [[day padding:none]-[month repr:short case_sensitive:false]-[year]] \
        [[year]-[month]-[day]] \
        [[year]/[month]/[day]]]\
    [first [:] [T] [ ]]\
    [hour padding:none]:[minute]:[second][optional [[first [.] [,]][subsecond]]]\
    [optional [ ]][optional [[offset_hour sign:mandatory][optional [:]][optional [[offset_minute]]]]]"
);

/// A number above this is no time in seconds, since that would be after the year 5000.
const MAX_UNIX_SECONDS: f64 = 1e11;

/// Reads `10/Oct/2000:13:55:36 -0700` or `2000-10-10T13:55:36.123Z`. The fraction and the zone may
/// be missing, and a space may stand for the `T`. A zone that is given by name counts as UTC.
pub(super) fn parse_date_and_time(text: &str) -> Option<i64> {
    let mut parsed = Parsed::new().with_offset_hour(0)?;
    let _zone_name = parsed.parse_items(text.as_bytes(), DATE_AND_TIME).ok()?;
    Some(OffsetDateTime::try_from(parsed).ok()?.unix_timestamp())
}

/// As [`parse_date_and_time`], or a Unix time in seconds, or in any thousandth part of one.
pub(super) fn parse_any(text: &str) -> Option<i64> {
    let Ok(mut number) = text.parse::<f64>() else {
        return parse_date_and_time(text);
    };
    if !number.is_finite() || number < 0.0 {
        return None;
    }
    while number > MAX_UNIX_SECONDS {
        number /= 1000.0;
    }
    Some(number as i64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_one_moment_gives_the_same_second() {
        for text in [
            "10/Oct/2000:13:55:36 -0700",
            "10/oct/2000:20:55:36.655",
            "2000-10-10T20:55:36Z",
            "2000-10-11T02:25:36.999999+05:30",
            "2000-10-10 22:55:36+02",
            "2000/10/10 20:55:36.123",
            "971211336.9",
            "971211336123",
            "971211336123456789",
        ] {
            assert_eq!(parse_any(text), Some(971_211_336), "{text}");
        }
        for text in [
            "",
            "2000-10-10",
            "2000-13-01T00:00:00",
            "01/02/2000:13:55:36",
            "inf",
            "1/é/3:4:5:6+é",
        ] {
            assert_eq!(parse_any(text), None, "{text}");
        }
    }
}
