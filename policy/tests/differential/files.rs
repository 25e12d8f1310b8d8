//! Draws rule files, and edits of them. A new key of rule files needs a row in one of the tables here.

use std::collections::BTreeMap;
use std::fmt::Write;

use crate::random::Random;

pub const SEPARATOR: &str = "\n--- more.yaml\n";

/// A key, how often in a hundred it is given, and its values.
type Table = &'static [(&'static str, usize, &'static [&'static str])];

const ACTIONS: &[&str] = &["reject", "allow", "allow", "strip_target", "strip_operation"];
const CONTEXTS: &[&str] = &["rfc9173", "cose"];
const SCOPES: &[&str] =
    &["[]", "primary", "[target_header, security_header]", "[primary, target_header, security_header]"];
const ADDED: &[&str] =
    &["{bib: payload, key: out}", "{bib: [primary, payload], key: h}", "{bcb: payload, key: e}"];

const TOP: Table = &[
    ("version", 60, &["1", "2"]),
    ("default", 100, &["reject", "reject", "forward"]),
    ("protect_reports", 10, ADDED),
    (
        "groups",
        100,
        &["{fleet: ipn:20.*}", "{fleet: [ipn:20.*, ipn:21.*]}", "{one: ipn:21.*, fleet: [$one, ipn:22.*]}"],
    ),
    (
        "keyrings",
        100,
        &[
            "{signing: {ipn:20.*: h, ipn:21.*: h2, ipn:10.1: h}, hiding: {ipn:20.*: e, ipn:21.*: e2, ipn:10.1: e}}",
            "{signing: {ipn:20.*: h, ipn:10.1: h}, hiding: {ipn:20.*: e, ipn:10.1: e}}",
            "{signing: {ipn:20.*: [h, h2], ipn:21.*: h2, ipn:10.1: h}, hiding: {ipn:20.*: [e, e2], ipn:21.*: e2, ipn:10.1: e}}",
            "{signing: {ipn:20.*: h, ipn:21.*: expired, ipn:10.1: h}, hiding: {ipn:20.*: e, ipn:21.*: e2}}",
            "{signing: {$fleet: h, ipn:2.0: out}, hiding: {$fleet: e, ipn:10.*: e2}}",
        ],
    ),
    ("audit_block_type", 2, &["240", "241"]),
    ("key_id_parameter", 3, &["240", "241", "off"]),
];
const SETTINGS: Table = &[
    ("on_missing", 15, ACTIONS),
    ("on_unknown", 8, ACTIONS),
    ("on_unexpected", 25, &["reject", "reject", "allow", "strip_target", "strip_operation"]),
    ("on_failed", 12, ACTIONS),
    ("on_conflicting", 15, ACTIONS),
    ("report", 15, &["never", "verified", "always"]),
    ("mode", 6, &["enforce", "monitor"]),
    ("conformance", 15, &["interoperable", "strict", "ccsds"]),
    ("dialect", 4, &["rfc9172", "ion-4.1", "draft-21"]),
    ("hidden_bibs_cover", 12, &["anything", "ciphertext"]),
    (
        "lapses",
        12,
        &[
            "{clear_bib: allow}",
            "{clear_bib: reject}",
            "{unprotected_primary: allow, source_not_node_id: allow}",
            "{unprotected_primary: reject, no_age_block: reject}",
            "{no_age_block: allow, shared_iv: reject, long_form: reject}",
            "{forbidden_flags: reject, hop_limit_range: allow, payload_bcb_not_replicated: reject, dtn_eid_syntax: reject}",
        ],
    ),
    (
        "allow_blocks",
        22,
        &["[]", "193", "[previous_node, age, hop_count]", "[6-10, 192-199]", "[age, 240]", "off"],
    ),
    ("other_blocks", 30, &["reject", "strip", "strip"]),
    ("max_lifetime", 5, &["1min", "59s", "1d", "off"]),
    ("max_age", 6, &["0", "1s", "2min", "off"]),
    ("max_future", 6, &["0", "10s", "off"]),
    ("expired", 12, &["allow", "reject"]),
    ("replay", 12, &["allow", "reject"]),
    (
        "rate",
        15,
        &[
            "off",
            "{bundles: 10/s}",
            "{bundles: 5/s}",
            "{bundles: 600/min}",
            "{bundles: 20/h, bytes: 1kB/s}",
            "{bytes: 9kB/min}",
        ],
    ),
    (
        "audit",
        12,
        &[
            "off",
            "{role: source, key: ledger}",
            "{role: source, key: ledger, profile: sbam, context: cose}",
            "{role: reporter, key: relay}",
            "{role: reporter, key: relay, profile: sbam, key_id_parameter: off}",
            "{role: verifier, key: ledger}",
            "{role: verifier, key: ledger, report_keys: relay}",
            "{role: verifier, key: ledger, report_keys: relay, profile: sbam}",
            "{role: verifier, key: ledger, report_keys: relay, context: cose}",
            "{role: acceptor, key: ledger, report_keys: relay}",
            "{role: acceptor, key: ledger, block_type: 241}",
        ],
    ),
];
const RULE: Table = &[
    ("action", 4, &["forward", "reject"]),
    ("trust_source", 2, &["true"]),
    ("sign_unverified", 70, &["true"]),
    (
        "strip",
        20,
        &[
            "{block: 193}",
            "{block: bib}",
            "{block: age}",
            "{block: hop_count}",
            "{bib: payload}",
            "{bib: primary}",
            "{bib: 193}",
            "[{block: 193}, {bib: payload}]",
            "[{bib: payload}, {block: 193}]",
            "{block: [193, 240]}",
        ],
    ),
];
const MATCH: Table = &[
    ("from", 8, &["a", "b", "[a, b]"]),
    ("to", 2, &["c", "a"]),
    ("source", 12, &["ipn:20.*", "ipn:21.*", "'ipn:[20-21].*'", "$fleet"]),
    ("destination", 8, &["ipn:10.1", "ipn:10.*"]),
    ("report_to", 2, &["ipn:20.*", "dtn:none"]),
    ("peer", 2, &["ipn:20.0", "dtn:none"]),
    ("fragment", 3, &["true", "false"]),
    ("admin_record", 5, &["false", "true", "13", "[status_report, 13]", "[false, 14]"]),
    ("min_payload", 2, &["14", "50"]),
    ("max_payload", 2, &["3", "14"]),
    ("during", 4, &["2025-01-01/2025-12-31", "../2025-05-08T00:00Z", "[2025-128/.., ../2020-01-01]"]),
    ("has_block", 4, &["193", "[bcb, age]"]),
    ("min_size", 2, &["200"]),
    ("max_size", 2, &["400"]),
];
const BIB_TARGETS: &[&str] = &["payload", "payload", "primary", "[primary, payload]", "193", "age"];
const BCB_TARGETS: &[&str] = &["payload", "payload", "193", "[payload, 193]", "previous_node"];
const ROLES: &[&str] = &["present", "verifier", "verifier", "acceptor", "acceptor"];
const REQUIRE_BIB: Table = &[
    ("bib", 100, BIB_TARGETS),
    ("role", 100, ROLES),
    (
        "key",
        100,
        &[
            "h",
            "h",
            "h2",
            "[h, h2]",
            "[h2, h]",
            "twin",
            "[h, expired]",
            "expired",
            "long",
            "[h, kek]",
            "{by_source: signing}",
            "{by_destination: signing}",
            "{by_security_source: signing}",
        ],
    ),
    ("algorithm", 5, &["HS256", "HS384", "HS512"]),
];
const REQUIRE_BCB: Table = &[
    ("bcb", 100, BCB_TARGETS),
    ("role", 100, ROLES),
    (
        "key",
        100,
        &[
            "e",
            "e",
            "e",
            "e2",
            "[e, e2]",
            "[e, kek]",
            "ours",
            "[ours, theirs]",
            "{by_source: hiding}",
            "{by_security_source: hiding}",
        ],
    ),
    ("algorithm", 5, &["A256GCM", "ECDH-ES+HKDF-512", "ECDH-SS+HKDF-512"]),
];
const REQUIRE: Table = &[
    (
        "security_source",
        15,
        &["ipn:20.0", "'ipn:[20-21].0'", "'*'", "source", "[source, ipn:22.0]", "$fleet"],
    ),
    ("context", 12, CONTEXTS),
    ("scope", 25, SCOPES),
    ("on_missing", 25, ACTIONS),
    ("on_unknown", 8, ACTIONS),
    ("on_failed", 12, ACTIONS),
    ("on_conflicting", 8, ACTIONS),
];
const ADD_BIB: Table = &[
    ("bib", 100, BIB_TARGETS),
    (
        "key",
        100,
        &[
            "out",
            "out",
            "h",
            "twin",
            "[expired, out]",
            "kek",
            "{by_source: signing}",
            "{by_security_source: signing}",
        ],
    ),
    ("algorithm", 4, &["HS384", "HS512"]),
    ("primary_form", 10, &["wrapped", "bare"]),
    ("dialect", 4, &["rfc9172", "ion-4.1"]),
];
const ADD_BCB: Table = &[
    ("bcb", 100, BCB_TARGETS),
    (
        "key",
        100,
        &[
            "e",
            "e2",
            "e2",
            "kek",
            "{by_destination: hiding}",
            "theirs, context: cose",
            "theirs, context: cose, algorithm: ECDH-SS+HKDF-512, sender_key: ours",
        ],
    ),
];
const ADD: Table = &[
    ("context", 10, CONTEXTS),
    ("scope", 20, SCOPES),
    ("if_present", 40, &["keep", "replace"]),
    ("certificate", 2, &["none, context: cose"]),
];

