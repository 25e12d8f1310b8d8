//! Judges a series of bundles offline, remembering what was forwarded as a running gateway does.

use std::collections::HashSet;

use bpgate_bundle::{Bundle, DtnTime, Eid, Timestamp};
use bpgate_policy::{Arrival, Decision, Fault, Policy, Traffic};
use bytes::BytesMut;

#[derive(Default)]
pub struct Judge {
    /// Each zone that bundles go to has its own memory.
    forwarded: HashSet<(String, Eid, Timestamp, Option<u64>)>,
}

impl Judge {
    pub fn judge(&mut self, policy: &Policy, arrival: &Arrival, bundle: BytesMut) -> Result<Decision, Fault> {
        let misses = if arrival.explain { near_misses(policy, arrival, &bundle) } else { Vec::new() };
        let mut decision = policy.evaluate(arrival, bundle)?;
        let after_parsing = decision.record.steps.len().min(1);
        decision.record.steps.splice(after_parsing..after_parsing, misses);
        let Some(id) = &decision.record.replay else { return Ok(decision) };
        if self.forwarded.insert((arrival.to.into(), id.source.clone(), id.created, id.fragment_offset)) {
            return Ok(decision);
        }
        let mut decision = decision.into_replayed();
        if arrival.explain {
            decision.record.steps.push("Reject: a copy of this bundle has been forwarded before.".into());
        }
        Ok(decision)
    }
}

fn near_misses(policy: &Policy, arrival: &Arrival, bytes: &[u8]) -> Vec<String> {
    let Ok(bundle) = Bundle::parse_within(bytes.into(), arrival.limits) else { return Vec::new() };
    policy.rules().near_misses(&Traffic::new(&bundle, bytes.len(), arrival.from, arrival.to, arrival.peer))
}

/// A time as RFC 3339 writes it, in UTC unless it has an offset. The `T`, the `Z` and the time of day may be
/// left out.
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
