//! Rule files, read and validated.

pub(crate) mod behaviour;
mod entries;
mod events;
mod include;
mod include_path;
mod keyring;
mod keys;
mod lapses;
mod limits;
mod read;
mod treatment;
mod unverified;

use std::sync::Arc;

use bpgate_bundle::DtnTime;
pub use entries::{Addition, Certificate, IfPresent, KeyId, Requirement, Role, Strip, Target};
pub use events::{Action, Event, Events};
pub use include::{IncludeReader, RuleFile};
use include::{NoFiles, Spliced};
pub(crate) use keyring::{ChosenBy, KeyChoice, Keyring};
pub(crate) use keys::KeyUse;
pub use lapses::LapseActions;
pub(crate) use limits::{AllowList, TimeLimits};
pub use treatment::{Audit, AuditProfile, AuditRole, Mode, Pace, Rate, Report, Treatment, Verdict};

use crate::document::{self, Diagnostic, Diagnostics, Document, Sources, Span};
use crate::matching::{Index, Match, NumberField, Traffic, ZoneField};

/// A valid rule file.
///
/// ```
/// use bpgate_policy::RuleSet;
///
/// let rules = RuleSet::parse("rules.yaml", b"default: reject\nrules:\n  - {name: ops, match: {from: ops}}")?;
/// assert_eq!(rules.rules()[0].name.as_deref(), Some("ops"));
/// # Ok::<(), bpgate_policy::document::Diagnostics>(())
/// ```
#[derive(Debug)]
pub struct RuleSet {
    source: Sources,
    files: Vec<RuleFile>,
    /// Those that were found in reading.
    pub(crate) warnings: Vec<Diagnostic>,
    version: Version,
    revision: String,
    rules: Vec<Rule>,
    index: Index,
    default: Rule,
    protect_reports: Vec<Addition>,
    /// Where the top of the file says `mode: monitor`.
    pub(crate) monitor_all: Option<Span>,
}

/// The version of a rule file's format. Both take the same keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Version {
    One,
    /// A verified operation must cover the primary block unless its entry says otherwise, and it is an error to
    /// protect more than was proved.
    Two,
}

/// A rule, with what it inherits from the top of the file filled in.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rule {
    /// `None` for the rule that stands for `default`.
    pub name: Option<Arc<str>>,
    /// What it does with the bundles that it matches.
    pub treatment: Treatment,
    pub(crate) span: Span,
    pub(crate) trust_source: bool,
    pub(crate) sign_unverified: bool,
}

/// What the `during` of a rule does next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Schedule {
    /// The rule matches nothing until this time.
    Starts(DtnTime),
    /// It is within a window, which ends at this time.
    Ends(DtnTime),
    /// It is within a window that has no end.
    Open,
    /// Its last window is over.
    Ended,
}

impl Rule {
    /// What messages call it.
    pub(crate) fn title(&self) -> String {
        self.name.as_ref().map_or_else(|| "the default".to_owned(), |name| format!("rule `{name}`"))
    }
}

impl RuleSet {
    /// Reads a rule file's bytes. `name` is what diagnostics call the file.
    ///
    /// # Errors
    ///
    /// Every error in the file, each with its place: bad YAML, an unknown key or word, what BPSec forbids, or in
    /// version 2 a rule that protects more than it proved. An `include` is an error too: see
    /// [`parse_with_includes`](Self::parse_with_includes).
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, Diagnostics> {
        Self::parse_with_includes(name, bytes, None, &mut NoFiles)
    }

    /// Reads a rule file, and checks it against its keys.
    ///
    /// # Errors
    ///
    /// Those of [`parse`](Self::parse) and of [`check_keys`](Self::check_keys), in one run.
    pub fn parse_with_keys(
        name: &str,
        bytes: &[u8],
        keys: &bpgate_bpsec::KeySet,
    ) -> Result<Self, Diagnostics> {
        Self::parse_with_includes(name, bytes, Some(keys), &mut NoFiles)
    }

