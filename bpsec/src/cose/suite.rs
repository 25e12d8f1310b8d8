//! Which algorithms a key may serve in the COSE context. A message only says which of those it has used.

use crate::algorithm::Family;
use crate::keys::{Direction, Form, Kind, Material};
use crate::{Algorithm, Key, KeyError, Service, Usage};

/// The algorithms of a message's two layers.
#[derive(Debug, Clone, Copy)]
pub(super) struct Suite {
    /// Makes the signature, the tag or the ciphertext.
    pub content: Algorithm,
    /// Wraps or derives the content key; none where the key itself is used.
    pub key_algorithm: Option<Algorithm>,
}

pub(crate) fn key_suits(key: &Key, usage: Usage) -> Result<(), KeyError> {
    let Usage { service, algorithm: named, .. } = usage;
    let planned = Suite::choose(key, service, named, None);
    if usage.as_source {
        return planned.check(key, named, Direction::Protect);
    }
    if key.authority().is_some() {
        let certifiable = |named: Algorithm| match service {
            Service::Bib => named.service() == Some(service) && named.family() != Family::Hmac,
            Service::Bcb => matches!(named.family(), Family::EcdhSs | Family::Gcm),
        };
        let unfit = named.filter(|&named| !certifiable(named));
        return unfit.map_or(Ok(()), |named| Err(KeyError(format!("it is a CA, of no use with {named}"))));
    }
    if service == Service::Bcb && key.names_a_sender() {
        let suite = Suite::choose(key, service, named, Some(Algorithm::EcdhSsHkdf512));
        if suite.key_algorithm.is_some_and(Algorithm::needs_sender_key) {
            return suite.check(key, named, Direction::Protect);
        }
    }
    planned.check(key, named, Direction::Check).or_else(|error| {
        // A key without an algorithm may be limited by its `key_ops` to a use other than the usual one.
        let mut key_algorithms =
            Algorithm::ALL.iter().filter(|key_algorithm| key_algorithm.service().is_none());
        let serves = |&key_algorithm| {
            let suite = Suite::choose(key, service, named, Some(key_algorithm));
            suite.check(key, named, Direction::Check).is_ok()
        };
        if key_algorithms.any(serves) { Ok(()) } else { Err(error) }
    })
}

impl Suite {
    /// The suite that a source uses with this key and rule. `fallback` is the key algorithm if they name none.
    pub fn choose(
        key: &Key,
        service: Service,
        named: Option<Algorithm>,
        fallback: Option<Algorithm>,
    ) -> Self {
        let stated = [key.algorithm, key.content_algorithm, named].into_iter().flatten();
        let kind = key.pair().map(|pair| pair.kind);
        let usual_key_algorithm = kind.filter(|_| service == Service::Bcb).map(|kind| match kind.form() {
            Form::Rsa => Algorithm::RsaOaep512,
            _ => Algorithm::EcdhEsHkdf512,
        });
        let key_algorithm = stated
            .clone()
            .find(|algorithm| algorithm.service().is_none())
            .or(fallback)
            .or(usual_key_algorithm);
        // The profile wants an HMAC's key as long as its hash.
        let usual_content =
            match (service, key.secret().filter(|_| key_algorithm.is_none()).map(|secret| secret.len())) {
                (Service::Bib, Some(..=32)) => Algorithm::Hs256,
                (Service::Bib, Some(64..)) => Algorithm::Hs512,
                (Service::Bib, _) => kind
                    .filter(|_| key_algorithm.is_none())
                    .and_then(Kind::signature)
                    .unwrap_or(Algorithm::Hs384),
                (Service::Bcb, Some(16)) => Algorithm::A128Gcm,
                (Service::Bcb, _) => Algorithm::A256Gcm,
            };
        let content = stated.into_iter().find(|algorithm| algorithm.service() == Some(service));
        Self { content: content.unwrap_or(usual_content), key_algorithm }
    }

