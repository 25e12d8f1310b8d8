//! Cases from the tests of other projects: BSL, Hardy, HDTN, bplib, uD3TN, dtn7 and dtn-demo-agent.
//!
//! The inputs and the expected results are theirs. A case that bpgate answers in another way says why in `differs`.
#![allow(clippy::unwrap_used, clippy::panic)]

use bpgate_bpsec::{KeySet, SecuredBundle, Service};
use bpgate_bundle::cbor::Reader;
use bpgate_bundle::{Block, Bundle, CrcType, DtnTime, PAYLOAD_NUMBER, Primary, block_type};
use bpgate_policy::{Arrival, Outcome, Policy, RuleSet};
use serde_json::Value;

/// 2027-01-01.
const NOW: DtnTime = DtnTime(852_076_800_000);
/// These values of `differs` describe faults that are corrected, so their cases must agree.
const CORRECTED: [&str; 1] = ["strict takes a dtn EID outside RFC 9171 4.2.5.1.1"];

const CLEAR_BIB: &str = "no setting verifies a clear BIB";
/// Each other value of `differs`, by how it starts, with what bpgate answers instead.
const DIFFERENCES: [(&str, &[&str]); 16] = [
    (CLEAR_BIB, &["reason 16"]),
    ("BSL leaves a BIB whose target is gone", &["another output"]),
    ("reason 16, not 8", &["reason 16"]),
    ("reason 13, not 15", &["reason 13"]),
    ("COSE scope cannot name another block", &["forwarded", "another output"]),
    ("kid is only a hint", &["forwarded"]),
    ("dtn:none must be the integer 0", &["reason 8"]),
    ("service numbers have 64 bits", &["forwarded"]),
    ("asks for the scheme's number", &["refused"]),
    ("no empty (match-none) pattern", &["refused"]),
    ("pattern grammar is wider", &["forwarded"]),
    ("RFC 9758: ipn:0.N is the null endpoint", &["forwarded"]),
    ("the vector is malformed", &["reason 8"]),
    ("rejected with 9 under announce: gateway", &["forwarded"]),
    ("no match or strip by block flags", &["forwarded", "another output"]),
    ("pre-RFC dtn:NAME form", &["reason 8"]),
];

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    origin: String,
    name: String,
    bundle_hex: String,
    rules_yaml: String,
    /// A JWK set, or its text.
    keys_jwk: Option<Value>,
    node_id: Option<String>,
    /// `forward`, `reject`, or `refused` where the rules must not load.
    expected_verdict: String,
    expected_reason: Option<u64>,
    expected_output_hex: Option<String>,
    expected_payload_hex: Option<String>,
    /// `shape` ignores CRCs, the order of blocks and the numbers of security blocks.
    compare: Option<String>,
    /// Where the output has random bytes, these rules take the protection off again.
    reopen_rules_yaml: Option<String>,
    differs: Option<String>,
}

enum Answer {
    Refused,
    Rejected(u64),
    Forwarded(Vec<u8>),
}

/// The primary block, and the type, number, flags and data of each other block.
type Shape = (Primary, Vec<(u64, Option<u64>, u64, Vec<u8>)>);

fn shape(bytes: &[u8]) -> Option<Shape> {
    let bundle = Bundle::parse(bytes.into()).ok()?;
    let mut blocks = Vec::from_iter(bundle.blocks().map(|block| {
        let number = Service::of_block_type(block.header.block_type).is_none().then_some(block.header.number);
        (block.header.block_type, number, block.header.flags, without_defaults(block))
    }));
    blocks.sort();
    Some((Primary { crc: CrcType::None, ..bundle.primary().clone() }, blocks))
}

/// A block's data. bpgate writes the default parameters of BIB-HMAC-SHA2, which others leave out.
fn without_defaults(block: Block<'_>) -> Vec<u8> {
    const CONTEXT_AND_FLAGS: [u8; 2] = [1, 1];
    const SHA_384_AND_FULL_SCOPE: [u8; 7] = [0x82, 0x82, 1, 6, 0x82, 3, 7];
    let mut reader = Reader::new(block.data);
    let mut item = || reader.skip("a field").map_or(&[][..], |place| block.data.get(place).unwrap());
    let [targets, context, flags, source, parameters, results] = std::array::from_fn(|_| item());
    if block.header.block_type == block_type::BIB
        && [context, flags].concat() == CONTEXT_AND_FLAGS
        && parameters == SHA_384_AND_FULL_SCOPE
    {
        return [targets, context, &[0], source, results].concat();
    }
    block.data.to_vec()
}

/// BSL leaves a BIB readable under a BCB, which the rules that reopen its bundles do not allow.
fn has_clear_bib(bytes: &[u8]) -> bool {
    let secured = SecuredBundle::new(Bundle::parse(bytes.into()).unwrap());
    secured.is_encrypted(PAYLOAD_NUMBER)
        && secured
            .bundle()
            .blocks_of_type(block_type::BIB)
            .any(|bib| !secured.is_encrypted(bib.header.number))
}

