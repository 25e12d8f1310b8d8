//! One value of a document, and the ways to read it.

use std::cell::RefCell;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use serde_json::json;

use super::diagnostic::suggest;
use super::json_schema::SchemaBuilder;
use super::tree::{Item, Value};
use super::{Diagnostic, Diagnostics, Fields, Located, Source, Span, scalar};

/// One run of a reader: over a file, or over nothing to learn its schema.
pub(super) struct ReadContext<'a> {
    source: &'a Source,
    errors: RefCell<Diagnostics>,
    pub schema: SchemaBuilder,
}

impl<'a> ReadContext<'a> {
    pub fn new(source: &'a Source, errors: Diagnostics) -> Self {
        Self { source, errors: RefCell::new(errors), schema: SchemaBuilder::default() }
    }

    /// Replaces all errors with one about the whole file, which makes the others pointless.
    pub fn fail_only_with(&self, message: String) {
        self.errors.replace(Diagnostic::error(message).in_file(self.source.name()).into());
    }

    pub fn into_errors(self) -> Diagnostics {
        self.errors.into_inner().sorted()
    }
}

/// A value in a document. A method that returns `None` has recorded why.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    /// `None` while the schema is built.
    pub(super) item: Option<&'a Item>,
    /// The key that the value stands under; empty for the whole file.
    pub(super) key: &'a str,
    pub(super) in_list: bool,
    pub(super) context: &'a ReadContext<'a>,
}

impl<'a> Node<'a> {
    pub(super) fn root(item: &'a Item, context: &'a ReadContext<'a>) -> Self {
        Self { item: Some(item), key: "", in_list: false, context }
    }

