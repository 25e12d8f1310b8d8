//! Reads a rule file. The descriptions of the keys become its JSON Schema.

mod entries;
mod matching;
mod settings;

use std::collections::HashMap;

use super::{Addition, Mode, Rule, Treatment, Verdict, Version};
use crate::document::{Fields, Located, Node, Span};
use crate::matching::Match;
use settings::Inherited;

/// What could be read. It is complete only if no error was recorded.
pub(super) struct File {
    pub version: Version,
    pub rules: Vec<(Match, Rule)>,
    pub default: Rule,
    pub protect_reports: Vec<Addition>,
    pub monitor_all: Option<Span>,
}

pub(super) fn file(root: Node) -> Option<File> {
    root.map(|fields| {
        let about = "The version of this file's format. Write 2, whose defaults are safer. The default is 1.";
        let version =
            fields.optional("version", about, |n| n.word(&[("1", Version::One), ("2", Version::Two)]));
        let version = version.unwrap_or(Version::One);
        let about = "What happens to a bundle that no rule matches.";
        let action = fields.required("default", about, |n| n.word(Verdict::WORDS));
        let top = settings::at_top(fields);
        let about = "The security operations that are added to status reports.";
        let protect_reports = fields.optional("protect_reports", about, entries::additions);
        let rules = fields
            .optional("rules", "The rules. The first that matches decides.", |n| rules(n, &top, version));
        let monitor_all = (top.treatment.mode == Mode::Monitor).then(|| fields.span("mode"));
        let treatment = with_action(top.treatment, action.unwrap_or(Verdict::Reject));
        let default = Rule {
            name: None,
            treatment,
            span: fields.span("default"),
            trust_source: false,
            sign_unverified: false,
        };
        Some(File {
            version,
            rules: rules.unwrap_or_default(),
            default,
            protect_reports: protect_reports.unwrap_or_default(),
            monitor_all,
        })
    })
}

fn rules(node: Node, top: &Inherited, version: Version) -> Option<Vec<(Match, Rule)>> {
    let mut named = HashMap::new();
    let mut rules = Vec::new();
    node.list_or_empty(|node| {
        let (matching, rule) = node.map(|fields| Some(rule(fields, top, version)))?;
        if let Some((name, first)) =
            rule.name.as_ref().and_then(|name| Some((name, named.insert(name.clone(), rule.span)?)))
        {
            node.error_at::<()>(
                rule.span,
                format!("the rule on line {} is named `{name}` too", node.line_of(first)),
            );
        }
        rules.push((matching, rule));
        Some(())
    });
    Some(rules)
}

fn rule(fields: &mut Fields, top: &Inherited, version: Version) -> (Match, Rule) {
    let name = fields.required("name", "The rule's name in logs and metrics.", |n| n.located(name));
    let matching =
        fields.optional("match", "The bundles that this rule decides. Every key must hold.", matching::read);
    let action = fields.optional("action", "`reject` denies what matches. The default is `forward`.", |n| {
        n.word(Verdict::WORDS)
    });
    let about = "Says that `match.source` is trusted without a check, which silences that warning.";
    let trust_source = fields.optional("trust_source", about, Node::boolean);
    let about = "Says that the rule may sign or encrypt more than it verified.";
    let sign_unverified = fields.optional("sign_unverified", about, Node::boolean).unwrap_or(false);
    let mut treatment = settings::on_rule(fields, top);
    let require = fields.optional("require", "The security operations that a bundle must have.", |n| {
        entries::requirements(n, &treatment, version)
    });
    let strip = fields.optional("strip", "The operations and blocks that are removed.", entries::strips);
    let add = fields.optional("add", "The security operations that are added.", entries::additions);
    treatment.require = require.unwrap_or_default();
    treatment.strip = strip.unwrap_or_default();
    treatment.add = add.unwrap_or_default();
    if action == Some(Verdict::Reject) {
        for key in ["require", "strip", "add", "rate", "audit"] {
            fields.forbid(key, format!("`{key}` has no effect on a rule with `action: reject`"));
        }
    }
    let (name, span) =
        name.map_or((None, Span::default()), |Located { value, span }| (Some(value.into()), span));
    let treatment = with_action(treatment, action.unwrap_or(Verdict::Forward));
    (
        matching.unwrap_or_default(),
        Rule { name, treatment, span, trust_source: trust_source.unwrap_or(false), sign_unverified },
    )
}

fn name(node: Node<'_>) -> Option<&str> {
    let name = node.text()?;
    if name.chars().count() > 128 || name.contains(char::is_control) {
        return node.error("a rule's name is one line of at most 128 characters");
    }
    Some(name)
}

fn with_action(treatment: Treatment, action: Verdict) -> Treatment {
    match action {
        Verdict::Forward => Treatment { action, ..treatment },
        Verdict::Reject => Treatment { action, rate: None, audit: None, ..treatment },
    }
}
