//! A file's text, and places in it.

use std::fmt;

use super::Diagnostic;

/// A stretch of a file's text, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub(super) start: usize,
    pub(super) len: usize,
}

/// A value and where the file gave it. The place takes no part in comparisons.
#[derive(Clone, Debug)]
pub struct Located<T> {
    pub value: T,
    pub span: Span,
}

impl<T: PartialEq> PartialEq for Located<T> {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl<T: Eq> Eq for Located<T> {}

impl<T: std::hash::Hash> std::hash::Hash for Located<T> {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.value.hash(state);
    }
}

impl<T> std::ops::Deref for Located<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

/// A file's name and decoded text.
pub struct Source {
    name: String,
    text: String,
    line_starts: Vec<usize>,
}

impl Source {
    pub(super) fn new(name: &str, text: String) -> Self {
        let line_starts = std::iter::once(0).chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        Self { name: name.to_owned(), text, line_starts }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// The number, from 1, of the line on which a span starts.
    pub fn line(&self, span: Span) -> usize {
        self.line_starts.partition_point(|&start| start <= span.start)
    }

    pub fn error(&self, span: Span, message: impl fmt::Display) -> Diagnostic {
        self.locate(Diagnostic::error(message), span)
    }

    pub fn warning(&self, span: Span, message: impl fmt::Display) -> Diagnostic {
        self.locate(Diagnostic::warning(message), span)
    }

    /// The line that holds a span, split where the span starts.
    pub(super) fn around(&self, span: Span) -> (&str, &str) {
        let start = self.line_starts.get(self.line(span).saturating_sub(1)).copied().unwrap_or_default();
        let end = self.line_starts.get(self.line(span)).map_or(self.text.len(), |next| next - 1);
        let line = self.text.get(start..end).unwrap_or_default();
        line.split_at(line.floor_char_boundary(span.start - start))
    }

    fn locate(&self, diagnostic: Diagnostic, span: Span) -> Diagnostic {
        /// How much of a very long line is quoted on each side of the span's start.
        const CONTEXT: usize = 200;
        let (before, after) = self.around(span);
        let column = before.chars().count() + 1;
        let before = before
            .get(before.floor_char_boundary(before.len().saturating_sub(CONTEXT))..)
            .unwrap_or_default();
        let after = after.get(..after.floor_char_boundary(CONTEXT)).unwrap_or_default();
        let marked = before.len()..before.len() + after.floor_char_boundary(span.len);
        diagnostic
            .in_file(&self.name)
            .at_line(self.line(span), column)
            .quoting(format!("{before}{after}"), marked)
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source").field("name", &self.name).finish_non_exhaustive()
    }
}
