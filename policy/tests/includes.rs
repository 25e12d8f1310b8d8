//! `include`, `groups` and `keyrings`, as they are read.
#![allow(clippy::unwrap_used, clippy::indexing_slicing)]

use bpgate_bundle::{Bundle, BundleBuilder, Eid};
use bpgate_policy::rules::IncludeReader;
use bpgate_policy::{Diff, RuleSet, Surroundings, Traffic};

const MAIN: &str = "version: 2\ndefault: reject\ngroups: {esa: [ipn:20.*, ipn:21.*]}\nreport: always
rules: [{name: first, match: {from: x}}, {include: partners/*.yaml}, {name: last, match: {from: y}}]";

struct Folder<'a>(&'a [(&'a str, &'a str)]);

impl IncludeReader for Folder<'_> {
    fn read(&mut self, path: &str) -> Result<Vec<u8>, String> {
        self.0
            .iter()
            .find(|(name, _)| *name == path)
            .map(|&(_, text)| text.into())
            .ok_or("no such file".into())
    }

    fn list(&mut self, folder: &str) -> Result<Vec<String>, String> {
        let names = self.0.iter().filter_map(|(name, _)| name.strip_prefix(folder)).map(str::to_owned);
        if folder == "partners/" { Ok(names.collect()) } else { Err("no such folder".into()) }
    }
}

fn load(main: &str, files: &[(&str, &str)]) -> Result<RuleSet, String> {
    RuleSet::parse_with_includes("etc/rules.yaml", main.as_bytes(), None, &mut Folder(files))
        .map_err(|errors| errors.to_string())
}

#[test]
fn files_are_spliced_in_the_order_of_their_names() {
    let files = [
        (
            "partners/b.yaml",
            "version: 2\nrules: [{name: b, match: {source: $esa}}, {include: ../common/./c.yaml}]",
        ),
        ("partners/a.yaml", "- {name: a, match: {from: a}}"),
        ("common/c.yaml", "rules: {name: c, match: {from: c}}"),
        ("partners/.a.yaml", "?"),
        ("partners/#a.yaml", "?"),
        ("partners/a.yaml~", "?"),
        ("partners/a.yaml.bak", "?"),
        ("partners/a.test.yaml", "?"),
    ];
    for main in [MAIN, &MAIN.replace("*.yaml", "*")] {
        let rules = load(main, &files).unwrap();
        let names = Vec::from_iter(rules.rules().iter().map(|rule| rule.name.as_deref().unwrap()));
        assert_eq!(names, ["first", "a", "b", "c", "last"]);
        assert!(rules.rules().iter().all(|rule| rule.treatment.report.name() == "always"));
        let read = Vec::from_iter(rules.files().iter().map(|file| file.name.as_str()));
        assert_eq!(read, ["rules.yaml", "partners/a.yaml", "partners/b.yaml", "common/c.yaml"]);
        assert_eq!(rules.files()[1].sha256, bpgate_bpsec::sha256(files[1].1.as_bytes()));
    }
}

#[test]
fn the_revision_covers_every_file_and_its_name() {
    let revision = |files: &[(&str, &str)]| load(MAIN, files).unwrap().revision().to_owned();
    let mut all = [
        revision(&[]),
        revision(&[("partners/a.yaml", "rules: []")]),
        revision(&[("partners/b.yaml", "rules: []")]),
        revision(&[("partners/a.yaml", "rules: []\n")]),
    ]
    .to_vec();
    assert_eq!(revision(&[("partners/a.yaml", "\u{feff}rules: []\r\n")]), all[3]);
    assert_eq!(all[0], hex::encode(&bpgate_bpsec::sha256(MAIN.as_bytes())[..6]));
    all.sort();
    all.dedup();
    assert_eq!(all.len(), 4);
}

#[test]
fn warnings_steps_and_diff_name_the_included_file() {
    let none = load(MAIN, &[]).unwrap();
    assert!(
        none.lint(Surroundings::default()).to_string().contains("warning: no file matches `partners/*.yaml`")
    );
    let one = load(MAIN, &[("partners/a.yaml", "rules:\n- {name: a, match: {source: $esa}}")]).unwrap();
    assert!(one.lint(Surroundings::default()).to_string().starts_with("etc/partners/a.yaml:2:10: warning"));
    assert!(Diff::new(&none, &one, None).to_string().contains("rule `a` (etc/partners/a.yaml:2)"));
    let bundle =
        Bundle::parse(BundleBuilder::new(Eid::ipn(9, 1), Eid::ipn(1, 1)).build().as_slice().into()).unwrap();
    let misses = one.near_misses(&Traffic::new(&bundle, 0, "p", "q", None));
    assert!(misses[1].starts_with("Rule a (line 2 of etc/partners/a.yaml) does not match"), "{misses:?}");
}

#[test]
fn each_fault_of_an_included_file_is_named_with_its_place() {
    for (text, cause) in [
        ("rules: {name: a, mach: {}}", "unknown key `mach`"),
        ("rules: [", "error:"),
        ("rules: {name: first}", "line 5 of etc/rules.yaml is named `first` too"),
        ("default: forward\nrules: []", "`default` cannot stand at the top of an included file"),
        ("mode: monitor\nrules: []", "`mode` cannot stand"),
        ("version: 1\nrules: []", "has the `version` of the main file"),
        ("rules: {include: ../rules.yaml}", "a cycle, rules.yaml -> partners/a.yaml -> rules.yaml"),
        ("rules: {include: '*.yaml'}", "a cycle"),
        ("rules: {include: gone.yaml}", "cannot include `partners/gone.yaml`: no such file"),
        ("rules: {include: gone/*.yaml}", "no such folder"),
        ("rules: {include: '*/a.yaml'}", "not for folders"),
        ("rules: {include: b.yaml, action: reject}", "unknown key `action`"),
        ("rules: {name: a, match: {source: $eas}}", "did you mean `esa`"),
        ("rules: {name: a, match: {during: 2027-01-01}}", "is not an interval"),
        ("rules: {name: a, match: {during: 2027-02-01/2027-01-31}}", "does not end after it starts"),
        ("rules: {name: a, match: {during: 2027-02-30/..}}", "`2027-02-30` is not a date"),
        ("rules: {name: a, allow_blocks: 199-192}", "ends before it starts"),
        ("rules: {name: a, allow_blocks: hopcount}", "did you mean `hop_count`"),
        ("rules: {name: a, other_blocks: strip}", "no effect without `allow_blocks`"),
        (
            "rules: {name: a, require: {bib: 9, role: verifier, key: k}, add: {bib: payload, key: k}}",
            "protects more",
        ),
    ] {
        let errors = load(MAIN, &[("partners/a.yaml", text)]).unwrap_err();
        assert!(errors.starts_with("etc/partners/a.yaml:") && errors.contains(cause), "{text}: {errors}");
    }
}

