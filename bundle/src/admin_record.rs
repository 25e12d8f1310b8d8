//! Administrative records (RFC 9171 section 6.1).

use crate::cbor::Reader;
use crate::{Limits, StatusReport};

/// The type of a status report.
pub const STATUS_REPORT: u64 = 1;

/// The type of the record that is this whole payload. `None` unless it is a pair of a type and one CBOR item, and
/// for [`STATUS_REPORT`] a status report.
pub fn record_type(payload: &[u8], limits: Limits) -> Option<u64> {
    const FIELD: &str = "the administrative record";
    let mut reader = Reader::with_depth(payload, limits.max_depth);
    let mut pair = reader.array(FIELD).ok()?;
    let code = reader.item(&mut pair).ok()?.uint(FIELD).ok()?;
    if code == STATUS_REPORT {
        return StatusReport::from_payload(payload).ok().map(|_| code);
    }
    reader.item(&mut pair).ok()?.skip(FIELD).ok()?;
    reader.close(pair).and_then(|()| reader.finish(FIELD)).ok().map(|()| code)
}
