//! Times as people write them.

use bpgate_bundle::DtnTime;

/// A time as RFC 3339 writes it, in UTC unless it has an offset. The `T`, the `Z` and the time of day may be
/// left out. Fails on any other text, and on a time before 2000.
pub fn parse_time(text: &str) -> Result<DtnTime, String> {
    let text = text.trim();
    let (local, east) = split_offset(text).unwrap_or((text, 0));
    let time = humantime::parse_rfc3339_weak(local)
        .or_else(|_| humantime::parse_rfc3339(&format!("{text}T00:00:00Z")));
    let millis = time
        .ok()
        .map(DtnTime::from)
        .filter(|time| time.0 > 0)
        .and_then(|time| time.0.checked_sub_signed(east));
    millis.filter(|&millis| millis > 0).map(DtnTime).ok_or_else(|| {
        format!("expected a UTC time after 2000, such as `2027-01-31T12:00:00Z`, found `{text}`")
    })
}

/// The time before a `+02:00` or `-0530`, and that offset in milliseconds.
fn split_offset(text: &str) -> Option<(&str, i64)> {
    let (local, offset) = text.split_at(text.rfind(['+', '-'])?);
    let (sign, digits) = offset.split_at(1);
    let (hours, minutes) = digits.split_once(':').or(digits.split_at_checked(2))?;
    let two_digits =
        |part: &str, end: i64| part.parse::<i64>().ok().filter(|&number| part.len() == 2 && number < end);
    let east = (two_digits(hours, 24)? * 60 + two_digits(minutes, 60)?) * 60_000;
    let local = Some(local.trim_end()).filter(|local| local.ends_with(|last: char| last.is_ascii_digit()))?;
    Some((local, if sign == "-" { -east } else { east }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_read_as_utc_or_refused() {
        for text in [
            "2000-01-02",
            "2000-01-02 00:00:00",
            "2000-01-02T00:00:00.000Z",
            "2000-01-02T02:00:00+02:00",
            "2000-01-01 18:30:00.0 -0530",
        ] {
            assert_eq!(parse_time(text), Ok(DtnTime(86_400_000)), "{text}");
        }
        for text in [
            "2027-01-02T00:00:00+25:00",
            "2027-01-02T00:00:00Z+02:00",
            "2027-01-02T00:00:00.5+2",
            "2027-01-02+02:00",
            "01/02/2027",
            "1999-01-01",
        ] {
            assert!(parse_time(text).is_err(), "{text}");
        }
    }
}
