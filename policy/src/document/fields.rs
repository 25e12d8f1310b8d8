//! The keys of a map.

use serde_json::{Map, Value, json};
use smallvec::SmallVec;

use super::diagnostic::{closest, suggest};
use super::tree::Entry;
use super::{Kind, Node, Span};

/// The keys of a map, in any letter case. `about` is the key's description in the JSON Schema.
pub struct Fields<'a> {
    node: Node<'a>,
    entries: &'a [Entry],
    asked: SmallVec<[&'static str; 24]>,
    missing: Vec<&'static str>,
    properties: Map<String, Value>,
}

impl<'a> Fields<'a> {
    pub(super) fn new(node: Node<'a>, entries: &'a [Entry]) -> Self {
        Self { node, entries, asked: SmallVec::new(), missing: Vec::new(), properties: Map::new() }
    }

    /// Reads a key that must be there.
    pub fn required<T>(
        &mut self,
        key: &'static str,
        about: &str,
        read: impl FnOnce(Node<'a>) -> Option<T>,
    ) -> Option<T> {
        if !self.has(key) {
            self.missing.push(key);
        }
        self.optional(key, about, read)
    }

    /// Reads a key that may be left out. `None` also stands for an invalid value; the file is refused then anyway.
    pub fn optional<T>(
        &mut self,
        key: &'static str,
        about: &str,
        read: impl FnOnce(Node<'a>) -> Option<T>,
    ) -> Option<T> {
        self.asked.push(key);
        if self.node.item.is_none() {
            let mut schema = self.node.context.schema.of(|| drop(read(Node { key, ..self.node })));
            if let Some(schema) = schema.as_object_mut() {
                schema.insert("description".to_owned(), about.into());
            }
            self.properties.insert(key.to_owned(), schema);
            return None;
        }
        read(Node { item: Some(&self.entry(key)?.item), key, in_list: false, ..self.node })
    }

    /// Whether a key is there, valid or not.
    pub fn has(&self, key: &str) -> bool {
        self.entry(key).is_some()
    }

    /// Where a key is, or else where the map is.
    pub fn span(&self, key: &str) -> Span {
        self.entry(key).map_or(self.node.span(), |entry| entry.span)
    }

    /// Records an error at a key, or at the map if the key is not there, and returns `None`.
    pub fn error<T>(&self, key: &str, message: impl std::fmt::Display) -> Option<T> {
        self.node.error_at(self.span(key), message)
    }

    /// Records an error if a key is there.
    pub fn forbid(&self, key: &str, message: impl std::fmt::Display) {
        if self.has(key) {
            self.error::<()>(key, message);
        }
    }

    /// Explains a key that people expect here but that is never allowed. True if it is there.
    pub(crate) fn refuse(&mut self, key: &'static str, message: &str) -> bool {
        if self.has(key) {
            self.asked.push(key);
            self.forbid(key, message);
        }
        self.has(key)
    }

    fn entry(&self, key: &str) -> Option<&'a Entry> {
        self.entries.iter().find(|entry| entry.key.eq_ignore_ascii_case(key))
    }

    pub(super) fn finish(mut self) {
        let at_top = self.node.key.is_empty();
        if self.node.item.is_none() {
            let schema = json!({
                "type": "object", "properties": self.properties, "required": self.missing, "additionalProperties": false,
            });
            self.node.context.schema.add_form::<()>(schema);
            return;
        }
        if at_top && let Some((found, wanted)) = Kind::of(self.entries).zip(Kind::requiring(&self.missing)) {
            return self.node.context.fail_only_with(format!("this is {found}, where {wanted} is expected"));
        }
        for Entry { key, span, .. } in self.entries {
            // As in Compose files, a top-level `x-` key is a place to define anchors.
            if self.asked.iter().any(|asked| asked.eq_ignore_ascii_case(key))
                || at_top && key.starts_with("x-")
            {
                continue;
            }
            self.node.report(|source| {
                let word = key.split(':').next().unwrap_or_default();
                // A misspelt key is reported once, and not as missing too.
                self.missing.retain(|missing| closest(word, &self.asked) != Some(missing));
                let help = if word.len() < key.len() && self.asked.contains(&word) {
                    format!("put a space after `{word}:`")
                } else {
                    suggest(key, &self.asked)
                };
                source.error(*span, format!("unknown key `{key}`")).help(help)
            });
        }
        for key in self.missing {
            self.node.error::<()>(format!("`{key}` is missing"));
        }
    }
}
