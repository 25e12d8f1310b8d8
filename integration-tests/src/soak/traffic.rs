//! The bundles of a run. Each follows from its number, so none has to be kept.

use anyhow::{Result, ensure};
use bpgate_bundle::{DtnTime, Eid};
use fastrand::Rng;

use crate::bundles::{addressed, decrypt, edit, parse, sign, tamper};

/// The type of the block by which the next hop tells an attacker's copy from a sender's retry.
const COPY_MARK: u64 = 200;

const RULES: &str = "
    default: reject
    rules:
      - name: rekey
        match: {from: partner, destination: ipn:10.1}
        require: [{bib: [primary, payload], role: acceptor, key: partner-hmac}]
        add: [{bcb: payload, key: mission-aes}]";

pub(super) fn rules(rejects_replays: bool) -> String {
    let settings = if rejects_replays { "\n        replay: reject\n        expired: reject" } else { "" };
    format!("{RULES}{settings}")
}

#[derive(Default)]
pub(super) struct Traffic {
    seed: u64,
    created: DtnTime,
}

#[derive(PartialEq, Eq)]
enum Kind {
    Permitted,
    Unsigned,
    Forged,
    Tampered,
    Misaddressed,
}

impl Traffic {
    pub(super) fn new(seed: u64) -> Self {
        Self { seed, created: DtnTime::now() }
    }

    fn draw(&self, number: u64) -> (Kind, Rng) {
        let mut rng = Rng::with_seed(self.seed.rotate_left(32) ^ number);
        let kind = match rng.u8(..40) {
            0 => Kind::Unsigned,
            1 => Kind::Forged,
            2 => Kind::Tampered,
            3 => Kind::Misaddressed,
            _ => Kind::Permitted,
        };
        (kind, rng)
    }

    pub(super) fn is_permitted(&self, number: u64) -> bool {
        self.draw(number).0 == Kind::Permitted
    }

    /// One in a hundred is large enough for several segments.
    fn payload(&self, number: u64) -> Vec<u8> {
        let (_, mut rng) = self.draw(number);
        let most = if rng.u8(..100) == 0 { 100_000 } else { 2000 };
        rng.u128(..).to_be_bytes().repeat(rng.usize(1..=most / 16))
    }

    pub(super) fn bundle(&self, number: u64) -> Result<Vec<u8>> {
        let (kind, _) = self.draw(number);
        let destination = Eid::ipn(10, if kind == Kind::Misaddressed { 2 } else { 1 });
        let builder = addressed(Eid::ipn(20, 1), destination, number).created(self.created, number);
        let plain = builder.payload(self.payload(number)).build();
        match kind {
            Kind::Permitted | Kind::Misaddressed => sign(&plain, "partner-hmac"),
            Kind::Unsigned => Ok(plain),
            Kind::Forged => sign(&plain, "another-hmac"),
            Kind::Tampered => tamper(&sign(&plain, "partner-hmac")?),
        }
    }

    /// The bundle with one more block, which no signature covers.
    pub(super) fn copy(&self, number: u64) -> Result<Vec<u8>> {
        edit(&self.bundle(number)?, |bundle| _ = bundle.add(COPY_MARK, 0, vec![0]))
    }

    /// Checks a bundle that reached the next hop, and gives its number.
    pub(super) fn check_arrival(&self, bytes: &[u8]) -> Result<u64> {
        let bundle = parse(bytes)?;
        let (number, is_copy) =
            (bundle.primary().created.sequence, bundle.blocks_of_type(COPY_MARK).count() > 0);
        ensure!(!is_copy, "the attacker's copy of bundle {number} reached the next hop");
        ensure!(self.is_permitted(number), "bundle {number} is forbidden, and reached the next hop");
        ensure!(decrypt(bytes, "mission-aes")? == self.payload(number), "bundle {number} has changed");
        Ok(number)
    }
}
