//! Times as people write them.

use bpgate_bundle::DtnTime;

/// A time as [`DtnTime::parse_period`] reads it; for a bare date, the start of that day. Fails on any other text,
/// and on a time before 2000.
pub fn parse_time(text: &str) -> Result<DtnTime, String> {
    DtnTime::parse_period(text).map(|period| *period.start()).filter(|time| time.0 > 0).ok_or_else(|| {
        format!("expected a UTC time after 2000, such as `2027-01-31T12:00:00Z`, found `{}`", text.trim())
    })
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
