//! What the demo sends, and what should become of each.

use anyhow::Result;
use bpgate_bundle::{Eid, Reason, block_type};

use super::bundles::{self, BundleFactory};

const TELEMETRY: u64 = 1;
const COMMANDS: u64 = 2;
const SCIENCE: u64 = 3;
const UNLISTED: u64 = 9;

pub(super) struct Case {
    pub(super) about: &'static str,
    pub(super) from_mission: bool,
    pub(super) bundle: Vec<u8>,
    pub(super) expected: Observed,
}

/// What the nodes see of a bundle that one of them sent.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Observed {
    /// The other node got it, and found this of its payload.
    Arrived(String),
    Reported(Reason),
    Nothing,
}

pub(super) fn all(factory: &mut BundleFactory) -> Result<Vec<Case>> {
    let case = |about, bundle, expected| Case { about, from_mission: false, bundle, expected };
    let arrived = |how: &str| Observed::Arrived(how.into());
    let [telemetry, command, unsigned, changed, repeated, science, stripped, unlisted] =
        [TELEMETRY, COMMANDS, COMMANDS, COMMANDS, COMMANDS, SCIENCE, SCIENCE, UNLISTED]
            .map(|service| factory.for_mission(service).build());
    let foreign = factory.for_mission(COMMANDS).block(block_type::BIB, 0, bundles::foreign_bib()).build();
    let extra = factory.for_mission(COMMANDS).hop_count(9, 1).build();
    let outbound = factory.draft(Eid::ipn(10, 1), Eid::ipn(20, 1)).build();
    let command = factory.signed(&command)?;
    let hop_count_block = 2;
    Ok(vec![
        case(
            "telemetry under partner-aes",
            factory.encrypted(&telemetry)?,
            arrived("decrypts with mission-aes"),
        ),
        case("a signed command", command.clone(), arrived("verifies with partner-hmac")),
        case("the same command again", command, Observed::Nothing),
        case("an unsigned command", unsigned, Observed::Reported(Reason::MISSING_SECURITY)),
        case("signed in an unknown context", foreign, Observed::Reported(Reason::UNKNOWN_SECURITY)),
        case(
            "with a BIB that no rule names",
            factory.signed_on(&factory.signed(&extra)?, &[hop_count_block])?,
            Observed::Reported(Reason::UNEXPECTED_SECURITY),
        ),
        case(
            "changed after signing",
            bundles::with_payload_changed(&factory.signed(&changed)?)?,
            Observed::Reported(Reason::FAILED_SECURITY),
        ),
        case(
            "with two BIBs on one block",
            bundles::with_bib_repeated(&factory.signed(&repeated)?)?,
            Observed::Reported(Reason::CONFLICTING_SECURITY),
        ),
        case("audited science data", factory.audited(&science)?, arrived("verifies with partner-hmac")),
        case(
            "the same, its BIB removed",
            bundles::without_payload_bib(&factory.audited(&stripped)?)?,
            Observed::Reported(Reason::FAILED_SECURITY),
        ),
        case("for a service with no rule", unlisted, Observed::Reported(Reason::TRAFFIC_PARED)),
        Case {
            from_mission: true,
            ..case("a plain reply from the mission", outbound, arrived("verifies with gateway-ecdsa"))
        },
    ])
}
