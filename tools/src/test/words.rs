//! Values that a test spells as rule files do.

use bpgate_bpsec::{Algorithm, Dialect, Service};
use bpgate_bundle::block_type::{self, AGE, BCB, BIB, HOP_COUNT, PAYLOAD, PREVIOUS_NODE};
use bpgate_policy::document::{Fields, Node};
use bpgate_policy::rules::Target;

pub fn named_targets() -> Vec<(&'static str, Target)> {
    let named = [PAYLOAD, PREVIOUS_NODE, AGE, HOP_COUNT, BIB, BCB]
        .into_iter()
        .filter_map(|code| Some((block_type::name(code)?, Target::Block(code))));
    named.chain([("primary", Target::Primary)]).collect()
}

pub fn target(node: Node) -> Option<Target> {
    node.word_or_number(&named_targets(), 1..=u64::MAX, Target::Block)
}

pub fn algorithm(node: Node) -> Option<Algorithm> {
    let names: Vec<_> = Algorithm::ALL.iter().map(|&each| (each.name(), each)).collect();
    // `FromStr` knows second names too; `word` gives the hint.
    node.text()?.parse().ok().or_else(|| node.word(&names))
}

pub fn dialect(fields: &mut Fields) -> Dialect {
    let about = "The form of the security blocks. The default is `rfc9172`.";
    fields
        .optional("dialect", about, |n| n.word(&Dialect::ALL.map(|each| (each.name(), each))))
        .unwrap_or_default()
}

/// The `bib` or `bcb` of an entry.
pub fn operation(fields: &mut Fields) -> Option<(Service, Vec<Target>)> {
    let named = Service::ALL.map(|service| {
        let targets = fields.optional(service.name(), "The operation's targets.", |n| n.list(target));
        targets.map(|targets| (service, targets))
    });
    match Service::ALL.map(|service| fields.has(service.name())) {
        [true, false] | [false, true] => named.into_iter().flatten().next(),
        _ => fields.error("bcb", "an entry has either `bib` or `bcb`"),
    }
}
