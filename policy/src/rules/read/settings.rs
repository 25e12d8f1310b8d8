//! Reads the keys that stand at the top of the file or on a rule.

use bpgate_bpsec::{Conformance, Dialect, HiddenCoverage};

use super::entries::{context, key_ids};
use super::limits;
use crate::document::{Fields, Node, parse_duration, parse_number, parse_size};
use crate::rules::{
    Action, AllowList, Audit, AuditProfile, AuditRole, Event, LapseActions, Mode, Pace, Rate, Report,
    Treatment,
};

/// SBAM's manifest block has no assigned type yet.
const DEFAULT_AUDIT_BLOCK_TYPE: u64 = 240;

/// What the top of the file hands down to each rule.
pub(super) struct Inherited {
    pub treatment: Treatment,
    /// As the top sets them, before any `audit` has its say.
    audit_block_type: u64,
    key_id_parameter: Option<u64>,
    /// `other_blocks: strip`, which the top may set for the lists of its rules.
    strips_others: bool,
}

pub(super) fn at_top(fields: &mut Fields) -> Inherited {
    let treatment = Treatment::default();
    let audit_block_type =
        fields.optional("audit_block_type", ABOUT_BLOCK_TYPE, block_type).unwrap_or(DEFAULT_AUDIT_BLOCK_TYPE);
    let key_id_parameter =
        fields.optional("key_id_parameter", ABOUT_PARAMETER, parameter).unwrap_or(treatment.key_id_parameter);
    let built_in = Inherited {
        treatment: Treatment { key_id_parameter, ..treatment },
        audit_block_type,
        key_id_parameter,
        strips_others: false,
    };
    let (treatment, strips_others) = read(fields, &built_in);
    Inherited { treatment, strips_others, ..built_in }
}

pub(super) fn on_rule(fields: &mut Fields, inherited: &Inherited) -> Treatment {
    let (treatment, _) = read(fields, inherited);
    if treatment.allow_blocks.is_none() && !fields.has("allow_blocks") {
        fields.forbid("other_blocks", super::OTHER_BLOCKS_ALONE);
    }
    treatment
}

/// The settings, and whether `other_blocks` is `strip`.
fn read(fields: &mut Fields, inherited: &Inherited) -> (Treatment, bool) {
    let above = &inherited.treatment;
    let events = above.events.map(|event, action| self::action(fields, event).unwrap_or(action));
    let report = fields.optional("report", "When status reports are sent.", |n| n.word(Report::WORDS));
    let about = "`monitor` records the decision and forwards the bundle untouched.";
    let mode = fields.optional("mode", about, |n| n.word(Mode::WORDS));
    let about = "How closely bundles must follow the standards.";
    let conformance =
        fields.optional("conformance", about, |n| n.word(&Conformance::ALL.map(|c| (c.name(), c))));
    let lapses = lapses(fields, above, conformance);
    let about = "What an encrypted BIB is taken to cover where the rule cannot open it.";
    let choices: Vec<_> = HiddenCoverage::ALL.iter().map(|&choice| (choice.name(), choice)).collect();
    let hidden_bibs_cover = fields.optional("hidden_bibs_cover", about, |n| n.word(&choices));
    let about = "How received security blocks are read.";
    let dialect = fields.optional("dialect", about, |n| n.word(&Dialect::ALL.map(|d| (d.name(), d))));
    let rejects = |n: Node| n.word(&[("allow", false), ("reject", true)]);
    let expired = fields.optional("expired", "What happens to a bundle whose lifetime is over.", rejects);
    let replay = fields.optional("replay", "What happens to a bundle that was forwarded before.", rejects);
    let rate = fields.optional("rate", "Traffic over this rate is slowed.", |n| or_off(n, rate));
    let audit = fields
        .optional("audit", "This gateway's part in an SBAM audit.", |n| or_off(n, |n| audit(n, inherited)));
    let (audit, key_id_parameter) = match audit {
        Some(Some((audit, parameter))) => (Some(audit), parameter),
        Some(None) => (None, inherited.key_id_parameter),
        None => (above.audit.clone(), above.key_id_parameter),
    };
    let about = "The types of the extension blocks that may cross, and ranges of them; or `off`.";
    let types = fields.optional("allow_blocks", about, limits::allow_blocks);
    let types = types.unwrap_or_else(|| above.allow_blocks.as_ref().map(|list| list.types.clone()));
    let about = "What happens where `allow_blocks` does not list a block. The default is `reject`.";
    let strips_others =
        fields.optional("other_blocks", about, |n| n.word(&[("reject", false), ("strip", true)]));
    let strips_others = strips_others.unwrap_or(inherited.strips_others);
    let treatment = Treatment {
        allow_blocks: types.map(|types| AllowList {
            types,
            strips_others,
            manifest_type: inherited.audit_block_type,
        }),
        time_limits: limits::time_limits(fields, above.time_limits),
        events,
        report: report.unwrap_or(above.report),
        mode: mode.unwrap_or(above.mode),
        conformance: conformance.unwrap_or(above.conformance),
        lapses,
        hidden_bibs_cover: hidden_bibs_cover.unwrap_or(above.hidden_bibs_cover),
        dialect: dialect.unwrap_or(above.dialect),
        reject_expired: expired.unwrap_or(above.reject_expired),
        reject_replay: replay.unwrap_or(above.reject_replay),
        rate: rate.unwrap_or(above.rate),
        audit,
        key_id_parameter,
        ..Treatment::default()
    };
    (treatment, strips_others)
}

