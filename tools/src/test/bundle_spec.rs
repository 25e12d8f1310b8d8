//! A case's description of its bundle.

use std::time::Duration;

use bpgate_bpsec::{Algorithm, Context, Dialect, Scope, Service};
use bpgate_bundle::{DtnTime, Eid, Fragment, HopCount, admin_record, block_type};
use bpgate_config::parse_time;
use bpgate_policy::document::{Fields, Located, Node, parse_duration};
use bpgate_policy::rules::Target;

use super::words;
use crate::input::MAX_BUNDLE;

pub const ABOUT_TAMPER: &str =
    "The block in which one bit is changed, or `truncate` to cut the bundle short.";

pub struct BundleSpec {
    pub source: Eid,
    pub destination: Eid,
    pub report_to: Option<Eid>,
    pub created: Option<Created>,
    pub lifetime: Option<Duration>,
    pub admin_record: bool,
    /// The payload is a record of this type.
    pub record_type: Option<u64>,
    pub asks_for_reports: bool,
    pub previous_node: Option<Eid>,
    pub age: Option<Duration>,
    pub hop_count: Option<HopCount>,
    /// The types of further extension blocks.
    pub blocks: Vec<u64>,
    pub payload: Option<String>,
    pub payload_size: Option<u64>,
    pub security: Vec<Located<Protection>>,
    pub fragment: Option<Part>,
    pub tamper: Option<Located<Tampering>>,
}

#[derive(Clone, Copy)]
pub enum Created {
    At(DtnTime),
    Ago(Duration),
    Ahead(Duration),
}

/// Which part of its payload a fragment holds.
#[derive(Clone, Copy)]
pub enum Part {
    FirstHalf,
    /// The payload is the part, and the primary block claims this place for it.
    Stated(Fragment),
}

/// An operation that the bundle's sender adds.
pub struct Protection {
    pub service: Service,
    pub targets: Vec<Target>,
    pub key: Located<String>,
    pub sender_key: Option<Located<String>>,
    pub security_source: Option<Eid>,
    pub context: Context,
    pub algorithm: Option<Algorithm>,
    pub scope: Scope,
    pub dialect: Dialect,
}

#[derive(Clone, Copy)]
pub enum Tampering {
    Bit(Target),
    Truncate,
}

pub fn read(fields: &mut Fields) -> Option<BundleSpec> {
    let source = fields.required("source", "The bundle's source.", Node::parse);
    let destination = fields.required("destination", "The bundle's destination.", Node::parse);
    let mut flag = |key, about| fields.optional(key, about, Node::boolean).unwrap_or(false);
    let asks_for_reports = flag("asks_for_reports", "The bundle asks for reports of reception and deletion.");
    let about = "`true` flags the bundle as an administrative record. A type also makes its payload one.";
    let (admin_record, record_type) = fields.optional("admin_record", about, record).unwrap_or_default();
    let about = "With `true`, only the first half arrives. `{offset, total}` gives the payload that place.";
    let fragment = fields.optional("fragment", about, part).flatten();
    let report_to = fields.optional("report_to", "Where reports go. The default is the source.", Node::parse);
    let created =
        fields.optional("created", "Such as `2h ago`, `in 5min`, a UTC time, or `unknown`.", created);
    let lifetime = fields.optional("lifetime", "The default is a day.", Node::duration);
    let previous_node = fields.optional("previous_node", "Adds a previous node block.", Node::parse);
    let age = fields.optional("age", "Adds a bundle age block.", Node::duration);
    let hop_count = fields.optional("hop_count", "Adds a hop count block.", |n| n.map(hop_count));
    let blocks = fields.optional("blocks", "Adds extension blocks of these types.", |n| n.list(extension));
    let payload = fields.optional("payload", "The payload, as text.", Node::string);
    let payload_size = fields.optional("payload_size", "The payload's size, in place of its text.", |n| {
        let size = n.size()?;
        if size > MAX_BUNDLE { n.error("a test's payload is at most 256MiB") } else { Some(size) }
    });
    let about = "The operations that the sender adds, in order.";
    let security =
        fields.optional("security", about, |n| n.list_or_empty(|n| n.located(|n| n.map(protection))));
    let tamper = fields.optional("tamper", ABOUT_TAMPER, |n| n.located(tampering));
    if fields.has("payload") {
        fields.forbid("payload_size", "give `payload` or `payload_size`, not both");
    }
    for key in ["payload", "payload_size"].into_iter().filter(|_| record_type.is_some()) {
        fields.forbid(key, "a record's type makes the payload; to write your own, say `admin_record: true`");
    }
    Some(BundleSpec {
        source: source?,
        destination: destination?,
        report_to,
        created,
        lifetime,
        admin_record,
        record_type,
        asks_for_reports,
        previous_node,
        age,
        hop_count,
        blocks: blocks.unwrap_or_default(),
        payload,
        payload_size,
        security: security.unwrap_or_default(),
        fragment,
        tamper,
    })
}

