//! A bundle's description. Both the text and the JSON are written from it.

use std::net::SocketAddr;

use bpgate_bpsec::{Dialect, SecuredBundle, Service};
use bpgate_bundle::{
    Block, Bundle, CrcType, Eid, Fragment, Lapse, Lapses, Malformed, PRIMARY_NUMBER, Primary, Reason, Status,
    StatusReport, Timestamp, admin_record, block_flags, block_type, bundle_flags,
};
use serde::Serialize;

use super::names;
use super::security::{SecurityBlock, abridged_hex};
use crate::input::InputBundle;

const PREVIEW_LEN: usize = 64;
const BUNDLE_FLAGS: [(u64, &str); 9] = [
    (bundle_flags::IS_FRAGMENT, "fragment"),
    (bundle_flags::ADMIN_RECORD, "admin_record"),
    (bundle_flags::MUST_NOT_FRAGMENT, "must_not_fragment"),
    (0x20, "acknowledge"),
    (bundle_flags::REPORT_TIME, "report_time"),
    (bundle_flags::REPORT_RECEPTION, "report_reception"),
    (bundle_flags::REPORT_FORWARDING, "report_forwarding"),
    (bundle_flags::REPORT_DELIVERY, "report_delivery"),
    (bundle_flags::REPORT_DELETION, "report_deletion"),
];
const BLOCK_FLAGS: [(u64, &str); 4] = [
    (block_flags::REPLICATE, "replicate"),
    (block_flags::REPORT_IF_UNPROCESSED, "report_if_unprocessed"),
    (block_flags::DELETE_BUNDLE_IF_UNPROCESSED, "delete_bundle_if_unprocessed"),
    (block_flags::DISCARD_IF_UNPROCESSED, "discard_if_unprocessed"),
];

#[derive(Serialize)]
pub struct View {
    pub origin: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub capture: Option<Capture>,
    pub size: usize,
    pub malformed: Option<String>,
    pub primary: Option<PrimaryView>,
    pub blocks: Vec<BlockView>,
    pub lapses: Lapses,
    pub conflicts: Vec<String>,
}

#[derive(Serialize)]
pub struct Capture {
    pub time: Option<String>,
    pub sender: SocketAddr,
    pub receiver: SocketAddr,
    pub peer: Option<Eid>,
}

#[derive(Serialize)]
pub struct PrimaryView {
    pub source: Eid,
    pub destination: Eid,
    pub report_to: Eid,
    pub created: Timestamp,
    pub lifetime: u64,
    pub fragment: Option<Fragment>,
    pub flags: Vec<String>,
    pub crc: &'static str,
}

#[derive(Serialize)]
pub struct BlockView {
    pub number: u64,
    #[serde(rename = "type")]
    pub block_type: u64,
    pub name: Option<&'static str>,
    pub flags: Vec<String>,
    pub crc: &'static str,
    pub size: usize,
    pub encrypted: bool,
    #[serde(flatten)]
    pub content: Option<Content>,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Content {
    PreviousNode(Eid),
    Age(u64),
    HopCount {
        limit: u64,
        count: u64,
    },
    Security(SecurityBlock),
    StatusReport(ReportView),
    /// An administrative record of another type, with its first bytes.
    AdminRecord {
        #[serde(rename = "type")]
        record_type: u64,
        name: Option<&'static str>,
        hex: String,
    },
    /// The first bytes, where they are text.
    Text(String),
    /// The first bytes otherwise.
    Hex(String),
    Unreadable(String),
}

#[derive(Serialize)]
pub struct ReportView {
    pub asserted: Vec<Assertion>,
    pub reason: Reason,
    pub source: Eid,
    pub created: Timestamp,
    pub fragment_offset: Option<u64>,
    pub fragment_size: Option<u64>,
}

#[derive(Serialize)]
pub struct Assertion {
    pub status: &'static str,
    pub time: Option<String>,
}

impl View {
    pub fn of(found: InputBundle, dialect: Dialect) -> Self {
        let InputBundle { bytes, origin, peer, time, route, .. } = found;
        let capture = route.map(|route| Capture {
            time: time.map(|time| time.to_string()),
            sender: route.sender.address,
            receiver: route.receiver.address,
            peer,
        });
        let (malformed, primary, blocks, lapses, conflicts) = Default::default();
        let mut view =
            Self { origin, capture, size: bytes.len(), malformed, primary, blocks, lapses, conflicts };
        match Bundle::parse(bytes) {
            Ok(bundle) => view.describe(&SecuredBundle::read_as(bundle, dialect, None), dialect),
            Err(failure) => {
                view.malformed = Some(failure.cause.to_string());
                view.primary = failure.primary.as_ref().map(PrimaryView::of);
            }
        }
        view
    }

