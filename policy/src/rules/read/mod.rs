//! Reads a rule file. The descriptions of the keys become its JSON Schema.

mod definitions;
mod entries;
mod limits;
mod matching;
mod settings;

use super::{Addition, Mode, Rule, Treatment, Verdict, Version, include_path};
use crate::document::{Fields, Located, Node, Span};
use crate::matching::Match;
use definitions::Definitions;
use settings::Inherited;

pub(super) const OTHER_BLOCKS_ALONE: &str = "`other_blocks` has no effect without `allow_blocks`";
const VERSIONS: [(&str, Version); 2] = [("1", Version::One), ("2", Version::Two)];

/// What the top of the main file sets for the rules of every file.
pub(super) struct Top {
    pub version: Version,
    settings: Inherited,
    defined: Definitions,
}

/// An item of `rules`.
pub(super) enum Item {
    Rule(Box<(Match, Rule)>),
    Include(Vec<Located<String>>),
}

/// What could be read. It is complete only if no error was recorded.
pub(super) struct File {
    pub top: Top,
    pub items: Vec<Item>,
    pub default: Rule,
    pub protect_reports: Vec<Addition>,
    pub monitor_all: Option<Span>,
    /// Where the top has `other_blocks` and no `allow_blocks`.
    pub lone_other_blocks: Option<Span>,
}

pub(super) fn file(root: Node) -> Option<File> {
    root.map(|fields| {
        let about = "The version of this file's format. Write 2, whose defaults are safer. The default is 1.";
        let version = fields.optional("version", about, |n| n.word(&VERSIONS));
        let version = version.unwrap_or(Version::One);
        let about = "What happens to a bundle that no rule matches.";
        let action = fields.required("default", about, |n| n.word(Verdict::WORDS));
        let top = Top { version, settings: settings::at_top(fields), defined: Definitions::read(fields) };
        let about = "The security operations that are added to status reports.";
        let protect_reports =
            fields.optional("protect_reports", about, |n| entries::additions(n, &top.defined));
        let rules =
            fields.optional("rules", "The rules. The first that matches decides.", |n| items(n, &top));
        let monitor_all = (top.settings.treatment.mode == Mode::Monitor).then(|| fields.span("mode"));
        let treatment = with_action(top.settings.treatment.clone(), action.unwrap_or(Verdict::Reject));
        let default = Rule {
            name: None,
            treatment,
            span: fields.span("default"),
            trust_source: false,
            sign_unverified: false,
        };
        Some(File {
            lone_other_blocks: (fields.has("other_blocks") && !fields.has("allow_blocks"))
                .then(|| fields.span("other_blocks")),
            top,
            items: rules.unwrap_or_default(),
            default,
            protect_reports: protect_reports.unwrap_or_default(),
            monitor_all,
        })
    })
}

/// A file that `include` names: `rules`, or their bare list.
pub(super) fn included(root: Node, top: &Top) -> Option<Vec<Item>> {
    root.either(|n| items(n, top), |n| {
        let mut rules = None;
        for (key, value) in n.entries(Some)? {
            match key.to_ascii_lowercase().as_str() {
                "rules" => rules = items(value, top),
                "version" if value.word(&VERSIONS).is_none_or(|version| version == top.version) => {}
                "version" => drop(value.error::<()>("an included file has the `version` of the main file")),
                _ if key.starts_with("x-") => {}
                _ => {
                    let help = "an included file holds only a `rules:` list; settings go on its rules, or in the main file";
                    n.error_at_with::<()>(key.span, format!("`{}` cannot stand at the top of an included file", key.value), Some(help.to_owned()));
                }
            }
        }
        rules.or_else(|| n.error("`rules` is missing"))
    })
}

/// Keeps the good items beside a bad one, so that they are checked in the same run.
fn items(node: Node, top: &Top) -> Option<Vec<Item>> {
    let mut items = Vec::new();
    node.list_or_empty(|n| {
        items.push(
            n.by_key("include", include, |n| n.map(|fields| Some(Item::Rule(Box::new(rule(fields, top))))))?,
        );
        Some(())
    });
    Some(items)
}

fn include(node: Node) -> Option<Item> {
    let path = |n: Node| {
        let path = n.string()?;
        match include_path::fault(&path) {
            Some(fault) => n.error(format!("cannot include `{path}`: {fault}")),
            None => Some(path),
        }
    };
    let about = "Files whose rules stand here, relative to this file. `*` stands for a part of a name.";
    node.map(|fields| fields.required("include", about, |n| n.list(|n| n.located(path)))).map(Item::Include)
}

fn rule(fields: &mut Fields, top: &Top) -> (Match, Rule) {
    let name = fields.required("name", "The rule's name in logs and metrics.", |n| n.located(name));
    let matching =
        fields.optional("match", "The bundles that this rule decides. Every key must hold.", |n| {
            matching::read(n, &top.defined)
        });
    let action = fields.optional("action", "`reject` denies what matches. The default is `forward`.", |n| {
        n.word(Verdict::WORDS)
    });
    let about =
        "Says that `match.source` is trusted without a check of its own, which silences those warnings.";
    let trust_source = fields.optional("trust_source", about, Node::boolean);
    let about = "Says that the rule may sign or encrypt more than it verified.";
    let sign_unverified = fields.optional("sign_unverified", about, Node::boolean).unwrap_or(false);
    let mut treatment = settings::on_rule(fields, &top.settings);
    let require = fields.optional("require", "The security operations that a bundle must have.", |n| {
        entries::requirements(n, &treatment, top)
    });
    let strip = fields.optional("strip", "The operations and blocks that are removed.", entries::strips);
    let add = fields
        .optional("add", "The security operations that are added.", |n| entries::additions(n, &top.defined));
    treatment.require = require.unwrap_or_default();
    treatment.strip = strip.unwrap_or_default();
    treatment.add = add.unwrap_or_default();
    if action == Some(Verdict::Reject) {
        for key in [
            "require",
            "strip",
            "add",
            "rate",
            "audit",
            "allow_blocks",
            "other_blocks",
            "max_lifetime",
            "max_age",
            "max_future",
        ] {
            fields.forbid(key, format!("`{key}` has no effect on a rule with `action: reject`"));
        }
    }
    let matching = matching.unwrap_or_default();
    let (name, span) =
        name.map_or((None, fields.span("name")), |Located { value, span }| (Some(value.into()), span));
    let treatment = with_action(treatment, action.unwrap_or(Verdict::Forward));
    (
        if treatment.action == Verdict::Reject { matching.with_unreadable_records() } else { matching },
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
