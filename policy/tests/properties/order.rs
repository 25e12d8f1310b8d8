//! The order of a rule's entries, and of the targets in one, decides nothing.

use crate::gateway::{GATEWAY_NODE, Gateway, Round};
use crate::random::Random;
use crate::run::{Run, demand};

fn round(random: &mut Random, run: &mut Run) {
    let round = Round::draw(random, |_, _| {}).unwrap();
    let text = round.rule.to_string();
    let Some(rule) = (0..4).map(|_| round.rule.shuffled(random)).find(|rule| rule.to_string() != text) else {
        return;
    };
    let shuffled = Gateway::of(&rule, GATEWAY_NODE);
    round.check(random, run, |run, bundle, judged| {
        let (one, other) = (judged.record, shuffled.judge(bundle)?.record);
        run.count("rejected for a security event", one.reason.is_some_and(|reason| reason.0 >= 12));
        let particulars =
            || format!("{:?} against {:?} under\n{}", one.reason, other.reason, shuffled.describe(bundle));
        demand(one.verdict == other.verdict, "the order does not change the verdict", particulars)?;
        demand(one.reason == other.reason, "the order does not change the reason", particulars)
    });
}

#[test]
fn shuffling_the_entries_changes_neither_the_verdict_nor_the_reason() {
    Run::of(round).conclude(&[("forwarded", 18), ("edited", 12), ("rejected for a security event", 30)]);
}
