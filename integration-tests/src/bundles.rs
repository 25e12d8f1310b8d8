//! Bundles as the nodes on either side make and read them. Keys are named as in [`keys`](crate::keys).

use anyhow::{Result, ensure};
use bpgate_bpsec::{LocalParameters, SecuredBundle, SourceParameters};
use bpgate_bundle::{
    Bundle, BundleBuilder, DtnTime, Eid, PAYLOAD_NUMBER, PRIMARY_NUMBER, StatusReport, bundle_flags,
};

use crate::keys::key;

/// From `ipn:20.1` to `ipn:10.1`, with `number` as its sequence number and in its payload.
pub fn numbered(number: u64) -> BundleBuilder {
    addressed(Eid::ipn(20, 1), Eid::ipn(10, 1), number)
}

pub fn addressed(source: Eid, destination: Eid, number: u64) -> BundleBuilder {
    BundleBuilder::new(source, destination)
        .created(DtnTime::now(), number)
        .payload(format!("bundle {number}"))
}

pub fn parse(bytes: &[u8]) -> Result<Bundle> {
    Ok(Bundle::parse(bytes.into())?)
}

pub fn number_of(bytes: &[u8]) -> Result<u64> {
    Ok(parse(bytes)?.primary().created.sequence)
}

/// Adds a BIB over the primary block and the payload.
pub fn sign(bytes: &[u8], key_id: &str) -> Result<Vec<u8>> {
    sign_blocks(bytes, key_id, &[PRIMARY_NUMBER, PAYLOAD_NUMBER])
}

pub fn sign_blocks(bytes: &[u8], key_id: &str, targets: &[u64]) -> Result<Vec<u8>> {
    apply(bytes, key_id, |bundle, source| Ok(bundle.apply_bib(targets, source).map(drop)?))
}

/// Adds a BCB over the payload.
pub fn encrypt(bytes: &[u8], key_id: &str) -> Result<Vec<u8>> {
    apply(bytes, key_id, |bundle, source| Ok(bundle.apply_bcb(&[PAYLOAD_NUMBER], source).map(drop)?))
}

fn apply(
    bytes: &[u8],
    key_id: &str,
    service: impl FnOnce(&mut SecuredBundle, &SourceParameters<'_>) -> Result<()>,
) -> Result<Vec<u8>> {
    let mut bundle = SecuredBundle::new(parse(bytes)?);
    service(&mut bundle, &SourceParameters::new(&Eid::ipn(20, 0), &[key(key_id)?], DtnTime::now()))?;
    Ok(bundle.finish()?.encode().to_vec())
}

/// Checks the BIB on the payload.
pub fn verify(bytes: &[u8], key_id: &str) -> Result<()> {
    verify_block(bytes, key_id, PAYLOAD_NUMBER)
}

pub fn verify_block(bytes: &[u8], key_id: &str, target: u64) -> Result<()> {
    let (bundle, keys) = (SecuredBundle::new(parse(bytes)?), [key(key_id)?]);
    Ok(bundle.verify_bib(target, &LocalParameters::new(&keys, DtnTime::now())).map(drop)?)
}

/// The plaintext of an encrypted payload.
pub fn decrypt(bytes: &[u8], key_id: &str) -> Result<Vec<u8>> {
    let mut bundle = SecuredBundle::new(parse(bytes)?);
    bundle.accept_bcb(PAYLOAD_NUMBER, &LocalParameters::new(&[key(key_id)?], DtnTime::now()))?;
    Ok(bundle.bundle().payload().to_vec())
}

/// Changes a bundle with no regard for its security blocks. CRCs stay right.
pub fn edit(bytes: &[u8], change: impl FnOnce(&mut Bundle)) -> Result<Vec<u8>> {
    let mut bundle = parse(bytes)?;
    change(&mut bundle);
    Ok(bundle.encode().to_vec())
}

/// Flips a bit of the payload.
pub fn tamper(bytes: &[u8]) -> Result<Vec<u8>> {
    edit(bytes, |bundle| {
        bundle.data_mut(PAYLOAD_NUMBER).into_iter().flatten().take(1).for_each(|byte| *byte ^= 1)
    })
}

pub fn status_report(bytes: &[u8]) -> Result<StatusReport> {
    let bundle = parse(bytes)?;
    ensure!(bundle.primary().has(bundle_flags::ADMIN_RECORD), "the bundle is not an administrative record");
    Ok(StatusReport::from_payload(bundle.payload())?)
}