pub fn tampering(node: Node) -> Option<Tampering> {
    let blocks = words::named_targets().into_iter().map(|(name, target)| (name, Tampering::Bit(target)));
    let all: Vec<_> = blocks.chain([("truncate", Tampering::Truncate)]).collect();
    node.word_or_number(&all, 1..=u64::MAX, |code| Tampering::Bit(Target::Block(code)))
}

/// Whether the flag is set, and the record's type.
fn record(node: Node) -> Option<(bool, Option<u64>)> {
    let (set, unset) = ((true, None), (false, None));
    let report = (true, Some(admin_record::STATUS_REPORT));
    let words = [
        ("true", set),
        ("false", unset),
        ("status_report", report),
        ("yes", set),
        ("no", unset),
        ("on", set),
        ("off", unset),
    ];
    node.word_or_number(&words, 1..=u64::MAX, |code| (true, Some(code)))
}

fn part(node: Node) -> Option<Option<Part>> {
    let stated = |fields: &mut Fields| {
        let offset = fields.optional("offset", "Where the payload starts. The default is 0.", Node::size);
        let total = fields.required("total", "The size of the whole payload.", Node::size);
        Some(Some(Part::Stated(Fragment { offset: offset.unwrap_or(0), total: total? })))
    };
    node.either(|n| Some(n.boolean()?.then_some(Part::FirstHalf)), |n| n.map(stated))
}

fn created(node: Node) -> Option<Created> {
    let text = node.text()?;
    let lower = text.to_ascii_lowercase();
    node.check(match lower.strip_suffix("ago") {
        Some(duration) => parse_duration(duration.trim()).map(Created::Ago),
        None if lower == "unknown" => Ok(Created::At(DtnTime(0))),
        None if lower.starts_with("in ") => {
            parse_duration(lower.trim_start_matches("in ")).map(Created::Ahead)
        }
        None => parse_time(text)
            .map(Created::At)
            .map_err(|cause| format!("{cause}; or write `2h ago`, `in 5min` or `unknown`")),
    })
}

fn hop_count(fields: &mut Fields) -> Option<HopCount> {
    let [limit, count] = [("limit", "The most hops."), ("count", "The hops so far.")]
        .map(|(key, about)| fields.required(key, about, |n| n.number(0..=u32::MAX.into())));
    Some(HopCount { limit: limit?, count: count? })
}

fn extension(node: Node) -> Option<u64> {
    let code = node.number(2..=u64::MAX)?;
    match block_type::name(code) {
        Some("bib" | "bcb") => node.error("security blocks are added with `security`"),
        Some(name) => node.error(format!("this block is added with the key `{name}`")),
        None => Some(code),
    }
}

fn protection(fields: &mut Fields) -> Option<Protection> {
    let operation = words::operation(fields);
    let about = "A key id of the rules, or `unknown` for a key that the gateway does not have.";
    let key = fields.required("key", about, |n| n.located(Node::string));
    let sender_key =
        fields.optional("sender_key", "The sender's own key, for ECDH-SS.", |n| n.located(Node::string));
    let about = "The node that adds the operation. The default is the source's node.";
    let security_source = fields.optional("security_source", about, Node::parse);
    let context = fields.optional("context", "The default is `rfc9173`.", |n| {
        n.word(&Context::ALL.map(|each| (each.name(), each)))
    });
    let algorithm = fields.optional("algorithm", "The default is the key's.", words::algorithm);
    let parts = [&[("none", Scope::NONE)], &Scope::NAMED[..]].concat();
    let scope =
        fields.optional("scope", "The default is all three.", |n| n.list_or_empty(|n| n.word(&parts)));
    let dialect = words::dialect(fields);
    let (service, targets) = operation?;
    Some(Protection {
        service,
        targets,
        key: key?,
        sender_key,
        security_source,
        context: context.unwrap_or_default(),
        algorithm,
        scope: scope.map_or(Scope::ALL, |parts| parts.into_iter().fold(Scope::NONE, std::ops::BitOr::bitor)),
        dialect,
    })
}
