//! The rule sets in `rules/` pass nothing for the source's that the source did not write, whatever scope it chose.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use bpgate_bundle::Eid;

use crate::attacker::Attacker;
use crate::contexts::Form;
use crate::gateway::{GATEWAY_NODE, Gateway};
use crate::keys::{AES, HMAC, KEY_WRAP, Keys};
use crate::random::Random;
use crate::receiver::View;
use crate::rule::SEPARATOR;
use crate::run::{CASES_PER_ROUND, Finding, Run, demand};
use crate::source::{Sent, Terms, twins};
use crate::vouching::is_genuine;
use crate::wire::*;

static KEYS: LazyLock<Keys> = LazyLock::new(|| {
    let hmac = [
        "control",
        "standard",
        "a-hmac",
        "b-hmac",
        "partner-new",
        "partner-old",
        "sc20-new",
        "sc20-old",
        "sc21",
        "sc30",
    ];
    let audit = ["transit", "ledger", "relay-reports"];
    let aes = ["a-aes", "b-aes", "link-in", "link-out", "sc20-up", "sc21-up"].map(|id| (id, AES));
    let hmac = hmac.into_iter().chain(audit).map(|id| (id, HMAC));
    Keys::new(&hmac.chain(aes).chain([("ion", KEY_WRAP)]).collect::<Vec<_>>())
});

/// Honest traffic for a rule that verifies.
struct Traffic {
    /// The file and the zones of each gateway on the way.
    path: &'static [(&'static str, [&'static str; 2])],
    /// The nodes of the source and the destination.
    nodes: [u32; 2],
    bib: Option<(&'static str, &'static [u64])>,
    bcb: Option<&'static str>,
    /// Whether the file promises that the payload belongs with the primary block.
    bound: bool,
}

const BOTH: &[u64] = &[PRIMARY, PAYLOAD];
const USUAL: Traffic = Traffic { path: &[], nodes: [20, 10], bib: None, bcb: None, bound: true };
const TRAFFIC: [Traffic; 10] = [
    Traffic {
        path: &[("scheduled-uplink", ["ground", "space"])],
        nodes: [1, 42],
        bib: Some(("control", BOTH)),
        ..USUAL
    },
    Traffic { path: &[("fleet", ["partner", "mission"])], bib: Some(("sc20-old", BOTH)), ..USUAL },
    Traffic {
        path: &[("command-uplink", ["ground", "space"])],
        nodes: [1, 42],
        bib: Some(("control", BOTH)),
        ..USUAL
    },
    Traffic {
        path: &[("verify-ingress", ["partner", "mission"])],
        bib: Some(("partner-old", BOTH)),
        ..USUAL
    },
    Traffic { path: &[("encrypt-egress", ["provider", "mission"])], bcb: Some("link-in"), ..USUAL },
    Traffic {
        path: &[("rekey", ["agency-a", "agency-b"])],
        nodes: [100, 200],
        bib: Some(("a-hmac", BOTH)),
        bcb: Some("a-aes"),
        bound: true,
    },
    Traffic {
        path: &[("rekey", ["agency-b", "agency-a"])],
        nodes: [200, 100],
        bib: Some(("b-hmac", BOTH)),
        bcb: Some("b-aes"),
        bound: true,
    },
    Traffic {
        path: &[("ion-bridge", ["ion", "standard"])],
        bib: Some(("ion", &[PAYLOAD])),
        bound: false,
        ..USUAL
    },
    Traffic {
        path: &[("ion-bridge", ["standard", "ion"])],
        bib: Some(("standard", &[PAYLOAD])),
        bound: false,
        ..USUAL
    },
    Traffic {
        path: &[
            ("audit-source", ["spacecraft", "transit"]),
            ("audit-relay", ["transit", "ground"]),
            ("audit-destination", ["ground", "mission"]),
        ],
        ..USUAL
    },
];

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../rules")
}

impl Traffic {
    fn gateways(&self) -> Vec<Gateway> {
        let load = |&(file, zones): &(&str, _)| {
            let read = |file: &str| std::fs::read_to_string(folder().join(format!("{file}.yaml"))).unwrap();
            let text =
                [read(file), read("partners/north")][..1 + usize::from(file == "fleet")].join(SEPARATOR);
            let mut gateway =
                Gateway::load(text, GATEWAY_NODE, &KEYS).unwrap_or_else(|errors| panic!("{errors}"));
            gateway.zones = zones;
            gateway
        };
        self.path.iter().map(load).collect()
    }

