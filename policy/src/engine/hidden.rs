//! BIBs that a BCB hides. One goes with the BCB on its target, so the keys that opened a BCB are tried on it.

use bpgate_bpsec::{SecurityError, Service};
use bpgate_bundle::Eid;
use smallvec::SmallVec;

use super::case::{Case, Finding};
use super::require::{Entry, security_role};
use super::{Fault, SecurityRole};
use crate::rules::Event;

/// A confidentiality operation, as it arrived.
pub(super) struct Bcb {
    target: u64,
    block: u64,
    /// Its security source and context.
    origin: (Eid, i64),
}

impl<'a> Case<'a> {
    pub(super) fn bcb_on(&self, target: u64) -> Option<Bcb> {
        let found = self.secured.operation(Service::Bcb, target)?;
        Some(Bcb { target, block: found.block, origin: (found.security_source.clone(), found.context_id) })
    }

    /// A hidden BIB comes into the open once all that it covers is plaintext.
    pub(super) fn open_hidden_bibs(&mut self, openers: &[Entry<'a>], verified: &[Bcb]) -> Result<(), Fault> {
        if verified.is_empty() {
            return Ok(());
        }
        let unverified = self.secured.encrypted_content().filter_map(|number| self.bcb_on(number));
        let others =
            Vec::from_iter(unverified.filter(|bcb| verified.iter().all(|ours| ours.target != bcb.target)));
        for bib in self.secured.hidden_bibs().collect::<SmallVec<[u64; 2]>>() {
            let mut failure = None;
            for &opener in openers {
                match self.open_hidden_bib(bib, opener) {
                    Ok(()) => {
                        failure = None;
                        break;
                    }
                    Err(error) => failure = Some((Finding::of(error, Service::Bcb, bib)?, opener.0)),
                }
            }
            let Some((finding, entry)) = failure else { continue };
            if self.bcb_on(bib).is_some_and(|bcb| may_belong_to_others(&bcb, verified, &others)) {
                self.note(format!("the hidden BIB {bib} does not open, and is taken to go with ciphertext that is not checked"));
                continue;
            }
            self.record_operation(Service::Bcb, security_role(entry), bib, false);
            self.raise(finding, entry.events.action(Event::Failed));
        }
        Ok(())
    }

    fn open_hidden_bib(&mut self, number: u64, opener: Entry<'a>) -> Result<(), SecurityError> {
        let (verified, bib) = self.secured.peek_hidden_bib(number, &self.local_parameters(opener))?;
        let stays_hidden = bib.targets().iter().any(|&target| self.secured.is_encrypted(target));
        if !stays_hidden {
            self.secured.reveal(bib)?;
        }
        let role = if stays_hidden { SecurityRole::Verifier } else { SecurityRole::Acceptor };
        self.record_success(Service::Bcb, role, number, verified);
        Ok(())
    }
}

/// A node hides a BIB as it encrypts that BIB's target, so both BCBs have one origin.
fn may_belong_to_others(hiding: &Bcb, verified: &[Bcb], others: &[Bcb]) -> bool {
    verified.iter().all(|ours| ours.block != hiding.block)
        && others.iter().any(|other| other.origin == hiding.origin)
}
