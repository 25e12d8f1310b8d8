//! Builds the bundle that a case describes, as its sender would.

use std::time::Duration;

use anyhow::Result;
use bpgate_bpsec::{Dialect, SecuredBundle, Service, SourceParameters};
use bpgate_bundle::cbor::Writer;
use bpgate_bundle::{
    BundleBuilder, DtnTime, Eid, Reason, Status, StatusReport, Timestamp, admin_record, bundle_flags,
};
use bpgate_policy::document::Source;

use super::alter::{self, at};
use super::bundle_spec::{BundleSpec, Created, Part, Protection};
use super::keys::TestKeys;

const DEFAULT_PAYLOAD: &str = "test payload";
const EXTENSION_DATA: &str = "test block";

pub fn bundle(spec: &BundleSpec, keys: &TestKeys, now: DtnTime, file: &Source) -> Result<Vec<u8>> {
    let mut bytes = plain(spec, now);
    let node = node_of(&spec.source);
    // Blocks that were written in draft 21's form must be read in it.
    let mut read_as = Dialect::Rfc9172;
    for entry in &spec.security {
        let key = [keys.for_sender(entry, file)?];
        let sender_key = entry.sender_key.as_ref().map(|id| keys.named(id, file)).transpose()?;
        let mut source = SourceParameters::new(entry.security_source.as_ref().unwrap_or(&node), &key, now);
        (source.context, source.algorithm, source.scope) = (entry.context, entry.algorithm, entry.scope);
        source.sender_key = sender_key.as_ref();
        source.dialect = if entry.dialect == Dialect::Ion41 { Dialect::Ion41 } else { Dialect::Rfc9172 };
        // A sender may use a key outside its time; whether that is taken is for the rules to show.
        source.now = key.iter().find_map(|key| key.not_before().or(key.not_after())).unwrap_or(now);
        bytes = protect(&bytes, read_as, entry, &source).map_err(at(file, entry.span))?;
        if entry.dialect == Dialect::Draft21 {
            read_as = Dialect::Draft21;
        }
    }
    match spec.fragment {
        Some(Part::FirstHalf) => bytes = alter::first_half(&bytes)?,
        Some(Part::Stated(place)) => bytes = alter::as_fragment(&bytes, place)?,
        None => {}
    }
    match &spec.tamper {
        Some(tampering) => alter::tamper(&bytes, tampering.value).map_err(at(file, tampering.span)),
        None => Ok(bytes),
    }
}

fn plain(spec: &BundleSpec, now: DtnTime) -> Vec<u8> {
    let millis = |duration: Duration| u64::try_from(duration.as_millis()).unwrap_or(u64::MAX);
    let created = match spec.created {
        Some(Created::At(time)) => time,
        // Zero would mean that the time is unknown.
        Some(Created::Ago(duration)) => DtnTime(now.0.saturating_sub(millis(duration)).max(1)),
        Some(Created::Ahead(duration)) => DtnTime(now.0.saturating_add(millis(duration))),
        None => now,
    };
    let mut builder = BundleBuilder::new(spec.source.clone(), spec.destination.clone()).created(created, 0);
    if spec.admin_record {
        builder = builder.flags(bundle_flags::ADMIN_RECORD);
    }
    if spec.asks_for_reports {
        builder = builder.flags(bundle_flags::REPORT_RECEPTION | bundle_flags::REPORT_DELETION);
    }
    builder = spec.report_to.iter().cloned().fold(builder, BundleBuilder::report_to);
    builder = spec.lifetime.map(millis).into_iter().fold(builder, BundleBuilder::lifetime);
    builder = spec.previous_node.iter().fold(builder, BundleBuilder::previous_node);
    builder = spec.age.map(millis).into_iter().fold(builder, BundleBuilder::age);
    builder = spec.hop_count.iter().fold(builder, |builder, hops| builder.hop_count(hops.limit, hops.count));
    builder = spec.blocks.iter().fold(builder, |builder, &code| builder.block(code, 0, EXTENSION_DATA));
    let payload = match (spec.record_type, spec.payload_size) {
        (Some(code), _) => record(code, spec, created),
        (None, Some(size)) => vec![b'x'; size as usize],
        (None, None) => spec.payload.as_deref().unwrap_or(DEFAULT_PAYLOAD).into(),
    };
    builder.payload(payload).build()
}

/// A report of a delivery, or for any other type a record with nothing in it.
fn record(code: u64, spec: &BundleSpec, time: DtnTime) -> Vec<u8> {
    if code == admin_record::STATUS_REPORT {
        let (asserted, created) = (vec![(Status::Delivered, None)], Timestamp { time, sequence: 0 });
        let source = spec.destination.clone();
        return StatusReport { asserted, reason: Reason::NO_INFORMATION, source, created, fragment: None }
            .to_payload();
    }
    let mut payload = Vec::new();
    payload.put_array(2);
    payload.put_uint(code);
    payload.put_array(0);
    payload
}

fn protect(bytes: &[u8], read_as: Dialect, entry: &Protection, source: &SourceParameters) -> Result<Vec<u8>> {
    let mut secured = SecuredBundle::read_as(alter::parse(bytes)?, read_as, None);
    let mut targets = Vec::new();
    for &target in &entry.targets {
        targets.extend(alter::numbers_of(secured.bundle(), target)?);
    }
    let added = match entry.service {
        Service::Bib => vec![secured.apply_bib(&targets, source)?],
        Service::Bcb => secured.apply_bcb(&targets, source)?,
    };
    let mut bundle = secured.finish()?;
    if entry.dialect == Dialect::Draft21 {
        for number in added {
            alter::to_draft_21(&mut bundle, number, entry.security_source.is_some())?;
        }
    }
    Ok(bundle.encode().to_vec())
}

/// The ID of the node that an endpoint is on.
fn node_of(endpoint: &Eid) -> Eid {
    match endpoint {
        &Eid::Ipn { allocator, node, .. } => Eid::Ipn { allocator, node, service: 0 },
        Eid::Dtn(name) => Eid::Dtn(name.split_inclusive('/').take(3).collect::<String>().into()),
        other => other.clone(),
    }
}
