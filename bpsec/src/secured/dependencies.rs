//! What each received operation depends on besides its target, and which edits therefore break it.

use bpgate_bundle::Block;

use super::SecuredBundle;
use super::history::Fact;
use crate::asb::Asb;
use crate::context::NamedBlock;
use crate::{Context, Scope, Service};

/// The blocks in the scope of a security block's operations, apart from their targets and the primary block.
#[derive(Debug, Clone, Default)]
pub(super) enum Reach {
    /// So it is under RFC 9173. Of a context that we do not know, nothing else can be said.
    #[default]
    Nothing,
    Blocks(Box<[NamedBlock]>),
    /// It cannot be read, so any block that is not a security block may be in it.
    Unknown,
}

/// A security block that remains, and whose operations reach beyond their targets.
pub(super) struct Dependent<'a> {
    pub service: Service,
    pub block: u64,
    pub reach: &'a Reach,
    pub is_hidden: bool,
}

impl SecuredBundle {
    /// Reads the reach of `block`, whose data is plaintext and is what `asb` indexes.
    #[inline]
    pub(super) fn read_reach(&self, service: Service, block: Block<'_>, asb: &Asb) -> Reach {
        if asb.context == Context::Cose.id(service) {
            self.read_cose_reach(service, block, asb)
        } else {
            Reach::Nothing
        }
    }

    /// The scope is a parameter, so it is the same for every operation of the block.
    #[inline(never)]
    fn read_cose_reach(&self, service: Service, block: Block<'_>, asb: &Asb) -> Reach {
        let coverage = asb.operations.first().and_then(|operation| {
            let (context, received) = self.received_in(service, block, asb, operation).ok()?;
            context.coverage(&received, self.options.key_id_parameter).ok()
        });
        match coverage {
            Some(coverage) if coverage.other_blocks.is_empty() => Reach::Nothing,
            Some(coverage) => Reach::Blocks(coverage.other_blocks.into_boxed_slice()),
            None => Reach::Unknown,
        }
    }

    pub(super) fn dependents(&self) -> impl Iterator<Item = Dependent<'_>> {
        let readable = self.known.blocks.iter().filter(|block| block.remaining > 0).map(|block| Dependent {
            service: block.service,
            block: block.number,
            reach: &block.reach,
            is_hidden: false,
        });
        let hidden = self.known.hidden.iter().map(|(block, hidden)| Dependent {
            service: Service::Bib,
            block,
            reach: &hidden.reach,
            is_hidden: true,
        });
        let conflicts =
            self.known.conflicts.iter().filter(|conflict| conflict.hides_bib || conflict.has_reach);
        let conflicting = conflicts.map(|conflict| Dependent {
            service: conflict.service,
            block: conflict.block,
            reach: &Reach::Unknown,
            is_hidden: false,
        });
        readable
            .chain(hidden)
            .chain(conflicting)
            .filter(|dependent| !matches!(dependent.reach, Reach::Nothing))
    }

    /// A block that `dependent` depends on or may depend on, and that is no longer what it needs.
    pub(super) fn lost_dependency(&self, dependent: &Dependent<'_>) -> Option<u64> {
        let history = &self.known.history;
        let named = match dependent.reach {
            Reach::Nothing => return None,
            Reach::Unknown => return history.lost_content,
            Reach::Blocks(named) => named,
        };
        // A hidden BIB is verified once everything is decrypted, so encryption does not matter to it.
        let arrived_hidden = dependent.is_hidden && !history.has(dependent.block, Fact::Encrypted)
            || history.has(dependent.block, Fact::Decrypted);
        let is_lost = |&&NamedBlock { number, with_data }: &&NamedBlock| {
            history.has(number, Fact::Removed)
                || with_data
                    && (history.has(number, Fact::Replaced)
                        || history.has(number, Fact::Decrypted) && !arrived_hidden
                        || history.has(number, Fact::Encrypted) && !dependent.is_hidden)
        };
        named.iter().find(is_lost).map(|block| block.number)
    }

    /// Whether an operation may have this block's data in its scope.
    pub(super) fn may_be_in_scope(&self, number: u64) -> bool {
        self.dependents()
            .any(|dependent| dependent.may_name(|block| block.number == number && block.with_data))
    }

    /// Whether every other block in the scope of an operation is one that `is_known` picks.
    pub(crate) fn has_only_in_scope(
        &self,
        service: Service,
        target: u64,
        is_known: impl Fn(u64) -> bool,
    ) -> bool {
        let holder = self.operation(service, target).map(|operation| operation.block);
        let mut own = self.dependents().filter(|dependent| Some(dependent.block) == holder);
        !own.any(|dependent| dependent.may_name(|block| !is_known(block.number)))
    }

    /// Changing the primary block's CRC breaks every operation that covers it.
    #[inline(never)]
    pub(super) fn may_cover_primary(&self) -> bool {
        !self.known.conflicts.is_empty()
            || self.has_hidden_bib()
            || self
                .known
                .blocks
                .iter()
                .any(|block| block.has_absent_target && self.bundle.block(block.number).is_some())
            || self.operations().any(|operation| {
                self.scope(operation.service, operation.target)
                    .ok()
                    .is_none_or(|scope| scope.contains(Scope::PRIMARY))
            })
    }
}

impl Dependent<'_> {
    pub fn may_name(&self, is_meant: impl Fn(&NamedBlock) -> bool) -> bool {
        match self.reach {
            Reach::Nothing => false,
            Reach::Blocks(named) => named.iter().any(is_meant),
            Reach::Unknown => true,
        }
    }
}
