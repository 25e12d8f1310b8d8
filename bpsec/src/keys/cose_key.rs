//! COSE keys and key sets (RFC 9052 section 7).

use std::sync::Arc;

use bpgate_bundle::cbor::{CborError, Reader, major};
use coset::iana::{KeyParameter, KeyType};

use super::key::{Material, Operations};
use super::parts::{Parts, Y_SIGN};
use super::{Form, Key, KeyFileError, KeyPair, KeySet, Kind};
use crate::crypto::Secret;
use crate::labels::Labels;
use crate::{Algorithm, SecurityError};

/// The label of a symmetric key's bytes, and of a curve.
const K_OR_CURVE: i64 = -1;
const DIRECT: i64 = coset::iana::Algorithm::Direct as i64;
/// The `key_ops` values from 1, by their JWK names. The last two are for MACs.
const OPERATIONS: [&str; 10] = [
    "sign",
    "verify",
    "encrypt",
    "decrypt",
    "wrapKey",
    "unwrapKey",
    "deriveKey",
    "deriveBits",
    "sign",
    "verify",
];

/// Errors have line 1, and as their column the place of the key's first byte.
pub(super) fn read_set(bytes: &[u8], set: &mut KeySet) -> Result<(), KeyFileError> {
    let mut place = 0;
    read_keys(&mut Reader::new(bytes), set, &mut place).map_err(|error| KeyFileError {
        line: 1,
        column: place + 1,
        message: error.to_string(),
    })
}

fn read_keys(reader: &mut Reader<'_>, set: &mut KeySet, place: &mut usize) -> Result<(), SecurityError> {
    let mut add = |reader: &mut Reader<'_>| {
        *place = reader.position();
        set.insert(read_key(&Labels::read(reader, "a COSE key")?)?).map_err(SecurityError::Failed)
    };
    if reader.peek_major() == Some(major::MAP) {
        add(reader)?;
    } else {
        let mut keys = reader.array("a COSE key set")?;
        while reader.more(&mut keys) {
            add(reader)?;
        }
    }
    Ok(reader.finish("the last key")?)
}

fn read_key(labels: &Labels<'_>) -> Result<Key, SecurityError> {
    let kid = labels.bytes(KeyParameter::Kid as i64, "a key's kid")?.filter(|kid| !kid.is_empty());
    let kid =
        kid.ok_or_else(|| SecurityError::Failed("this key has no kid, by which rules would name it".into()))?;
    let id = match std::str::from_utf8(kid) {
        Ok(text) if !text.contains(char::is_control) => text.to_owned(),
        _ => kid.iter().map(|byte| format!("{byte:02x}")).collect(),
    };
    let code = labels.int(KeyParameter::Alg as i64, "a key's alg")?.filter(|&code| code != DIRECT);
    let algorithm = code.and_then(Algorithm::from_cose);
    let material = match code {
        Some(code) if algorithm.is_none() => {
            Material::Unusable(format!("it is for algorithm {code}, which is not supported"))
        }
        _ => read_material(labels, algorithm)
            .map_err(|error| SecurityError::Failed(format!("key {id:?}: {error}")))?,
    };
    Ok(Key {
        algorithm,
        binary_kid: (id.as_bytes() != kid).then(|| kid.to_vec()),
        base_iv: labels.bytes(KeyParameter::BaseIv as i64, "a key's base IV")?.map(<[u8]>::to_vec),
        operations: labels.get(KeyParameter::KeyOps as i64).map(read_operations).transpose()?,
        ..Key::new(id, material)
    })
}

/// A key that a message carries. Only a public point of the kind that we expect is read.
pub(crate) fn read_public_key(encoded: &[u8], kind: Kind) -> Result<KeyPair, SecurityError> {
    let labels = Labels::read(&mut Reader::new(encoded), "the sender's key")?;
    if labels.int(KeyParameter::Kty as i64, "a key's kty")? != Some(kind.form() as i64)
        || labels.int(K_OR_CURVE, "a key's curve")? != kind.cose_curve()
    {
        return Err(SecurityError::Failed(format!("the sender's key is not on the curve {}", kind.name())));
    }
    let mut parts = read_parts(&labels, kind.form())?;
    parts.0.retain(|(name, _)| *name != "d");
    parts.into_pair(kind).map_err(|why| SecurityError::Failed(format!("the sender's key is unusable: {why}")))
}

fn read_material(labels: &Labels<'_>, algorithm: Option<Algorithm>) -> Result<Material, SecurityError> {
    let lacks = |member: &str| SecurityError::Failed(format!("it has no {member}"));
    let key_type = labels.int(KeyParameter::Kty as i64, "its kty")?.ok_or_else(|| lacks("kty"))?;
    if key_type == KeyType::Symmetric as i64 {
        let bytes = labels.bytes(K_OR_CURVE, "its k")?.ok_or_else(|| lacks("k"))?;
        return Ok(Material::Symmetric(Arc::new(Secret::new(bytes.to_vec().into()))));
    }
    let Some(form) = Form::ALL.into_iter().find(|&form| form as i64 == key_type) else {
        return Ok(Material::Unusable(format!("it has the key type {key_type}, which is not supported")));
    };
    let curve = labels.int(K_OR_CURVE, "its curve").ok().flatten().and_then(Kind::from_cose_curve);
    Ok(match form.kind(curve, algorithm) {
        Ok(kind) => {
            Material::Asymmetric(read_parts(labels, form)?.into_pair(kind).map_err(SecurityError::Failed)?)
        }
        Err(why) => Material::Unusable(why),
    })
}

fn read_parts(labels: &Labels<'_>, form: Form) -> Result<Parts, CborError> {
    let mut parts = Parts::default();
    for &(name, label) in form.members() {
        let Some(value) = labels.get(label) else { continue };
        parts.0.push(match Reader::new(value).bool(name) {
            Ok(sign) if name == "y" => (Y_SIGN, vec![sign.into()].into()),
            _ => (name, Reader::new(value).bytes(name)?.to_vec().into()),
        });
    }
    Ok(parts)
}

fn read_operations(encoded: &[u8]) -> Result<Operations, CborError> {
    const FIELD: &str = "a key's key_ops";
    let (mut reader, mut names) = (Reader::new(encoded), Vec::new());
    let mut codes = reader.array(FIELD)?;
    while reader.more(&mut codes) {
        let code = reader.int(FIELD)?;
        names.extend((1..).zip(OPERATIONS).find(|(known, _)| *known == code).map(|(_, name)| name));
    }
    Ok(Operations::from_names(names))
}
