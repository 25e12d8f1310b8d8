//! Reads `groups` and `keyrings`, and the values that refer to them.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::entries::key_ids;
use crate::document::{Fields, Located, Node, Span, did_you_mean};
use crate::pattern::EidPattern;
use crate::rules::keyring::Row;
use crate::rules::{ChosenBy, KeyChoice, KeyId, Keyring};

/// The most patterns that all uses of groups may come to, since each use is a copy.
const MAX_EXPANSION: usize = 2_000_000;

/// A definition that has an error is `None`, so that its uses are not reported too.
#[derive(Default)]
pub(super) struct Definitions {
    groups: BTreeMap<String, Option<EidPattern>>,
    keyrings: BTreeMap<String, Option<Arc<Keyring>>>,
    expanded: Cell<usize>,
}

impl Definitions {
    pub fn read(fields: &mut Fields) -> Self {
        let mut all = Self::default();
        let groups = fields.optional(
            "groups",
            "Named lists of EID patterns. A pattern `$NAME` stands for one.",
            |n| n.entries(|n| Some((n, n.list(Node::text).is_some()))),
        );
        for (name, (node, is_list)) in groups.into_iter().flatten() {
            if name.contains(|c: char| c.is_whitespace() || "$|".contains(c)) {
                node.error_at::<()>(
                    name.span,
                    "a group's name is one word, and takes its `$` only where it is used",
                );
            }
            let pattern = is_list.then(|| all.patterns(node)).flatten();
            all.groups.insert(name.value, pattern);
        }
        let about = "Named tables from EID patterns to key ids, for `key: {by_source: NAME}`.";
        let keyrings = fields.optional("keyrings", about, |n| n.entries(|n| Some((n, n.entries(key_ids)))));
        for (name, (node, rows)) in keyrings.into_iter().flatten() {
            let keyring = rows.and_then(|rows| all.keyring(node, &name, rows));
            all.keyrings.insert(name.value, keyring.map(Arc::new));
        }
        all
    }

    fn keyring(&self, node: Node, name: &str, rows: Vec<(Located<String>, Vec<KeyId>)>) -> Option<Keyring> {
        let rows = rows.into_iter().map(|(Located { value, span }, keys)| {
            Some(Row { pattern: self.pattern(node, &value, span)?, span, keys })
        });
        let rows = Vec::from_iter(rows).into_iter().collect::<Option<_>>()?;
        Keyring::new(name.to_owned(), rows).map(Some).unwrap_or_else(|[first, second]| {
            let message = format!("this pattern overlaps the one on line {}", node.line_of(first));
            node.error_at_with(
                second,
                message,
                Some("an EID must match at most one row of a keyring".to_owned()),
            )
        })
    }

    /// One pattern or a list of them.
    pub fn patterns(&self, node: Node) -> Option<EidPattern> {
        node.list(|n| self.pattern(n, n.text()?, n.span())).map(EidPattern::from_iter)
    }

    pub fn pattern(&self, node: Node, text: &str, span: Span) -> Option<EidPattern> {
        let parse = |text: &str| text.parse().map_or_else(|cause| node.error_at(span, cause), Some);
        if !text.contains('$') {
            return parse(text);
        }
        let items = text.split('|').map(|item| match item.trim().strip_prefix('$') {
            Some(name) => self.group(node, name, span),
            None => parse(item),
        });
        items.collect()
    }

    fn group(&self, node: Node, name: &str, span: Span) -> Option<EidPattern> {
        let Some(group) = self.groups.get(name) else {
            let help = did_you_mean(name, self.groups.keys())
                .unwrap_or_else(|| "define it under `groups`, above any group that uses it".to_owned());
            return node.error_at_with(span, format!("there is no group `{name}`"), Some(help));
        };
        self.expanded.set(self.expanded.get() + group.as_ref()?.weight());
        if self.expanded.get() > MAX_EXPANSION {
            return node
                .error_at(span, format!("the uses of groups come to more than {MAX_EXPANSION} patterns"));
        }
        group.clone()
    }

    /// An entry's `key`: ids, or a keyring.
    pub fn entry_keys(&self, node: Node) -> Option<(Vec<KeyId>, Option<KeyChoice>)> {
        node.either(
            |n| Some((key_ids(n)?, None)),
            |n| Some((Vec::new(), Some(n.map(|fields| self.choice(fields))?))),
        )
    }

    fn choice(&self, fields: &mut Fields) -> Option<KeyChoice> {
        let choices = ChosenBy::ALL.map(|by| {
            let about = format!("The keyring in which {} chooses a row.", by.noun());
            let ring = fields.optional(by.key(), &about, |n| n.located(|n| self.named_keyring(n)))?;
            Some(KeyChoice { by, ring })
        });
        if ChosenBy::ALL.iter().filter(|by| fields.has(by.key())).count() != 1 {
            return fields.error(
                "key",
                "`key` takes key ids, or one of `by_source`, `by_destination` and `by_security_source`",
            );
        }
        choices.into_iter().flatten().next()
    }

    fn named_keyring(&self, node: Node) -> Option<Arc<Keyring>> {
        let name = node.text()?;
        self.keyrings.get(name).cloned().unwrap_or_else(|| {
            node.error_with(format!("there is no keyring `{name}`"), did_you_mean(name, self.keyrings.keys()))
        })
    }
}
