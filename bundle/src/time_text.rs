//! Times as people write them.

use std::ops::RangeInclusive;
use std::time::UNIX_EPOCH;

use crate::DtnTime;

const DAY_MILLIS: u64 = 86_400_000;

impl DtnTime {
    /// The first and the last millisecond of what a text names: a whole day for a bare date, and otherwise one
    /// instant. `None` if it is no time from 1970 on. A time before 2000 gives zero.
    ///
    /// It takes RFC 3339, in UTC unless there is an offset. The `T`, the `Z` and the seconds may be left out, and
    /// the date may be a day of the year.
    ///
    /// ```
    /// # use bpgate_bundle::DtnTime;
    /// assert_eq!(DtnTime::parse_period("2027-031T12:00Z"), DtnTime::parse_period("2027-01-31 13:00:00+01:00"));
    /// assert_eq!(DtnTime::parse_period("2000-01-01"), Some(DtnTime(0)..=DtnTime(86_399_999)));
    /// ```
    pub fn parse_period(text: &str) -> Option<RangeInclusive<Self>> {
        let text = text.trim().to_ascii_uppercase();
        let (first, last) = match text.split_once(['T', ' ']) {
            None => start_of_day(&text).map(|start| (start, start + DAY_MILLIS - 1))?,
            Some((date, time)) => {
                let (local, east) = split_offset(time.trim())?;
                let instant = (start_of_day(date)? + time_of_day(local)?).checked_sub_signed(east)?;
                (instant, instant)
            }
        };
        Some(Self::from_unix_millis(first)..=Self::from_unix_millis(last))
    }
}

fn unix_millis(rfc3339: &str) -> Option<u64> {
    humantime::parse_rfc3339(rfc3339).ok()?.duration_since(UNIX_EPOCH).ok()?.as_millis().try_into().ok()
}

fn start_of_day(date: &str) -> Option<u64> {
    let midnight = |date: &str| unix_millis(&format!("{date}T00:00:00Z"));
    match date.split_once('-')? {
        (year, day) if day.len() == 3 => {
            let start = midnight(&format!("{year}-01-01"))? + digits(day)?.checked_sub(1)? * DAY_MILLIS;
            (start <= midnight(&format!("{year}-12-31"))?).then_some(start)
        }
        _ => midnight(date),
    }
}

fn time_of_day(time: &str) -> Option<u64> {
    let seconds = if time.len() == "12:00".len() { ":00" } else { "" };
    let is_plain = time.bytes().all(|byte| byte.is_ascii_digit() || b":.".contains(&byte));
    unix_millis(&format!("1970-01-01T{time}{seconds}Z")).filter(|_| is_plain)
}

/// The time before a `Z`, `+02:00` or `-0530`, and that offset in milliseconds.
fn split_offset(time: &str) -> Option<(&str, i64)> {
    let Some(at) = time.find(['+', '-']) else {
        return Some((time.strip_suffix('Z').or(time.strip_suffix("UTC")).unwrap_or(time).trim_end(), 0));
    };
    let (local, offset) = time.split_at(at);
    let (sign, offset) = offset.split_at(1);
    let (hours, minutes) = offset.split_once(':').or(offset.split_at_checked(2))?;
    let two_digits = |part: &str, end| digits(part).filter(|&number| part.len() == 2 && number < end);
    let east = i64::try_from((two_digits(hours, 24)? * 60 + two_digits(minutes, 60)?) * 60_000).ok()?;
    Some((local.trim_end(), if sign == "-" { -east } else { east }))
}

fn digits(text: &str) -> Option<u64> {
    text.parse().ok().filter(|_| !text.starts_with('+'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_an_instant_gives_the_same_time() {
        let noon = DtnTime::from_unix_millis(1_801_396_800_000);
        for text in [
            "2027-01-31T12:00:00Z",
            "2027-01-31t12:00:00.000z",
            "2027-01-31 12:00",
            "2027-01-31 12:00 UTC",
            "2027-031T12:00Z",
            "2027-01-31T14:00+02:00",
            "2027-031 06:30:00 -0530",
        ] {
            assert_eq!(DtnTime::parse_period(text), Some(noon..=noon), "{text}");
        }
        assert_eq!(DtnTime::parse_period("2028-366"), DtnTime::parse_period("2028-12-31"));
    }

    #[test]
    fn what_is_no_time_is_refused() {
        for text in [
            "2027-366",
            "2027-000",
            "2027-02-29",
            "2027-01",
            "2027-+31",
            "31.01.2027",
            "2027-01-31T12",
            "2027-01-31T25:00",
            "2027-01-31T12:00 CET",
            "2027-01-31T12:00+2",
            "2027-01-31T12:00:00Z+02:00",
            "2027-01-31+02:00",
            "é-é",
            "",
        ] {
            assert_eq!(DtnTime::parse_period(text), None, "{text}");
        }
    }
}
