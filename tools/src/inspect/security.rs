//! A security block's fields (RFC 9172 section 3.6), with the names that their contexts give them.
//!
//! This reads for display alone, and so also shows a block that breaks the rules.

use bpgate_bpsec::{Context, DEFAULT_KEY_ID_PARAMETER, Dialect, Scope, Service};
use bpgate_bundle::Eid;
use bpgate_bundle::cbor::{CborError, Items, Reader, major};
use serde::Serialize;

use crate::output::printable;

const FIELD: &str = "the security block";
const PARAMETERS_PRESENT: u64 = 0x01;
const DRAFT_21_SOURCE_PRESENT: u64 = 0x02;
/// A whole HMAC-SHA-512.
const MAX_SHOWN_BYTES: usize = 64;

#[derive(Serialize)]
pub struct SecurityBlock {
    pub service: Service,
    pub context_id: i64,
    pub context: Option<&'static str>,
    pub security_source: Eid,
    pub parameters: Vec<Field>,
    pub operations: Vec<Operation>,
}

#[derive(Serialize)]
pub struct Operation {
    pub target: u64,
    pub results: Vec<Field>,
}

#[derive(Serialize)]
pub struct Field {
    pub id: u64,
    pub name: Option<&'static str>,
    /// In CBOR's diagnostic notation.
    pub value: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub meaning: Option<String>,
}

#[derive(Clone, Copy)]
enum Kind {
    Hmac,
    Gcm,
    Cose,
}

impl SecurityBlock {
    pub fn read(data: &[u8], service: Service, dialect: Dialect, source: &Eid) -> Result<Self, CborError> {
        let reader = &mut Reader::new(data);
        let targets = list(reader, |reader| reader.uint(FIELD))?;
        let (context_id, flags) = (reader.int(FIELD)?, reader.uint(FIELD)?);
        let omits_source = dialect == Dialect::Draft21 && flags & DRAFT_21_SOURCE_PRESENT == 0;
        let security_source = if omits_source { source.clone() } else { Eid::decode(reader, FIELD)? };
        let kind = Context::from_id(context_id, service).map(|context| match (context, service) {
            (Context::Rfc9173, Service::Bib) => Kind::Hmac,
            (Context::Rfc9173, Service::Bcb) => Kind::Gcm,
            (Context::Cose, _) => Kind::Cose,
        });
        let mut parameters = Vec::new();
        if flags & PARAMETERS_PRESENT != 0 {
            parameters = list(reader, |reader| field(reader, |id| parameter_name(kind, id)))?;
        }
        let mut results =
            list(reader, |reader| list(reader, |reader| field(reader, |id| result_name(kind?, id))))?;
        results.resize_with(targets.len(), Vec::new);
        let operations =
            targets.into_iter().zip(results).map(|(target, results)| Operation { target, results });
        let context = kind.map(|kind| match kind {
            Kind::Hmac => "BIB-HMAC-SHA2",
            Kind::Gcm => "BCB-AES-GCM",
            Kind::Cose => "COSE",
        });
        Ok(Self {
            service,
            context_id,
            context,
            security_source,
            parameters,
            operations: operations.collect(),
        })
    }
}

fn parameter_name(kind: Option<Kind>, id: u64) -> Option<&'static str> {
    Some(match (kind?, id) {
        (Kind::Hmac, 1) => "SHA variant",
        (Kind::Gcm, 1) => "IV",
        (Kind::Gcm, 2) => "AES variant",
        (Kind::Hmac, 2) | (Kind::Gcm, 3) => "wrapped key",
        (Kind::Hmac, 3) | (Kind::Gcm, 4) => "scope",
        (Kind::Cose, 3) => "protected headers",
        (Kind::Cose, 4) => "unprotected headers",
        (Kind::Cose, 5) => "AAD scope",
        (_, DEFAULT_KEY_ID_PARAMETER) => "key id",
        _ => return None,
    })
}

