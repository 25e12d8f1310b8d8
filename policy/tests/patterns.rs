//! EID patterns, with the examples of draft-ietf-dtn-eid-pattern.
#![allow(clippy::unwrap_used)]

use bpgate_bundle::Eid;
use bpgate_policy::EidPattern;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn pattern(text: &str) -> EidPattern {
    text.parse().unwrap()
}

fn matches(text: &str, eid: &str) -> bool {
    pattern(text).matches(&eid.parse().unwrap())
}

#[test]
fn patterns_match_by_value() {
    let cases: [(&str, &[&str], &[&str]); 20] = [
        ("ipn:0.3.4", &["ipn:3.4", "ipn:0.3.4"], &["ipn:3.5", "ipn:1.3.4", "dtn://3/4"]),
        ("ipn:0.*.4", &["ipn:9.4", "ipn:!.4"], &["ipn:1.9.4", "ipn:9.5", "dtn:none"]),
        ("ipn:0.3.[0-4,10-19]", &["ipn:3.0", "ipn:3.4", "ipn:3.10", "ipn:3.19"], &["ipn:3.5", "ipn:3.20"]),
        (
            "ipn:977000.[100-199].*",
            &["ipn:977000.100.1", "ipn:4196183048192199.7"],
            &["ipn:977000.200.1", "ipn:100.1"],
        ),
        (
            "IPN:20.*",
            &["ipn:20.0", "ipn:20.18446744073709551615"],
            &["ipn:200.1", "ipn:20.1.1", "ipn:1.20.1"],
        ),
        ("ipn:*.*", &["ipn:1.1", "ipn:5.6.7", "ipn:0.0"], &["dtn://a/"]),
        ("ipn:*.7", &["ipn:1.7", "ipn:5.6.7"], &["ipn:7.1"]),
        ("ipn:0.7", &["dtn:none", "ipn:0.7"], &["ipn:1.7"]),
        ("dtn:none", &["dtn:none", "ipn:0.0"], &["dtn://none/"]),
        ("dtn:**|ipn:0.3.4", &["dtn://a/b", "dtn:none", "ipn:3.4"], &["ipn:3.5"]),
        ("*", &["dtn://a/b", "dtn:none", "ipn:3.4"], &[]),
        ("dtn://**", &["dtn://a/", "dtn://a/b/c"], &["dtn:none", "ipn:1.1"]),
        ("dtn://ops", &["dtn://ops/", "dtn://ops"], &["dtn://ops/x"]),
        (
            "dtn://ops/**",
            &["dtn://ops/", "dtn://ops/a/b", "dtn://%6Fps/a"],
            &["dtn://ops2/a", "dtn://evil/ops/a"],
        ),
        ("dtn://ops/*", &["dtn://ops/", "dtn://ops/a"], &["dtn://ops/a/b"]),
        ("dtn://ops/cmd/**", &["dtn://ops/cmd", "dtn://ops/cmd/", "dtn://ops/cmd/a/b"], &["dtn://ops/cmds"]),
        ("dtn://ops/**/log", &["dtn://ops/log", "dtn://ops/a/b/log"], &["dtn://ops/blog", "dtn://ops/log/a"]),
        ("dtn://*.esa/tm-*", &["dtn://a.esa/tm-1", "dtn://a.b.esa/tm-"], &["dtn://evil/a.esa/tm-1"]),
        ("dtn://**/some/serv", &["dtn://n/some/serv"], &["dtn://some/serv"]),
        ("dtn://n/%61%2a", &["dtn://n/a%2A"], &["dtn://n/ab"]),
    ];
    for (text, inside, outside) in cases {
        inside.iter().for_each(|eid| assert!(matches(text, eid), "{text} should match {eid}"));
        outside.iter().for_each(|eid| assert!(!matches(text, eid), "{text} should not match {eid}"));
    }
}

#[test]
fn unknown_schemes_match_by_number() {
    let eid = Eid::Other { scheme: 65536, ssp: [0].into() };
    assert!(pattern("[65536,example]:**").matches(&eid) && pattern("*:**").matches(&eid));
    assert!(!pattern("[dtn,ipn,7]:**").matches(&eid));
}

