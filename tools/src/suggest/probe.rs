//! Finds the security operations of one bundle, and the keys that verify them.

use std::sync::Arc;

use bpgate_bpsec::{
    Context, Dialect, Key, KeySet, LocalParameters, Proof, ReadOptions, Scope, SecuredBundle, SecurityError,
    Service, Usage, Verified,
};
use bpgate_bundle::{Bundle, DtnTime, Eid, Lapse, PRIMARY_NUMBER, block_type};

/// A block type, or `None` for the primary block.
pub type Target = Option<u64>;

/// One operation of a bundle.
pub struct Found {
    pub service: Service,
    pub target: Target,
    pub security_source: Eid,
    pub context: Option<Context>,
    pub scope: Scope,
    /// It is a BIB's, and can be checked only once a BCB is accepted.
    pub hidden: bool,
    /// It verified, but anyone could have made it.
    pub anonymous: bool,
    /// The ids of the keys that it takes, or why it did not verify.
    pub keys: Result<Vec<String>, String>,
}

#[derive(Default)]
pub struct Findings {
    pub operations: Vec<Found>,
    /// Why every rule would reject the bundle.
    pub conflict: Option<String>,
    pub has_clear_bib: bool,
    /// An encrypted BIB that no key opens.
    pub has_unopened_bib: bool,
}

/// The given keys, by the service that they can check.
pub struct Prober {
    for_bibs: Vec<Arc<Key>>,
    for_bcbs: Vec<Arc<Key>>,
}

impl Prober {
    pub fn new(keys: &KeySet) -> Self {
        let [for_bibs, for_bcbs] = Service::ALL.map(|service| {
            let dialect = Dialect::default();
            let usage = Usage { service, as_source: false, context: None, algorithm: None, dialect };
            keys.iter().filter(|key| key.suits(usage).is_ok()).cloned().collect()
        });
        Self { for_bibs, for_bcbs }
    }

    /// Works on a copy, in the order of a rule: BCBs, the BIBs that they hid, then BIBs. The keys in `likely` are
    /// tried first.
    pub fn probe(&self, bundle: &Bundle, dialect: Dialect, now: DtnTime, likely: &[String]) -> Findings {
        let mut options = ReadOptions::default();
        (options.dialect, options.allow_clear_bib) = (dialect, true);
        let mut probe = Probe { secured: SecuredBundle::read_with(bundle.clone(), options), now, likely };
        let has_clear_bib = probe.secured.lapses().contains(Lapse::ClearBib);
        let readable: Vec<u64> =
            probe.targets(Service::Bib).into_iter().filter(|&bib| !probe.secured.is_encrypted(bib)).collect();
        let bcbs = probe.targets(Service::Bcb).into_iter();
        let mut operations: Vec<Found> =
            bcbs.filter_map(|target| probe.operation(Service::Bcb, target, &self.for_bcbs)).collect();
        let has_unopened_bib = probe.open_bibs(&self.for_bcbs, &mut operations);
        for target in probe.targets(Service::Bib) {
            let found = probe.operation(Service::Bib, target, &self.for_bibs);
            operations.extend(found.map(|found| Found { hidden: !readable.contains(&target), ..found }));
        }
        let conflict = probe.secured.conflicts().first().map(|conflict| conflict.cause.to_string());
        Findings { operations, conflict, has_clear_bib, has_unopened_bib }
    }
}

struct Probe<'a> {
    secured: SecuredBundle,
    now: DtnTime,
    likely: &'a [String],
}