#[test]
fn includes_are_bounded_and_need_a_reader() {
    let errors = RuleSet::parse("rules.yaml", MAIN.as_bytes()).unwrap_err().to_string();
    assert!(errors.contains("cannot include `partners/*.yaml`: these rules were given as text"), "{errors}");

    struct Endless(fn(&str) -> String, usize);
    impl IncludeReader for Endless {
        fn read(&mut self, path: &str) -> Result<Vec<u8>, String> {
            Ok(self.0(path).into())
        }

        fn list(&mut self, _: &str) -> Result<Vec<String>, String> {
            Ok((0..self.1).map(|number| format!("{number}.yaml")).collect())
        }
    }
    for (mut reader, cause) in [
        (Endless(|_| "rules: {include: a/a.yaml}".into(), 1), "more than 8 deep"),
        (Endless(|_| "[]".into(), 10_001), "more than 10000 files"),
        (Endless(|_| " ".repeat(17 << 20), 4), "larger than 64 MiB together"),
    ] {
        let errors =
            RuleSet::parse_with_includes("rules.yaml", MAIN.as_bytes(), None, &mut reader).unwrap_err();
        assert!(errors.to_string().contains(cause), "{errors}");
    }
}

#[test]
fn groups_stand_for_their_patterns() {
    let file = |source: &str| {
        let text = format!(
            "default: reject\ngroups: {{a: ipn:1.*, b: [$a, 'dtn://b/**']}}\nrules: {{name: r, match: {{source: {source}}}}}"
        );
        load(&text, &[]).unwrap()
    };
    assert!(Diff::new(&file("$b|ipn:2.*"), &file("['ipn:[1-2].*', 'dtn://b/**']"), None).is_empty());
    assert!(load("default: reject\ngroups: {a: $a}", &[]).unwrap_err().contains("there is no group `a`"));
}

#[test]
fn one_overlap_is_found_among_many_rows() {
    type Row = fn(usize) -> String;
    let shapes: [(Row, &str); 4] = [
        (|n| format!("ipn:{n}.*"), "ipn:7.1"),
        (|n| format!("ipn:{}.{}", n / 50 + 1, n % 50), "ipn:[1-2].0"),
        (|n| format!("dtn://sat{n}/**"), "dtn://sat7/tm"),
        (|n| format!("dtn://*/app{n}/**"), "dtn://x/app7/*"),
    ];
    for (row, extra) in shapes {
        let rows: String = (1..=2000).map(|n| format!("    {}: k{n}\n", row(n))).collect();
        let text = format!("default: reject\nkeyrings:\n  fleet:\n{rows}");
        load(&text, &[]).unwrap();
        let errors = load(&format!("{text}    {extra}: k\n"), &[]).unwrap_err();
        assert!(
            errors.starts_with("etc/rules.yaml:2004:5: error: this pattern overlaps the one on line"),
            "{errors}"
        );
    }
}
