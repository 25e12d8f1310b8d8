//! Warnings of what the nodes on a side with `stack` cannot do. docs/peers.md gives the evidence for each.

mod rules;
mod sides;
#[cfg(test)]
mod tests;

use std::collections::HashSet;

use bpgate_policy::document::Diagnostic;

use crate::{Loaded, Stack};

/// For the sides, the live rules and the shadow rules, each once.
pub(crate) fn warnings(loaded: &Loaded) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    for link in &loaded.config.links {
        let [first, second] = &link.sides;
        for (from, to) in [(first, second), (second, first)] {
            let tls = loaded.tls.get(&(link.name.clone(), from.zone.clone()));
            warnings.extend(sides::warnings(&link.name, from, tls.map(|tls| &**tls)));
            for policy in [&loaded.policy].into_iter().chain(&loaded.shadow) {
                warnings.extend(rules::warnings(policy.rules(), &loaded.keys, from, to));
            }
        }
    }
    let mut seen = HashSet::new();
    warnings.retain(|warning| seen.insert(warning.to_string()));
    warnings
}

/// What its makers call it.
fn title(stack: Stack) -> &'static str {
    match stack {
        Stack::Ion => "ION",
        Stack::Hdtn => "HDTN",
        Stack::Hardy => "Hardy",
        Stack::Dtn7 => "dtn7",
    }
}
