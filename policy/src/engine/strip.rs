//! `strip`.

use bpgate_bpsec::Service;

use super::Fault;
use super::case::Case;
use crate::rules::{Strip, Target};

impl Case<'_> {
    /// Blocks go first: they take their hidden BIBs along, which could not be stripped alone. Under `audit`,
    /// the pairs stay.
    pub(super) fn strip(&mut self) -> Result<(), Fault> {
        for strip in &self.rule.strip {
            let Strip::Block(block_type) = *strip else { continue };
            for number in self.numbers_of(Target::Block(block_type)) {
                if self.is_in_pair(number) {
                    continue;
                }
                let stripped = self.secured.strip_block(number);
                if self.insist(stripped, Service::Bib, number)?.is_some() {
                    self.explain(|_| format!("Strip: block {number} (type {block_type}) is removed, with every operation on it."));
                }
            }
        }
        for strip in &self.rule.strip {
            let Strip::Bib(target) = *strip else { continue };
            for number in self.numbers_of(target) {
                if self.is_in_pair(number) {
                    continue;
                }
                let stripped = self.secured.strip_bib(number);
                if self.insist(stripped, Service::Bib, number)? == Some(true) {
                    self.explain(|case| {
                        format!("Strip: the BIB on {} is removed, unchecked.", case.name_of(number))
                    });
                }
            }
        }
        Ok(())
    }
}
