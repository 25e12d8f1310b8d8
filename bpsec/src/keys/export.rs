//! Keys as JWK text.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::{Value, json};
use zeroize::Zeroizing;

use super::key::Material;
use super::parts::Parts;
use super::{Key, KeyPair};
use crate::{Algorithm, SecurityError};

impl Key {
    /// The whole key, secrets included, as one JSON object on one line. Certificates are left out.
    ///
    /// # Errors
    ///
    /// The key is a CA or is unusable, or OpenSSL cannot export it.
    pub fn to_jwk(&self) -> Result<Zeroizing<String>, SecurityError> {
        let parts = match &self.material {
            Material::Symmetric(secret) => Parts(vec![("k", secret.expose().to_vec().into())]),
            Material::Asymmetric(pair) => {
                let mut parts = Parts::public_of(pair)?;
                if let Some(private) = &pair.private {
                    parts.0.extend(Parts::private_of(pair.kind, private)?.0);
                }
                parts
            }
            _ => return Err(SecurityError::Fault(format!("key {:?} has no JWK form", self.id))),
        };
        let operations = self.operations.map(|operations| json!(operations.names().collect::<Vec<_>>()));
        Ok(self.jwk_with(&parts, operations))
    }

    /// The half that may be given away; none unless the key is asymmetric.
    pub fn to_public_jwk(&self) -> Option<String> {
        Some(self.jwk_with(&Parts::public_of(self.pair()?).ok()?, None).to_string())
    }

    fn jwk_with(&self, parts: &Parts, operations: Option<Value>) -> Zeroizing<String> {
        let kind = self.pair().map(|pair: &KeyPair| pair.kind);
        let open_members = [
            ("kid", Some(json!(self.id()))),
            ("kty", Some(json!(kind.map_or("oct", |kind| kind.form().name())))),
            ("crv", kind.filter(|kind| kind.cose_curve().is_some()).map(|kind| json!(kind.name()))),
            ("alg", self.stated_algorithm().map(|algorithm| json!(algorithm.name()))),
            ("enc", self.content_algorithm.map(|algorithm| json!(algorithm.name()))),
            ("key_ops", operations),
            ("key_id", self.audit_id.map(Value::from)),
            ("not_before", self.not_before.map(|time| json!(time.to_string()))),
            ("not_after", self.not_after.map(|time| json!(time.to_string()))),
            ("base_iv", self.base_iv.as_ref().map(|iv| json!(URL_SAFE_NO_PAD.encode(iv)))),
        ];
        let open =
            open_members.into_iter().filter_map(|(name, value)| Some(format!("\"{name}\": {}", value?)));
        let mut text = Zeroizing::new(format!("{{{}", open.collect::<Vec<_>>().join(", ")));
        // Growing later would leave a copy of a secret behind.
        text.reserve(parts.0.iter().map(|(_, bytes)| 2 * bytes.len() + 20).sum());
        for (name, bytes) in &parts.0 {
            text.extend([", \"", name, "\": \""]);
            URL_SAFE_NO_PAD.encode_string(bytes, &mut text);
            text.push('"');
        }
        text.push('}');
        text
    }

    /// An AKP key is told from its siblings by `alg` alone.
    fn stated_algorithm(&self) -> Option<Algorithm> {
        let akp = self.pair().filter(|pair| pair.kind.form() == super::Form::Akp);
        self.algorithm.or_else(|| akp?.kind.signature())
    }
}
