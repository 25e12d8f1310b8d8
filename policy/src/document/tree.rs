//! Builds a tree with positions from serde_yaml, which gives none.
//!
//! Asked for a string, serde_yaml lends a scalar straight out of the text, so its address is its position and its
//! spelling is kept (`1.10` stays `1.10`). But it has to be told beforehand that a scalar comes next. So a first pass
//! notes the kind of each node and bounds the expansion of aliases, and a second builds the tree.

use std::collections::HashMap;
use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, EnumAccess, Error, MapAccess, SeqAccess, Visitor};

use super::{Diagnostics, Source, Span, syntax};

/// The most nodes that a file may expand to. A rule takes about 40.
const MAX_NODES: usize = 4_000_000;
pub(super) const TAG: &str = "an unquoted `!` starts a YAML tag, and tags are not supported";

#[derive(Debug)]
pub(super) struct Item {
    pub span: Span,
    pub value: Value,
}

#[derive(Debug)]
pub(super) enum Value {
    Empty,
    Text(Box<str>),
    List(Vec<Item>),
    Map(Vec<Entry>),
    /// Already reported.
    Faulty,
}

#[derive(Debug)]
pub(super) struct Entry {
    pub key: Box<str>,
    pub span: Span,
    pub item: Item,
}

pub(super) fn parse(source: &Source, file: usize) -> Result<(Item, Diagnostics), Diagnostics> {
    syntax::precheck(source)?;
    let text = source.text();
    let explain = |error| syntax::explain(source, &error);
    let mut first_pass = FirstPass { kinds: Vec::new(), budget: (100_000 + text.len() * 16).min(MAX_NODES) };
    first_pass.deserialize(serde_yaml::Deserializer::from_str(text)).map_err(explain)?;
    if let [Kind::Empty] = first_pass.kinds.as_slice() {
        return Err(source.error(Span::default(), "the file is empty").into());
    }
    let kinds = first_pass.kinds.into_iter();
    let mut builder =
        Builder { source, kinds, last: Span { file, ..Span::default() }, faults: Diagnostics::default() };
    let root = builder.deserialize(serde_yaml::Deserializer::from_str(text)).map_err(explain)?;
    Ok((root, builder.faults))
}

#[derive(Clone, Copy)]
enum Kind {
    Empty,
    Scalar,
    Collection,
}

struct FirstPass {
    kinds: Vec<Kind>,
    budget: usize,
}

impl FirstPass {
    fn note<E: Error>(&mut self, kind: Kind, cost: usize) -> Result<(), E> {
        self.budget = self.budget.checked_sub(cost).ok_or_else(|| E::custom(syntax::ALIASES_TOO_LARGE))?;
        self.kinds.push(kind);
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for &mut FirstPass {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

macro_rules! note_scalars {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E: Error>(self, _: $type) -> Result<(), E> {
            self.note(Kind::Scalar, 1)
        }
    )*};
}

impl<'de> Visitor<'de> for &mut FirstPass {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value")
    }

    note_scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_i128: i128, visit_u128: u128, visit_f64: f64);

    fn visit_str<E: Error>(self, text: &str) -> Result<(), E> {
        self.note(Kind::Scalar, 1 + text.len() / 32)
    }

    fn visit_unit<E: Error>(self) -> Result<(), E> {
        self.note(Kind::Empty, 1)
    }

    fn visit_none<E: Error>(self) -> Result<(), E> {
        self.visit_unit()
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        self.note(Kind::Collection, 1)?;
        while items.next_element_seed(&mut *self)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        self.note(Kind::Collection, 1)?;
        while entries.next_key_seed(&mut *self)?.is_some() {
            entries.next_value_seed(&mut *self)?;
        }
        Ok(())
    }

    fn visit_enum<A: EnumAccess<'de>>(self, _: A) -> Result<(), A::Error> {
        Err(Error::custom(TAG))
    }
}

struct Builder<'a> {
    source: &'a Source,
    kinds: std::vec::IntoIter<Kind>,
    /// The latest known position. It stands in for what has none: an empty list, or text with escapes.
    last: Span,
    faults: Diagnostics,
}

impl Builder<'_> {
    fn fault(&mut self, span: Span, message: impl fmt::Display) {
        if self.faults.len() < Diagnostics::LIMIT {
            self.faults.push(self.source.error(span, message));
        }
    }

    fn without_repeats(&mut self, mut entries: Vec<Entry>) -> Vec<Entry> {
        let mut seen = HashMap::with_capacity(entries.len());
        entries.retain(|entry| {
            let Some(first) = seen.insert(entry.key.to_ascii_lowercase(), entry.span) else { return true };
            let line = self.source.line(first);
            self.fault(
                entry.span,
                format!("`{}` is repeated; it is already given on line {line}", entry.key),
            );
            false
        });
        entries
    }

    /// Resolves a merge key: the map's own keys win, then those of the earlier maps merged.
    fn merge(&mut self, entries: &mut Vec<Entry>) {
        let Some(at) = entries.iter().position(|entry| &*entry.key == "<<") else { return };
        let Entry { span, item, .. } = entries.remove(at);
        let maps = match item.value {
            Value::List(items) => items,
            _ => vec![item],
        };
        let mut taken: std::collections::HashSet<_> =
            entries.iter().map(|e| e.key.to_ascii_lowercase()).collect();
        for map in maps {
            match map.value {
                Value::Map(more) => {
                    entries.extend(more.into_iter().filter(|e| taken.insert(e.key.to_ascii_lowercase())))
                }
                _ => self.fault(span, "`<<` merges only keys and values, as in `<<: *defaults`"),
            }
        }
    }
}

impl<'de> DeserializeSeed<'de> for &mut Builder<'_> {
    type Value = Item;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Item, D::Error> {
        match self.kinds.next() {
            Some(Kind::Scalar) => deserializer.deserialize_str(self),
            Some(Kind::Empty) => Ok(Item { value: Value::Empty, ..deserializer.deserialize_str(self)? }),
            Some(Kind::Collection) | None => deserializer.deserialize_any(self),
        }
    }
}

impl<'de> Visitor<'de> for &mut Builder<'_> {
    type Value = Item;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value")
    }

    fn visit_borrowed_str<E: Error>(self, text: &'de str) -> Result<Item, E> {
        let whole = self.source.text();
        if let Some(start) =
            text.as_ptr().addr().checked_sub(whole.as_ptr().addr()).filter(|&at| at <= whole.len())
        {
            self.last = Span { start, len: text.len(), ..self.last };
        }
        self.visit_str(text)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Item, E> {
        let value = if let Some(cause) = syntax::stray_character(text) {
            self.fault(self.last, cause);
            Value::Faulty
        } else if text.trim().is_empty() {
            Value::Empty
        } else {
            Value::Text(text.trim().into())
        };
        Ok(Item { span: self.last, value })
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut access: A) -> Result<Item, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = access.next_element_seed(&mut *self)? {
            items.push(item);
        }
        Ok(Item { span: items.first().map_or(self.last, |first| first.span), value: Value::List(items) })
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<Item, A::Error> {
        let mut entries = Vec::new();
        while let Some(Item { span, value }) = access.next_key_seed(&mut *self)? {
            let item = access.next_value_seed(&mut *self)?;
            match value {
                Value::Text(key) => entries.push(Entry { key, span, item }),
                Value::Faulty => {}
                _ => self.fault(span, "a key must be a single word"),
            }
        }
        let span = entries.first().map_or(self.last, |first| first.span);
        let mut entries = self.without_repeats(entries);
        self.merge(&mut entries);
        Ok(Item { span, value: Value::Map(entries) })
    }
}