    fn describe(&mut self, secured: &SecuredBundle, dialect: Dialect) {
        let primary = secured.bundle().primary();
        self.primary = Some(PrimaryView::of(primary));
        self.lapses = secured.lapses();
        let may_be_signed = secured.is_protected(PRIMARY_NUMBER) || secured.has_hidden_bib();
        self.lapses.note_if(primary.crc == CrcType::None && !may_be_signed, Lapse::UnprotectedPrimary);
        self.conflicts = secured.conflicts().iter().map(|conflict| conflict.cause.clone()).collect();
        for block in secured.bundle().blocks() {
            let encrypted = secured.is_encrypted(block.header.number);
            match block.check_content(bpgate_bundle::Limits::default()) {
                _ if encrypted => {}
                Ok(lapses) => self.lapses |= lapses,
                Err(cause) => self.malformed = Some(cause.to_string()),
            }
            let content = || {
                Content::of(&block, primary, dialect)
                    .unwrap_or_else(|cause| Content::Unreadable(cause.to_string()))
            };
            self.blocks.push(BlockView {
                number: block.header.number,
                block_type: block.header.block_type,
                name: names::of_block(block.header.block_type),
                flags: flag_names(block.header.flags, &BLOCK_FLAGS),
                crc: crc_name(block.crc),
                size: block.data.len(),
                encrypted,
                content: (!encrypted).then(content),
            });
        }
    }
}

impl PrimaryView {
    fn of(primary: &Primary) -> Self {
        let Primary { flags, crc, destination, source, report_to, created, lifetime, fragment } =
            primary.clone();
        let (flags, crc) = (flag_names(flags, &BUNDLE_FLAGS), crc_name(crc));
        Self { source, destination, report_to, created, lifetime, fragment, flags, crc }
    }
}

impl Content {
    fn of(block: &Block, primary: &Primary, dialect: Dialect) -> Result<Self, Malformed> {
        if let Some(service) = Service::of_block_type(block.header.block_type) {
            return Ok(Self::Security(SecurityBlock::read(block.data, service, dialect, &primary.source)?));
        }
        Ok(match block.header.block_type {
            block_type::PREVIOUS_NODE => Self::PreviousNode(block.as_previous_node()?),
            block_type::AGE => Self::Age(block.as_age()?),
            block_type::HOP_COUNT => {
                block.as_hop_count().map(|hops| Self::HopCount { limit: hops.limit, count: hops.count })?
            }
            block_type::PAYLOAD if primary.has(bundle_flags::ADMIN_RECORD) && primary.fragment.is_none() => {
                match admin_record::record_type(block.data, bpgate_bundle::Limits::default()) {
                    None | Some(admin_record::STATUS_REPORT) => {
                        Self::StatusReport(ReportView::of(StatusReport::from_payload(block.data)?))
                    }
                    Some(code) => Self::AdminRecord {
                        record_type: code,
                        name: names::of_record(code),
                        hex: abridged_hex(block.data, PREVIEW_LEN / 2),
                    },
                }
            }
            _ => Self::preview(block.data),
        })
    }

    fn preview(data: &[u8]) -> Self {
        match str::from_utf8(data).ok().filter(|text| !text.contains('\0')) {
            Some(text) => {
                let (shown, rest) = text.split_at(text.floor_char_boundary(PREVIEW_LEN));
                Self::Text(format!("{shown}{}", if rest.is_empty() { "" } else { "..." }))
            }
            None => Self::Hex(abridged_hex(data, PREVIEW_LEN / 2)),
        }
    }
}

impl ReportView {
    fn of(report: StatusReport) -> Self {
        let StatusReport { asserted, reason, source, created, fragment } = report;
        let asserted = asserted.into_iter().map(|(status, time)| Assertion {
            status: match status {
                Status::Received => "received",
                Status::Forwarded => "forwarded",
                Status::Delivered => "delivered",
                Status::Deleted => "deleted",
            },
            time: time.map(|time| time.to_string()),
        });
        let (fragment_offset, fragment_size) = fragment.unzip();
        Self { asserted: asserted.collect(), reason, source, created, fragment_offset, fragment_size }
    }
}

fn flag_names(flags: u64, known: &[(u64, &str)]) -> Vec<String> {
    let set = (0..u64::BITS).map(|bit| 1 << bit).filter(|flag| flags & flag != 0);
    set.map(|flag| match known.iter().find(|(known, _)| *known == flag) {
        Some((_, name)) => (*name).to_owned(),
        None => format!("{flag:#x}"),
    })
    .collect()
}

fn crc_name(crc: CrcType) -> &'static str {
    match crc {
        CrcType::None => "none",
        CrcType::Crc16 => "CRC-16",
        CrcType::Crc32 => "CRC-32C",
    }
}

#[cfg(test)]
mod tests {
    use bpgate_bundle::BundleBuilder;

    use super::*;

    #[test]
    fn a_ccsds_signal_is_named_and_a_false_one_is_unreadable() {
        let content = |payload: &[u8]| {
            let builder = BundleBuilder::new(Eid::ipn(20, 0), Eid::ipn(10, 0));
            let bytes = builder.flags(bundle_flags::ADMIN_RECORD).payload(payload).build();
            let bundle = Bundle::parse(bytes.as_slice().into()).unwrap();
            let content = Content::of(&bundle.block(1).unwrap(), bundle.primary(), Dialect::Rfc9172);
            content.map(|content| serde_json::to_value(content).unwrap())
        };
        let expected = serde_json::json!({"type": 13, "name": "compressed_custody_signal", "hex": "820da0"});
        assert_eq!(content(b"\x82\x0d\xa0").unwrap().get("admin_record"), Some(&expected));
        assert!(content(b"\x82\x0d\xa0more").is_err());
    }
}
