//! What someone without keys can do to a bundle, given another bundle from the same place on the path.

use std::sync::LazyLock;

use bpgate_bundle::cbor::Writer;
use bpgate_bundle::{BundleBuilder, Eid};

use crate::contexts::COSE;
use crate::gateway::Gateway;
use crate::keys::KEYS;
use crate::random::Random;
use crate::source::SOURCE_NODE;
use crate::wire::*;

/// Anyone can run a gateway, with a key that they have made up.
static FORGER: LazyLock<Gateway> = LazyLock::new(|| {
    let rule = "{name: forger, on_conflicting: allow, audit: {role: source, key: attackers-own}}";
    Gateway::load(format!("default: reject\nrules: [{rule}]"), 20, &KEYS).unwrap()
});

#[derive(Default)]
pub struct Attacker {
    /// The names of the steps taken so far.
    pub steps: Vec<&'static str>,
    made_up: Vec<Block>,
    /// Real blocks that made-up ones stand in for.
    kept_back: Vec<Block>,
}

struct Edit<'a> {
    random: &'a mut Random,
    bundle: Parts,
    other: &'a Parts,
    made_up: &'a mut Vec<Block>,
}

/// It gives `None` where the bundle has nothing to take it on.
type Step = fn(&mut Edit<'_>) -> Option<()>;

/// Each step with its weight.
const STEPS: [(&str, usize, Step); 14] = [
    ("add a block", 2, |edit| edit.add_content().map(drop)),
    ("add a BIB", 3, |edit| edit.add_security_anywhere(BIB)),
    ("add a BCB", 2, |edit| edit.add_security_anywhere(BCB)),
    ("pretend that a BIB is hidden", 3, |edit| edit.pretend_hidden()),
    ("drop a block", 2, |edit| edit.drop_block()),
    ("drop an operation", 2, |edit| edit.drop_operation()),
    ("renumber a block", 1, |edit| edit.renumber()),
    ("swap two blocks", 1, |edit| edit.swap()),
    ("retype a block", 1, |edit| edit.retype()),
    ("change a block's flags", 1, |edit| edit.reflag()),
    ("change a byte", 3, |edit| edit.change_byte()),
    ("change the destination", 1, |edit| edit.readdress()),
    ("splice in a target with its operations", 4, |edit| edit.splice_target()),
    ("splice in blocks", 1, |edit| edit.splice_blocks()),
];

impl Attacker {
    /// Takes one to three steps.
    pub fn attack(&mut self, random: &mut Random, bundle: &Parts, other: &Parts) -> Parts {
        let wanted = self.steps.len() + random.pick(&[1, 1, 1, 2, 2, 3]);
        let mut edit = Edit { random, bundle: bundle.clone(), other, made_up: &mut self.made_up };
        while self.steps.len() < wanted {
            let (name, weight, step) = edit.random.pick(&STEPS);
            if edit.random.below(4) < weight && step(&mut edit).is_some() {
                self.steps.push(name);
            }
        }
        edit.bundle
    }

    /// Removes the blocks that were made up earlier on the path, once they have had their effect.
    pub fn withdraw(&mut self, bundle: &mut Parts) {
        bundle.blocks.retain(|block| !self.made_up.contains(block));
        for block in self.kept_back.drain(..) {
            bundle.blocks.retain(|other| other.number != block.number);
            bundle.blocks.push(block);
        }
        self.steps.push("withdraw what was made up");
    }

    /// Replaces the audit's pairs by a ledger of the bundle as it now is. A reporter cannot tell that it is forged.
    pub fn forge_ledger(&mut self, bundle: &Parts) -> Option<Parts> {
        let manifests = bundle.numbers(|block| block.kind == MANIFEST);
        let is_on_manifest = |asb: Asb| asb.targets().any(|target| manifests.contains(&target));
        let in_pair = |block: &Block| block.kind == MANIFEST || block.asb().is_some_and(is_on_manifest);
        let (pairs, blocks): (Vec<_>, Vec<_>) = bundle.blocks.iter().cloned().partition(in_pair);
        let forged = Parts::read(&FORGER.forward(&Parts { blocks, ..bundle.clone() }.encode())?)?;
        self.made_up.extend(forged.blocks.iter().filter(|block| !bundle.blocks.contains(block)).cloned());
        self.kept_back.extend(pairs);
        self.steps.push("forge a ledger");
        Some(forged)
    }
}

impl Edit<'_> {
    fn any(&mut self, wanted: impl Fn(&Block) -> bool) -> Option<u64> {
        self.random.pick_if_any(&self.bundle.numbers(wanted))
    }

    fn extension(&mut self) -> Option<u64> {
        self.any(|block| block.kind != PAYLOAD)
    }

    /// Before, between or after the real blocks, and sometimes under a number that an earlier block had.
    fn insert(&mut self, kind: u64, flags: u64, data: Vec<u8>) -> u64 {
        let lowest = (2..).find(|&number| self.bundle.block(number).is_none()).unwrap();
        let number = if self.random.chance(30) { lowest } else { self.bundle.unused_number() };
        let len = self.bundle.blocks.len();
        let between = self.random.below(len + 1);
        let block = Block { kind, number, flags, data };
        self.bundle.blocks.insert(self.random.pick(&[0, between, len]), block.clone());
        self.made_up.push(block);
        number
    }

    fn add_content(&mut self) -> Option<u64> {
        let kind = self.random.pick(&[PREVIOUS_NODE, PREVIOUS_NODE, AGE, HOP_COUNT, 193, 193, 194, 194, 195]);
        let data = match kind {
            _ if HOP_BY_HOP.contains(&kind) && self.any(|block| block.kind == kind).is_some() => return None,
            PREVIOUS_NODE => node_id(66),
            AGE => vec![0],
            HOP_COUNT => vec![0x82, 9, 0],
            _ => b"made up".to_vec(),
        };
        Some(self.insert(kind, 0, data))
    }

    fn add_security(&mut self, service: u64, targets: &[u64]) {
        let usual = if service == BIB { 1 } else { 2 };
        let context = self.random.pick(&[usual, usual, usual, usual, COSE, 3 - usual, 99]);
        let scope = vec![self.random.pick(&[0, 3, 7, 7])];
        let named = self.any(|_| true).unwrap();
        let (parameters, results) = match context {
            1 => (vec![(1, vec![5]), (3, scope)], results(1, &[6; 32])),
            2 => (vec![(1, cbor(|out| out.put_bytes(&[6; 12]))), (4, scope)], results(1, &[6; 16])),
            COSE => {
                let scope = cbor(|out| {
                    out.put_map(2);
                    [PRIMARY, 1, named, 3].into_iter().for_each(|number| out.put_uint(number));
                });
                (vec![(5, scope)], results(17, &[0x84, 0x43, 0xa1, 1, 5, 0xa0, 0xf6, 0x41, 6]))
            }
            _ => (Vec::new(), vec![0x80]),
        };
        let operations = targets.iter().map(|&target| (target, results.clone())).collect();
        let source = node_id(self.random.pick(&[SOURCE_NODE, 66]));
        let flags = self.random.pick(&[1, 1, 1, 1, 1, 1, 0, 0x11]);
        self.insert(service, flags, Asb { operations, context, source, parameters }.encode());
    }

    fn add_security_anywhere(&mut self, service: u64) -> Option<()> {
        let mut candidates = self.bundle.numbers(|block| !block.is_security());
        candidates.push(PRIMARY);
        if self.random.chance(25) {
            candidates.extend(self.bundle.numbers(Block::is_security).into_iter().chain([99]));
        }
        let targets = self.random.some(&candidates, 2);
        self.add_security(service, &targets);
        Some(())
    }

    /// A BCB on a BIB and on some other block, each of them real or made up.
    fn pretend_hidden(&mut self) -> Option<()> {
        let real = self.any(|block| !block.is_security()).filter(|_| self.random.chance(40));
        let content = real.or_else(|| self.add_content())?;
        let bib = self.any(|block| block.kind == BIB).filter(|_| self.random.chance(70));
        let len = self.random.pick(&[1, 60, 200]);
        let bib = bib.unwrap_or_else(|| self.insert(BIB, 0, vec![0xee; len]));
        let per_bcb = self.random.pick(&[1, 2]);
        [content, bib].chunks(per_bcb).for_each(|targets| self.add_security(BCB, targets));
        Some(())
    }

    /// Rewrites each readable security block, and drops those that are left with no operation.
    fn rewrite(&mut self, mut change: impl FnMut(&Block, &mut Asb)) {
        self.bundle.blocks.retain_mut(|block| {
            let Some(mut asb) = block.asb() else { return true };
            change(block, &mut asb);
            block.data = asb.encode();
            !asb.operations.is_empty()
        });
    }

    fn drop_block(&mut self) -> Option<()> {
        let number = self.extension()?;
        self.bundle.blocks.retain(|block| block.number != number);
        if self.random.chance(60) {
            self.rewrite(|_, asb| asb.operations.retain(|(target, _)| *target != number));
        }
        Some(())
    }

    fn drop_operation(&mut self) -> Option<()> {
        let (holder, place) = (self.any(|block| block.asb().is_some())?, self.random.below(12));
        self.rewrite(|block, asb| {
            if block.number == holder && !asb.operations.is_empty() {
                asb.operations.remove(place % asb.operations.len());
            }
        });
        Some(())
    }

    /// Makes the operations on each of two numbers name the other.
    fn retarget(&mut self, one: u64, other: u64) {
        self.rewrite(|_, asb| {
            for (target, _) in asb.operations.iter_mut().filter(|(target, _)| [one, other].contains(target)) {
                *target = one + other - *target;
            }
        });
    }

    fn renumber(&mut self) -> Option<()> {
        let (old, new) = (self.extension()?, self.bundle.unused_number() + self.random.pick(&[0, 0, 250]));
        self.bundle.block_mut(old)?.number = new;
        if self.random.chance(75) {
            self.retarget(old, new);
        }
        Some(())
    }

    fn swap(&mut self) -> Option<()> {
        let one = self.any(|block| !block.is_security())?;
        let other = self.any(|block| block.kind != BCB && block.number != one)?;
        let data = std::mem::take(&mut self.bundle.block_mut(one)?.data);
        self.bundle.block_mut(one)?.data = std::mem::replace(&mut self.bundle.block_mut(other)?.data, data);
        self.retarget(one, other);
        Some(())
    }

    fn retype(&mut self) -> Option<()> {
        let number = self.extension()?;
        self.bundle.block_mut(number)?.kind =
            self.random.pick(&[193, 194, 195, PREVIOUS_NODE, BIB, BCB, MANIFEST]);
        Some(())
    }

    fn reflag(&mut self) -> Option<()> {
        let number = self.any(|_| true)?;
        self.bundle.block_mut(number)?.flags ^= self.random.pick(&[0x01, 0x02, 0x04, 0x10]);
        Some(())
    }

    fn change_byte(&mut self) -> Option<()> {
        let number = self.any(|block| !block.data.is_empty())?;
        let data = &mut self.bundle.block_mut(number)?.data;
        // The last byte of a security block is in a MAC or a tag, so that the block stays readable.
        let place = if self.random.chance(50) { data.len() - 1 } else { self.random.below(data.len()) };
        data[place] ^= 1 << self.random.below(8);
        Some(())
    }

    fn readdress(&mut self) -> Option<()> {
        let old = self.bundle.primary_fields();
        let builder = BundleBuilder::new(old.source, self.random.pick(&[old.destination, Eid::ipn(66, 1)]));
        self.bundle.primary = Parts::read(&builder.created(old.created.time, 66).build())?.primary;
        Some(())
    }

    fn take(&mut self, number: u64) {
        if number == PRIMARY {
            self.bundle.primary.clone_from(&self.other.primary);
        } else if let Some(block) = self.other.block(number) {
            self.bundle.blocks.retain(|ours| ours.number != number);
            self.bundle.blocks.push(block.clone());
        }
    }

    fn splice_target(&mut self) -> Option<()> {
        let any = self.random.pick_if_any(&self.other.numbers(|block| block.kind != BCB))?;
        let (number, other) = (self.random.pick(&[PRIMARY, PAYLOAD, any]), self.other);
        self.take(number);
        self.rewrite(|block, ours| {
            let Some(theirs) = other.block(block.number).and_then(Block::asb) else { return };
            let Some(spliced) = theirs.operations.iter().find(|(target, _)| *target == number) else {
                return;
            };
            if let Some(operation) = ours.operations.iter_mut().find(|(target, _)| *target == number) {
                operation.clone_from(spliced);
                ours.parameters = theirs.parameters;
            }
        });
        Some(())
    }

    fn splice_blocks(&mut self) -> Option<()> {
        let numbers = [self.other.numbers(|_| true), vec![PRIMARY]].concat();
        self.random.some(&numbers, numbers.len()).into_iter().for_each(|number| self.take(number));
        Some(())
    }
}