    /// Whether `key`, and the algorithm that the rule has `named`, allow this suite.
    pub fn check(self, key: &Key, named: Option<Algorithm>, direction: Direction) -> Result<(), KeyError> {
        let Self { content, key_algorithm } = self;
        let own = key_algorithm.unwrap_or(content);
        let refuse = |why: String| Err(KeyError(why));
        if let Some(bound) = key.algorithm.filter(|&bound| bound != own) {
            return refuse(format!("it is for {bound}, not for {own}"));
        }
        if let Some(bound) = key.content_algorithm.filter(|&bound| bound != content) {
            return refuse(format!("it is for {bound} content keys, not for {content}"));
        }
        if let Some(named) = named.filter(|&named| named != own && named != content) {
            return refuse(format!("it would serve {own}, and the rule names {named}"));
        }
        key.check_fit(own).map_err(KeyError)?;
        self.check_layers()?;
        self.check_strength(key, named)?;
        check_role(key, own, direction)
    }

    /// Whether anyone who has the recipient's public key can make such a message.
    pub fn is_anonymous(self) -> bool {
        self.key_algorithm
            .is_some_and(|key_algorithm| matches!(key_algorithm.family(), Family::EcdhEs | Family::RsaOaep))
    }

    fn check_layers(self) -> Result<(), KeyError> {
        let Some(key_algorithm) = self.key_algorithm else { return Ok(()) };
        // A MAC whose key anyone can choose would prove nothing.
        match (key_algorithm.family(), self.content.family()) {
            (Family::KeyWrap | Family::Hkdf, Family::Hmac | Family::Gcm) => Ok(()),
            (Family::EcdhEs | Family::EcdhSs | Family::RsaOaep, Family::Gcm) => Ok(()),
            _ => Err(KeyError(format!("it cannot carry a key for {} by {key_algorithm}", self.content))),
        }
    }

    /// An algorithm below the profile's strength must be asked for, unless the key is no stronger.
    fn check_strength(self, key: &Key, named: Option<Algorithm>) -> Result<(), KeyError> {
        let stated = [key.algorithm, key.content_algorithm, named];
        let small_key = match &key.material {
            Material::Symmetric(secret)
                if self.key_algorithm.is_none() && self.content == Algorithm::Hs256 =>
            {
                secret.len() <= 32
            }
            Material::Symmetric(secret) => secret.len() <= 16,
            _ => key.pair().is_some_and(|pair| pair.is_small()),
        };
        let weak = self
            .key_algorithm
            .into_iter()
            .chain([self.content])
            .find(|&algorithm| is_below_profile(algorithm));
        match weak {
            Some(weak) if !small_key && !stated.into_iter().flatten().any(is_below_profile) => {
                Err(KeyError(format!("it is stronger than {weak}, which neither it nor the rule names")))
            }
            _ => Ok(()),
        }
    }
}

fn is_below_profile(algorithm: Algorithm) -> bool {
    let aes = algorithm.agreed_wrap().unwrap_or(algorithm);
    match aes.family() {
        Family::Gcm | Family::KeyWrap => aes.bits() == 128,
        Family::Ecdsa | Family::EdDsa | Family::MlDsa => false,
        _ => algorithm.bits() == 256,
    }
}

/// Whether the key has the half, the `key_ops` and the certificate for this end of `algorithm`.
fn check_role(key: &Key, algorithm: Algorithm, direction: Direction) -> Result<(), KeyError> {
    let protects = direction == Direction::Protect;
    if let Some(pair) = key.pair() {
        let signs = algorithm.service() == Some(Service::Bib);
        if signs == protects && pair.private.is_none() {
            return Err(KeyError(format!(
                "it is a public key, and this end of {algorithm} needs the private one"
            )));
        }
        pair.chain
            .first()
            .map_or(Ok(()), |certificate| certificate.check_usage(algorithm))
            .map_err(KeyError)?;
    }
    let (wrap, encrypt) = if protects { ("wrapKey", "encrypt") } else { ("unwrapKey", "decrypt") };
    let either = |usual, other| key.allows(usual).or_else(|error| key.allows(other).map_err(|_| error));
    match algorithm.family() {
        Family::Gcm => key.allows(encrypt),
        Family::KeyWrap => key.allows(wrap),
        Family::RsaOaep => either(wrap, encrypt),
        Family::Hkdf | Family::EcdhEs | Family::EcdhSs => either("deriveKey", "deriveBits"),
        _ => key.allows(if protects { "sign" } else { "verify" }),
    }
}
