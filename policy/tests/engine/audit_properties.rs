//! Seeded: random bundles on random honest paths raise no alarm, and one dishonest edit is never missed.

use std::collections::BTreeSet;

use bpgate_bpsec::SecuredBundle;
use bpgate_bundle::{BlockHeader, PAYLOAD_NUMBER, block_type};
use bpgate_policy::Decision;
use bpgate_policy::engine::AuditOutcome;
use proptest::prelude::*;
use proptest::sample::{Index, select, subsequence};
use proptest::test_runner::RngSeed;

use crate::audit_support::*;
use crate::support::*;

const SIGNABLE: &[&str] = &["primary", "payload", "193", "194", "age"];
const ENCRYPTABLE: &[&str] = &["payload", "193", "194"];
const BIB_KEYS: &[&str] = &["hmac", "kek"];
const BCB_KEYS: &[&str] = &["aes", "kek128"];

#[derive(Debug, Clone)]
enum Hop {
    /// Follows the first of these rules that is [`workable`].
    Reporter(u32, Vec<String>),
    /// Knows no audit. Adds a block, and protects it so.
    Plain(&'static str),
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Edit {
    Drop,
    DropWithTargets,
    Change,
    Reflag,
    Mask,
    DropPair,
    MovePair,
    NoReceipt,
    UntrustedReceipt,
}

fn add() -> impl Strategy<Value = String> {
    let entry = |service: &'static str, targets: &'static [&'static str], keys| {
        let scope = subsequence(&["primary", "target_header", "security_header"][..], 0..=3);
        (subsequence(targets, 1..=3), select(keys), scope).prop_map(move |(targets, key, scope)| {
            format!("{{{service}: [{}], key: {key}, scope: [{}]}}", targets.join(", "), scope.join(", "))
        })
    };
    let bib = prop::option::weighted(0.7, entry("bib", SIGNABLE, BIB_KEYS));
    (bib, prop::option::of(entry("bcb", ENCRYPTABLE, BCB_KEYS)))
        .prop_map(|(bib, bcb)| list("add", bib.into_iter().chain(bcb)))
}

fn list(key: &str, entries: impl Iterator<Item = String>) -> String {
    let entries = entries.collect::<Vec<_>>().join(", ");
    if entries.is_empty() { String::new() } else { format!("{key}: [{entries}], ") }
}

fn relay_rule() -> impl Strategy<Value = String> {
    let accept = |service: &'static str, targets: &'static [&'static str], keys: &'static [&'static str]| {
        subsequence(targets, 0..=2).prop_map(move |targets| {
            let entry =
                |target| format!("{{{service}: {target}, role: acceptor, key: [{}]}}", keys.join(", "));
            targets.into_iter().map(entry).collect::<Vec<_>>()
        })
    };
    let strips = subsequence(&["{bib: payload}", "{bib: primary}", "{bib: 193}", "{block: 194}"][..], 0..=1);
    (accept("bcb", ENCRYPTABLE, BCB_KEYS), accept("bib", SIGNABLE, BIB_KEYS), strips, prop::option::of(add()))
        .prop_map(|(bcbs, bibs, strips, add)| {
            let (require, strip) = (bcbs.into_iter().chain(bibs), strips.into_iter().map(String::from));
            list("require", require) + &list("strip", strip) + &add.unwrap_or_default() + PASS
        })
}

fn hop() -> impl Strategy<Value = Hop> {
    let plain =
        &["add: {bib: 195, key: hmac2}", "add: {bcb: 195, key: aes2}", "add: {bib: primary, key: hmac}"];
    prop_oneof![
        4 => (1..=2u32, prop::collection::vec(relay_rule(), 12)).prop_map(|(which, rules)| Hop::Reporter(which, rules)),
        1 => select(&plain[..]).prop_map(Hop::Plain),
    ]
}

/// Two bundles that differ only in their sequence numbers.
fn twins() -> impl Strategy<Value = [Vec<u8>; 2]> {
    let data = |most| prop::collection::vec(any::<u8>(), 1..most);
    (prop::collection::vec((193..=194u64, data(40)), 0..4), data(300)).prop_map(|(blocks, payload)| {
        let start = builder().age(7).payload(payload);
        let builder = blocks.into_iter().fold(start, |builder, (kind, data)| builder.block(kind, 0, data));
        [0, 1].map(|sequence| builder.clone().created(NOW, sequence).build())
    })
}

fn forwarded(decision: Decision) -> Option<Vec<u8>> {
    (!is_rejected(&decision)).then(|| output(&decision))
}

/// The first rule that, with no audit, passes the bundle on changed.
fn workable<'a>(rules: &'a [String], bundle: &[u8]) -> Option<&'a str> {
    rules
        .iter()
        .map(String::as_str)
        .find(|rule| forwarded(at(40, rule, bundle)).is_some_and(|sent| sent != bundle))
}

/// `None` where a reporter's audit rejects.
fn cross(profile: Profile, hop: &Hop, bundle: &[u8]) -> Option<Vec<u8>> {
    match hop {
        Hop::Reporter(which, rules) => {
            forwarded(profile.reporter(*which, workable(rules, bundle).unwrap_or(PASS), bundle))
        }
        Hop::Plain(rule) => {
            let extended = with_block(bundle, 195, 0, "00");
            forwarded(at(40, rule, &extended)).or(Some(extended))
        }
    }
}

/// The bundle as it leaves the source and each hop.
fn honest_path(profile: Profile, protect: &str, hops: &[Hop], bundle: &[u8]) -> Vec<Vec<u8>> {
    let mut path = vec![profile.source(protect, bundle)];
    for hop in hops {
        let last = path.last().unwrap();
        path.push(
            cross(profile, hop, last)
                .unwrap_or_else(|| panic!("false alarm at {hop:?}: {}", hex::encode(last))),
        );
    }
    path
}

/// The blocks of the source that have never left the bundle and that the audit must guard, found without the ledger.
fn guarded(profile: Profile, path: &[Vec<u8>]) -> Vec<u64> {
    let sent = parse(&path[0]);
    let protected = visible_targets(&path[0]);
    let headers = sent.blocks().map(|block| block.header).filter(|header| match header.block_type {
        block_type::PAYLOAD | block_type::BIB | block_type::BCB | MANIFEST => true,
        block_type::AGE => false,
        _ => profile == STRONG && protected.contains(&header.number),
    });
    let stays = |header: &BlockHeader| {
        path.iter()
            .all(|bundle| parse(bundle).block(header.number).is_some_and(|block| block.header == *header))
    };
    let pairs = pairs(path.last().unwrap()).concat();
    headers.filter(stays).map(|header| header.number).chain(pairs).collect()
}

fn visible_targets(bundle: &[u8]) -> BTreeSet<u64> {
    SecuredBundle::new(parse(bundle)).operations().map(|operation| operation.target).collect()
}

impl Edit {
    /// What a dishonest node at the end of `path` sends on. `twin` is another bundle at the same place.
    fn apply(
        self,
        profile: Profile,
        path: &[Vec<u8>],
        twin: &[u8],
        rules: &[String],
        pick: Index,
    ) -> Vec<u8> {
        let bundle = path.last().unwrap();
        let (guarded, pairs) = (guarded(profile, path), pairs(bundle));
        let extensions: Vec<u64> =
            guarded.iter().copied().filter(|&number| number != PAYLOAD_NUMBER).collect();
        let victim = *pick.get(&extensions);
        match self {
            Self::Drop => without(bundle, &[victim]),
            Self::DropWithTargets if !pairs.concat().contains(&victim) => {
                let secured = SecuredBundle::new(parse(bundle));
                let held = secured.operations().filter(|operation| operation.block == victim);
                without(bundle, &held.map(|operation| operation.target).chain([victim]).collect::<Vec<_>>())
            }
            // The last byte of a BIB is in its MAC.
            Self::Change => {
                edit(bundle, |bundle| *bundle.data_mut(*pick.get(&guarded)).unwrap().last_mut().unwrap() ^= 1)
            }
            Self::Reflag => {
                let header = parse(bundle).block(victim).unwrap().header;
                put(bundle, BlockHeader { flags: header.flags ^ 0x02, ..header }, &data(bundle, victim))
            }
            Self::Mask => {
                let secured = SecuredBundle::new(parse(bundle));
                let is_open = |number: u64| {
                    let is_bcb = secured.bundle().block(number).unwrap().header.block_type == block_type::BCB;
                    // Under `sbam`, a reporter's BCBs are not covered, so what a reporter wrote may have one.
                    let unwritten = || {
                        path.iter().all(|earlier| {
                            parse(earlier)
                                .block(number)
                                .is_none_or(|block| block.data == data(bundle, number))
                        })
                    };
                    !is_bcb && !secured.is_encrypted(number) && (profile == STRONG || unwritten())
                };
                masked(
                    bundle,
                    *pick.get(&guarded.into_iter().filter(|&number| is_open(number)).collect::<Vec<_>>()),
                )
            }
            Self::DropPair | Self::DropWithTargets if profile == STRONG => {
                without(bundle, pick.get(&pairs).as_slice())
            }
            // Under `sbam`, a report that a later one has made moot can go unnoticed.
            Self::DropPair | Self::DropWithTargets => {
                without(bundle, pick.get(&[pairs[0], *pairs.last().unwrap()]).as_slice())
            }
            Self::MovePair => transplant(bundle, twin, pick.get(&pairs).as_slice()),
            Self::NoReceipt | Self::UntrustedReceipt => {
                let owes_receipt = |rule: &&str| {
                    outcome_if_forwarded(profile.reporter(1, rule, bundle)) == Some(AuditOutcome::Reported)
                };
                let Some(rule) = rules.iter().map(String::as_str).find(owes_receipt) else {
                    return tamper(bundle, PAYLOAD_NUMBER);
                };
                let rule = if self == Self::NoReceipt {
                    rule.into()
                } else {
                    profile.rule("reporter", "rogue", rule)
                };
                output(&at(31, &rule, bundle))
            }
        }
    }
}

fn outcome_if_forwarded(decision: Decision) -> Option<AuditOutcome> {
    (!is_rejected(&decision)).then(|| outcome(&decision))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(240), ..Default::default() })]

    #[test]
    fn no_false_alarm_and_no_miss(
        profile in select(&PROFILES[..]),
        twins in twins(),
        protect in add(),
        hops in prop::collection::vec(hop(), 1..5),
        edit in select(&[
            Edit::Drop, Edit::DropWithTargets, Edit::Change, Edit::Reflag, Edit::Mask, Edit::DropPair, Edit::MovePair,
            Edit::NoReceipt, Edit::UntrustedReceipt,
        ][..]),
        rules in prop::collection::vec(relay_rule(), 12),
        (place, pick) in any::<(Index, Index)>(),
    ) {
        let (protect, place) = (protect + PASS, place.index(hops.len() + 1));
        let path = honest_path(profile, &protect, &hops, &twins[0]);
        for bundle in &path {
            prop_assert_eq!(&output(&profile.verify(bundle)), bundle);
        }
        let last = path.last().unwrap();
        let accepted = output(&profile.last("acceptor", PASS, last));
        prop_assert_eq!(block_types(&accepted), block_types(&without(last, &pairs(last).concat())));

        let twin = honest_path(profile, &protect, &hops[..place], &twins[1]);
        let edited = edit.apply(profile, &path[..=place], &twin[place], &rules, pick);
        let at_the_end = hops[place..].iter().try_fold(edited.clone(), |bundle, hop| cross(profile, hop, &bundle));
        for bundle in [edited].into_iter().chain(at_the_end) {
            let decision = profile.verify(&bundle);
            prop_assert!(matches!(outcome(&decision), AuditOutcome::Failed | AuditOutcome::Missing), "{:#?}", decision.record.steps);
            prop_assert!(is_rejected(&decision));
        }
    }
}
