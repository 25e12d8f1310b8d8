//! What the two built-in nodes do to bundles, honestly and otherwise.

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use bpgate_bpsec::{Key, KeySet, LocalParameters, SecuredBundle, SourceParameters};
use bpgate_bundle::cbor::Writer;
use bpgate_bundle::{
    Bundle, BundleBuilder, DtnTime, Eid, PAYLOAD_NUMBER, PRIMARY_NUMBER, block_type, bundle_flags,
};
use bpgate_policy::{Arrival, Outcome, Policy, RuleSet};

/// The partner's own gateway, as the source of an audit.
const PARTNER_RULES: &str = "
default: reject
rules:
  - name: audit
    add: {bib: payload, key: partner-hmac}
    audit: {role: source, key: partner-ledger}
";
pub(super) const PAYLOAD: &[u8] = b"battery 28.1 V, heater on";

pub(super) struct BundleFactory {
    pub(super) keys: KeySet,
    partner_gateway: Policy,
    sequence: u64,
}

impl BundleFactory {
    pub(super) fn new(keys: KeySet) -> Result<Self> {
        let rules = RuleSet::parse("the partner's rules", PARTNER_RULES.as_bytes())?;
        Ok(Self { partner_gateway: Policy::new(rules, &keys, Eid::ipn(20, 0))?, keys, sequence: 0 })
    }

    /// A new bundle that asks to be told of its deletion.
    pub(super) fn draft(&mut self, source: Eid, destination: Eid) -> BundleBuilder {
        self.sequence += 1;
        BundleBuilder::new(source.clone(), destination)
            .flags(bundle_flags::REPORT_DELETION)
            .report_to(source)
            .created(DtnTime::now(), self.sequence)
            .payload(PAYLOAD)
    }

    pub(super) fn for_mission(&mut self, service: u64) -> BundleBuilder {
        self.draft(Eid::ipn(20, 1), Eid::ipn(10, service))
    }

    pub(super) fn signed(&self, bundle: &[u8]) -> Result<Vec<u8>> {
        self.signed_on(bundle, &[PRIMARY_NUMBER, PAYLOAD_NUMBER])
    }

    pub(super) fn signed_on(&self, bundle: &[u8], targets: &[u64]) -> Result<Vec<u8>> {
        let (mut bundle, keys) = (secured(bundle)?, self.key("partner-hmac")?);
        bundle.apply_bib(targets, &SourceParameters::new(&Eid::ipn(20, 0), &keys, DtnTime::now()))?;
        Ok(bundle.finish()?.encode().to_vec())
    }

    pub(super) fn encrypted(&self, bundle: &[u8]) -> Result<Vec<u8>> {
        let (mut bundle, keys) = (secured(bundle)?, self.key("partner-aes")?);
        bundle
            .apply_bcb(&[PAYLOAD_NUMBER], &SourceParameters::new(&Eid::ipn(20, 0), &keys, DtnTime::now()))?;
        Ok(bundle.finish()?.encode().to_vec())
    }

    pub(super) fn audited(&self, bundle: &[u8]) -> Result<Vec<u8>> {
        let decision =
            self.partner_gateway.evaluate(&Arrival::new("lab", "partner", DtnTime::now()), bundle.into())?;
        match decision.outcome {
            Outcome::Forward(bundle) => Ok(bundle.to_vec()),
            Outcome::Reject { .. } => bail!("the partner's gateway rejected its own bundle"),
        }
    }

    /// How a bundle's payload is protected, as a node that holds every key finds out.
    pub(super) fn describe_protection(&self, bundle: &[u8]) -> Result<String> {
        let mut bundle = secured(bundle)?;
        let mut found = None;
        for key in self.keys.iter() {
            let local = LocalParameters::new(std::slice::from_ref(key), DtnTime::now());
            if bundle.verify_bib(PAYLOAD_NUMBER, &local).is_ok() {
                found = Some(format!("verifies with {}", key.id()));
            } else if bundle.verify_bcb(PAYLOAD_NUMBER, &local).is_ok() {
                bundle.accept_bcb(PAYLOAD_NUMBER, &local)?;
                found = Some(format!("decrypts with {}", key.id()));
            }
        }
        Ok(match found {
            _ if bundle.bundle().payload() != PAYLOAD => "has another payload".into(),
            Some(protection) => protection,
            None => "is unprotected".into(),
        })
    }

    fn key(&self, id: &str) -> Result<[Arc<Key>; 1]> {
        Ok([Arc::clone(self.keys.get(id).with_context(|| format!("there is no key {id}"))?)])
    }
}

fn secured(bundle: &[u8]) -> Result<SecuredBundle> {
    Ok(SecuredBundle::new(Bundle::parse(bundle.into())?))
}

fn edited(bundle: &[u8], edit: impl FnOnce(&mut Bundle) -> Option<()>) -> Result<Vec<u8>> {
    let mut bundle = Bundle::parse(bundle.into())?;
    edit(&mut bundle).context("the bundle lacks the block that was to be changed")?;
    Ok(bundle.encode().to_vec())
}

pub(super) fn with_payload_changed(bundle: &[u8]) -> Result<Vec<u8>> {
    edited(bundle, |bundle| bundle.data_mut(PAYLOAD_NUMBER)?.first_mut().map(|byte| *byte ^= 1))
}

pub(super) fn with_bib_repeated(bundle: &[u8]) -> Result<Vec<u8>> {
    edited(bundle, |bundle| {
        let bib = bundle.blocks_of_type(block_type::BIB).next()?.data.to_vec();
        bundle.add(block_type::BIB, 0, bib).ok().map(drop)
    })
}

pub(super) fn without_payload_bib(bundle: &[u8]) -> Result<Vec<u8>> {
    let mut bundle = secured(bundle)?;
    bundle.strip_bib(PAYLOAD_NUMBER)?;
    Ok(bundle.finish()?.encode().to_vec())
}

/// A BIB on the primary block and the payload, in a security context that nobody has defined.
pub(super) fn foreign_bib() -> Vec<u8> {
    const CONTEXT: u64 = 99;
    const NO_PARAMETERS: u64 = 0;
    let mut block = Vec::new();
    block.put_array(2);
    [PRIMARY_NUMBER, PAYLOAD_NUMBER, CONTEXT, NO_PARAMETERS]
        .into_iter()
        .for_each(|field| block.put_uint(field));
    Eid::ipn(20, 0).encode(&mut block);
    block.put_array(2);
    for _ in 0..2 {
        block.put_array(1);
        block.put_array(2);
        block.put_uint(1);
        block.put_bytes(&[0; 32]);
    }
    block
}
