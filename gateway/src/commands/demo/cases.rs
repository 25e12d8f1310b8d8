//! What the demo sends, and what should become of each.

use anyhow::Result;
use bpgate_bundle::{Eid, Reason, block_type};

use super::bundles::{self, Workshop};

const TELEMETRY: u64 = 1;
const COMMANDS: u64 = 2;
const SCIENCE: u64 = 3;
const UNLISTED: u64 = 9;

pub(super) struct Case {
    pub(super) about: &'static str,
    pub(super) from_mission: bool,
    pub(super) bundle: Vec<u8>,
    pub(super) expected: Fate,
}

/// What the nodes see of a bundle that one of them sent.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Fate {
    /// The other node got it, and found this of its payload.
    Arrived(String),
    Reported(Reason),
    Nothing,
}

pub(super) fn all(workshop: &mut Workshop) -> Result<Vec<Case>> {
    let case = |about, bundle, expected| Case { about, from_mission: false, bundle, expected };
    let arrived = |how: &str| Fate::Arrived(how.into());
    let [telemetry, command, unsigned, changed, repeated, science, robbed, unlisted] =
        [TELEMETRY, COMMANDS, COMMANDS, COMMANDS, COMMANDS, SCIENCE, SCIENCE, UNLISTED]
            .map(|service| workshop.for_mission(service).build());
    let foreign = workshop.for_mission(COMMANDS).block(block_type::BIB, 0, bundles::foreign_bib()).build();
    let extra = workshop.for_mission(COMMANDS).hop_count(9, 1).build();
    let outbound = workshop.draft(Eid::ipn(10, 1), Eid::ipn(20, 1)).build();
    let command = workshop.signed(&command)?;
    let hop_count_block = 2;
    Ok(vec![
        case(
            "telemetry under partner-aes",
            workshop.encrypted(&telemetry)?,
            arrived("decrypts with mission-aes"),
        ),
        case("a signed command", command.clone(), arrived("verifies with partner-hmac")),
        case("the same command again", command, Fate::Nothing),
        case("an unsigned command", unsigned, Fate::Reported(Reason::MISSING_SECURITY)),
        case("signed in an unknown context", foreign, Fate::Reported(Reason::UNKNOWN_SECURITY)),
        case(
            "with a BIB that no rule names",
            workshop.signed_on(&workshop.signed(&extra)?, &[hop_count_block])?,
            Fate::Reported(Reason::UNEXPECTED_SECURITY),
        ),
        case(
            "changed after signing",
            bundles::with_payload_changed(&workshop.signed(&changed)?)?,
            Fate::Reported(Reason::FAILED_SECURITY),
        ),
        case(
            "with two BIBs on one block",
            bundles::with_bib_repeated(&workshop.signed(&repeated)?)?,
            Fate::Reported(Reason::CONFLICTING_SECURITY),
        ),
        case("audited science data", workshop.audited(&science)?, arrived("verifies with partner-hmac")),
        case(
            "the same, its BIB removed",
            bundles::without_payload_bib(&workshop.audited(&robbed)?)?,
            Fate::Reported(Reason::FAILED_SECURITY),
        ),
        case("for a service with no rule", unlisted, Fate::Reported(Reason::TRAFFIC_PARED)),
        Case {
            from_mission: true,
            ..case("a plain reply from the mission", outbound, arrived("verifies with gateway-ecdsa"))
        },
    ])
}
