//! Follows `include`. The caller does the reading.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use super::read::{self, Item, Top};
use super::{Rule, include_path};
use crate::document::{Diagnostic, Diagnostics, Document, Located, Source, Sources, Span};
use crate::matching::Match;

const MAX_DEPTH: usize = 8;
const MAX_FILES: usize = 10_000;
/// Of all included files together.
const MAX_BYTES: usize = 64 << 20;

/// Reads what `include` names. A path is absolute, or relative to the folder of the main rule file, which is `""`.
pub trait IncludeReader {
    /// A file's bytes.
    ///
    /// # Errors
    /// Why it cannot be read, as a clause for the user.
    fn read(&mut self, path: &str) -> Result<Vec<u8>, String>;

    /// The names of the files in a folder, in any order, without those of its folders.
    ///
    /// # Errors
    /// Why it cannot be listed, as a clause for the user.
    fn list(&mut self, folder: &str) -> Result<Vec<String>, String>;
}

/// One of the files that a rule set was read from.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RuleFile {
    /// Relative to the main file's folder, unless `include` gave an absolute path.
    pub name: String,
    /// The SHA-256 of its bytes, as they were read.
    pub sha256: [u8; 32],
}

impl RuleFile {
    fn new(name: &str, bytes: &[u8]) -> Self {
        Self { name: name.to_owned(), sha256: bpgate_bpsec::sha256(bytes) }
    }
}

/// For rules that did not come from a file.
pub(super) struct NoFiles;

const NO_FILES: &str = "these rules were given as text, so there is no folder to look in";

impl IncludeReader for NoFiles {
    fn read(&mut self, _: &str) -> Result<Vec<u8>, String> {
        Err(NO_FILES.to_owned())
    }

    fn list(&mut self, _: &str) -> Result<Vec<String>, String> {
        Err(NO_FILES.to_owned())
    }
}

/// The rules of all files, in order.
pub(super) struct Spliced {
    pub rules: Vec<(Match, Rule)>,
    pub sources: Sources,
    /// The main file, then one for each of `sources.included`.
    pub files: Vec<RuleFile>,
    pub errors: Diagnostics,
    pub warnings: Vec<Diagnostic>,
}

impl Spliced {
    pub fn new(
        main: Arc<Source>,
        bytes: &[u8],
        items: Vec<Item>,
        top: &Top,
        reader: &mut dyn IncludeReader,
    ) -> Self {
        let name = Path::new(main.name()).file_name().unwrap_or_default().to_string_lossy().into_owned();
        let spliced = Self {
            rules: Vec::new(),
            sources: Sources { main, included: Vec::new() },
            files: vec![RuleFile::new(&name, bytes)],
            errors: Diagnostics::default(),
            warnings: Vec::new(),
        };
        let mut splicer = Splicer { spliced, top, reader, open: vec![name], seen: HashSet::new(), bytes: 0 };
        splicer.splice(items);
        splicer.spliced.refuse_repeated_names();
        splicer.spliced
    }

    /// Of a file that includes nothing, this is the hash of its text.
    pub fn revision(&self) -> String {
        let mut text = self.sources.main.text().to_owned();
        for (file, source) in self.files.iter().skip(1).zip(&self.sources.included) {
            // YAML has no NUL, so nothing can move from one file into another unnoticed.
            text.extend(["\0", &file.name, "\0", source.text()]);
        }
        bpgate_bpsec::sha256(text.as_bytes()).iter().take(6).map(|byte| format!("{byte:02x}")).collect()
    }

    fn refuse_repeated_names(&mut self) {
        let mut named = HashMap::new();
        let repeats = self.rules.iter().filter_map(|(_, rule)| {
            let name = rule.name.as_ref()?;
            let first = self.sources.place(named.insert(name, rule.span)?);
            Some(self.sources.error(rule.span, format!("the rule on {first} is named `{name}` too")))
        });
        self.errors.extend(repeats.take(Diagnostics::LIMIT));
    }
}

struct Splicer<'a> {
    spliced: Spliced,
    top: &'a Top,
    reader: &'a mut dyn IncludeReader,
    /// The file that is being read, after those that include it.
    open: Vec<String>,
    seen: HashSet<String>,
    bytes: usize,
}

impl Splicer<'_> {
    fn splice(&mut self, items: Vec<Item>) {
        for item in items {
            match item {
                Item::Rule(rule) => self.spliced.rules.push(*rule),
                Item::Include(paths) => paths.iter().for_each(|path| self.include(path)),
            }
        }
    }

    fn include(&mut self, named: &Located<String>) {
        let path = include_path::resolve(self.open.last().map_or("", String::as_str), named);
        let paths = self.files_named(&path, named.span).unwrap_or_else(|cause| {
            self.fail(named.span, cause);
            Vec::new()
        });
        for path in paths {
            if self.spliced.errors.len() < Diagnostics::LIMIT
                && let Err(cause) = self.include_file(&path)
            {
                self.fail(named.span, format!("cannot include `{path}`: {cause}"));
            }
        }
    }

    fn fail(&mut self, span: Span, cause: String) {
        if self.spliced.errors.len() < Diagnostics::LIMIT {
            self.spliced.errors.push(self.spliced.sources.error(span, cause));
        }
    }

    fn files_named(&mut self, path: &str, span: Span) -> Result<Vec<String>, String> {
        let (folder, pattern) = include_path::split(path);
        if !include_path::is_pattern(pattern) {
            return Ok(vec![path.to_owned()]);
        }
        let mut names =
            self.reader.list(folder).map_err(|cause| format!("cannot include `{path}`: {cause}"))?;
        names.retain(|name| include_path::matches(pattern, name));
        names.sort_unstable();
        if names.is_empty() {
            self.spliced
                .warnings
                .push(self.spliced.sources.warning(span, format!("no file matches `{path}`")));
        }
        Ok(names.into_iter().map(|name| format!("{folder}{name}")).collect())
    }

    fn include_file(&mut self, path: &str) -> Result<(), String> {
        if self.open.iter().any(|open| open == path) {
            return Err(format!("that is a cycle, {} -> {path}", self.open.join(" -> ")));
        } else if !self.seen.insert(path.to_owned()) {
            return Err("it is already included".to_owned());
        } else if self.open.len() > MAX_DEPTH {
            return Err(format!("includes are nested more than {MAX_DEPTH} deep"));
        } else if self.seen.len() > MAX_FILES {
            return Err(format!("more than {MAX_FILES} files are included"));
        }
        // A key file that is named by mistake is wiped too.
        let bytes = zeroize::Zeroizing::new(if self.bytes > MAX_BYTES {
            Vec::new()
        } else {
            self.reader.read(path)?
        });
        self.bytes += bytes.len();
        if self.bytes > MAX_BYTES {
            return Err(format!("the included files are larger than {} MiB together", MAX_BYTES >> 20));
        }
        let Spliced { sources, files, errors, .. } = &mut self.spliced;
        let shown = Path::new(sources.main.name()).with_file_name(path);
        let document = match Document::parse_numbered(&shown.to_string_lossy(), &bytes, files.len()) {
            Ok(document) => document,
            Err(faults) => {
                errors.extend(faults);
                return Ok(());
            }
        };
        sources.included.push(Arc::clone(document.source()));
        files.push(RuleFile::new(path, &bytes));
        let mut items = Vec::new();
        let outcome = document.read(|root| read::included(root, self.top).map(|read| items = read));
        errors.extend(outcome.err().into_iter().flatten());
        drop(document);
        self.open.push(path.to_owned());
        self.splice(items);
        self.open.pop();
        Ok(())
    }
}