#[test]
fn the_drafts_equivalent_spellings_are_equal() {
    for (one, other) in [
        ("ipn:0.3.[0-9,10-19]", "ipn:0.3.[0-19]"),
        ("ipn:0.3.[0-15,10-19]", "ipn:0.3.[0-19]"),
        ("ipn:0.3.[10-19,0-4]", "ipn:0.3.[0-4,10-19]"),
        ("ipn:0.3.[10-0]", "ipn:0.3.[0-10]"),
        ("ipn:977000.[10000-5000000000].*", "ipn:977000.[10000+].*"),
        ("ipn:977000.[0-4294967295].*", "ipn:977000.*.*"),
        ("ipn:!.0", "ipn:0.4294967295.0"),
        (
            "ipn:[4196183048192100-4196191638126692].*",
            "ipn:977000.[100+].*|ipn:977001.*.*|ipn:977002.[0-100].*",
        ),
        ("[2,ipn]:**", "ipn:**"),
        ("02:**", "ipn:**"),
        ("[001,7]:**", "[dtn,7]:**"),
        ("ipn:*.*", "ipn:**"),
    ] {
        assert_eq!(pattern(one), pattern(other), "{one}");
        assert_eq!(pattern(&pattern(one).to_string()), pattern(one), "{one}");
    }
}

#[test]
fn malformed_patterns_name_their_fault() {
    for (text, cause) in [
        ("", "must start with"),
        ("20.*", "must start with"),
        ("ipn:20", "no service number"),
        ("ipn:20.**", "must be ipn:NODE"),
        ("ipn:2*.1", "must be ipn:NODE"),
        ("ipn:0.3.[]", "must be ipn:NODE"),
        ("ipn:0.3.[,3]", "must be ipn:NODE"),
        ("ipn:1.2.3.4", "must be ipn:NODE"),
        ("ipn:1.!", "must be ipn:NODE"),
        ("ipn:1.1, ipn:2.1", "must be ipn:NODE"),
        ("ipn:1.18446744073709551616", "must be ipn:NODE"),
        ("ipn:0.4294967296.1", "over 4294967295"),
        ("inp:**", "a scheme other than"),
        ("dtn:ops/*", "lacks the `//`"),
        ("dtn:///x", "no node name"),
        ("dtn://*", "ambiguous"),
        ("dtn://a/x, dtn://b/y", "as a list"),
        ("dtn://a/[0-9]", "no ranges"),
        ("dtn://a/***", "three stars"),
    ] {
        let error = text.parse::<EidPattern>().unwrap_err().to_string();
        assert!(error.contains(cause), "{text}: {error}");
    }
}

/// A matcher that backtracks would not finish this.
#[test]
fn many_wildcards_do_not_backtrack() {
    let text = format!("dtn://n/{}**a**b", "*a".repeat(55));
    assert!(!matches(&text, &format!("dtn://n/{}", "a".repeat(1000))));
    assert!(matches(&text, &format!("dtn://n/{}b", "a".repeat(1000))));
}

fn by_backtracking(glob: &str, text: &str) -> bool {
    let tails = || (0..=text.len()).map(|at| text.split_at(at));
    if let Some(rest) = glob.strip_prefix("/**").filter(|rest| rest.is_empty() || rest.starts_with('/'))
        && by_backtracking(rest, text)
    {
        true
    } else if let Some(rest) = glob.strip_prefix("**") {
        tails().any(|(_, tail)| by_backtracking(rest, tail))
    } else if let Some(rest) = glob.strip_prefix('*') {
        tails().any(|(taken, tail)| !taken.contains('/') && by_backtracking(rest, tail))
    } else if glob.is_empty() || text.is_empty() {
        glob == text
    } else {
        glob.split_at(1).0 == text.split_at(1).0 && by_backtracking(glob.split_at(1).1, text.split_at(1).1)
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn globs_agree_with_a_plain_matcher(glob in "//n/(a|b|/|\\*[ab/]|\\*\\*[ab/]){0,3}\\*{0,2}", text in "//n/[ab/]{0,6}") {
        prop_assert_eq!(matches(&format!("dtn:{glob}"), &format!("dtn:{text}")), by_backtracking(&glob, &text));
    }

    #[test]
    fn a_list_matches_what_any_of_its_globs_does(
        globs in prop::collection::vec("dtn://n/[ab/]{0,3}(\\*{1,2}[ab]?)?", 1..12),
        eid in "dtn://n/[ab/]{0,4}",
    ) {
        prop_assert_eq!(matches(&globs.join("|"), &eid), globs.iter().any(|glob| matches(glob, &eid)));
    }

    #[test]
    fn whatever_parses_prints_as_the_same_pattern(text in "(ipn:|dtn://|)[0-9a*./|,!%+\\[\\]-]{0,10}") {
        if let Ok(parsed) = text.parse::<EidPattern>() {
            prop_assert_eq!(pattern(&parsed.to_string()).to_string(), parsed.to_string());
        }
    }
}

#[test]
fn a_deep_star_within_a_node_name_prints_as_a_pattern() {
    assert_eq!(pattern("dtn://a**b/**").to_string(), "dtn://a**b/**");
    assert!(matches("dtn://a**b/**", "dtn://axb/") && !matches("dtn://a**b/**", "dtn://a/b"));
}
