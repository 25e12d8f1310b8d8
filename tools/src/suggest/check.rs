//! Evaluates the drafted rules on the input and on forgeries of it, and says where they fall short.

use anyhow::{Result, ensure};
use bpgate_bpsec::Service;
use bpgate_bundle::{Bundle, BundleBuilder, DtnTime, Eid, PAYLOAD_NUMBER};
use bpgate_policy::rules::Verdict;
use bpgate_policy::{Arrival, Policy, Traffic};

use super::draft::{Draft, Mark};
use super::flow::Sample;
use super::spool::{Spool, Spooled};

#[derive(Default)]
struct Results {
    rejected: Sample,
    unsigned_passes: bool,
    changed_passes: bool,
    unauthenticated: bool,
}

/// Adds what it finds to the drafts' comments, and gives the number of bundles that pass.
pub fn run(policy: &Policy, spool: &mut Spool, drafts: &mut [Draft]) -> Result<u64> {
    let mut results: Vec<Results> = drafts.iter().map(|_| Results::default()).collect();
    let mut passed = 0;
    spool.for_each(|Spooled { flow, time, origin, bundle }| {
        let flow = drafts.get(flow).and_then(|whole| whole.flow.part_for(&bundle)).unwrap_or(flow);
        let (Some(draft), Some(results)) = (drafts.get(flow), results.get_mut(flow)) else { return Ok(()) };
        let arrival = Arrival::new(&draft.flow.id.from, &draft.flow.id.to, time);
        let passes = |copy: Bundle| {
            let decision = policy.evaluate(&arrival, copy.encode().to_vec().as_slice().into());
            decision.is_ok_and(|decision| decision.record.verdict == Verdict::Forward)
        };
        match policy.evaluate(&arrival, bundle.clone().into_buffer()).map(|decision| decision.record) {
            Ok(record) if record.verdict == Verdict::Forward => {
                passed += 1;
                results.unauthenticated |= !record.authenticated;
                results.unsigned_passes = results.unsigned_passes || passes(unsigned(bundle.clone()));
                results.changed_passes = results.changed_passes || passes(changed(bundle));
            }
            Ok(record) => results.rejected.add(|| format!("{origin}: {}", record.detail.unwrap_or_default())),
            Err(fault) => results.rejected.add(|| format!("{origin}: {fault}")),
        }
        Ok(())
    })?;
    for (draft, results) in drafts.iter_mut().zip(results).filter(|(draft, _)| !draft.lines.is_empty()) {
        check_other_sources(policy, draft)?;
        results.report(draft);
    }
    Ok(passed)
}

impl Results {
    fn report(self, draft: &mut Draft) {
        if self.rejected.count > draft.flow.left_out() {
            draft.comment(Mark::LeftOut, format!("this rule does not pass {}.", self.rejected));
        }
        let caution = match self {
            Self { changed_passes: true, .. } if draft.flow.id.fragment => {
                "a fragment's payload cannot be verified, so anyone can send any payload in fragments. Remove this \
                 rule if the sender can keep its bundles whole."
            }
            Self { unsigned_passes: true, .. } => {
                "an unsigned copy passes, so anyone can send as this source."
            }
            Self { changed_passes: true, .. } => "a copy with a changed payload passes.",
            Self { unauthenticated: true, .. } => {
                "nothing that is verified proves the primary block, so a payload can be sent again under this \
                 source, with new times or from another flow that shares the key."
            }
            _ if !draft.ties_payload() => {
                "the payload is not tied to the primary block, so an old payload passes under a new one."
            }
            _ => return,
        };
        draft.comment(Mark::Caution, caution);
    }
}

fn unsigned(mut bundle: Bundle) -> Bundle {
    let secure = bundle.blocks().filter(|block| Service::of_block_type(block.header.block_type).is_some());
    let numbers: Vec<u64> = secure.map(|block| block.header.number).collect();
    numbers.into_iter().for_each(|number| bundle.remove(number));
    bundle
}

fn changed(mut bundle: Bundle) -> Bundle {
    match bundle.data_mut(PAYLOAD_NUMBER).and_then(<[u8]>::last_mut) {
        Some(byte) => *byte ^= 1,
        None => bundle.set_data(PAYLOAD_NUMBER, vec![0]),
    }
    bundle
}

/// Fails if the rule matches a source next to its own, as it would if the EID had become a wildcard.
fn check_other_sources(policy: &Policy, draft: &Draft) -> Result<()> {
    let id = &draft.flow.id;
    let others = match id.source.clone() {
        Eid::Ipn { allocator, node, service } => vec![
            Eid::Ipn { allocator: allocator ^ 1, node, service },
            Eid::Ipn { allocator, node: node ^ 1, service },
            Eid::Ipn { allocator, node, service: service ^ 1 },
        ],
        Eid::Dtn(ssp) => {
            vec![Eid::Dtn(format!("{ssp}x").into()), Eid::Dtn(ssp.replacen("//", "//x", 1).into())]
        }
        _ => vec![Eid::ipn(1, 0)],
    };
    for other in others {
        let builder = BundleBuilder::new(other.clone(), id.destination.clone()).created(DtnTime(1), 0);
        let builder = id
            .has_block
            .iter()
            .fold(builder, |builder, service| builder.block(service.0.block_type(), 0, [0]));
        let bytes = if id.fragment { builder.fragment(0, 2) } else { builder }.payload([0]).build();
        let Ok(bundle) = Bundle::parse(bytes.as_slice().into()) else { continue };
        let rule = policy.rules().first_match(&Traffic::new(&bundle, bytes.len(), &id.from, &id.to, None));
        let name = rule.and_then(|rule| policy.rules().rules().get(rule)?.name.as_deref());
        ensure!(name != Some(&draft.name), "the rule for {} would also match {other}", id.source);
    }
    Ok(())
}