    /// Reads a rule file and the files that it includes, and checks them against `keys` if these are given.
    ///
    /// # Errors
    ///
    /// Those of [`parse_with_keys`](Self::parse_with_keys) in any of the files. Also if a file or folder cannot be
    /// read, includes form a cycle, or they are too deep, too many or too large.
    pub fn parse_with_includes(
        name: &str,
        bytes: &[u8],
        keys: Option<&bpgate_bpsec::KeySet>,
        reader: &mut dyn IncludeReader,
    ) -> Result<Self, Diagnostics> {
        let document = Document::parse(name, bytes)?;
        let source = Arc::clone(document.source());
        let mut file = None;
        let outcome = document.read(|root| {
            file = read::file(root);
            file.as_ref().map(|_| ())
        });
        let mut errors = outcome.err().unwrap_or_default();
        let Some(read::File { top, items, default, protect_reports, monitor_all, lone_other_blocks }) = file
        else {
            return Err(errors);
        };
        let spliced = Spliced::new(source, bytes, items, &top, reader);
        let revision = spliced.revision();
        let Spliced { rules, sources, files, errors: of_includes, warnings } = spliced;
        errors.extend(of_includes);
        let (matches, rules): (_, Vec<Rule>) = rules.into_iter().unzip();
        if errors.is_empty() && rules.iter().all(|rule| rule.treatment.allow_blocks.is_none()) {
            errors.extend(lone_other_blocks.map(|span| sources.error(span, read::OTHER_BLOCKS_ALONE)));
        }
        let (version, index) = (top.version, Index::new(matches));
        let set = Self {
            source: sources,
            files,
            warnings,
            version,
            revision,
            rules,
            index,
            default,
            protect_reports,
            monitor_all,
        };
        // An entry that could not be read is left out, and would seem to prove nothing.
        if errors.is_empty() {
            errors.extend(set.protection_errors(keys));
        }
        errors.extend(keys::check(&set, keys));
        errors.into_result().map(|()| set)
    }

    /// Checks the rules against the keys that they are to be used with.
    ///
    /// # Errors
    ///
    /// If a key is missing, cannot do what is asked of it, or serves an audit and something else. In version 2,
    /// also if the keys let a rule take anonymous encryption as proof.
    pub fn check_keys(&self, keys: &bpgate_bpsec::KeySet) -> Result<(), Diagnostics> {
        let mut errors = keys::check(self, Some(keys));
        errors.extend(self.protection_errors(Some(keys)));
        errors.into_result()
    }

    fn protection_errors(&self, keys: Option<&bpgate_bpsec::KeySet>) -> Vec<Diagnostic> {
        if self.version == Version::One { Vec::new() } else { self.unverified_protection(keys) }
    }

    /// The JSON Schema of rule files.
    pub fn schema() -> serde_json::Value {
        document::schema("bpgate rules", read::file)
    }

    /// Twelve hex digits of the SHA-256 of the file's text, and of the names and texts of the files that it
    /// includes, whatever their encodings and line endings.
    pub fn revision(&self) -> &str {
        &self.revision
    }

    /// In the order of the file.
    pub fn rules(&self) -> &[Rule] {
        &self.rules
    }

    /// What happens where no rule matches: `default`, with the settings at the top of the file.
    pub fn default_rule(&self) -> &Rule {
        &self.default
    }

    /// The position in [`rules`](Self::rules) of the first rule that matches.
    pub fn first_match(&self, traffic: &Traffic) -> Option<usize> {
        self.index.first_match(traffic)
    }

    /// The zones that any rule names.
    pub fn zones(&self) -> std::collections::BTreeSet<&str> {
        self.matches()
            .iter()
            .flat_map(|matching| ZoneField::ALL.into_iter().flat_map(|field| matching.zones(field)))
            .map(|zone| zone.as_str())
            .collect()
    }

    /// What is added to status reports.
    pub fn protect_reports(&self) -> &[Addition] {
        &self.protect_reports
    }

    /// The line of the file on which a rule is named.
    pub fn line(&self, rule: &Rule) -> usize {
        self.source.of(rule.span).line(rule.span)
    }

    /// What diagnostics call the file that holds a rule.
    pub fn file_name(&self, rule: &Rule) -> &str {
        self.source.of(rule.span).name()
    }

    /// Where a rule is named: `line 3`, or `line 3 of FILE` if any file is included.
    pub fn place(&self, rule: &Rule) -> String {
        self.source.place(rule.span)
    }

    /// The main file, then each included one in the order in which it was read.
    pub fn files(&self) -> &[RuleFile] {
        &self.files
    }

    /// How the rule at this position in [`rules`](Self::rules) stands at `now`. `None` if it has no `during`.
    pub fn schedule(&self, rule: usize, now: DtnTime) -> Option<Schedule> {
        let windows = self.matches().get(rule)?.numbers(NumberField::Time)?;
        Some(match windows.intervals().iter().find(|&&(_, last)| now.0 <= last) {
            None => Schedule::Ended,
            Some(&(first, _)) if now.0 < first => Schedule::Starts(DtnTime(first)),
            Some(&(_, last)) => {
                last.checked_add(1).map_or(Schedule::Open, |end| Schedule::Ends(DtnTime(end)))
            }
        })
    }

    pub(crate) fn version(&self) -> Version {
        self.version
    }

    pub(crate) fn source(&self) -> &Sources {
        &self.source
    }

    /// The `match` of each of the [`rules`](Self::rules).
    pub(crate) fn matches(&self) -> &[Match] {
        self.index.matches()
    }

    #[cfg(test)]
    pub(crate) fn index(&self) -> &Index {
        &self.index
    }

    /// The rules, then the default.
    pub fn all_rules(&self) -> impl Iterator<Item = &Rule> {
        self.rules.iter().chain([&self.default])
    }
}