fn require(holds: bool, difference: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(difference.into()) }
}

impl Case {
    fn evaluate(&self, rules: &str, bundle: &[u8]) -> Answer {
        let keys = match &self.keys_jwk {
            None => KeySet::default(),
            Some(Value::String(text)) => KeySet::from_jwks(text).unwrap(),
            Some(set) => KeySet::from_jwks(&set.to_string()).unwrap(),
        };
        let node_id = self.node_id.as_deref().unwrap_or("ipn:2.0").parse().unwrap();
        let policy = RuleSet::parse("rules.yaml", rules.as_bytes())
            .and_then(|rules| Policy::new(rules, &keys, node_id));
        let Ok(policy) = policy else { return Answer::Refused };
        let decision = policy.evaluate(&Arrival::new("a", "b", NOW), bundle.into());
        let decision = decision.unwrap_or_else(|fault| panic!("{}: {fault}", self.name));
        match decision.outcome {
            Outcome::Forward(cleared) => Answer::Forwarded(cleared.to_vec()),
            Outcome::Reject { .. } => Answer::Rejected(decision.record.reason.unwrap().0),
        }
    }

    /// The first way in which bpgate's answer is not the expected one.
    fn compare(&self) -> Result<(), String> {
        let input = hex::decode(&self.bundle_hex).unwrap();
        match (self.evaluate(&self.rules_yaml, &input), self.expected_verdict.as_str()) {
            (Answer::Refused, "refused") => Ok(()),
            (Answer::Rejected(reason), "reject")
                if self.expected_reason.is_none_or(|expected| expected == reason) =>
            {
                Ok(())
            }
            (Answer::Forwarded(output), "forward") => self.compare_output(&input, &output),
            (Answer::Refused, _) => Err("refused".into()),
            (Answer::Rejected(reason), _) => Err(format!("reason {reason}")),
            (Answer::Forwarded(_), _) => Err("forwarded".into()),
        }
    }

    fn compare_output(&self, input: &[u8], output: &[u8]) -> Result<(), String> {
        let ours = shape(output).ok_or("the output does not parse")?;
        if let Some(payload) = &self.expected_payload_hex {
            require(
                *payload == hex::encode(Bundle::parse(output.into()).unwrap().payload()),
                "another payload",
            )?;
        }
        let expected = self.expected_output_hex.as_ref().map(|text| hex::decode(text).unwrap());
        match (&self.reopen_rules_yaml, expected) {
            (Some(rules), expected) => {
                let reopen = |bundle| match self.evaluate(rules, bundle) {
                    Answer::Forwarded(reopened) => shape(&reopened).ok_or("what is reopened does not parse"),
                    _ => Err("it does not reopen"),
                };
                require(Some(&ours) != shape(input).as_ref(), "nothing was added")?;
                let theirs = match &expected {
                    Some(expected) if !has_clear_bib(expected) => Some(reopen(expected)?),
                    _ => shape(input),
                };
                require(Some(reopen(output)?) == theirs, "it reopens to another bundle")
            }
            (None, Some(expected)) if self.compare.as_deref() == Some("shape") => {
                require(Some(ours) == shape(&expected), "another output")
            }
            (None, Some(expected)) => require(output == expected, "another output"),
            (None, None) => Ok(()),
        }
    }
}

fn cases() -> Option<Vec<Case>> {
    let path = bpgate_skip::vectors("outside/cases.json")?;
    Some(serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap())
}

#[test]
fn bsls_clear_bibs_give_the_expected_result_once_that_lapse_is_allowed() {
    let Some(mut cases) = cases() else { return };
    cases.retain(|case| case.differs.as_ref().is_some_and(|why| why.starts_with(CLEAR_BIB)));
    assert_eq!(cases.len(), 3);
    for mut case in cases {
        case.rules_yaml.insert_str(0, "lapses: {clear_bib: allow}\n");
        assert_eq!(case.compare(), Ok(()), "{}", case.name);
    }
}

#[test]
fn each_case_has_its_expected_result_unless_it_is_known_to_differ() {
    let Some(cases) = cases() else { return };
    assert!(cases.len() >= 417, "only {} cases were found", cases.len());
    let is_known = |why: &str, found: &str| {
        DIFFERENCES.iter().any(|(start, answers)| why.starts_with(start) && answers.contains(&found))
    };
    let wrong = cases.iter().filter_map(|case| {
        let Case { origin, name, .. } = case;
        match (case.compare(), case.differs.as_deref().filter(|why| !CORRECTED.contains(why))) {
            (Ok(()), None) => None,
            (Err(found), Some(why)) if is_known(why, &found) => None,
            (Ok(()), Some(why)) => Some(format!("{origin}, {name}: agrees, but should differ: {why}")),
            (Err(found), _) => {
                Some(format!("{origin}, {name}: expected {}, found: {found}", case.expected_verdict))
            }
        }
    });
    let wrong = Vec::from_iter(wrong);
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
