//! What the network or an attacker does to a bundle. CRCs are made right again, as an attacker would.

use anyhow::{Context, Result, anyhow, ensure};
use bpgate_bpsec::SecuredBundle;
use bpgate_bundle::cbor::{Reader, Writer};
use bpgate_bundle::{Bundle, BundleBuilder, CrcType, Fragment, PAYLOAD_NUMBER, PRIMARY_NUMBER, Primary};
use bpgate_policy::document::{Diagnostics, Source, Span};
use bpgate_policy::rules::{Strip, Target};

use super::bundle_spec::Tampering;

const DRAFT_21_SOURCE_PRESENT: u64 = 0x02;

/// Places an error in the test's file.
pub fn at(file: &Source, span: Span) -> impl Fn(anyhow::Error) -> anyhow::Error {
    move |cause| Diagnostics::from(file.error(span, format!("{cause:#}"))).into()
}

pub fn parse(bytes: &[u8]) -> Result<Bundle> {
    Bundle::parse(bytes.into()).map_err(|failure| anyhow!("the bundle is malformed: {failure}"))
}

/// Never empty, so that a step cannot do nothing unnoticed.
pub fn numbers_of(bundle: &Bundle, target: Target) -> Result<Vec<u64>> {
    let Target::Block(code) = target else { return Ok(vec![PRIMARY_NUMBER]) };
    let numbers: Vec<u64> = bundle.blocks_of_type(code).map(|block| block.header.number).collect();
    ensure!(!numbers.is_empty(), "the bundle has no block of type {target}");
    Ok(numbers)
}

pub fn tamper(bytes: &[u8], tampering: Tampering) -> Result<Vec<u8>> {
    let Tampering::Bit(target) = tampering else {
        // What has two bytes or fewer is cut to nothing.
        return Ok(bytes.split_last_chunk::<2>().map_or(Vec::new(), |(rest, _)| rest.to_vec()));
    };
    let mut bundle = parse(bytes)?;
    if target == Target::Primary {
        let mut primary = bundle.primary().clone();
        primary.created.sequence ^= 1;
        return with_primary(bytes, primary);
    }
    for number in numbers_of(&bundle, target)? {
        *bundle.data_mut(number).and_then(<[u8]>::last_mut).context("the block is empty")? ^= 1;
    }
    Ok(bundle.encode().to_vec())
}

pub fn strip(bytes: &[u8], strip: Strip) -> Result<Vec<u8>> {
    let mut secured = SecuredBundle::new(parse(bytes)?);
    match strip {
        Strip::Bib(target) => {
            for number in numbers_of(secured.bundle(), target)? {
                ensure!(secured.strip_bib(number)?, "the bundle has no BIB on {target}");
            }
        }
        Strip::Block(code) => {
            for number in numbers_of(secured.bundle(), Target::Block(code))? {
                secured.strip_block(number)?;
            }
        }
    }
    Ok(secured.finish()?.encode().to_vec())
}

/// The first of two fragments, which has every extension block (RFC 9171 section 5.8).
pub fn first_half(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut bundle = parse(bytes)?;
    let total = bundle.payload().len();
    bundle.truncate_data(PAYLOAD_NUMBER, total.div_ceil(2));
    as_fragment(&bundle.encode().to_vec(), Fragment { offset: 0, total: total as u64 })
}

pub fn as_fragment(bytes: &[u8], place: Fragment) -> Result<Vec<u8>> {
    with_primary(
        bytes,
        Primary { fragment: Some(place), crc: CrcType::Crc32, ..parse(bytes)?.primary().clone() },
    )
}

/// Rewrites a security block as draft 21 has it, where a flag says whether the security source is there.
pub fn to_draft_21(bundle: &mut Bundle, number: u64, with_source: bool) -> Result<()> {
    const FIELD: &str = "the security block";
    let data = bundle.block(number).context("the security block that was added is missing")?.data;
    let mut reader = Reader::new(data);
    reader.skip(FIELD)?;
    reader.skip(FIELD)?;
    let mut rewritten = reader.since(0).to_vec();
    rewritten.put_uint(reader.uint(FIELD)? | if with_source { DRAFT_21_SOURCE_PRESENT } else { 0 });
    let source = reader.skip(FIELD)?;
    rewritten.extend(data.iter().skip(if with_source { source.start } else { source.end }));
    bundle.set_data(number, rewritten);
    Ok(())
}

fn with_primary(bytes: &[u8], primary: Primary) -> Result<Vec<u8>> {
    let Primary { flags, crc, destination, source, report_to, created, lifetime, fragment } = primary;
    let builder = BundleBuilder::new(source, destination)
        .flags(flags)
        .crc(crc, CrcType::None)
        .report_to(report_to)
        .created(created.time, created.sequence)
        .lifetime(lifetime);
    let donor =
        fragment.iter().fold(builder, |builder, part| builder.fragment(part.offset, part.total)).build();
    Ok([split_after_primary(&donor)?.0, split_after_primary(bytes)?.1].concat())
}

fn split_after_primary(bytes: &[u8]) -> Result<(&[u8], &[u8])> {
    let mut reader = Reader::new(bytes);
    reader.array("the bundle")?;
    Ok(bytes.split_at(reader.skip("the primary block")?.end))
}
