//! Judges a series of bundles offline, remembering what was forwarded as a running gateway does.

use std::collections::HashSet;

use bpgate_bundle::{DtnTime, Eid, Timestamp};
use bpgate_policy::{Arrival, Decision, Fault, Policy};
use bytes::BytesMut;

#[derive(Default)]
pub struct Judge {
    forwarded: HashSet<(Eid, Timestamp, Option<u64>)>,
}

impl Judge {
    pub fn judge(&mut self, policy: &Policy, arrival: &Arrival, bundle: BytesMut) -> Result<Decision, Fault> {
        let decision = policy.evaluate(arrival, bundle)?;
        let Some(id) = &decision.record.replay else { return Ok(decision) };
        if self.forwarded.insert((id.source.clone(), id.created, id.fragment_offset)) {
            return Ok(decision);
        }
        let mut decision = decision.into_replayed();
        if arrival.explain {
            decision.record.steps.push("Reject: a copy of this bundle has been forwarded before.".into());
        }
        Ok(decision)
    }
}

/// A UTC time as RFC 3339 writes it. The `T`, the `Z` and the time of day may be left out.
pub fn parse_time(text: &str) -> Result<DtnTime, String> {
    let text = text.trim();
    let time = humantime::parse_rfc3339_weak(text)
        .or_else(|_| humantime::parse_rfc3339(&format!("{text}T00:00:00Z")));
    let time = time.ok().map(DtnTime::from).filter(|time| time.0 > 0);
    time.ok_or_else(|| {
        format!("expected a UTC time after 2000, such as `2027-01-31T12:00:00Z`, found `{text}`")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_utc_or_refused() {
        for text in ["2000-01-02", "2000-01-02 00:00:00", "2000-01-02T00:00:00.000Z"] {
            assert_eq!(parse_time(text), Ok(DtnTime(86_400_000)), "{text}");
        }
        for text in ["2027-01-02T00:00:00+02:00", "2027-01-02T00:00:00.5-05:00", "01/02/2027", "1999-01-01"] {
            assert!(parse_time(text).is_err(), "{text}");
        }
    }
}
