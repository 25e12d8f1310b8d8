//! Writes valid inputs into corpus/, for each target to start from.

use std::path::Path;

use bpgate_bpsec::{Context, SecuredBundle, Service, SourceParameters};
use bpgate_bundle::{Bundle, CrcType, Eid, PAYLOAD_NUMBER};
use bpgate_fuzz::{COSE_KEYS, NOW, POLICIES, RULES, plain_bundle, rule_file, start_session};
use bpgate_policy::{Arrival, Outcome};
use bpgate_tcpcl::{Role, Version};

fn main() -> std::io::Result<()> {
    let travelled = plain_bundle().previous_node(&Eid::ipn(7, 0)).age(5).hop_count(30, 1);
    let plain =
        [plain_bundle(), travelled.clone(), travelled.fragment(0, 99).crc(CrcType::Crc32, CrcType::Crc16)];
    let bundles = Vec::from_iter(plain.iter().flat_map(|builder| secured_forms(builder.build())));
    let paths = (0..RULES.len() as u8).flat_map(|rule| [[1, 4, rule, 7], [1, 18, rule, 22], [2, 5, rule, 8]]);
    let routed = paths.map(|path| [&path[..], &plain[1].build()].concat());
    write("evaluate", routed.chain(bundles.iter().map(|bundle| [&[0; 4][..], bundle].concat())))?;
    write("bundle", bundles)?;
    write("security_block", security_blocks(Context::Rfc9173))?;
    write("cose", security_blocks(Context::Cose))?;
    write("rule_file", RULES.iter().map(|rule| rule_file(rule).into_bytes()))?;
    let patterns = [
        "ipn:977000.[100-199,300+].* ipn:977000.150.1",
        "dtn://*.ops/**|ipn:!.* dtn://a.ops/x/y",
        "[ipn,dtn]:** dtn:none",
    ];
    write("eid_pattern", patterns.map(Vec::from))?;
    write("tcpcl_v3", [session(Version::V3)])?;
    write("tcpcl_v4", [session(Version::V4)])
}

fn write(target: &str, inputs: impl IntoIterator<Item = Vec<u8>>) -> std::io::Result<()> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    std::fs::create_dir_all(&folder)?;
    inputs
        .into_iter()
        .enumerate()
        .try_for_each(|(number, input)| std::fs::write(folder.join(format!("seed-{number}")), input))
}

fn secured_forms(bundle: Vec<u8>) -> impl Iterator<Item = Vec<u8>> {
    POLICIES.iter().filter_map(move |(_, policy)| {
        match policy.evaluate(&Arrival::new("a", "b", NOW), bundle.as_slice().into()).ok()?.outcome {
            Outcome::Forward(cleared) => Some(cleared.to_vec()),
            Outcome::Reject { .. } => None,
        }
    })
}

fn security_blocks(context: Context) -> impl Iterator<Item = Vec<u8>> {
    COSE_KEYS.iter().flat_map(|key| Service::ALL.map(|service| (key.clone(), service))).filter_map(
        move |(key, service)| {
            let (node, keys) = (Eid::ipn(2, 0), [key]);
            let mut source = SourceParameters::new(&node, &keys, NOW);
            source.context = context;
            let mut secured =
                SecuredBundle::new(Bundle::parse(plain_bundle().build().as_slice().into()).ok()?);
            let number = match service {
                Service::Bib => secured.apply_bib(&[0, PAYLOAD_NUMBER, 2], &source).ok()?,
                Service::Bcb => *secured.apply_bcb(&[PAYLOAD_NUMBER], &source).ok()?.first()?,
            };
            Some(secured.bundle().block(number)?.data.to_vec())
        },
    )
}

/// What an active end writes: its handshake, then transfers of one and of two segments.
fn session(version: Version) -> Vec<u8> {
    let mut ends = [Role::Active, Role::Passive].map(|role| (start_session(role, version), Vec::new(), 0));
    for _ in 0..8 {
        let [(from, written, delivered), (to, ..)] = &mut ends;
        from.write_control(written);
        while let Ok((used @ 1.., _)) = to.receive(&written[*delivered..]) {
            *delivered += used;
        }
        ends.swap(0, 1);
    }
    let [(mut active, mut written, _), _] = ends;
    for len in [5, 1001, 7] {
        active.begin_transfer(len).expect("the session is open");
        while let Some(segment) = active.write_segment_header(&mut written) {
            written.resize(written.len() + segment, 0);
        }
    }
    [vec![6], written].concat()
}
