//! HMAC-SHA2: the `hmac` crate's construction over OpenSSL's hashes. OpenSSL's own `Signer` cannot be keyed
//! once and copied, and setting it up costs several times the hashing of a small bundle.

use std::sync::OnceLock;

use hmac::Hmac;
use hmac::digest::block_api::{
    Block, BlockSizeUser, Buffer, BufferKindUser, Eager, EagerHash, FixedOutputCore, UpdateCore,
};
use hmac::digest::consts::{U32, U48, U64, U128};
use hmac::digest::{FixedOutput, HashMarker, KeyInit, Output, OutputSizeUser, Update};
use smallvec::SmallVec;

use super::Secret;
use crate::{Algorithm, SecurityError};

pub(crate) type Mac = SmallVec<[u8; 64]>;

/// With a hash that takes whole blocks, the crate keeps both the inner and the outer state keyed.
macro_rules! openssl_digest {
    ($name:ident, $output:ty, $block:ty) => {
        #[derive(Clone, Default)]
        struct $name(openssl::sha::$name);

        impl HashMarker for $name {}

        impl OutputSizeUser for $name {
            type OutputSize = $output;
        }

        impl BlockSizeUser for $name {
            type BlockSize = $block;
        }

        impl BufferKindUser for $name {
            type BufferKind = Eager;
        }

        impl EagerHash for $name {
            type Core = Self;
        }

        impl Update for $name {
            fn update(&mut self, data: &[u8]) {
                self.0.update(data);
            }
        }

        impl UpdateCore for $name {
            fn update_blocks(&mut self, blocks: &[Block<Self>]) {
                self.0.update(Block::<Self>::slice_as_flattened(blocks));
            }
        }

        impl FixedOutput for $name {
            fn finalize_into(self, out: &mut Output<Self>) {
                *out = self.0.finish().into();
            }
        }

        impl FixedOutputCore for $name {
            fn finalize_fixed_core(&mut self, rest: &mut Buffer<Self>, out: &mut Output<Self>) {
                self.0.update(rest.get_data());
                self.clone().finalize_into(out);
            }
        }
    };
}

openssl_digest!(Sha256, U32, U64);
openssl_digest!(Sha384, U48, U128);
openssl_digest!(Sha512, U64, U128);

/// An HMAC state that has taken its key, and is as secret as the key.
struct Keyed<D: EagerHash>(Hmac<D>);

impl<D: EagerHash> Drop for Keyed<D> {
    fn drop(&mut self) {
        self.0 = Hmac::new(&Default::default());
        // Keeps the store above from being optimised away.
        std::hint::black_box(&self.0);
    }
}

type Slot<D> = OnceLock<Option<Box<Keyed<D>>>>;

#[derive(Default)]
pub(super) struct KeyedHmacs(Slot<Sha256>, Slot<Sha384>, Slot<Sha512>);

fn compute<D: EagerHash>(slot: &Slot<D>, key: &[u8], parts: &[&[u8]]) -> Option<Mac> {
    let keyed = slot.get_or_init(|| Hmac::new_from_slice(key).ok().map(|hmac| Box::new(Keyed(hmac))));
    let mut hmac = keyed.as_ref()?.0.clone();
    parts.iter().for_each(|part| hmac.update(part));
    Some(Mac::from_slice(&hmac.finalize_fixed()))
}

impl Secret {
    /// The HMAC of the concatenated `parts`.
    pub fn hmac(&self, algorithm: Algorithm, parts: &[&[u8]]) -> Result<Mac, SecurityError> {
        match algorithm {
            Algorithm::Hs256 => compute(&self.hmacs.0, &self.bytes, parts),
            Algorithm::Hs384 => compute(&self.hmacs.1, &self.bytes, parts),
            Algorithm::Hs512 => compute(&self.hmacs.2, &self.bytes, parts),
            _ => None,
        }
        .ok_or_else(|| SecurityError::Fault(format!("cannot compute an HMAC with {algorithm}")))
    }
}

#[cfg(test)]
mod tests {
    use openssl::hash::MessageDigest;
    use openssl::pkey::PKey;
    use openssl::sign::Signer;

    use super::*;

    #[test]
    fn agrees_with_openssl_for_keys_on_both_sides_of_each_block_size() {
        let digests = [
            (Algorithm::Hs256, MessageDigest::sha256()),
            (Algorithm::Hs384, MessageDigest::sha384()),
            (Algorithm::Hs512, MessageDigest::sha512()),
        ];
        for len in [1, 32, 63, 64, 65, 127, 128, 129, 300] {
            let secret = Secret::random(len).unwrap();
            for (algorithm, digest) in digests.iter().chain(&digests) {
                let key = PKey::hmac(secret.expose()).unwrap();
                let expected =
                    Signer::new(*digest, &key).unwrap().sign_oneshot_to_vec(b"in two parts").unwrap();
                assert_eq!(secret.hmac(*algorithm, &[b"in two", b" parts"]).unwrap().as_slice(), expected);
            }
        }
    }
}
