//! `bpgate test`: runs the cases of rule tests, and lists the rules that none of them reached.
//!
//! `file`, `bundle_spec` and `expectation` read a test. `suite` loads its rules and keys, `make` and `alter` build
//! each case's bundle, and `compare` holds the result against what was expected.

mod alter;
mod bundle_spec;
mod compare;
mod expectation;
mod file;
mod keys;
mod make;
#[cfg(test)]
mod manual_examples;
mod suite;
mod words;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use bpgate_config::load;

use crate::output::{self, BAD, CAUTION, GOOD, HEADING, QUIET, count, paint, printable};
pub use file::schema;
use suite::{CaseResult, TestSuite};

const SUFFIXES: [&str; 2] = [".test.yaml", ".test.yml"];

/// Runs rule tests, and lists the rules that no case reaches.
#[derive(Debug, clap::Args)]
#[command(after_help = "Exits 0 if every case passes, and 1 if one fails.")]
pub struct Args {
    /// Rule tests (NAME.test.yaml), or folders that hold them
    #[arg(default_value = ".", value_name = "FILE")]
    paths: Vec<PathBuf>,
    /// Show how each case was decided, and not only those that fail
    #[arg(long)]
    explain: bool,
    /// Fail if a rule is reached by no case
    #[arg(long)]
    deny_unreached: bool,
}

/// Runs the command, and gives its exit status. Fails if a test cannot be read or run as written. A failed case is no error.
pub fn run(args: Args) -> Result<ExitCode> {
    let mut files = Vec::new();
    for path in &args.paths {
        let before = files.len();
        find_tests(path, &mut files)?;
        ensure!(files.len() > before, "{} holds no NAME.test.yaml", path.display());
    }
    let mut out = output::stdout();
    let mut coverage = Coverage::default();
    let (mut passed, mut failed) = (0_u64, 0_u64);
    for path in &files {
        let suite = TestSuite::load(path)?;
        let results = suite.run()?;
        writeln!(out, "{}", paint(HEADING, printable(path.display())))?;
        for result in &results {
            write_result(&mut out, result, args.explain)?;
            *(if result.failures.is_empty() { &mut passed } else { &mut failed }) += 1;
        }
        suite.zone_warnings(&results).iter().for_each(|warning| eprintln!("{warning}"));
        coverage.add(&suite, &results);
        writeln!(out)?;
    }
    let unreached = coverage.write(&mut out)?;
    let style = if failed == 0 { GOOD } else { BAD };
    writeln!(out, "{}", paint(style, format!("{} passed, {failed} failed.", count(passed, "case"))))?;
    Ok(ExitCode::from(u8::from(failed > 0 || unreached && args.deny_unreached)))
}

/// `NAME` of `NAME.test.yaml`.
fn stem_of(path: &Path) -> Option<&str> {
    let name = path.file_name()?.to_str()?;
    SUFFIXES.iter().find_map(|suffix| name.strip_suffix(suffix))
}

/// A rule file stands for the test beside it.
fn find_tests(path: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    if !path.is_dir() {
        let beside = path.with_extension("test.yaml");
        files.push(if stem_of(path).is_none() && path.exists() && beside.is_file() {
            beside
        } else {
            path.to_owned()
        });
        return Ok(());
    }
    for entry in load::folder(path).with_context(|| format!("cannot read {}", path.display()))? {
        if entry.file_type()?.is_dir() || stem_of(&entry.path()).is_some() {
            find_tests(&entry.path(), files)?;
        }
    }
    Ok(())
}

fn write_result(out: &mut impl Write, result: &CaseResult, explain: bool) -> Result<()> {
    let name = printable(&result.case.name.value);
    if result.failures.is_empty() {
        writeln!(out, "  {}  {name}", paint(GOOD, "pass"))?;
    } else {
        writeln!(out, "  {}  {name} (line {})", paint(BAD, "FAIL"), result.line)?;
    }
    for failure in &result.failures {
        writeln!(out, "        {}", printable(failure))?;
    }
    if explain || !result.failures.is_empty() {
        for (number, step) in (1..).zip(&result.steps) {
            writeln!(out, "        {}", paint(QUIET, format!("{number}. {}", printable(step))))?;
        }
    }
    Ok(())
}

/// For each rule file under test, the rules that no case has reached yet, by position. Several tests may
/// share a file.
#[derive(Default)]
struct Coverage(BTreeMap<PathBuf, BTreeMap<usize, String>>);

impl Coverage {
    fn add(&mut self, suite: &TestSuite, results: &[CaseResult]) {
        let (path, rules) = suite.rules();
        let unreached =
            self.0.entry(path.canonicalize().unwrap_or_else(|_| path.to_owned())).or_insert_with(|| {
                let places = rules.rules().iter().map(|rule| {
                    let name = rule.name.as_deref().unwrap_or_default();
                    printable(format!("{}:{}: {name}", rules.file_name(rule), rules.line(rule)))
                });
                places.enumerate().collect()
            });
        for index in results.iter().filter_map(|result| result.rule_index) {
            unreached.remove(&index);
        }
    }

    /// Says whether there is any.
    fn write(&self, out: &mut impl Write) -> Result<bool> {
        let unreached: Vec<&String> = self.0.values().flat_map(BTreeMap::values).collect();
        if unreached.is_empty() {
            writeln!(out, "Every rule was reached.")?;
            return Ok(false);
        }
        writeln!(out, "{}", paint(CAUTION, format!("No case reaches {}:", count(unreached.len(), "rule"))))?;
        unreached.iter().try_for_each(|place| writeln!(out, "  {place}"))?;
        Ok(true)
    }
}
