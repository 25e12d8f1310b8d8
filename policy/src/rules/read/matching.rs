//! Reads `match`.

use bpgate_bundle::{DtnTime, admin_record, block_type};
use serde_json::json;

use super::definitions::Definitions;
use crate::document::{Fields, Located, Node, parse_number};
use crate::matching::number::{NO_RECORD, UNREADABLE_RECORD, of_record_type};
use crate::matching::{Condition, EidField, Match, NumberField, ZoneField};
use crate::pattern::Ranges;

pub(super) fn read(node: Node, defined: &Definitions) -> Option<Match> {
    node.map(|fields| {
        let mut conditions = Vec::new();
        for field in ZoneField::ALL {
            let about =
                field.of(["The zone that the bundle comes from.", "The zone that the bundle goes to."]);
            conditions.extend(
                fields.optional(field.key(), about, zones).map(|zones| Condition::Zone(field, zones)),
            );
        }
        for field in EidField::ALL {
            let about = field.of([
                "EID patterns for the bundle's source.",
                "EID patterns for the bundle's destination.",
                "EID patterns for the bundle's report-to endpoint.",
                "EID patterns for the sending session's node ID, which only TLS proves.",
            ]);
            conditions.extend(
                fields
                    .optional(field.key(), about, |n| defined.patterns(n))
                    .map(|pattern| Condition::Eid(field, pattern)),
            );
        }
        for field in NumberField::ALL {
            let allowed = numbers(fields, field).filter(|allowed| *allowed != field.domain());
            conditions.extend(allowed.map(|allowed| Condition::Number(field, allowed)));
        }
        let mut has_block =
            fields.optional("has_block", "Block types, of which the bundle has one.", |n| n.list(block));
        has_block.iter_mut().for_each(|types| types.sort_unstable());
        conditions.extend(has_block.map(Condition::HasBlock));
        Some(conditions.into_iter().collect())
    })
}

fn numbers(fields: &mut Fields, field: NumberField) -> Option<Ranges> {
    let mut any_of = |about, read: fn(Node) -> Option<(u64, u64)>| {
        fields.optional(field.key(), about, |n| n.list(read)).map(Ranges::from_iter)
    };
    match field {
        NumberField::Fragment => any_of("Whether the bundle is a fragment.", |n| {
            n.boolean().map(|flag| (flag.into(), flag.into()))
        }),
        NumberField::Record => {
            any_of("Whether the payload is an administrative record, or the types of record.", record)
        }
        NumberField::Time => {
            any_of("Intervals `START/END` by the gateway's clock. `..` is an open end.", window)
        }
        NumberField::Size => bounds(fields, ["min_size", "max_size"], "the whole bundle"),
        NumberField::Payload => bounds(
            fields,
            ["min_payload", "max_payload"],
            "the payload, which for a fragment is the total that it states",
        ),
    }
}

fn bounds(fields: &mut Fields, [min, max]: [&'static str; 2], of: &str) -> Option<Ranges> {
    let least = fields.optional(min, &format!("The least size of {of}."), Node::size).unwrap_or(0);
    let most = fields.optional(max, &format!("The greatest size of {of}."), Node::size).unwrap_or(u64::MAX);
    if least > most {
        return fields.error(min, format!("`{min}` is greater than `{max}`, so nothing matches"));
    }
    Some(Ranges::between(least, most))
}

fn record(node: Node) -> Option<(u64, u64)> {
    let schema = || json!({"anyOf": [{"type": "boolean"}, {"enum": ["status_report"]}, {"type": "integer", "minimum": 1}]});
    let text = node.text_described(schema)?;
    let code = match text.to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" => return Some((UNREADABLE_RECORD, u64::MAX)),
        "false" | "no" | "off" => return Some((NO_RECORD, NO_RECORD)),
        "status_report" => Some(admin_record::STATUS_REPORT),
        _ => parse_number(text).ok().filter(|&code| (1..=u32::MAX.into()).contains(&code)),
    };
    code.map(|code| (of_record_type(code), of_record_type(code))).or_else(|| {
        node.error(format!(
            "expected `true` or `false`, `status_report` or a record type's number, found `{text}`"
        ))
    })
}

/// The first and the last millisecond. A time as the end is not included, and a bare date is.
fn window(node: Node) -> Option<(u64, u64)> {
    let text = node.text_described(|| json!({"type": "string", "examples": ["2027-01-01/2027-12-31"]}))?;
    let help = "write an interval such as `2027-01-01/2027-12-31`, `2027-031T12:00Z/2027-031T12:15Z` or `2027-01-01/..`";
    let [start, end] = *text.split('/').map(str::trim).collect::<Vec<_>>() else {
        return node.error_with(format!("`{text}` is not an interval `START/END`"), help.to_owned());
    };
    let period = |time: &str| {
        DtnTime::parse_period(time)
            .or_else(|| node.error_with(format!("`{time}` is not a date or a time"), help.to_owned()))
    };
    let first = if start == ".." { 0 } else { period(start)?.start().0 };
    let last = match end {
        ".." => Some(u64::MAX),
        _ => period(end).map(|end| end.end().0.checked_sub((end.start() == end.end()).into()))?,
    };
    last.filter(|&last| first <= last)
        .map(|last| (first, last))
        .or_else(|| node.error(format!("`{text}` does not end after it starts, so nothing matches")))
}

fn zones(node: Node) -> Option<Vec<Located<String>>> {
    let mut zones = node.list(|n| n.located(zone))?;
    zones.sort_by(|a, b| a.value.cmp(&b.value));
    Some(zones)
}

fn zone(node: Node) -> Option<String> {
    let name = node.string()?;
    let help = if name.contains('*') {
        "zones have no wildcards; to match every zone, leave the key out"
    } else if name.contains(|c: char| c.is_whitespace() || c.is_control() || ",|".contains(c)) {
        "write several zones as a list, such as `[partner, mission]`"
    } else {
        return Some(name);
    };
    node.error_with(format!("`{name}` is not the name of a zone"), help.to_owned())
}

pub(super) const BLOCK_NAMES: [(&str, u64); 6] = [
    ("payload", block_type::PAYLOAD),
    ("previous_node", block_type::PREVIOUS_NODE),
    ("age", block_type::AGE),
    ("hop_count", block_type::HOP_COUNT),
    ("bib", block_type::BIB),
    ("bcb", block_type::BCB),
];

fn block(node: Node) -> Option<u64> {
    node.word_or_number(&BLOCK_NAMES, 1..=u64::MAX, |number| number)
}
