//! Keeps docs/conformance.md true to the tests that it names.

use std::path::Path;

#[test]
fn the_statement_has_all_sixty_items_and_every_test_that_it_names_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let statement = std::fs::read_to_string(root.join("../docs/conformance.md")).unwrap();
    let rows = statement.lines().filter_map(|line| {
        let cells: Vec<&str> = line.strip_prefix('|')?.split('|').map(str::trim).collect();
        Some((cells[0].parse::<usize>().ok()?, cells[3], cells[4]))
    });
    let mut numbers = Vec::new();
    for (number, support, tests) in rows {
        numbers.push(number);
        let named: Vec<&str> = tests.split('`').skip(1).step_by(2).collect();
        assert!(
            !named.is_empty() || support.starts_with('N'),
            "item {number} is supported and names no test"
        );
        for name in named {
            let (module, function) = name.split_once("::").unwrap();
            let source = std::fs::read_to_string(root.join(format!("tests/engine/{module}.rs"))).unwrap();
            let before = source.split_once(&format!("fn {function}(")).map(|(before, _)| before.trim_end());
            assert!(
                before.is_some_and(|before| before.ends_with("#[test]")),
                "item {number}: {name} is not a test"
            );
        }
    }
    assert_eq!(numbers, Vec::from_iter(1..=60));
}
