//! What a case says that the gateway must do.

use bpgate_bpsec::{Dialect, Service};
use bpgate_bundle::Reason;
use bpgate_policy::document::{Fields, Located, Node};
use bpgate_policy::rules::{Event, Mode, Target, Verdict};

use super::words;

const REASONS: [(&str, Reason); 10] = [
    ("expired", Reason::LIFETIME_EXPIRED),
    ("malformed", Reason::BLOCK_UNINTELLIGIBLE),
    ("hop_limit", Reason::HOP_LIMIT_EXCEEDED),
    ("denied", Reason::TRAFFIC_PARED),
    ("unsupported", Reason::BLOCK_UNSUPPORTED),
    ("missing", Reason::MISSING_SECURITY),
    ("unknown", Reason::UNKNOWN_SECURITY),
    ("unexpected", Reason::UNEXPECTED_SECURITY),
    ("failed", Reason::FAILED_SECURITY),
    ("conflicting", Reason::CONFLICTING_SECURITY),
];
/// The keys that describe the bundle as it leaves.
const OF_THE_RESULT: [&str; 5] = ["unchanged", "blocks", "security", "dialect", "payload"];

pub struct Expectation {
    pub verdict: Verdict,
    pub reason: Option<Reason>,
    /// A rule's name, or `default`.
    pub rule: Option<String>,
    pub mode: Mode,
    pub events: Option<Vec<Event>>,
    pub report: Option<bool>,
    pub unchanged: Option<bool>,
    pub blocks: Option<Vec<Target>>,
    pub security: Option<Vec<Operation>>,
    /// How `security` is checked.
    pub dialect: Dialect,
    pub payload: Option<String>,
}

/// Operations that the bundle has as it leaves.
pub struct Operation {
    pub service: Service,
    pub targets: Vec<Target>,
    pub key: Option<Located<String>>,
}

pub fn read(node: Node) -> Option<Expectation> {
    node.map(|fields| {
        let verdicts = [Verdict::Forward, Verdict::Reject].map(|each| (each.name(), each));
        let verdict = fields.required("verdict", "The verdict.", |n| n.word(&verdicts));
        let about = "The reason code of a rejection, as a number or a word.";
        let reason = fields.optional("reason", about, |n| n.word_or_number(&REASONS, 0..=255, Reason));
        let rule = fields.optional("rule", "The rule that decides, or `default`.", Node::string);
        let modes = [Mode::Enforce, Mode::Monitor].map(|each| (each.name(), each));
        let mode = fields.optional("mode", "The rule's mode. The default is `enforce`.", |n| n.word(&modes));
        let events = fields.optional("events", "Every kind of security event that is recorded.", |n| {
            n.list_or_empty(|n| n.word(&Event::ALL.map(|each| (each.name(), each))))
        });
        let report = fields.optional("report", "Whether a status report is sent.", Node::boolean);
        let unchanged =
            fields.optional("unchanged", "Whether it leaves byte for byte as it came.", Node::boolean);
        let blocks =
            fields.optional("blocks", "Every block that leaves, by type.", |n| n.list(words::target));
        let about = "Every operation that leaves. With a `key`, it must verify or decrypt under that key.";
        let security = fields.optional("security", about, |n| n.list_or_empty(|n| n.map(operation)));
        let about = "The payload's text, decrypted if `security` gives the key.";
        let payload = fields.optional("payload", about, Node::string);
        let dialect = words::dialect(fields);
        check_fit(fields, verdict?);
        let mode = mode.unwrap_or(Mode::Enforce);
        Some(Expectation {
            verdict: verdict?,
            reason,
            rule,
            mode,
            events,
            report,
            unchanged,
            blocks,
            security,
            dialect,
            payload,
        })
    })
}

fn check_fit(fields: &Fields, verdict: Verdict) {
    if verdict == Verdict::Forward {
        return fields.forbid("reason", "only a rejection has a `reason`");
    }
    if !fields.has("reason") {
        fields.error::<()>(
            "verdict",
            "give the `reason` too, or a slip in the case would pass for the rejection",
        );
    }
    for key in OF_THE_RESULT {
        fields.forbid(key, format!("`{key}` describes a bundle that is forwarded"));
    }
}

fn operation(fields: &mut Fields) -> Option<Operation> {
    let operation = words::operation(fields);
    let key =
        fields.optional("key", "The key that it must verify or decrypt under.", |n| n.located(Node::string));
    operation.map(|(service, targets)| Operation { service, targets, key })
}
