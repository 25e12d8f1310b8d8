//! Errors and warnings about a user's files.

use std::fmt;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

/// Whether a diagnostic stops a file from loading.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Severity {
    /// The file is refused.
    Error,
    /// The file loads, but may not do what was meant.
    Warning,
}

/// One error or warning. It displays as `file:line:column: error: cause`, the line itself, and a hint.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    severity: Severity,
    message: String,
    help: Option<String>,
    file: Option<String>,
    position: Option<(usize, usize)>,
    quote: Option<(String, Range<usize>)>,
}

impl Diagnostic {
    /// An error with no place. [`Source::error`](super::Source::error) makes one that has a place.
    pub fn error(message: impl fmt::Display) -> Self {
        Self::new(Severity::Error, &message)
    }

    /// A warning with no place.
    pub fn warning(message: impl fmt::Display) -> Self {
        Self::new(Severity::Warning, &message)
    }

    fn new(severity: Severity, message: &dyn fmt::Display) -> Self {
        let message = excerpt(&message.to_string());
        Self(Box::new(Details { severity, message, help: None, file: None, position: None, quote: None }))
    }

    /// Names the file that it is about.
    pub fn in_file(mut self, name: impl fmt::Display) -> Self {
        self.0.file = Some(excerpt(&name.to_string()));
        self
    }

    /// Adds a hint, such as that of [`did_you_mean`].
    pub fn help(mut self, help: impl Into<Option<String>>) -> Self {
        self.0.help = help.into().as_deref().map(excerpt);
        self
    }

    pub(super) fn at_line(mut self, line: usize, column: usize) -> Self {
        self.0.position = Some((line, column));
        self
    }

    pub(super) fn quoting(mut self, line: String, marked: Range<usize>) -> Self {
        // The renderer shows C0 controls as symbols but passes C1 controls, which take two bytes each.
        self.0.quote = Some((line.replace(|c| ('\u{80}'..='\u{9f}').contains(&c), "??"), marked));
        self
    }

    /// Whether it is an error or a warning.
    pub fn severity(&self) -> Severity {
        self.0.severity
    }

    /// The cause, without its place or hint.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Line and column, both from 1.
    pub fn position(&self) -> Option<(usize, usize)> {
        self.0.position
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { severity, message, help, file, position, quote } = &*self.0;
        match (file, position) {
            (Some(file), Some((line, column))) => write!(f, "{file}:{line}:{column}: ")?,
            (Some(file), None) => write!(f, "{file}: ")?,
            (None, _) => {}
        }
        write!(f, "{}: {message}", if *severity == Severity::Error { "error" } else { "warning" })?;
        if let (Some((text, marked)), Some((line, _))) = (quote, position) {
            let mark = AnnotationKind::Primary.span(marked.clone());
            let group = Group::with_level(Level::ERROR)
                .element(Snippet::source(text).line_start(*line).annotation(mark));
            write!(f, "\n{}", Renderer::plain().render(&[group]))?;
        }
        help.iter().try_for_each(|help| write!(f, "\n  help: {help}"))
    }
}

/// As much of a text as can be read, made printable.
pub(crate) fn excerpt(text: &str) -> String {
    const LONGEST: usize = 600;
    let mut shown = super::printable(String::from_iter(text.chars().take(LONGEST)));
    if text.chars().nth(LONGEST).is_some() {
        shown.push_str("...");
    }
    shown
}

/// The errors and warnings of one run.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Diagnostics(Vec<Diagnostic>);

impl Diagnostics {
    /// No more than this many errors are looked for.
    pub(crate) const LIMIT: usize = 200;

    /// Adds one at the end.
    pub fn push(&mut self, diagnostic: Diagnostic) {
        self.0.push(diagnostic);
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Each of them, in order.
    pub fn iter(&self) -> impl Iterator<Item = &Diagnostic> {
        self.0.iter()
    }

    /// `Ok` if there is nothing to say.
    ///
    /// # Errors
    ///
    /// These diagnostics in the order of their files and lines, if there are any, even if all are warnings.
    pub fn into_result(self) -> Result<(), Self> {
        if self.is_empty() { Ok(()) } else { Err(self.sorted()) }
    }

    /// In the order of the file, and without the repeats that a value used through several aliases causes.
    pub(crate) fn sorted(mut self) -> Self {
        self.0.sort_by(|a, b| {
            (&a.0.file, a.0.position, &a.0.message).cmp(&(&b.0.file, b.0.position, &b.0.message))
        });
        self.0.dedup();
        self
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 100;
        for (index, diagnostic) in self.0.iter().take(SHOWN).enumerate() {
            write!(f, "{}{diagnostic}", if index == 0 { "" } else { "\n\n" })?;
        }
        if self.len() > SHOWN {
            write!(f, "\n\nOnly the first {SHOWN} are shown.")?;
        }
        Ok(())
    }
}

impl std::error::Error for Diagnostics {}

impl From<Diagnostic> for Diagnostics {
    fn from(diagnostic: Diagnostic) -> Self {
        Self(vec![diagnostic])
    }
}

impl FromIterator<Diagnostic> for Diagnostics {
    fn from_iter<I: IntoIterator<Item = Diagnostic>>(diagnostics: I) -> Self {
        Self(diagnostics.into_iter().collect())
    }
}

impl Extend<Diagnostic> for Diagnostics {
    fn extend<I: IntoIterator<Item = Diagnostic>>(&mut self, more: I) {
        self.0.extend(more);
    }
}

impl IntoIterator for Diagnostics {
    type Item = Diagnostic;
    type IntoIter = std::vec::IntoIter<Diagnostic>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

/// The hint "did you mean `x`?", if one of the `known` words is close to `word`.
pub fn did_you_mean<S: AsRef<str>>(word: &str, known: impl IntoIterator<Item = S>) -> Option<String> {
    closest(word, known).map(|likely| format!("did you mean `{}`?", likely.as_ref()))
}

pub(super) fn closest<S: AsRef<str>>(word: &str, known: impl IntoIterator<Item = S>) -> Option<S> {
    if word.len() > 100 {
        return None;
    }
    let word = word.to_lowercase();
    let allowed = word.chars().count().div_ceil(3);
    let scored = known.into_iter().filter_map(|candidate| {
        let lower = candidate.as_ref().to_lowercase();
        let distance = strsim::osa_distance(&word, &lower);
        let shares_stem =
            word.len().min(lower.len()) >= 3 && (lower.starts_with(&word) || word.starts_with(&lower));
        (distance <= allowed || shares_stem).then_some((distance, candidate))
    });
    scored.min_by(|a, b| (a.0, a.1.as_ref()).cmp(&(b.0, b.1.as_ref()))).map(|(_, candidate)| candidate)
}

/// The likely word if there is one, or else all of them.
pub(super) fn suggest(word: &str, known: &[&str]) -> String {
    did_you_mean(word, known).unwrap_or_else(|| format!("expected one of `{}`", known.join("`, `")))
}
