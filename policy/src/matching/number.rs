//! The keys of `match` that are about a number, and how each is told to a user.

use bpgate_bundle::cbor::Reader;
use bpgate_bundle::{Bundle, DtnTime, PAYLOAD_NUMBER, admin_record, block_type, bundle_flags};

use super::NumberField;
use crate::pattern::Ranges;

/// The values of [`NumberField::Record`]. A readable record's is [`of_record_type`].
pub(crate) const NO_RECORD: u64 = 0;
pub(crate) const UNREADABLE_RECORD: u64 = 1;
const FIRST_RECORD_TYPE: u64 = 2;

pub(crate) fn of_record_type(code: u64) -> u64 {
    code.saturating_add(FIRST_RECORD_TYPE)
}

#[inline]
pub(super) fn record_of(bundle: &Bundle) -> u64 {
    if bundle.primary().has(bundle_flags::ADMIN_RECORD) { read_record(bundle) } else { NO_RECORD }
}

/// A sender can make ciphertext, or a part of a payload, look like any record.
#[cold]
fn read_record(bundle: &Bundle) -> u64 {
    let is_encrypted =
        bundle.blocks_of_type(block_type::BCB).any(|bcb| spares_payload(bcb.data) != Some(true));
    if is_encrypted || bundle.primary().fragment.is_some() {
        return UNREADABLE_RECORD;
    }
    admin_record::record_type(bundle.payload(), bundle.limits()).map_or(UNREADABLE_RECORD, of_record_type)
}

/// `None` if the security block's targets cannot be read.
fn spares_payload(security_block: &[u8]) -> Option<bool> {
    const FIELD: &str = "the targets";
    let mut reader = Reader::new(security_block);
    let mut targets = reader.array(FIELD).ok()?;
    while reader.more(&mut targets) {
        if reader.uint(FIELD).ok()? == PAYLOAD_NUMBER {
            return Some(false);
        }
    }
    Some(true)
}

fn record_name(value: u64) -> String {
    match value.checked_sub(FIRST_RECORD_TYPE) {
        Some(admin_record::STATUS_REPORT) => "status_report".to_owned(),
        Some(code) => code.to_string(),
        None if value == NO_RECORD => "false".to_owned(),
        None => "unreadable".to_owned(),
    }
}

impl NumberField {
    /// Every value that traffic can have.
    pub fn domain(self) -> Ranges {
        match self {
            Self::Fragment => Ranges::between(0, 1),
            Self::Record | Self::Size | Self::Payload | Self::Time => Ranges::all(),
        }
    }

    /// A condition, as a rule file spells it.
    pub(super) fn condition(self, allowed: &Ranges) -> String {
        let key = self.key();
        let each = allowed.intervals().iter().map(|&(low, high)| match (self, low, high) {
            (Self::Fragment, ..) => (low == 1).to_string(),
            (Self::Record, UNREADABLE_RECORD, u64::MAX) => "true".to_owned(),
            (Self::Record, ..) => (low..=high).map(record_name).collect::<Vec<_>>().join("|"),
            (Self::Size | Self::Payload, _, u64::MAX) => format!("min_{key}: {low}"),
            (Self::Size | Self::Payload, 0, _) => format!("max_{key}: {high}"),
            (Self::Size | Self::Payload, ..) => format!("min_{key}: {low}, max_{key}: {high}"),
            (Self::Time, ..) => {
                let end = |time| if time == 0 { "..".to_owned() } else { DtnTime(time).to_string() };
                format!("{}/{}", end(low), end(high.wrapping_add(1)))
            }
        });
        let values = each.collect::<Vec<_>>().join("|");
        match self {
            Self::Size | Self::Payload => values,
            Self::Fragment | Self::Record | Self::Time => format!("{key}: {values}"),
        }
    }

    /// A value, as an example of `diff` lists it.
    pub(super) fn example(self, value: u64) -> String {
        match self {
            Self::Fragment => format!("fragment: {}", value == 1),
            Self::Record => format!("admin_record: {}", record_name(value)),
            Self::Size => format!("size: {value}"),
            Self::Payload => format!("payload size: {value}"),
            Self::Time => format!("time: {}", DtnTime(value)),
        }
    }

    /// A value, as a clause.
    pub fn fact(self, value: u64) -> String {
        match (self, value) {
            (Self::Fragment | Self::Record, 0) => format!("the bundle's {} flag is not set", self.key()),
            (Self::Fragment, _) => "the bundle's fragment flag is set".to_owned(),
            (Self::Record, UNREADABLE_RECORD) => {
                "the bundle's admin_record flag is set, and its record is encrypted, fragmented or malformed"
                    .to_owned()
            }
            (Self::Record, _) => {
                format!("the bundle is an administrative record of type {}", record_name(value))
            }
            (Self::Size, _) => format!("the size is {value}"),
            (Self::Payload, _) => format!("the payload's size is {value}"),
            (Self::Time, _) => format!("the time is {}", DtnTime(value)),
        }
    }
}
