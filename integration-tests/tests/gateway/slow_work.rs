//! Slow public-key work holds up its own session alone.

use anyhow::Result;
use bpgate_bundle::block_type;
use bpgate_integration_tests::Setup;
use bpgate_integration_tests::bundles::{number_of, parse};
use openssl::rsa::Rsa;

use crate::support::*;

#[test]
fn a_session_is_served_while_every_core_is_signing_for_others() -> Result<()> {
    // Seconds of signing, in few enough bytes to come in one read.
    const BATCH: u64 = 600;
    let rules = "
        default: forward
        rules:
          - {name: slow, match: {destination: ipn:10.5}, add: [{bib: payload, context: cose, key: rsa}]}";
    let rig = Setup::new(rules).key_file("rsa.pem", Rsa::generate(4096)?.private_key_to_pem()?).start()?;
    let mut quick = rig.connect()?;
    let cores = std::thread::available_parallelism()?.get();
    let mut busy = (0..=cores).map(|_| rig.connect()).collect::<Result<Vec<_>>>()?;
    let batch = Vec::from_iter((0..BATCH).map(|number| to_service(5, number).build()));
    for (partner, _) in &mut busy {
        batch.iter().for_each(|bundle| _ = partner.send(bundle));
    }

    for (_, mission) in &mut busy {
        for number in 0..2 {
            let signed = mission.take()?;
            assert_eq!(
                (number_of(&signed)?, parse(&signed)?.blocks_of_type(block_type::BIB).count()),
                (number, 1)
            );
        }
    }
    (0..3).try_for_each(|_| serves(&mut quick))?;
    let signed = rig.gateway.count(BUNDLES, &[("rule", "slow")])?;
    assert!(signed < BATCH * busy.len() as u64 / 2, "the quick session waited for {signed} signatures");
    Ok(())
}
