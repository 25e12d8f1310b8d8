//! JWK sets (RFC 7517).

use std::sync::Arc;

use bpgate_bundle::DtnTime;
use serde_json::value::RawValue;

use super::json::Object;
use super::key::{Material, Operations};
use super::{Form, Key, KeyFileError, KeySet, Kind, Parts};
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
    let algorithms = read_algorithms(jwk.take("alg", "text")?, jwk.take("enc", "text")?);
    let mut key = match algorithms {
        Ok((algorithm, content_algorithm)) => {
            let material = read_material(&mut jwk, &id, algorithm)?;
            Key { algorithm, content_algorithm, ..Key::new(id, material) }
        }
        Err(why) => Key::new(id, Material::Unusable(format!("it cannot be used: {why}"))),
    };
    key.base_iv = jwk.take_base64("base_iv")?.map(|iv| iv.to_vec());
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

fn read_material(
    jwk: &mut Object<'_>,
    id: &str,
    algorithm: Option<Algorithm>,
) -> Result<Material, KeyFileError> {
    let lacks = |jwk: &Object<'_>, member: &str| jwk.error(format!("key {id:?} has no {member:?}"));
    let key_type = jwk.take::<String>("kty", "text")?.ok_or_else(|| lacks(jwk, "kty"))?;
    if key_type == "oct" {
        let bytes = jwk.take_base64("k")?.ok_or_else(|| lacks(jwk, "k"))?;
        return Ok(Material::Symmetric(Arc::new(Secret::new(bytes))));
    }
    let Some(form) = Form::ALL.into_iter().find(|form| form.name() == key_type) else {
        return Ok(Material::Unusable(format!("it has the key type {key_type:?}, which is not supported")));
    };
    let curve = jwk.take::<String>("crv", "text")?.as_deref().and_then(Kind::curve_named);
    let kind = match form.kind(curve, algorithm) {
        Ok(kind) => kind,
        Err(why) => return Ok(Material::Unusable(why)),
    };
    let mut parts = Parts::default();
    for &(name, _) in form.members() {
        parts.0.extend(jwk.take_base64(name)?.map(|bytes| (name, bytes)));
    }
    parts.into_pair(kind).map(Material::Asymmetric).map_err(|why| jwk.error(format!("key {id:?}: {why}")))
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
        serde_json::Value::String(time) => {
            // A bare date as the end includes that day.
            let is_end = matches!(name, "not_after" | "exp");
            DtnTime::parse_period(&time).map(|period| *if is_end { period.end() } else { period.start() })
        }
        _ => None,
    })
}
