//! Reading security blocks into the index, and the rules that they must keep (RFC 9172 sections 3.2 to 3.9).

use bpgate_bundle::cbor::CborError;
use bpgate_bundle::{BlockHeader, Lapse, NumberMap, PAYLOAD_NUMBER, PRIMARY_NUMBER, block_flags, block_type};
use smallvec::SmallVec;

use super::dependencies::Reach;
use super::{Place, SecuredBundle, SecurityBlock};
use crate::asb::Asb;
use crate::{Context, Dialect, Service};

/// A security block that cannot be read or that breaks a rule.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conflict {
    /// Whether it is a BIB or a BCB.
    pub service: Service,
    /// Its block number.
    pub block: u64,
    /// Its targets that exist, in ascending order; `None` if it cannot be read.
    pub targets: Option<Vec<u64>>,
    /// The target at fault, if one is.
    pub target: Option<u64>,
    /// The rule that it breaks, as a sentence without its full stop.
    pub cause: String,
    /// It cannot be read within the limit on nesting.
    pub too_deep: bool,
    /// It is a BCB on a BIB, which may cover anything.
    pub(super) hides_bib: bool,
    /// Its scope names further blocks, or may.
    pub(super) has_reach: bool,
}

impl Conflict {
    pub(super) fn may_target(&self, number: u64) -> bool {
        self.targets.as_ref().is_none_or(|targets| targets.binary_search(&number).is_ok())
    }

    pub(super) fn encrypts(&self, number: u64) -> bool {
        self.service == Service::Bcb && self.targets.is_some() && self.may_target(number)
    }
}

impl SecuredBundle {
    /// BCBs come first, because they say which BIBs are ciphertext.
    pub(super) fn read_security_blocks(&mut self) {
        let mut headers = SmallVec::<[BlockHeader; 4]>::new();
        for header in self.bundle.blocks().map(|block| block.header) {
            if Service::of_block_type(header.block_type).is_some() {
                headers.push(header);
            }
        }
        if headers.is_empty() {
            return;
        }
        for service in [Service::Bcb, Service::Bib] {
            for &header in headers.iter().filter(|header| header.block_type == service.block_type()) {
                if service == Service::Bcb || !self.is_encrypted(header.number) {
                    self.read_security_block(service, header);
                }
            }
        }
        if self.known.blocks.iter().any(|block| block.service == Service::Bcb) {
            self.index_hidden_bibs();
            self.check_hidden_bib_count();
        }
    }

    pub(super) fn parse_asb(&self, data: &[u8], dialect: Dialect) -> Result<Asb, CborError> {
        Asb::parse(data, dialect, &self.bundle.primary().source, self.bundle.limits())
    }

    /// Indexes a received block, or sets it aside as a conflict.
    pub(super) fn read_security_block(&mut self, service: Service, header: BlockHeader) {
        let Some(block) = self.bundle.block(header.number) else { return };
        let data = block.data;
        let asb = match self.parse_asb(data, self.options.dialect) {
            Ok(asb) => asb,
            Err(error) => {
                let hint = match self.parse_asb(data, Dialect::Draft21) {
                    Ok(_) => "; it can be in the dialect draft-21",
                    Err(_) => "",
                };
                let cause = format!("{service} {} cannot be read: {error}{hint}", header.number);
                return self.known.conflicts.push(Conflict {
                    service,
                    block: header.number,
                    targets: None,
                    target: None,
                    cause,
                    too_deep: matches!(error, CborError::TooDeep { .. }),
                    hides_bib: false,
                    has_reach: false,
                });
            }
        };
        let is_clear_bib = service == Service::Bib
            && asb.operations.iter().any(|operation| self.known.bcbs.contains(operation.target));
        self.lapses.note_if(is_clear_bib, Lapse::ClearBib);
        if let Some((target, fault)) = self.first_fault(service, header, &asb) {
            return self.add_conflict(service, header.number, &asb, target, &fault);
        }
        let source_is_stated = asb.source_bytes(data).is_some();
        self.lapses.note_if(asb.saw_long_form, Lapse::LongForm);
        self.lapses.note_if(asb.saw_bad_dtn_syntax, Lapse::DtnEidSyntax);
        self.lapses.note_if(source_is_stated && !asb.source.is_node_id(), Lapse::SourceNotNodeId);
        if service == Service::Bcb {
            let on_payload = asb.operations.iter().any(|operation| operation.target == PAYLOAD_NUMBER);
            self.lapses.note_if(
                on_payload && header.flags & block_flags::REPLICATE == 0,
                Lapse::PayloadBcbNotReplicated,
            );
            self.lapses.note_if(
                asb.context == Context::Rfc9173.id(service) && asb.operations.len() > 1,
                Lapse::SharedIv,
            );
        }
        let reach = self.read_reach(service, block, &asb);
        self.push_block(service, header.number, asb, Some(reach));
    }

