//! A file together with those that it includes.

use std::fmt::Display;
use std::sync::Arc;

use super::{Diagnostic, Source, Span};

/// Finds the file that a [`Span`] is in.
#[derive(Debug)]
pub(crate) struct Sources {
    pub main: Arc<Source>,
    /// Numbered from 1.
    pub included: Vec<Arc<Source>>,
}

impl Sources {
    fn included_file(&self, span: Span) -> Option<&Arc<Source>> {
        self.included.get(span.file.checked_sub(1)?)
    }

    pub fn of(&self, span: Span) -> &Source {
        self.included_file(span).unwrap_or(&self.main)
    }

    /// `line 3`, with the file's name where there is more than one file.
    pub fn place(&self, span: Span) -> String {
        let source = self.of(span);
        match self.included.as_slice() {
            [] => format!("line {}", source.line(span)),
            _ => format!("line {} of {}", source.line(span), source.name()),
        }
    }

    pub fn error(&self, span: Span, message: impl Display) -> Diagnostic {
        self.of(span).error(span, message)
    }

    pub fn warning(&self, span: Span, message: impl Display) -> Diagnostic {
        self.of(span).warning(span, message)
    }
}
