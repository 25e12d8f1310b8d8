//! The previous node, age and hop count blocks, kept as a forwarding node must (RFC 9171 sections 4.4 and 5.4).

use bpgate_bpsec::Service;
use bpgate_bundle::cbor::Writer;
use bpgate_bundle::{Block, CrcType, Eid, HopCount, Reason, block_type};

use super::Fault;
use super::evaluation::Evaluation;
use crate::rules::Strip;

pub(super) fn apply(evaluation: &mut Evaluation<'_>) -> Result<(), Fault> {
    let Some(forwarding) = evaluation.arrival.forwarding else { return Ok(()) };
    if let Some(HopCount { limit, count }) = readable(evaluation, block_type::HOP_COUNT, Block::as_hop_count)
    {
        if count >= limit {
            evaluation.reject(
                Reason::HOP_LIMIT_EXCEEDED,
                format!("one more hop would exceed its limit of {limit}"),
            );
            return Ok(());
        }
        update(evaluation, block_type::HOP_COUNT, Some(HopCount { limit, count: count + 1 }.to_data()));
    } else {
        update(evaluation, block_type::HOP_COUNT, None);
    }
    let older = readable(evaluation, block_type::AGE, Block::as_age).map(|age| {
        let mut data = Vec::new();
        data.put_uint(age.saturating_add(forwarding.held.as_millis().try_into().unwrap_or(u64::MAX)));
        data
    });
    update(evaluation, block_type::AGE, older);
    replace_previous_node(evaluation, forwarding.node)
}

fn number_of(evaluation: &Evaluation<'_>, block_type: u64) -> Option<u64> {
    evaluation.secured.bundle().blocks_of_type(block_type).next().map(|block| block.header.number)
}

fn readable<'s, T, E>(
    evaluation: &'s Evaluation<'_>,
    block_type: u64,
    read: impl FnOnce(&Block<'s>) -> Result<T, E>,
) -> Option<T> {
    let number =
        number_of(evaluation, block_type).filter(|&number| !evaluation.secured.is_encrypted(number))?;
    read(&evaluation.secured.bundle().block(number)?).ok()
}

/// A protected block stays as it is: a stale count does less harm than a broken signature.
fn update(evaluation: &mut Evaluation<'_>, block_type: u64, data: Option<Vec<u8>>) {
    let Some(number) = number_of(evaluation, block_type) else { return };
    if data.is_some_and(|data| evaluation.secured.replace_unprotected(number, data)) {
        evaluation.explain(|evaluation| {
            format!("As a forwarding node, the gateway updates {}.", evaluation.name_of(number))
        });
    } else {
        let why = if evaluation.secured.is_protected(number) {
            "is protected"
        } else {
            "may be covered by another block's operation"
        };
        evaluation.note(format!("{} {why}, so it is not updated", evaluation.name_of(number)));
    }
}

/// The old block goes even if it is protected, since it would name the wrong node. It stays only where its
/// removal could break the protection of another block.
fn replace_previous_node(evaluation: &mut Evaluation<'_>, node: &Eid) -> Result<(), Fault> {
    if evaluation.rule.strip.contains(&Strip::Block(block_type::PREVIOUS_NODE)) {
        return Ok(());
    }
    let mut data = Vec::new();
    node.encode(&mut data);
    let old = number_of(evaluation, block_type::PREVIOUS_NODE);
    if let Some(number) = old.filter(|&number| !evaluation.secured.can_strip_block(number)) {
        let name = evaluation.name_of(number);
        evaluation.note(format!("{name} may be covered by another block's operation, so it is not replaced"));
        return Ok(());
    }
    evaluation.explain(|_| format!("As a forwarding node, the gateway names {node} as the previous node."));
    if let Some(number) = old {
        if !evaluation.secured.is_protected(number) {
            evaluation.secured.replace_unprotected(number, data);
            return Ok(());
        }
        let stripped = evaluation.secured.strip_block(number);
        if evaluation.or_reject(stripped, Service::Bib, number)?.is_none() {
            return Ok(());
        }
        evaluation.note(format!(
            "the previous node, block {number}, is replaced, and the operations on it go with it"
        ));
    }
    // The block is optional (section 4.4.1), so having no room for it is no cause to reject.
    if let Err(cause) = evaluation.secured.add_block(block_type::PREVIOUS_NODE, 0, data, CrcType::Crc32) {
        evaluation.note(format!("no previous node block is added: {cause}"));
    }
    Ok(())
}