/// The keys of one YAML map.
#[derive(Clone)]
struct Map {
    tables: [Table; 2],
    values: BTreeMap<&'static str, &'static str>,
}

impl Map {
    fn draw(tables: [Table; 2], random: &mut Random) -> Self {
        let mut values = BTreeMap::new();
        for &(key, percent, choices) in tables.into_iter().flatten() {
            if random.chance(percent) {
                values.insert(key, random.pick(choices));
            }
        }
        Self { tables, values }
    }

    fn edit(&mut self, random: &mut Random) {
        let (key, percent, values) = random.pick(&self.tables.concat());
        if percent == 100 || self.values.remove(key).is_none() || random.chance(50) {
            self.values.insert(key, random.pick(values));
        }
    }

    fn edit_one_of(&mut self, keys: &[&str], random: &mut Random) {
        let wanted = random.pick(keys);
        let &(key, _, values) = self.tables[0].iter().find(|(key, ..)| *key == wanted).unwrap();
        self.values.insert(key, random.pick(values));
    }

    fn text(&self) -> String {
        let is_present = self.values.get("role") == Some(&"present");
        let given = self.values.iter().filter(|(key, _)| match **key {
            "key" | "algorithm" => !is_present,
            "other_blocks" => self.values.contains_key("allow_blocks"),
            _ => true,
        });
        given.map(|(key, value)| format!("{key}: {value}, ")).collect()
    }
}

