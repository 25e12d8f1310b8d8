//! What security blocks can carry that no verification looks at.

use super::SecuredBundle;
use super::history::Fact;
use crate::{Context, Key, Operation, Service, cose};

impl SecuredBundle {
    /// The operations of a fragment whose targets it does not hold. Nobody can check them here.
    pub fn operations_on_absent_targets(&self) -> impl Iterator<Item = Operation<'_>> {
        let blocks =
            self.known.blocks.iter().filter(|block| block.has_absent_target && self.exists(block.number));
        blocks.flat_map(move |block| {
            let targets = block.asb.operations.iter().map(|operation| operation.target);
            targets
                .filter(move |&target| !self.exists(target) && !self.known.history.has(target, Fact::Removed))
                .map(move |target| block.operation(target))
        })
    }

    /// For an operation that `key` has verified, a part that the verification passed over, in words: an unknown
    /// COSE header, a second signer or recipient, or oversized unprotected headers. `None` if there is no such part,
    /// or the operation is gone.
    pub fn unchecked_part(&self, service: Service, target: u64, key: &Key) -> Option<String> {
        match self.received(service, target).ok()? {
            (Context::Rfc9173, _) => None,
            (Context::Cose, operation) => cose::unchecked_part(operation, key, self.options.key_id_parameter)
                .unwrap_or_else(|error| Some(format!("a part that cannot be read ({error})"))),
        }
    }
}