fn result_name(kind: Kind, id: u64) -> Option<&'static str> {
    Some(match (kind, id) {
        (Kind::Hmac, 1) => "HMAC",
        (Kind::Gcm, 1) => "tag",
        (Kind::Cose, 16) => "COSE_Encrypt0",
        (Kind::Cose, 17) => "COSE_Mac0",
        (Kind::Cose, 18) => "COSE_Sign1",
        (Kind::Cose, 96) => "COSE_Encrypt",
        (Kind::Cose, 97) => "COSE_Mac",
        (Kind::Cose, 98) => "COSE_Sign",
        _ => return None,
    })
}

fn meaning(name: &str, value: u64) -> Option<String> {
    Some(match (name, value) {
        ("SHA variant", 5) => "HS256".into(),
        ("SHA variant", 6) => "HS384".into(),
        ("SHA variant", 7) => "HS512".into(),
        ("AES variant", 1) => "A128GCM".into(),
        ("AES variant", 3) => "A256GCM".into(),
        ("scope", bits) if Scope::from_bits(bits) == Scope::NONE => "the target's data alone".into(),
        ("scope", bits) => Scope::from_bits(bits).to_string().trim_matches(['[', ']']).to_owned(),
        _ => return None,
    })
}

fn field(reader: &mut Reader, name_of: impl Fn(u64) -> Option<&'static str>) -> Result<Field, CborError> {
    let mut pair = reader.array(FIELD)?;
    let id = reader.item(&mut pair)?.uint(FIELD)?;
    // Skipping it first bounds the nesting that `diagnostic` recurses into.
    let start = reader.item(&mut pair)?.skip(FIELD)?.start;
    let value = diagnostic(&mut Reader::new(reader.since(start)))?;
    reader.close(pair)?;
    let name = name_of(id);
    let meaning = name.zip(value.parse().ok()).and_then(|(name, value)| meaning(name, value));
    Ok(Field { id, name, value, meaning })
}

fn list<T>(
    reader: &mut Reader,
    read: impl FnMut(&mut Reader) -> Result<T, CborError>,
) -> Result<Vec<T>, CborError> {
    let items = reader.array(FIELD)?;
    each(reader, items, read)
}

fn each<T>(
    reader: &mut Reader,
    mut items: Items,
    mut read: impl FnMut(&mut Reader) -> Result<T, CborError>,
) -> Result<Vec<T>, CborError> {
    std::iter::from_fn(|| reader.more(&mut items).then(|| read(reader))).collect()
}

/// RFC 8949 section 8. Rare forms are given as their encoding.
fn diagnostic(reader: &mut Reader) -> Result<String, CborError> {
    match reader.peek_major() {
        Some(major::ARRAY) => Ok(format!("[{}]", list(reader, diagnostic)?.join(", "))),
        Some(major::MAP) => {
            let pairs = reader.map(FIELD)?;
            let pair = |reader: &mut Reader| Ok(format!("{}: {}", diagnostic(reader)?, diagnostic(reader)?));
            Ok(format!("{{{}}}", each(reader, pairs, pair)?.join(", ")))
        }
        kind => {
            let start = reader.skip(FIELD)?.start;
            let encoded = reader.since(start);
            let mut item = Reader::new(encoded);
            let plain = match kind {
                Some(major::UNSIGNED) => item.uint(FIELD).map(|number| number.to_string()),
                Some(major::NEGATIVE) => item.int(FIELD).map(|number| number.to_string()),
                Some(major::BYTES) => {
                    item.bytes(FIELD).map(|bytes| format!("h'{}'", abridged_hex(bytes, MAX_SHOWN_BYTES)))
                }
                Some(major::STRING) => item.text(FIELD).map(|text| format!("\"{}\"", printable(text))),
                _ => item.bool(FIELD).map(|truth| truth.to_string()),
            };
            Ok(plain.unwrap_or_else(|_| format!("cbor({})", abridged_hex(encoded, MAX_SHOWN_BYTES))))
        }
    }
}

pub fn abridged_hex(bytes: &[u8], most: usize) -> String {
    match bytes.split_at_checked(most) {
        Some((first, [_, ..])) => format!("{}...", hex::encode(first)),
        _ => hex::encode(bytes),
    }
}