    /// `reach` is given for a block whose operations were received, and not for one that is made here.
    #[inline]
    pub(super) fn push_block(&mut self, service: Service, number: u64, asb: Asb, reach: Option<Reach>) {
        let (block, mut remaining) = (self.known.blocks.len() as u32, 0);
        for (operation, target) in (0..).zip(asb.operations.iter().map(|operation| operation.target)) {
            if self.exists(target) {
                self.index_mut(service).insert(target, Place { block, operation });
                remaining += 1;
            } else {
                // The target is in another fragment, and a block that is added here must not pass for it.
                self.bundle.reserve_number(target);
            }
        }
        let (received, has_absent_target) = (reach.is_some(), remaining < asb.operations.len());
        let outdated = received && self.options.dialect == Dialect::Draft21;
        let reach = reach.unwrap_or_default();
        self.known.blocks.push(SecurityBlock {
            number,
            service,
            asb,
            reach,
            remaining,
            has_absent_target,
            outdated,
            received,
        });
    }

    #[cold]
    pub(super) fn add_conflict(
        &mut self,
        service: Service,
        block: u64,
        asb: &Asb,
        target: Option<u64>,
        fault: &str,
    ) {
        let named = asb.operations.iter().map(|operation| operation.target);
        let (mut targets, absent): (Vec<u64>, Vec<u64>) = named.partition(|&target| self.exists(target));
        // A block that is added here must not become its target.
        absent.into_iter().for_each(|target| self.bundle.reserve_number(target));
        targets.sort_unstable();
        targets.dedup();
        let cause = format!("{service} {block} {fault}");
        let reach = self.bundle.block(block).map(|block| self.read_reach(service, block, asb));
        self.known.conflicts.push(Conflict {
            hides_bib: service == Service::Bcb && targets.iter().any(|&target| self.is_bib(target)),
            has_reach: !matches!(reach, Some(Reach::Nothing)),
            service,
            block,
            targets: Some(targets),
            target,
            cause,
            too_deep: false,
        });
    }

    pub(super) fn exists(&self, number: u64) -> bool {
        number == PRIMARY_NUMBER || self.bundle.block(number).is_some()
    }

    fn first_fault(&self, service: Service, header: BlockHeader, asb: &Asb) -> Option<(Option<u64>, String)> {
        if service == Service::Bcb && header.flags & block_flags::DISCARD_IF_UNPROCESSED != 0 {
            return Some((None, "has the discard flag, which would leave ciphertext behind".into()));
        }
        // A replicated block reaches fragments that its other targets do not.
        let targets_may_be_elsewhere =
            self.bundle.primary().fragment.is_some() && header.flags & block_flags::REPLICATE != 0;
        let mut seen = NumberMap::default();
        asb.operations.iter().find_map(|operation| {
            let target = operation.target;
            let fault = if seen.insert(target, ()).is_some() {
                "twice"
            } else if targets_may_be_elsewhere && !self.exists(target) {
                return None;
            } else {
                self.objection(service, target)?
            };
            let gap = if fault == "twice" { " " } else { ", " };
            Some((Some(target), format!("targets block {target}{gap}{fault}")))
        })
    }

    /// Why a further operation of `service` may not have this target.
    pub(super) fn objection(&self, service: Service, target: u64) -> Option<&'static str> {
        let target_type = self.bundle.block(target).map(|block| block.header.block_type);
        Some(match (service, target_type) {
            (_, None) if target != PRIMARY_NUMBER => "which does not exist",
            (Service::Bcb, None) => "which is the primary block",
            (_, Some(block_type::BCB)) => "which is a BCB",
            (Service::Bib, Some(block_type::BIB)) => "which is a BIB",
            (Service::Bcb, _) if self.known.bcbs.contains(target) => "which another BCB already encrypts",
            (Service::Bib, _) if self.known.bibs.contains(target) => "which another BIB already covers",
            (Service::Bib, _) if self.known.bcbs.contains(target) && !self.options.allow_clear_bib => {
                "which is encrypted, and is not encrypted with it (the lapse clear_bib)"
            }
            _ => return None,
        })
    }

    fn check_hidden_bib_count(&mut self) {
        for bib in self.surplus_hidden_bibs().collect::<Vec<_>>() {
            let Some(place) = self.known.bcbs.get(bib) else { continue };
            let Some(SecurityBlock { number, asb, .. }) = self.take_operations(place.block as usize) else {
                continue;
            };
            for operation in &asb.operations {
                self.known.hidden.remove(operation.target);
            }
            self.add_conflict(
                Service::Bcb,
                number,
                &asb,
                Some(bib),
                &format!("targets BIB {bib}, but shares no target with it"),
            );
        }
    }
}
