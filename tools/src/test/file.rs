//! A rule test's file: its cases, and the way that each case's bundle takes.

use bpgate_bpsec::Algorithm;
use bpgate_bundle::{DtnTime, Eid};
use bpgate_config::parse_time;
use bpgate_policy::document::{self, Fields, Located, Node};
use bpgate_policy::rules::{Strip, Target};

use super::bundle_spec::{self, BundleSpec, Tampering};
use super::expectation::{self, Expectation};
use super::words;

pub struct TestFile {
    pub rules: Option<Located<String>>,
    pub node_id: Option<Eid>,
    pub key_files: Vec<String>,
    pub key_algorithms: Vec<(Located<String>, Algorithm)>,
    pub now: Option<DtnTime>,
    pub cases: Vec<Case>,
}

pub struct Case {
    pub name: Located<String>,
    pub crossing: ArrivalSpec,
    pub now: Option<DtnTime>,
    pub bundle: Origin,
    pub path: Vec<Located<Step>>,
    pub replayed: bool,
    pub expect: Expectation,
}

/// How a bundle comes to a gateway.
pub struct ArrivalSpec {
    pub from: Located<String>,
    pub to: Located<String>,
    pub peer: Option<Eid>,
    /// The gateway is a node of its own to the next hop.
    pub as_node: bool,
}

pub enum Origin {
    File(Located<String>),
    BundleSpec(Box<BundleSpec>),
}

/// What happens to a bundle before it reaches the rules under test.
pub enum Step {
    Gateway { rules: Located<String>, node_id: Option<Eid>, crossing: ArrivalSpec },
    Tamper(Tampering),
    Strip(Strip),
}

/// The JSON Schema of rule tests.
pub fn schema() -> serde_json::Value {
    document::schema("bpgate rule test", read)
}

pub fn read(root: Node) -> Option<TestFile> {
    root.map(|fields| {
        fields.optional("version", "The version of this file's format.", |n| n.word(&[("1", ())]));
        let about = "The rule file under test. For NAME.test.yaml, the default is NAME.yaml.";
        let rules = fields.optional("rules", about, |n| n.located(Node::string));
        let node_id = node_id(fields);
        let about = "Key files, for bundles that real keys protect. Any other key is a throw-away one.";
        let key_files = fields.optional("keys", about, |n| n.list(Node::string));
        let about = "The algorithms of throw-away keys, by key id, where they matter.";
        let key_algorithms = fields.optional("key_algorithms", about, |n| n.entries(words::algorithm));
        let now = now(fields);
        let cases = fields.required("cases", "The cases.", |n| n.list(|n| n.map(case)));
        Some(TestFile {
            rules,
            node_id,
            key_files: key_files.unwrap_or_default(),
            key_algorithms: key_algorithms.unwrap_or_default(),
            now,
            cases: cases?,
        })
    })
}

fn case(fields: &mut Fields) -> Option<Case> {
    let name = fields.required("name", "What the case shows.", |n| n.located(Node::string));
    let crossing = crossing(fields, true);
    let now = now(fields);
    let bundle = fields.required("bundle", "A description of the bundle, or the name of a file.", |n| {
        n.either(
            |n| n.located(Node::string).map(Origin::File),
            |n| n.map(bundle_spec::read).map(|bundle_spec| Origin::BundleSpec(Box::new(bundle_spec))),
        )
    });
    let about = "What happens to the bundle on its way here, in order.";
    let path = fields.optional("path", about, |n| n.list(|n| n.located(|n| n.map(step))));
    let replayed = fields.optional("replayed", "A copy has just been forwarded.", Node::boolean);
    let expect = fields.required("expect", "What the gateway must do.", expectation::read);
    Some(Case {
        name: name?,
        crossing: crossing?,
        now,
        bundle: bundle?,
        path: path.unwrap_or_default(),
        replayed: replayed.unwrap_or(false),
        expect: expect?,
    })
}

fn crossing(fields: &mut Fields, required: bool) -> Option<ArrivalSpec> {
    let zones = [("from", "The zone that the bundle comes from."), ("to", "The zone that it goes to.")];
    let [from, to] = zones.map(|(key, about)| match required {
        true => fields.required(key, about, |n| n.located(Node::string)),
        false => fields.optional(key, about, |n| n.located(Node::string)),
    });
    let peer = fields.optional("peer", "The node ID of the session that sends it.", Node::parse);
    let about = "What the side that the bundle leaves by announces, as in gateway.yaml.";
    let as_node = fields.optional("announce", about, |n| n.word(&[("peer", false), ("gateway", true)]));
    Some(ArrivalSpec { from: from?, to: to?, peer, as_node: as_node.unwrap_or(false) })
}

fn step(fields: &mut Fields) -> Option<Step> {
    const KINDS: [&str; 3] = ["rules", "tamper", "strip"];
    let rules =
        fields.optional("rules", "The rule file of a gateway on the way.", |n| n.located(Node::string));
    let crossing = crossing(fields, fields.has("rules"));
    let node_id = node_id(fields);
    let tamper = fields.optional("tamper", bundle_spec::ABOUT_TAMPER, bundle_spec::tampering);
    let strip = fields.optional("strip", "What an attacker removes.", |n| n.map(strip));
    if KINDS.iter().filter(|kind| fields.has(kind)).count() != 1 {
        return fields.error("tamper", "a step has one of `rules`, `tamper` and `strip`");
    }
    if fields.has("rules") {
        return Some(Step::Gateway { rules: rules?, node_id, crossing: crossing? });
    }
    for key in ["from", "to", "peer", "announce", "node_id"] {
        fields.forbid(key, format!("`{key}` belongs to a step with `rules`"));
    }
    tamper.map(Step::Tamper).or(strip.map(Step::Strip))
}

fn strip(fields: &mut Fields) -> Option<Strip> {
    let bib = fields.optional("bib", "The target whose BIB operation is removed.", words::target);
    let block =
        fields.optional("block", "The type of the blocks that are removed.", |n| match words::target(n)? {
            Target::Block(code) if Target::Block(code) != Target::PAYLOAD => Some(code),
            essential => n.error(format!("no bundle is left without its {essential} block")),
        });
    if fields.has("bib") == fields.has("block") {
        return fields.error("block", "`strip` has either `bib` or `block`");
    }
    bib.map(Strip::Bib).or(block.map(Strip::Block))
}

fn node_id(fields: &mut Fields) -> Option<Eid> {
    fields.optional("node_id", "The gateway's node ID. The default is ipn:2.0.", Node::parse)
}

fn now(fields: &mut Fields) -> Option<DtnTime> {
    fields
        .optional("now", "The time, in UTC. The default is the clock's.", |n| n.check(parse_time(n.text()?)))
}
