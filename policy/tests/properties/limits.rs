//! Under `allow_blocks`, no other block leaves, whatever an attacker adds or retypes.

use crate::gateway::Round;
use crate::random::Random;
use crate::run::{Run, demand};
use crate::wire::*;

fn round(random: &mut Random, run: &mut Run) {
    let round = Round::draw(random, |random, rule| {
        let kinds = random.some(&[193, 194, 195, PREVIOUS_NODE, AGE, HOP_COUNT], 6);
        (rule.allow_blocks, rule.monitor) = (Some((kinds, random.chance(70))), false);
    });
    let round = round.unwrap();
    let rule = &round.rule;
    round.check(random, run, |run, bundle, judged| {
        run.count("rejected for a block", judged.record.reason.is_some_and(|reason| reason.0 == 11));
        let Some(sent) = judged.sent.and_then(|sent| Parts::read(&sent)) else { return Ok(()) };
        run.count(
            "lost a block",
            Parts::read(bundle).unwrap().blocks.iter().any(|block| !rule.allows(block.kind)),
        );
        let is_signed = |number| {
            let mut bibs =
                sent.blocks.iter().filter(|block| block.kind == BIB).filter_map(|block| block.asb());
            bibs.any(|bib| bib.targets().any(|target| target == number))
        };
        sent.blocks.iter().try_for_each(|block| {
            let may_leave = rule.allows(block.kind)
                || block.kind == MANIFEST && is_signed(block.number)
                || block.kind == PREVIOUS_NODE && rule.forwarding;
            demand(may_leave, "a block that leaves is listed", || format!("block {}", block.number))
        })
    });
}

#[test]
fn only_listed_blocks_leave() {
    Run::of(round).conclude(&[("forwarded", 12), ("lost a block", 3), ("rejected for a block", 1)]);
}