pub(super) fn action(fields: &mut Fields, event: Event) -> Option<Action> {
    let about = match event {
        Event::Missing => "The action when a required operation is missing (reason 12).",
        Event::Unknown => "The action when an operation's context or parameters are unknown (reason 13).",
        Event::Unexpected => "The action for an operation that no entry names (reason 14).",
        Event::Failed => "The action when an operation fails (reason 15).",
        Event::Conflicting => "The action when operations conflict (reason 16).",
    };
    fields.optional(event.key(), about, |n| n.word(&Action::ALL.map(|action| (action.name(), action))))
}

/// Each lapse takes the nearest setting.
fn lapses(fields: &mut Fields, above: &Treatment, conformance: Option<Conformance>) -> LapseActions {
    let own = fields.optional("lapses", "Overrides `conformance` for each lapse that is named.", |n| {
        n.map(|fields| {
            Some(above.lapses.overridden(|lapse| {
                let about = format!("What happens where {lapse}.");
                fields.optional(lapse.name(), &about, |n| n.word(&[("allow", true), ("reject", false)]))
            }))
        })
    });
    let lapses = own.unwrap_or(above.lapses);
    // What a rule only inherits is reported once, at the top.
    let key = if own.is_some() { Some("lapses") } else { conformance.map(|_| "conformance") };
    if conformance.unwrap_or(above.conformance) == Conformance::Ccsds
        && let Some((key, lapse)) = key.zip(lapses.allow.iter().next())
    {
        let name = lapse.name();
        fields.error::<()>(
            key,
            format!("`conformance: ccsds` takes no lapse, but `lapses` allows `{name}`; use `strict`"),
        );
    }
    lapses
}

/// `off` lets a rule drop what the top of the file sets.
fn or_off<'a, T>(node: Node<'a>, read: impl FnOnce(Node<'a>) -> Option<T>) -> Option<Option<T>> {
    node.either(|n| n.word(&[("off", ()), ("none", ())]).map(|()| None), |n| read(n).map(Some))
}

fn rate(node: Node) -> Option<Rate> {
    node.map(|fields| {
        let bundles = fields.optional("bundles", "Such as `100/s`.", |n| pace(n, parse_number));
        let bytes = fields.optional("bytes", "Such as `10MiB/s`.", |n| pace(n, parse_size));
        if !fields.has("bundles") && !fields.has("bytes") {
            return node.error("`rate` needs `bundles`, `bytes` or both");
        }
        Some(Rate { bundles, bytes })
    })
}

fn pace(node: Node, amount: fn(&str) -> Result<u64, String>) -> Option<Pace> {
    let text = node.text()?;
    let malformed =
        || node.error(format!("expected a rate such as `100/s`, `10MiB/min` or `1/10s`, found `{text}`"));
    let Some((count, period)) = text.split_once('/') else { return malformed() };
    let one = if period.trim_start().starts_with(char::is_alphabetic) { "1" } else { "" };
    let Ok(period) = parse_duration(&format!("{one}{period}")) else { return malformed() };
    match node.check(amount(count))? {
        0 => node.error("a rate of zero would hold traffic for ever; use `action: reject`"),
        _ if period.is_zero() => malformed(),
        amount => Some(Pace { amount, period }),
    }
}

const ABOUT_BLOCK_TYPE: &str = "The block type of SBAM's manifest block. The default is 240.";
const ABOUT_PARAMETER: &str =
    "The security context parameter that carries a key's `key_id`, or `off`. The default is 240.";

/// Types up to 12 have other meanings.
fn block_type(node: Node) -> Option<u64> {
    node.number(13..=u64::from(u32::MAX))
}

/// The contexts' own parameters go up to 5.
fn parameter(node: Node) -> Option<Option<u64>> {
    node.word_or_number(&[("off", None), ("none", None)], 6..=u64::from(u32::MAX), Some)
}

/// The audit, and the key-id parameter that goes with it.
fn audit(node: Node, inherited: &Inherited) -> Option<(Audit, Option<u64>)> {
    node.map(|fields| {
        let role = fields.required("role", "This gateway's role.", |n| n.word(AuditRole::WORDS));
        let keys =
            fields.required("key", "The ledger's keys; for a reporter, the keys of its reports.", key_ids);
        let report_keys =
            fields.optional("report_keys", "The keys of the reporters that are trusted.", |n| {
                n.list_or_empty(|n| n.located(Node::string))
            });
        let about = "`strong`, the default, binds each report to the ledger. `sbam` is the draft's layout.";
        let profile = fields.optional("profile", about, |n| n.word(AuditProfile::WORDS));
        let context = fields.optional("context", "The security context of the pairs' BIBs.", context);
        let block_type = fields.optional("block_type", ABOUT_BLOCK_TYPE, block_type);
        let parameter = fields.optional("key_id_parameter", ABOUT_PARAMETER, parameter);
        if !role?.verifies() {
            fields.forbid("report_keys", "only a verifier or an acceptor checks reports");
        }
        let audit = Audit {
            role: role?,
            keys: keys?,
            report_keys: report_keys.unwrap_or_default(),
            profile: profile.unwrap_or(AuditProfile::Strong),
            context,
            block_type: block_type.unwrap_or(inherited.audit_block_type),
        };
        Some((audit, parameter.unwrap_or(inherited.key_id_parameter)))
    })
}
