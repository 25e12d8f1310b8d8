//! Reads the settings that limit a bundle's blocks and times.

use serde_json::json;

use super::matching::BLOCK_NAMES;
use crate::document::{Fields, Node, did_you_mean, parse_duration, parse_number};
use crate::pattern::Ranges;
use crate::rules::TimeLimits;

fn is_off(text: &str) -> bool {
    text.eq_ignore_ascii_case("off") || text.eq_ignore_ascii_case("none")
}

pub(super) fn time_limits(fields: &mut Fields, above: TimeLimits) -> TimeLimits {
    let mut limit = |key, about, inherited| {
        let own = fields.optional(key, about, |n| {
            let text = n.text_described(
                || json!({"type": ["string", "integer"], "examples": ["5min", "1d", "off"]}),
            )?;
            if is_off(text) { Some(None) } else { n.check(parse_duration(text)).map(Some) }
        });
        own.unwrap_or(inherited)
    };
    TimeLimits {
        lifetime: limit(
            "max_lifetime",
            "The longest lifetime that a bundle may state, or `off`.",
            above.lifetime,
        ),
        age: limit("max_age", "The greatest age that a bundle may have, or `off`.", above.age),
        future: limit(
            "max_future",
            "How far its creation time may be ahead of the clock, or `off`.",
            above.future,
        ),
    }
}

/// `None` within for `off`, which lets a rule drop the list at the top of the file.
pub(super) fn allow_blocks(node: Node) -> Option<Option<Ranges>> {
    let examples = ["previous_node", "age", "hop_count", "192-199", "off"];
    let items = node.list_or_empty(|n| {
        let text = n.text_described(|| json!({"type": ["string", "integer"], "examples": examples}))?;
        if text.eq_ignore_ascii_case("off") { Some(None) } else { block_types(n, text).map(Some) }
    })?;
    if items.len() > 1 && items.contains(&None) {
        return node.error("`off` lets every block cross, so it stands alone");
    }
    Some(items.into_iter().collect())
}

fn block_types(node: Node, text: &str) -> Option<(u64, u64)> {
    if let Some(&(_, code)) = BLOCK_NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)) {
        return Some((code, code));
    }
    if !text.starts_with(|first: char| first.is_ascii_digit()) {
        let help = did_you_mean(text, BLOCK_NAMES.map(|(name, _)| name)).unwrap_or_else(|| {
            "write `previous_node`, `age`, `hop_count`, a number, or a range such as `192-199`; `[]` for none".to_owned()
        });
        return node.error_with(format!("`{text}` is not a type of extension block"), help);
    }
    let (low, high) = text.split_once('-').unwrap_or((text, text));
    match (node.check(parse_number(low))?, node.check(parse_number(high))?) {
        (low, high) if low > high => node.error(format!("the range `{text}` ends before it starts")),
        range => Some(range),
    }
}
