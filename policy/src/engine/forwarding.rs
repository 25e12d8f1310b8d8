//! The previous node, age and hop count blocks, kept as a forwarding node must (RFC 9171 sections 4.4 and 5.4).

use bpgate_bpsec::Service;
use bpgate_bundle::cbor::Writer;
use bpgate_bundle::{Block, CrcType, Eid, HopCount, Reason, block_type};

use super::Fault;
use super::case::Case;
use crate::rules::Strip;

impl Case<'_> {
    pub(super) fn act_as_forwarder(&mut self) -> Result<(), Fault> {
        let Some(forwarding) = self.arrival.forwarding else { return Ok(()) };
        if let Some(HopCount { limit, count }) = self.readable(block_type::HOP_COUNT, Block::as_hop_count) {
            if count >= limit {
                self.reject(
                    Reason::HOP_LIMIT_EXCEEDED,
                    format!("one more hop would exceed its limit of {limit}"),
                );
                return Ok(());
            }
            self.update(block_type::HOP_COUNT, Some(HopCount { limit, count: count + 1 }.to_data()));
        } else {
            self.update(block_type::HOP_COUNT, None);
        }
        let older = self.readable(block_type::AGE, Block::as_age).map(|age| {
            let mut data = Vec::new();
            data.put_uint(age.saturating_add(forwarding.held.as_millis().try_into().unwrap_or(u64::MAX)));
            data
        });
        self.update(block_type::AGE, older);
        self.replace_previous_node(forwarding.node)
    }

    fn number_of(&self, block_type: u64) -> Option<u64> {
        self.secured.bundle().blocks_of_type(block_type).next().map(|block| block.header.number)
    }

    fn readable<'s, T, E>(
        &'s self,
        block_type: u64,
        read: impl FnOnce(&Block<'s>) -> Result<T, E>,
    ) -> Option<T> {
        let number = self.number_of(block_type).filter(|&number| !self.secured.is_encrypted(number))?;
        read(&self.secured.bundle().block(number)?).ok()
    }

    /// A protected block stays as it is: a stale count does less harm than a broken signature.
    fn update(&mut self, block_type: u64, data: Option<Vec<u8>>) {
        let Some(number) = self.number_of(block_type) else { return };
        if data.is_some_and(|data| self.secured.replace_unprotected(number, data)) {
            self.explain(|case| {
                format!("As a forwarding node, the gateway updates {}.", case.name_of(number))
            });
        } else {
            self.note(format!("{} is protected, so it is not updated", self.name_of(number)));
        }
    }

    /// The old block must go even if it is protected, since it would name the wrong node.
    fn replace_previous_node(&mut self, node: &Eid) -> Result<(), Fault> {
        if self.rule.strip.contains(&Strip::Block(block_type::PREVIOUS_NODE)) {
            return Ok(());
        }
        let mut data = Vec::new();
        node.encode(&mut data);
        self.explain(|_| format!("As a forwarding node, the gateway names {node} as the previous node."));
        if let Some(number) = self.number_of(block_type::PREVIOUS_NODE) {
            if !self.secured.is_protected(number) {
                self.secured.replace_unprotected(number, data);
                return Ok(());
            }
            let stripped = self.secured.strip_block(number);
            if self.insist(stripped, Service::Bib, number)?.is_none() {
                return Ok(());
            }
            self.note(format!(
                "the previous node, block {number}, is replaced, and the operations on it go with it"
            ));
        }
        // The block is optional (section 4.4.1), so having no room for it is no cause to reject.
        if let Err(cause) = self.secured.add_block(block_type::PREVIOUS_NODE, 0, data, CrcType::Crc32) {
            self.note(format!("no previous node block is added: {cause}"));
        }
        Ok(())
    }
}
