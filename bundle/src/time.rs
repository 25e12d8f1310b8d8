use std::time::{Duration, SystemTime, UNIX_EPOCH};

const DTN_EPOCH_UNIX_MILLIS: u64 = 946_684_800_000;

/// Milliseconds since 2000-01-01T00:00:00Z (RFC 9171 section 4.2.6). Zero means that the time is unknown.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub struct DtnTime(pub u64);

impl DtnTime {
    /// The system clock's time.
    pub fn now() -> Self {
        SystemTime::now().into()
    }

    /// From milliseconds since 1970. A time before 2000 gives zero.
    pub fn from_unix_millis(millis: u64) -> Self {
        Self(millis.saturating_sub(DTN_EPOCH_UNIX_MILLIS))
    }

    /// Milliseconds since 1970.
    pub fn unix_millis(self) -> u64 {
        self.0.saturating_add(DTN_EPOCH_UNIX_MILLIS)
    }
}

impl From<SystemTime> for DtnTime {
    fn from(time: SystemTime) -> Self {
        let since_1970 = time.duration_since(UNIX_EPOCH).unwrap_or_default();
        Self::from_unix_millis(u64::try_from(since_1970.as_millis()).unwrap_or(u64::MAX))
    }
}

/// RFC 3339, or the bare count where the year would have more than four digits.
impl std::fmt::Display for DtnTime {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        const YEAR_10000_UNIX_MILLIS: u64 = 253_402_300_800_000;
        match self.unix_millis() {
            millis @ ..YEAR_10000_UNIX_MILLIS => {
                humantime::format_rfc3339_millis(UNIX_EPOCH + Duration::from_millis(millis)).fmt(f)
            }
            _ => write!(f, "{} ms after 2000", self.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_time_from_the_wire_can_be_shown() {
        assert_eq!(DtnTime(1500).to_string(), "2000-01-01T00:00:01.500Z");
        assert_eq!(DtnTime(u64::MAX).to_string(), "18446744073709551615 ms after 2000");
    }
}
