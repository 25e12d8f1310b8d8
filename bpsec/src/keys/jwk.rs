//! JWK sets (RFC 7517).

use std::sync::Arc;

use bpgate_bundle::DtnTime;
use serde_json::value::RawValue;

use super::json::Object;
use super::key::{Material, Operations};
use super::{Key, KeyFileError, KeySet};
use crate::Algorithm;
use crate::crypto::Secret;

const TIME: &str = "a UTC time such as \"2027-01-31T00:00:00Z\", or seconds since 1970";

pub(super) fn read_set(text: &str, set: &mut KeySet) -> Result<(), KeyFileError> {
    let mut file = Object::whole_file(text)?;
    if file.has("kty") {
        return read_key(file, set);
    }
    let keys: Option<Vec<&RawValue>> = file.take("keys", "a list of keys")?;
    let keys = keys.ok_or_else(|| file.error("a JWK set needs the member \"keys\"".into()))?;
    keys.into_iter().try_for_each(|key| read_key(Object::new(text, key, "a key")?, set))
}

fn read_key(mut jwk: Object<'_>, set: &mut KeySet) -> Result<(), KeyFileError> {
    let id = jwk.take::<String>("kid", "text")?.filter(|id| !id.is_empty());
    let id = id.ok_or_else(|| jwk.error("this key has no \"kid\", by which rules would name it".into()))?;
    let lacks = |jwk: &Object<'_>, member: &str| jwk.error(format!("key {id:?} has no {member:?}"));
    let material = match jwk.take::<String>("kty", "text")?.as_deref() {
        None => return Err(lacks(&jwk, "kty")),
        Some("oct") => {
            Material::Symmetric(Arc::new(Secret::new(jwk.take_base64("k")?.ok_or_else(|| lacks(&jwk, "k"))?)))
        }
        Some(other) => Material::Unusable(format!("it has the key type {other:?}, which is not supported")),
    };
    let mut key = Key::new(id, material);
    match read_algorithms(jwk.take("alg", "text")?, jwk.take("enc", "text")?) {
        Ok(algorithms) => (key.algorithm, key.content_algorithm) = algorithms,
        Err(why) => key.material = Material::Unusable(format!("it cannot be used: {why}")),
    }
    key.operations = read_operations(&mut jwk)?;
    key.audit_id = jwk.take("key_id", "an unsigned integer")?;
    key.not_before = read_time(&mut jwk, "not_before")?.max(read_time(&mut jwk, "nbf")?);
    key.not_after =
        [read_time(&mut jwk, "not_after")?, read_time(&mut jwk, "exp")?].into_iter().flatten().min();
    if key.not_before.zip(key.not_after).is_some_and(|(start, end)| start > end) {
        return Err(jwk.error(format!("key {:?} has a not_before that is after its not_after", key.id)));
    }
    if !matches!(key.material, Material::Unusable(_)) {
        // RFC 7517 has unknown members ignored, but a misspelt limit should not go unseen.
        for name in jwk.names().filter(|name| !["ext", "iat", "comment"].contains(name)) {
            set.warn(&key.id, &format!("the member {name:?} is ignored"));
        }
    }
    set.insert(key).map_err(|message| jwk.error(message))
}

/// The key's own algorithm and its content keys'. Hardy writes `HS256+A128KW`, and `dir` with an `enc`.
fn read_algorithms(
    alg: Option<String>,
    enc: Option<String>,
) -> Result<(Option<Algorithm>, Option<Algorithm>), String> {
    let content = enc.as_deref().map(str::parse).transpose()?;
    match alg.as_deref() {
        None => Ok((None, content)),
        Some("dir") => Ok((content, None)),
        Some(name) => match name.split_once('+') {
            Some((hmac, wrap)) if hmac.starts_with("HS") => Ok((Some(wrap.parse()?), Some(hmac.parse()?))),
            _ => Ok((Some(name.parse()?), content)),
        },
    }
}

fn read_operations(jwk: &mut Object<'_>) -> Result<Option<Operations>, KeyFileError> {
    let by_use = jwk.take_with("use", "\"sig\" or \"enc\"", |text| match text {
        "\"sig\"" => Some(Operations::from_names(["sign", "verify"])),
        "\"enc\"" => {
            Some(Operations::from_names(["encrypt", "decrypt", "wrapKey", "unwrapKey", "deriveKey"]))
        }
        _ => None,
    })?;
    let listed: Option<Vec<String>> = jwk.take("key_ops", "a list of operation names")?;
    Ok(listed.map(|names| Operations::from_names(names.iter().map(String::as_str))).or(by_use))
}

fn read_time(jwk: &mut Object<'_>, name: &str) -> Result<Option<DtnTime>, KeyFileError> {
    jwk.take_with(name, TIME, |text| match serde_json::from_str(text).ok()? {
        serde_json::Value::Number(seconds) => {
            Some(DtnTime::from_unix_millis(seconds.as_u64()?.checked_mul(1000)?))
        }
        serde_json::Value::String(time) => humantime::parse_rfc3339(&time).ok().map(DtnTime::from),
        _ => None,
    })
}
