//! Bundle status reports (RFC 9171 section 6.1.1) and their reason codes (also RFC 9172 section 7.1).

use crate::admin_record::STATUS_REPORT;
use crate::cbor::{CborError, Reader, Writer};
use crate::{DtnTime, Eid, Malformed, Primary, Timestamp, bundle_flags};

/// A status report reason code.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub struct Reason(pub u64);

impl Reason {
    /// No reason is given.
    pub const NO_INFORMATION: Self = Self(0);
    /// The bundle is older than its lifetime.
    pub const LIFETIME_EXPIRED: Self = Self(1);
    /// A block cannot be read.
    pub const BLOCK_UNINTELLIGIBLE: Self = Self(8);
    /// The hop count has passed its limit.
    pub const HOP_LIMIT_EXCEEDED: Self = Self(9);
    /// The node chose not to carry the bundle.
    pub const TRAFFIC_PARED: Self = Self(10);
    /// The bundle has a block that is not taken.
    pub const BLOCK_UNSUPPORTED: Self = Self(11);
    /// A required security operation is absent.
    pub const MISSING_SECURITY: Self = Self(12);
    /// A security operation's context or parameters are not understood.
    pub const UNKNOWN_SECURITY: Self = Self(13);
    /// There is a security operation that policy does not provide for.
    pub const UNEXPECTED_SECURITY: Self = Self(14);
    /// A security operation did not verify or decrypt.
    pub const FAILED_SECURITY: Self = Self(15);
    /// Security operations break the rules of RFC 9172.
    pub const CONFLICTING_SECURITY: Self = Self(16);

    /// The code's meaning in words, or "unassigned".
    pub fn meaning(self) -> &'static str {
        match self.0 {
            0 => "no additional information",
            1 => "lifetime expired",
            2 => "forwarded over unidirectional link",
            3 => "transmission canceled",
            4 => "depleted storage",
            5 => "destination endpoint ID unavailable",
            6 => "no known route to destination",
            7 => "no timely contact with next node",
            8 => "block unintelligible",
            9 => "hop limit exceeded",
            10 => "traffic pared",
            11 => "block unsupported",
            12 => "missing security operation",
            13 => "unknown security operation",
            14 => "unexpected security operation",
            15 => "failed security operation",
            16 => "conflicting security operation",
            _ => "unassigned",
        }
    }
}

impl std::fmt::Display for Reason {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} ({})", self.0, self.meaning())
    }
}

/// What a report asserts about a bundle.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// The node received it.
    Received,
    /// The node forwarded it.
    Forwarded,
    /// The node delivered it.
    Delivered,
    /// The node deleted it.
    Deleted,
}

impl Status {
    /// In the order of a report.
    const ALL: [Self; 4] = [Self::Received, Self::Forwarded, Self::Delivered, Self::Deleted];
}

/// A report about one bundle, its subject.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct StatusReport {
    /// What is asserted, and when if the subject asked for times.
    pub asserted: Vec<(Status, Option<DtnTime>)>,
    /// Why it happened.
    pub reason: Reason,
    /// The subject's source.
    pub source: Eid,
    /// The subject's creation timestamp.
    pub created: Timestamp,
    /// The offset and payload length of a subject that is a fragment.
    pub fragment: Option<(u64, u64)>,
}

impl StatusReport {
    /// A report of one status, which states `now` if the subject asked for times.
    pub fn about(
        subject: &Primary,
        payload_len: usize,
        status: Status,
        reason: Reason,
        now: DtnTime,
    ) -> Self {
        Self {
            asserted: vec![(status, subject.has(bundle_flags::REPORT_TIME).then_some(now))],
            reason,
            source: subject.source.clone(),
            created: subject.created,
            fragment: subject.fragment.map(|fragment| (fragment.offset, payload_len as u64)),
        }
    }

    /// The administrative record, as a bundle's payload.
    pub fn to_payload(&self) -> Vec<u8> {
        let mut out = Vec::new();
        out.put_array(2);
        out.put_uint(STATUS_REPORT);
        out.put_array(if self.fragment.is_some() { 6 } else { 4 });
        out.put_array(Status::ALL.len());
        for status in Status::ALL {
            let assertion = self.asserted.iter().find(|(asserted, _)| *asserted == status);
            let time = assertion.and_then(|(_, time)| *time);
            out.put_array(1 + usize::from(time.is_some()));
            out.put(assertion.is_some());
            time.into_iter().for_each(|time| out.put_uint(time.0));
        }
        out.put_uint(self.reason.0);
        self.source.encode(&mut out);
        self.created.encode(&mut out);
        if let Some((offset, len)) = self.fragment {
            out.put_uint(offset);
            out.put_uint(len);
        }
        out
    }

    /// Reads the payload of a bundle that is an administrative record.
    ///
    /// # Errors
    ///
    /// The record is of another type, or is not well formed.
    pub fn from_payload(payload: &[u8]) -> Result<Self, Malformed> {
        const FIELD: &str = "the administrative record";
        let mut reader = Reader::new(payload);
        let mut record = reader.array(FIELD)?;
        if reader.item(&mut record)?.uint(FIELD)? != STATUS_REPORT {
            return Err(CborError::Invalid { field: FIELD, problem: "is not a status report" }.into());
        }
        let mut fields = reader.item(&mut record)?.array("the status report")?;
        let mut report = Self {
            asserted: read_assertions(reader.item(&mut fields)?)?,
            reason: Reason(reader.item(&mut fields)?.uint("the reason code")?),
            source: Eid::decode(reader.item(&mut fields)?, "the subject's source")?,
            created: Timestamp::decode(reader.item(&mut fields)?)?,
            fragment: None,
        };
        if reader.more(&mut fields) {
            let offset = reader.uint("the subject's offset")?;
            report.fragment = Some((offset, reader.item(&mut fields)?.uint("the subject's length")?));
        }
        reader.close(fields)?;
        reader.close(record)?;
        reader.finish(FIELD)?;
        Ok(report)
    }
}

fn read_assertions(reader: &mut Reader<'_>) -> Result<Vec<(Status, Option<DtnTime>)>, CborError> {
    const FIELD: &str = "the status information";
    let (mut items, mut asserted) = (reader.array(FIELD)?, Vec::new());
    for status in Status::ALL {
        let mut item = reader.item(&mut items)?.array(FIELD)?;
        let is_asserted = reader.item(&mut item)?.bool(FIELD)?;
        let time = if reader.more(&mut item) { Some(DtnTime(reader.uint(FIELD)?)) } else { None };
        reader.close(item)?;
        if is_asserted {
            asserted.push((status, time));
        }
    }
    while reader.more(&mut items) {
        reader.skip(FIELD)?;
    }
    Ok(asserted)
}