    /// Any single value, as it is spelled.
    pub fn text(self) -> Option<&'a str> {
        self.scalar("a single value", || json!({"type": ["string", "number"]}))
    }

    /// As [`text`](Self::text), but owned.
    pub fn string(self) -> Option<String> {
        self.text().map(str::to_owned)
    }

    /// A value that `FromStr` reads. The text of its error is shown as the cause.
    pub fn parse<T: FromStr<Err: Display>>(self) -> Option<T> {
        self.check(self.text()?.parse())
    }

    /// `true` or `false`; `yes`, `no`, `on` and `off` too.
    pub fn boolean(self) -> Option<bool> {
        let text = self.scalar("`true` or `false`", || json!({"type": "boolean"}))?;
        match text.to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" => Some(true),
            "false" | "no" | "off" => Some(false),
            _ => self.error(format!("expected `true` or `false`, found `{text}`")),
        }
    }

    /// A whole number within a range.
    pub fn number<T: TryFrom<u64>>(self, range: RangeInclusive<u64>) -> Option<T> {
        let (least, most) = (*range.start(), *range.end());
        let text =
            self.scalar("a number", || json!({"type": "integer", "minimum": least, "maximum": most}))?;
        let number = self.check(scalar::parse_number(text))?;
        let fitting = T::try_from(number).ok().filter(|_| range.contains(&number));
        fitting.or_else(|| self.error(format!("{} must be from {least} to {most}", self.subject())))
    }

    /// A size in bytes, such as `64 MB`.
    pub fn size(self) -> Option<u64> {
        let schema = || json!({"type": ["string", "integer"], "examples": ["64KiB", "16MB"]});
        self.check(scalar::parse_size(self.scalar("a size", schema)?))
    }

    /// A duration, such as `30s`.
    pub fn duration(self) -> Option<Duration> {
        let schema = || json!({"type": ["string", "integer"], "examples": ["30s", "5min"]});
        self.check(scalar::parse_duration(self.scalar("a duration", schema)?))
    }

    /// One of a fixed set of words, in any letter case.
    pub fn word<T: Copy>(self, words: &[(&str, T)]) -> Option<T> {
        let names = || words.iter().map(|(name, _)| *name).collect::<Vec<_>>();
        let text = self.scalar("a single word", || super::json_schema::one_of(&names()))?;
        let found = words.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        found.map(|(_, value)| *value).or_else(|| {
            self.error_with(format!("{} cannot be `{text}`", self.subject()), suggest(text, &names()))
        })
    }

    /// One of a fixed set of words, or a number within a range.
    pub fn word_or_number<T: Copy>(
        self,
        words: &[(&str, T)],
        range: RangeInclusive<u64>,
        from_number: impl FnOnce(u64) -> T,
    ) -> Option<T> {
        let numeric = self
            .item
            .map(|item| matches!(&item.value, Value::Text(t) if t.starts_with(|c: char| c.is_ascii_digit())));
        let word = (numeric != Some(true)).then(|| self.word(words)).flatten();
        word.or_else(|| (numeric != Some(false)).then(|| self.number(range).map(from_number)).flatten())
    }

    /// One value or a list of them, never empty.
    pub fn list<T>(self, read: impl FnMut(Node<'a>) -> Option<T>) -> Option<Vec<T>> {
        self.items(1, read)
    }

    /// As [`list`](Self::list), where `[]` is allowed.
    pub fn list_or_empty<T>(self, read: impl FnMut(Node<'a>) -> Option<T>) -> Option<Vec<T>> {
        self.items(0, read)
    }

    /// Keys and values. Any key that `read` does not ask for is an error, so it asks for all before it returns.
    pub fn map<T>(self, read: impl FnOnce(&mut Fields<'a>) -> Option<T>) -> Option<T> {
        let mut fields = Fields::new(self, self.entries_of_map()?);
        let value = read(&mut fields);
        fields.finish();
        value
    }

    /// Keys that the user chooses, each with a value.
    pub fn entries<T>(
        self,
        mut read: impl FnMut(Node<'a>) -> Option<T>,
    ) -> Option<Vec<(Located<String>, T)>> {
        if self.item.is_none() {
            let each = self.context.schema.of(|| drop(read(self)));
            return self.context.schema.add_form(json!({"type": "object", "additionalProperties": each}));
        }
        all(self.entries_of_map()?.iter().map(|entry| {
            let value = read(Node { item: Some(&entry.item), key: &entry.key, in_list: false, ..self })?;
            Some((Located { value: entry.key.to_string(), span: entry.span }, value))
        }))
    }

    /// A value with a short form and a long one: `short` reads a single value or a list, `long` keys and values.
    pub fn either<T>(
        self,
        short: impl FnOnce(Self) -> Option<T>,
        long: impl FnOnce(Self) -> Option<T>,
    ) -> Option<T> {
        match self.item.map(|item| &item.value) {
            Some(Value::Map(_)) => long(self),
            Some(_) => short(self),
            None => short(self).or(long(self)),
        }
    }

    /// A map with two forms: `with` reads the one that has `key`, and `without` the other.
    pub(crate) fn by_key<T>(
        self,
        key: &str,
        with: impl FnOnce(Self) -> Option<T>,
        without: impl FnOnce(Self) -> Option<T>,
    ) -> Option<T> {
        match self.item.map(|item| &item.value) {
            Some(Value::Map(entries)) if entries.iter().any(|entry| entry.key.eq_ignore_ascii_case(key)) => {
                with(self)
            }
            Some(_) => without(self),
            None => {
                let schema = &self.context.schema;
                schema.add_form::<()>(schema.shared(self.key, || drop(without(self))));
                schema.add_form(schema.shared(key, || drop(with(self))))
            }
        }
    }

    /// A single value that the caller reads. `schema` describes it.
    pub(crate) fn text_described(self, schema: impl FnOnce() -> serde_json::Value) -> Option<&'a str> {
        self.scalar("a single value", schema)
    }

    /// As [`error_with`](Self::error_with), at another place in the file.
    pub(crate) fn error_at_with<T>(
        self,
        span: Span,
        message: impl Display,
        help: Option<String>,
    ) -> Option<T> {
        self.report(|source| source.error(span, message).help(help));
        None
    }

    /// Reads a value and keeps its place, for later diagnostics.
    pub fn located<T>(self, read: impl FnOnce(Self) -> Option<T>) -> Option<Located<T>> {
        read(self).map(|value| Located { value, span: self.span() })
    }

    /// Where the value stands in its file.
    pub fn span(self) -> Span {
        self.item.map(|item| item.span).unwrap_or_default()
    }

    /// Records the error of a result at this value.
    pub fn check<T>(self, result: Result<T, impl Display>) -> Option<T> {
        result.map_or_else(|cause| self.error(cause), Some)
    }

    /// Records an error at this value, and returns `None`.
    pub fn error<T>(self, message: impl Display) -> Option<T> {
        self.error_with(message, None)
    }

    /// As [`error`](Self::error), with a hint.
    pub fn error_with<T>(self, message: impl Display, help: impl Into<Option<String>>) -> Option<T> {
        self.report(|source| source.error(self.span(), message).help(help));
        None
    }

    /// Records an error at another place in the file, and returns `None`.
    pub fn error_at<T>(self, span: Span, message: impl Display) -> Option<T> {
        self.report(|source| source.error(span, message));
        None
    }

    /// The number of the line that holds another place in the file.
    pub fn line_of(self, span: Span) -> usize {
        self.context.source.line(span)
    }

    pub(super) fn report(self, make: impl FnOnce(&Source) -> Diagnostic) {
        let mut errors = self.context.errors.borrow_mut();
        if errors.len() < Diagnostics::LIMIT {
            errors.push(make(self.context.source));
        }
    }

    fn scalar(self, expected: &str, schema: impl FnOnce() -> serde_json::Value) -> Option<&'a str> {
        match self.item.map(|item| &item.value) {
            Some(Value::Text(text)) => Some(text),
            Some(other) => self.mismatch(expected, other),
            None => self.context.schema.add_form(schema()),
        }
    }

    fn items<T>(self, least: usize, mut read: impl FnMut(Node<'a>) -> Option<T>) -> Option<Vec<T>> {
        match self.item.map(|item| &item.value) {
            Some(Value::List(items)) if items.len() < least => {
                self.error(format!("{} is an empty list", self.subject()))
            }
            Some(Value::List(items)) => {
                all(items.iter().map(|item| read(Node { item: Some(item), in_list: true, ..self })))
            }
            Some(_) => read(self).map(|only| vec![only]),
            None => {
                let each = self.context.schema.shared(self.key, || drop(read(self)));
                self.context
                    .schema
                    .add_form(json!({"anyOf": [{"type": "array", "items": each, "minItems": least}, each]}))
            }
        }
    }

    fn entries_of_map(self) -> Option<&'a [super::tree::Entry]> {
        match self.item.map(|item| &item.value) {
            Some(Value::Map(entries)) => Some(entries),
            Some(other) => self.mismatch("keys and values, each written as `key: value`", other),
            None => Some(&[]),
        }
    }

    fn mismatch<T>(self, expected: &str, found: &Value) -> Option<T> {
        let subject = self.subject();
        match found {
            Value::Faulty => None,
            Value::Empty => self.error_with(
                format!("{subject} has no value"),
                "write it after the colon, or on the next lines and further indented".to_owned(),
            ),
            Value::Text(text) => self.error(format!("{subject} takes {expected}, not `{text}`")),
            Value::List(_) => self.error(format!("{subject} takes {expected}, not a list")),
            Value::Map(_) => self.error(format!("{subject} takes {expected}, not keys and values")),
        }
    }

    fn subject(self) -> String {
        let whole = if self.key.is_empty() { "the file".to_owned() } else { format!("`{}`", self.key) };
        if self.in_list { format!("an item of {whole}") } else { whole }
    }
}

/// Reads every item, even after one has failed.
fn all<T>(results: impl Iterator<Item = Option<T>>) -> Option<Vec<T>> {
    results.collect::<Vec<_>>().into_iter().collect()
}
