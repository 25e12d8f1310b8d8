//! Whether an operation that verifies says anything about who made it.

use bpgate_bpsec::{Algorithm, Context, Dialect, Key, KeySet, Service, Usage};

use crate::rules::{KeyId, Requirement, Role};

/// Anyone who has the recipient's public key can encrypt with these.
const ANONYMOUS: [Algorithm; 6] = [
    Algorithm::EcdhEsHkdf256,
    Algorithm::EcdhEsHkdf512,
    Algorithm::EcdhEsA128Kw,
    Algorithm::EcdhEsA256Kw,
    Algorithm::RsaOaep256,
    Algorithm::RsaOaep512,
];

/// Who can make an operation that passes an entry of `require`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Sender {
    /// Only someone who holds a secret.
    KeyHolder,
    /// That depends on keys that were not given.
    Unknown,
    /// Anyone: the role is `present`, or the entry takes anonymous encryption.
    Anyone,
}

impl Sender {
    pub(super) fn of(entry: &Requirement, keys: Option<&KeySet>) -> Self {
        if entry.role == Role::Present {
            return Self::Anyone;
        }
        if entry.service == Service::Bib || entry.context == Some(Context::Rfc9173) {
            return Self::KeyHolder;
        }
        match entry.algorithm {
            Some(named) if ANONYMOUS.contains(&named) => return Self::Anyone,
            // These name the content's cipher, and leave open how its key travels.
            None | Some(Algorithm::A128Gcm | Algorithm::A256Gcm) => {}
            Some(_) => return Self::KeyHolder,
        }
        match &entry.keyring {
            // The sender chooses the row, so the weakest counts.
            Some(choice) => choice
                .ring
                .rows
                .iter()
                .map(|row| Self::under(&row.keys, keys))
                .max()
                .unwrap_or(Self::KeyHolder),
            None => Self::under(&entry.keys, keys),
        }
    }

    fn under(ids: &[KeyId], keys: Option<&KeySet>) -> Self {
        let listed: Option<Vec<&Key>> = ids.iter().map(|id| Some(&**keys?.get(id)?)).collect();
        let Some(listed) = listed else { return Self::Unknown };
        // Beside a sender's key, anonymous encryption is taken only by a key whose own `alg` asks for it.
        let names_a_sender = listed.iter().any(|key| key.names_a_sender());
        let takes =
            |key: &Key, algorithm| (!names_a_sender || key.algorithm().is_some()) && opens(key, algorithm);
        if listed.iter().any(|key| ANONYMOUS.into_iter().any(|algorithm| takes(key, algorithm))) {
            Self::Anyone
        } else {
            Self::KeyHolder
        }
    }
}

fn opens(key: &Key, algorithm: Algorithm) -> bool {
    let (context, algorithm) = (Some(Context::Cose), Some(algorithm));
    key.suits(Usage {
        service: Service::Bcb,
        as_source: false,
        context,
        algorithm,
        dialect: Dialect::Rfc9172,
    })
    .is_ok()
}