impl Probe<'_> {
    fn targets(&self, service: Service) -> Vec<u64> {
        let operations = self.secured.operations().filter(|operation| operation.service == service);
        operations.map(|operation| operation.target).collect()
    }

    /// `None` for an operation that no entry can name: on a BIB, or on a block of another fragment.
    fn operation(&mut self, service: Service, number: u64, keys: &[Arc<Key>]) -> Option<Found> {
        let target = match number {
            PRIMARY_NUMBER => None,
            _ => Some(self.secured.bundle().block(number)?.header.block_type),
        };
        if matches!(target, Some(0 | block_type::BIB)) {
            return None;
        }
        let operation = self.secured.operation(service, number)?;
        let security_source = operation.security_source.clone();
        let context = Context::from_id(operation.context_id, service);
        let scope = self.secured.scope(service, number).unwrap_or(Scope::NONE);
        let outcome = self.verify(service, number, keys);
        let anonymous = matches!(outcome, Ok((_, true)));
        let keys = outcome.map(|(keys, _)| keys);
        Some(Found { service, target, security_source, context, scope, hidden: false, anonymous, keys })
    }

    /// Gives whether a BIB stays closed. A rule tries the keys of its entries on such a BIB, and rejects the bundle
    /// if none fits. So the BIB's key goes to the BCBs from the same source, or their entries cannot verify.
    fn open_bibs(&mut self, keys: &[Arc<Key>], bcbs: &mut [Found]) -> bool {
        let mut stays_closed = false;
        for bib in self.secured.hidden_bibs().collect::<Vec<_>>() {
            let source = self.secured.operation(Service::Bcb, bib).map(|bcb| bcb.security_source.clone());
            let outcome = self.verify(Service::Bcb, bib, keys);
            stays_closed |= self.secured.is_encrypted(bib);
            for bcb in bcbs.iter_mut().filter(|bcb| Some(&bcb.security_source) == source.as_ref()) {
                match (&mut bcb.keys, &outcome) {
                    (Ok(keys), Ok((more, _))) => keys.extend_from_slice(more),
                    (Ok(_), Err(cause)) => {
                        bcb.keys = Err(format!("the BIB that it hides stays closed: {cause}"))
                    }
                    (Err(_), _) => {}
                }
            }
        }
        stays_closed
    }

    /// The fewest keys that verify the operation, and whether it is anonymous. A BCB is then accepted.
    fn verify(
        &mut self,
        service: Service,
        number: u64,
        keys: &[Arc<Key>],
    ) -> Result<(Vec<String>, bool), String> {
        let attempt = |keys: &[Arc<Key>]| {
            let local = LocalParameters::new(keys, self.now);
            let verified = match service {
                Service::Bib => self.secured.verify_bib(number, &local),
                Service::Bcb => self.secured.verify_bcb(number, &local),
            };
            verified.map(|verified| (Arc::clone(verified.key), is_anonymous(verified, number)))
        };
        let likely: Vec<_> = self.likely.iter().filter_map(|id| find(keys, id)).cloned().collect();
        let (key, anonymous) =
            attempt(&likely).or_else(|_| attempt(keys)).map_err(|error| self.cause(error))?;
        let mut needed = vec![key];
        if service == Service::Bcb && attempt(&needed).is_err() {
            // ECDH-SS also takes the sender's key.
            let mut senders = likely.iter().chain(keys).filter(|key| key.is_slow());
            let sender =
                senders.find(|&sender| attempt(&[&needed, [sender.clone()].as_slice()].concat()).is_ok());
            needed.extend(sender.cloned());
        }
        if service == Service::Bcb {
            // A BIB over other ciphertext does not open, and its BCB has verified all the same.
            let _ = self.secured.accept_bcb(number, &LocalParameters::new(&needed, self.now));
        }
        Ok((needed.iter().map(|key| key.id().to_owned()).collect(), anonymous))
    }

    fn cause(&self, error: SecurityError) -> String {
        match error {
            SecurityError::Failed(_) | SecurityError::Fault(_)
                if self.secured.bundle().primary().fragment.is_some() =>
            {
                "it is in a fragment".into()
            }
            // Their text lists every key.
            SecurityError::Failed(_) | SecurityError::Fault(_) => {
                "no given key that was valid verifies it".into()
            }
            other => other.to_string(),
        }
    }
}

/// `keys` are sorted by id.
fn find<'a>(keys: &'a [Arc<Key>], id: &str) -> Option<&'a Arc<Key>> {
    keys.get(keys.binary_search_by(|key| key.id().cmp(id)).ok()?)
}

fn is_anonymous(verified: Verified<'_>, target: u64) -> bool {
    let mut proof = Proof::default();
    proof.extend(verified);
    !proof.covers(target)
}