    fn draw(&self, random: &mut Random, serial: u8) -> Sent {
        let [source, destination] = self.nodes.map(|node| Eid::ipn(node, 1));
        let mut sent = Sent::plain(random, serial, source, destination);
        let terms = |random: &mut Random, key| {
            let form = if key == "ion" { Form::Ion } else { Form::Standard };
            let (cose, scope) = (key != "ion" && random.chance(25), random.below(8) as u64);
            Terms { key: KEYS.get(key), node: self.nodes[0], cose, scope, named: None, form }
        };
        if let Some((key, targets)) = self.bib {
            sent.sign(targets, &terms(random, key));
        }
        if let Some(key) = self.bcb {
            let terms = terms(random, key);
            sent.encrypt(random, &[PAYLOAD], &terms);
        }
        if self.bib.is_none() && self.bcb.is_none() {
            sent.entrust_payload();
        }
        sent
    }

    fn check(&self, sources: &[Sent], sent: &View) -> Finding {
        let claim = "the payload that a ready rule set passes is the source's";
        demand(is_genuine(sources, sent, PAYLOAD, self.bound), claim, String::new)?;
        let ours = node_id(GATEWAY_NODE);
        let mut added =
            sent.operations.iter().filter(|found| found.key.is_some() && found.asb.source == ours);
        let claim = "a ready rule set ties a payload only to its own primary block";
        demand(
            !added.any(|added| added.covers_primary()) || is_genuine(sources, sent, PAYLOAD, true),
            claim,
            String::new,
        )
    }
}

fn round(traffic: &Traffic, gateways: &[Gateway], random: &mut Random, run: &mut Run) {
    let sources = twins(random, |random, serial| traffic.draw(random, serial));
    // On a path of several gateways, the first is the security source, and the attacker comes after it.
    let place = if gateways.len() > 1 { 1 + random.below(gateways.len() - 1) } else { 0 };
    let cross = |gateways: &[Gateway], bundle| {
        gateways.iter().try_fold(bundle, |bundle: Vec<u8>, next| next.forward(&bundle))
    };
    let [honest, other] = sources
        .each_ref()
        .map(|sent| Parts::read(&cross(&gateways[..place], sent.parts.encode()).unwrap()).unwrap());
    for _ in 0..CASES_PER_ROUND {
        let mut attacker = Attacker::default();
        let bundle = attacker.attack(random, &honest, &other).encode();
        let sent = cross(&gateways[place..], bundle.clone());
        run.count("forwarded", sent.is_some());
        run.count(traffic.path[0].0, sent.is_some());
        let finding = sent.map_or(Ok(()), |sent| traffic.check(&sources, &View::of(&sent, &KEYS).unwrap()));
        run.case(finding, || {
            format!("the attacker: {:?}\n{}", attacker.steps, gateways[place].describe(&bundle))
        });
    }
}

#[test]
fn the_ready_rule_sets_pass_only_what_the_source_wrote() {
    let gateways = TRAFFIC.each_ref().map(Traffic::gateways);
    let mut turns = TRAFFIC.iter().zip(&gateways).cycle();
    let run = Run::of(|random, run| {
        let (traffic, gateways) = turns.next().unwrap();
        round(traffic, gateways, random, run);
    });
    TRAFFIC
        .iter()
        .for_each(|traffic| assert!(run.counted(traffic.path[0].0) > 0, "{:?} passed nothing", traffic.path));
    run.conclude(&[("forwarded", 6)]);
}

#[test]
fn every_ready_rule_set_that_verifies_has_traffic_here() {
    for entry in std::fs::read_dir(folder()).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_name().unwrap().to_str().unwrap();
        let Some(file) = name.strip_suffix(".yaml").filter(|file| !file.ends_with(".test")) else { continue };
        let is_listed = TRAFFIC.iter().flat_map(|traffic| traffic.path).any(|(listed, _)| *listed == file);
        assert!(
            is_listed || !std::fs::read_to_string(&path).unwrap().contains("role:"),
            "add {name} to TRAFFIC"
        );
    }
}
