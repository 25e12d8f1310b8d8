//! What a bundle that leaves gives away and vouches for, as someone who holds every key finds out.

use std::collections::BTreeSet;
use std::sync::Arc;

use bpgate_bpsec::{Dialect, Key, LocalParameters, SecuredBundle, Service};
use bpgate_bundle::{Bundle, DtnTime, Eid};

/// The types that drawn files give to manifests, whose data holds hashes of random ciphertext.
pub const MANIFESTS: [u64; 2] = [240, 241];

/// Random IVs and the numbers of added blocks play no part in these.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fact {
    /// A block's type, and its data once decrypted.
    Block(u64, Vec<u8>),
    /// A block of this type is not encrypted.
    Plaintext(u64),
    /// The target's type, whether the gateway added it, and how it verifies.
    Operation(Service, u64, bool, String),
    Conflict(Service),
    Malformed,
}

pub fn facts(bytes: &[u8], gateway: &Eid, keys: &[(String, Vec<Arc<Key>>)]) -> BTreeSet<Fact> {
    let Ok(bundle) = Bundle::parse(bytes.into()) else { return [Fact::Malformed].into() };
    let mut secured = SecuredBundle::new(bundle);
    let content = |secured: &SecuredBundle| -> Vec<(u64, u64)> {
        let headers = secured.bundle().blocks().map(|block| (block.header.number, block.header.block_type));
        headers.filter(|&(_, code)| Service::of_block_type(code).is_none()).collect()
    };
    let (mut facts, mut unreadable) = (BTreeSet::new(), Vec::new());
    facts.extend(secured.conflicts().iter().map(|conflict| Fact::Conflict(conflict.service)));
    // At this time the key `expired` is still valid.
    let local = |keys| LocalParameters::new(Vec::as_slice(keys), DtnTime(1));
    let describe = |secured: &SecuredBundle, service, number| {
        let operation = secured.operation(service, number)?;
        let terms = format!(
            "{} {} {:?}",
            operation.security_source,
            operation.context_id,
            secured.scope(service, number).ok()
        );
        Some((operation.security_source == gateway, terms))
    };
    let hidden_bibs: Vec<_> =
        secured.hidden_bibs().map(|number| (number, Service::Bib.block_type())).collect();
    for (number, code) in content(&secured).into_iter().chain(hidden_bibs) {
        let Some((ours, terms)) = describe(&secured, Service::Bcb, number) else {
            facts.insert(Fact::Plaintext(code));
            continue;
        };
        let key = keys
            .iter()
            .find(|(_, key)| secured.accept_bcb(number, &local(key)).is_ok())
            .map(|(name, _)| name);
        unreadable.extend((ours && key.is_none()).then_some(number));
        facts.insert(Fact::Operation(Service::Bcb, code, ours, format!("{terms} {key:?}")));
    }
    let as_ion = SecuredBundle::read_as(Bundle::parse(bytes.into()).unwrap(), Dialect::Ion41, Some(240));
    for (number, code) in content(&secured).into_iter().chain([(0, 0)]) {
        let data = secured
            .bundle()
            .block(number)
            .filter(|_| !MANIFESTS.contains(&code) && !unreadable.contains(&number));
        facts.insert(Fact::Block(code, data.map(|block| block.data.to_vec()).unwrap_or_default()));
        if let Some((ours, terms)) = describe(&secured, Service::Bib, number) {
            let verifies = |secured: &SecuredBundle| {
                keys.iter()
                    .find(|(_, key)| secured.verify_bib(number, &local(key)).is_ok())
                    .map(|(name, _)| name)
            };
            let key = verifies(&secured).ok_or_else(|| verifies(&as_ion));
            facts.insert(Fact::Operation(Service::Bib, code, ours, format!("{terms} {key:?}")));
        }
    }
    facts
}