#[derive(Clone)]
struct Rule {
    own: Map,
    matching: Map,
    require: Vec<Map>,
    add: Vec<Map>,
}

fn requirement(random: &mut Random) -> Map {
    Map::draw([random.pick(&[REQUIRE_BIB, REQUIRE_BIB, REQUIRE_BCB]), REQUIRE], random)
}

fn addition(random: &mut Random) -> Map {
    Map::draw([random.pick(&[ADD_BIB, ADD_BCB]), ADD], random)
}

impl Rule {
    fn draw(random: &mut Random) -> Self {
        Self {
            own: Map::draw([RULE, SETTINGS], random),
            matching: Map::draw([MATCH, &[]], random),
            require: (0..random.pick(&[0, 1, 1, 2, 2, 3])).map(|_| requirement(random)).collect(),
            add: (0..random.pick(&[0, 0, 0, 1, 1, 2])).map(|_| addition(random)).collect(),
        }
    }
}

#[derive(Clone)]
pub struct File {
    top: Map,
    rules: Vec<Rule>,
    /// So many of the last rules are in an included file.
    included: usize,
}

impl File {
    /// It need not be valid.
    pub fn draw(random: &mut Random) -> Self {
        let top = Map::draw([TOP, if random.chance(25) { SETTINGS } else { &[] }], random);
        let included = random.pick(&[0, 0, 0, 1, 2]);
        Self {
            top,
            included,
            rules: (0..random.pick(&[1, 1, 1, 2, 3])).map(|_| Rule::draw(random)).collect(),
        }
    }

    pub fn edited(&self, random: &mut Random) -> Self {
        let mut file = self.clone();
        (0..random.pick(&[1, 1, 1, 1, 2, 3])).for_each(|_| file.edit(random));
        file
    }

    fn edit(&mut self, random: &mut Random) {
        let at = random.below(self.rules.len());
        let rule = &mut self.rules[at];
        match random.below(23) {
            0 => self.top.edit(random),
            20 => self.included = random.below(3),
            21..=22 => self.top.edit_one_of(&["groups", "keyrings"], random),
            1 => rule.matching.edit(random),
            2 => {
                let mut part = rule.clone();
                part.matching.edit(random);
                self.rules.insert(at, part);
            }
            3 => self.rules.swap(0, at),
            4..=8 => rule.own.edit(random),
            9..=16 => edit_entries(&mut rule.require, requirement, random),
            _ => edit_entries(&mut rule.add, addition, random),
        }
    }

    /// Rule `n` is named `rn`. An included file follows the main one, after [`SEPARATOR`].
    pub fn text(&self) -> String {
        let mut text = format!("{{{}rules: [\n", self.top.text());
        for (at, Rule { own, matching, require, add }) in self.rules.iter().enumerate() {
            if at == self.rules.len().saturating_sub(self.included) {
                writeln!(text, "  {{include: more.yaml}}]}}{SEPARATOR}{{rules: [").unwrap();
            }
            write!(text, "  {{name: r{at}, match: {{{}}}, {}", matching.text(), own.text()).unwrap();
            let forwards = own.values.get("action") != Some(&"reject");
            for (key, entries) in [("require", require), ("add", add)] {
                if forwards && !entries.is_empty() {
                    let entries: String =
                        entries.iter().map(|entry| format!("{{{}}}, ", entry.text())).collect();
                    write!(text, "\n    {key}: [{entries}], ").unwrap();
                }
            }
            text.push_str("},\n");
        }
        text.replace(", }", "}").replace(", ]", "]") + "]}"
    }
}

fn edit_entries(entries: &mut Vec<Map>, draw: fn(&mut Random) -> Map, random: &mut Random) {
    if entries.is_empty() || random.chance(25) {
        return entries.push(draw(random));
    }
    let at = random.below(entries.len());
    if random.chance(10) { entries.reverse() } else { entries[at].edit(random) }
}
