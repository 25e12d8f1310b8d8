//! A rule file of one rule, as a value that properties can read and change.

use std::collections::BTreeSet;
use std::fmt;

use crate::random::Random;
use crate::wire::*;

/// What stands between the main file and the one that it includes.
pub const SEPARATOR: &str = "\n--- more.yaml\n";

#[derive(Clone, PartialEq)]
pub struct Entry {
    /// `BIB` or `BCB`.
    pub service: u64,
    /// Block types.
    pub targets: Vec<u64>,
    /// Of a `require` entry.
    pub role: Option<&'static str>,
    pub keys: Vec<&'static str>,
    /// The keys stand in a keyring, in the row that this member of `key` chooses for an honest bundle.
    pub chosen_by: Option<&'static str>,
    /// As RFC 9173's flags.
    pub scope: Option<u64>,
    /// Further members, such as `on_failed: allow`.
    pub members: Vec<String>,
}

#[derive(Clone)]
pub struct Audit {
    pub role: &'static str,
    pub key: &'static str,
    pub report_key: &'static str,
    pub profile: &'static str,
    pub context: &'static str,
}

#[derive(Clone, Default)]
pub struct Rule {
    pub version: u8,
    /// Members at the top of the file, and of the rule.
    pub top: Vec<String>,
    pub members: Vec<String>,
    /// `conformance` and `lapses`.
    pub conformance: Vec<String>,
    pub require: Vec<Entry>,
    /// Block types, to strip the blocks or the BIBs on them.
    pub strip: Vec<(&'static str, u64)>,
    pub add: Vec<Entry>,
    pub audit: Option<Audit>,
    /// `allow_blocks`, and whether `other_blocks` is `strip`.
    pub allow_blocks: Option<(Vec<u64>, bool)>,
    /// The rule stands in an included file.
    pub included: bool,
    pub monitor: bool,
    pub sign_unverified: bool,
    /// No part of the file: the gateway acts as a forwarding node.
    pub forwarding: bool,
}

impl Entry {
    pub fn verifies(&self) -> bool {
        matches!(self.role, Some("verifier" | "acceptor"))
    }
}

impl Audit {
    pub fn verifies(&self) -> bool {
        matches!(self.role, "verifier" | "acceptor")
    }
}

impl Rule {
    pub fn requirement(&self, service: u64, kind: u64) -> Option<&Entry> {
        self.require.iter().find(|entry| entry.service == service && entry.targets.contains(&kind))
    }

    pub fn accepts(&self, service: u64, kind: u64) -> bool {
        self.requirement(service, kind).is_some_and(|entry| entry.role == Some("acceptor"))
    }

    pub fn verifies(&self, kind: u64) -> bool {
        self.require.iter().any(|entry| entry.verifies() && entry.targets.contains(&kind))
    }

    /// Whether `allow_blocks` lets blocks of this type cross, apart from audit pairs.
    pub fn allows(&self, kind: u64) -> bool {
        self.allow_blocks.as_ref().is_none_or(|(kinds, _)| kinds.contains(&kind))
            || [PAYLOAD, BIB, BCB].contains(&kind)
            || self.require.iter().chain(&self.add).any(|entry| entry.targets.contains(&kind))
    }

    pub fn shuffled(&self, random: &mut Random) -> Self {
        let mut rule = self.clone();
        random.shuffle(&mut rule.strip);
        for entries in [&mut rule.require, &mut rule.add] {
            random.shuffle(entries);
            entries.iter_mut().for_each(|entry| random.shuffle(&mut entry.targets));
        }
        rule
    }
}

fn target_name(kind: u64) -> String {
    match kind {
        PRIMARY => "primary".into(),
        PAYLOAD => "payload".into(),
        _ => kind.to_string(),
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let targets: Vec<String> = self.targets.iter().copied().map(target_name).collect();
        write!(f, "{{{}: [{}]", if self.service == BIB { "bib" } else { "bcb" }, targets.join(", "))?;
        if let Some(role) = self.role {
            write!(f, ", role: {role}")?;
        }
        if let Some(by) = self.chosen_by {
            write!(f, ", key: {{{by}: {}}}", self.keys.join("+"))?;
        } else if !self.keys.is_empty() {
            write!(f, ", key: [{}]", self.keys.join(", "))?;
        }
        if let Some(scope) = self.scope {
            let names = [(1, "primary"), (2, "target_header"), (4, "security_header")].into_iter();
            let names: Vec<&str> =
                names.filter(|(flag, _)| scope & flag != 0).map(|(_, name)| name).collect();
            write!(f, ", scope: [{}]", names.join(", "))?;
        }
        self.members.iter().try_for_each(|member| write!(f, ", {member}"))?;
        write!(f, "}}")
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "version: {}\ndefault: reject", self.version)?;
        self.top.iter().try_for_each(|member| writeln!(f, "{member}"))?;
        writeln!(f, "groups: {{honest: 'ipn:[1-29].*'}}")?;
        let chosen = self.require.iter().chain(&self.add).filter(|entry| entry.chosen_by.is_some());
        let rings = BTreeSet::from_iter(
            chosen.map(|entry| format!("{}: {{$honest: [{}]}}", entry.keys.join("+"), entry.keys.join(", "))),
        );
        writeln!(f, "keyrings: {{{}}}", Vec::from_iter(rings).join(", "))?;
        if self.included {
            write!(f, "rules: {{include: more.yaml}}{SEPARATOR}")?;
        }
        writeln!(f, "rules:\n  - name: r")?;
        if let Some((kinds, strips)) = &self.allow_blocks {
            writeln!(
                f,
                "    allow_blocks: {kinds:?}\n    other_blocks: {}",
                if *strips { "strip" } else { "reject" }
            )?;
        }
        self.members.iter().chain(&self.conformance).try_for_each(|member| writeln!(f, "    {member}"))?;
        let strip = self.strip.iter().map(|(what, kind)| format!("{{{what}: {}}}", target_name(*kind)));
        let [require, add] =
            [&self.require, &self.add].map(|list| list.iter().map(Entry::to_string).collect());
        for (name, entries) in [("require", require), ("strip", Vec::from_iter(strip)), ("add", add)] {
            if !entries.is_empty() {
                writeln!(f, "    {name}:\n      - {}", entries.join("\n      - "))?;
            }
        }
        if let Some(Audit { role, key, report_key, profile, context }) = &self.audit {
            let more = match *role {
                "verifier" | "acceptor" => format!("report_keys: {report_key}"),
                _ => format!("context: {context}"),
            };
            writeln!(f, "    audit: {{role: {role}, key: {key}, profile: {profile}, {more}}}")?;
        }
        if self.monitor {
            writeln!(f, "    mode: monitor")?;
        }
        if self.sign_unverified {
            writeln!(f, "    sign_unverified: true")?;
        }
        Ok(())
    }
}
