use bpgate_bpsec::{Dialect, KeySet, LocalParameters, SecuredBundle, SecurityError, Service};
use bpgate_bundle::Bundle;

use crate::{NOW, plain_bundle};

/// Tries to accept every operation of a block with this data. That may fail, but never as a fault of ours, and
/// a failure leaves the target as it was.
pub fn exercise_security_block(service: Service, dialect: Dialect, data: &[u8], keys: &KeySet) {
    let bytes = plain_bundle().block(service.block_type(), 1, data).build();
    let mut secured =
        SecuredBundle::read_as(Bundle::parse(bytes.as_slice().into()).unwrap(), dialect, Some(240));
    let keys = Vec::from_iter(keys.iter().cloned());
    let local = LocalParameters::new(&keys, NOW);
    for target in Vec::from_iter(secured.operations().map(|operation| operation.target)) {
        let data_of =
            |secured: &SecuredBundle| secured.bundle().block(target).map(|block| block.data.to_vec());
        let before = data_of(&secured);
        let result = match service {
            Service::Bib => secured.accept_bib(target, &local),
            Service::Bcb => secured.accept_bcb(target, &local),
        };
        if let Err(error) = result {
            assert!(!matches!(error, SecurityError::Fault(_)), "{error}");
            assert!(!error.to_string().contains(char::is_control), "{error:?}");
            assert_eq!(data_of(&secured), before);
        }
    }
    let had_conflict = !secured.conflicts().is_empty();
    if let Ok(bundle) = secured.finish() {
        let sent = SecuredBundle::new(Bundle::parse(bundle.encode().to_vec().as_slice().into()).unwrap());
        assert!(had_conflict || sent.conflicts().is_empty());
    }
}
