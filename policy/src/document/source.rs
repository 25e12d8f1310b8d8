//! A file's text, and places in it.

use std::fmt;

use super::Diagnostic;

/// A stretch of a file's text, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    /// Zero, except in a file that another includes.
    pub(super) file: usize,
    pub(super) start: usize,
    pub(super) len: usize,
}

/// A value and where the file gave it. The place takes no part in comparisons.
#[derive(Clone, Debug)]
pub struct Located<T> {
    /// What was read.
    pub value: T,
    /// Where it stands.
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

    /// What diagnostics call the file.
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

    /// An error that names and quotes a place in this file.
    pub fn error(&self, span: Span, message: impl fmt::Display) -> Diagnostic {
        self.locate(Diagnostic::error(message), span)
    }

    /// A warning that names and quotes a place in this file.
    pub fn warning(&self, span: Span, message: impl fmt::Display) -> Diagnostic {
        self.locate(Diagnostic::warning(message), span)
    }

    /// The line that holds a span, split where the span starts.
    pub(super) fn around(&self, span: Span) -> (&str, &str) {
        let (earlier, later) = self.line_starts.split_at(self.line(span));
        let (start, end) = (
            earlier.last().map_or(0, |&start| start),
            later.first().map_or(self.text.len(), |next| next - 1),
        );
        let (_, line) = self.text.split_at(end).0.split_at(start);
        line.split_at(line.floor_char_boundary(span.start - start))
    }

    fn locate(&self, diagnostic: Diagnostic, span: Span) -> Diagnostic {
        /// How much of a very long line is quoted on each side of the span's start.
        const CONTEXT: usize = 200;
        let (before, after) = self.around(span);
        let column = before.chars().count() + 1;
        let (_, before) = before.split_at(before.floor_char_boundary(before.len().saturating_sub(CONTEXT)));
        let (after, _) = after.split_at(after.floor_char_boundary(CONTEXT));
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
