//! Keeps docs/conformance.md true to the tests that it names, and those tests under `conformance: ccsds`.

use std::collections::BTreeSet;

const STATEMENT: &str = include_str!("../../../docs/conformance.md");
const MODULES: [(&str, &str); 2] =
    [("blocks", include_str!("ccsds_blocks.rs")), ("processing", include_str!("ccsds_processing.rs"))];

/// The cells of each row of a table.
fn rows() -> impl Iterator<Item = Vec<&'static str>> {
    let lines = STATEMENT.lines().filter_map(|line| line.strip_prefix('|')?.strip_suffix('|'));
    lines.map(|line| line.split('|').map(str::trim).collect())
}

fn items() -> impl Iterator<Item = Vec<&'static str>> {
    rows().filter(|cells| cells[0].parse::<usize>().is_ok())
}

fn is_exception(word: &str) -> bool {
    word.strip_prefix('X').is_some_and(|number| number.parse::<usize>().is_ok())
}

/// The last cell of a row names its tests.
fn tests_of(cells: &[&'static str]) -> impl Iterator<Item = &'static str> + use<> {
    cells.last().unwrap().split('`').skip(1).step_by(2)
}

#[test]
fn the_statement_has_all_sixty_items_and_names_a_test_for_each_that_is_supported() {
    let numbers: Vec<usize> = items().map(|cells| cells[0].parse().unwrap()).collect();
    assert_eq!(numbers, Vec::from_iter(1..=60));
    let stated: BTreeSet<&str> = rows().map(|cells| cells[0]).filter(|word| is_exception(word)).collect();
    for cells in items() {
        let (number, support) = (cells[0], cells[3]);
        assert_eq!(tests_of(&cells).next().is_some(), support.starts_with('Y'), "item {number}");
        let mut cited =
            support.split(|letter: char| !letter.is_alphanumeric()).filter(|word| is_exception(word));
        assert!(cited.all(|exception| stated.contains(exception)), "item {number} cites no stated exception");
    }
}

/// `under_ccsds` does the rest: it sets the conformance, and fails a test whose bundles that setting does not take.
#[test]
fn the_statement_names_just_the_tests_that_run_under_ccsds() {
    let mut found = BTreeSet::new();
    for (module, source) in MODULES {
        let rest = source.replace("use crate::ccsds_support::*;", "");
        for other_way in
            ["crate::", "super::", "bpgate_policy", "bpgate_bpsec", "#[ignore", "#[cfg", "return"]
        {
            assert!(
                !rest.contains(other_way),
                "`{other_way}` could take a test of {module} past `under_ccsds`"
            );
        }
        for test in source.split("#[test]\nfn ").skip(1) {
            let (name, body) = test.split_once("() {").unwrap();
            assert!(body.trim_start().starts_with("under_ccsds(|gateway|"), "{name} is not under ccsds");
            found.insert(format!("{module}::{name}"));
        }
    }
    let shown = rows().filter(|cells| is_exception(cells[0])).chain(items());
    let named: BTreeSet<String> = shown.flat_map(|cells| tests_of(&cells)).map(String::from).collect();
    assert_eq!(named, found);
}
