//! Reads `match`.

use bpgate_bundle::block_type;

use crate::document::{Located, Node};
use crate::matching::{Condition, EidField, FlagField, Match, ZoneField};
use crate::pattern::EidPattern;

pub(super) fn read(node: Node) -> Option<Match> {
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
                fields.optional(field.key(), about, patterns).map(|pattern| Condition::Eid(field, pattern)),
            );
        }
        for field in FlagField::ALL {
            let about = field.of([
                "Whether the bundle is a fragment.",
                "Whether the payload is an administrative record.",
            ]);
            conditions.extend(
                fields.optional(field.key(), about, flag).flatten().map(|flag| Condition::Flag(field, flag)),
            );
        }
        let mut has_block =
            fields.optional("has_block", "Block types, of which the bundle has one.", |n| n.list(block));
        let least = fields.optional("min_size", "The least size of the whole bundle.", Node::size);
        let most = fields.optional("max_size", "The greatest size of the whole bundle.", Node::size);
        let size = least.or(most).map(|_| (least.unwrap_or(0), most.unwrap_or(u64::MAX)));
        if size.is_some_and(|(least, most)| least > most) {
            fields.error::<()>("min_size", "`min_size` is greater than `max_size`, so nothing matches");
        }
        has_block.iter_mut().for_each(|types| types.sort_unstable());
        conditions.extend(has_block.map(Condition::HasBlock));
        conditions.extend(size.map(|(least, most)| Condition::Size(least, most)));
        Some(conditions.into_iter().collect())
    })
}

pub(super) fn patterns(node: Node) -> Option<EidPattern> {
    node.list(Node::parse::<EidPattern>).map(EidPattern::from_iter)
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

/// A list with both values always holds.
fn flag(node: Node) -> Option<Option<bool>> {
    let values = node.list(Node::boolean)?;
    Some(values.first().copied().filter(|first| !values.contains(&!first)))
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
