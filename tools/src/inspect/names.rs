//! The names of block and record types.
//!
//! Types 13 and 14 are those of the CCSDS Orange Book on custody transfer and compressed reporting. Their numbers
//! are taken from "ION Non-Standard Extensions", in the documentation of JPL's bespokebpv7
//! (github.com/nasa-jpl/bespokebpv7).

use bpgate_bundle::block_type;

pub fn of_block(code: u64) -> Option<&'static str> {
    match code {
        13 => Some("custody_transfer"),
        14 => Some("compressed_reporting"),
        _ => block_type::name(code),
    }
}

/// For a record that is not a status report.
pub fn of_record(code: u64) -> Option<&'static str> {
    match code {
        13 => Some("compressed_custody_signal"),
        14 => Some("compressed_report_signal"),
        _ => None,
    }
}
