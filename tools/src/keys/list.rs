//! What can be said of keys without showing them.

use std::io::Write;

use anyhow::Result;
use bpgate_bpsec::{Dialect, Key, KeySet, Service, Usage};
use bpgate_bundle::DtnTime;
use serde_json::json;

use crate::output::{self, BAD, CAUTION, paint, printable};

const ABILITIES: [(&str, Service, bool); 4] = [
    ("sign", Service::Bib, true),
    ("verify", Service::Bib, false),
    ("encrypt", Service::Bcb, true),
    ("decrypt", Service::Bcb, false),
];

pub fn write(keys: &KeySet, as_json: bool) -> Result<()> {
    let mut out = output::stdout();
    if as_json {
        keys.iter().try_for_each(|key| output::json_line(&mut out, &to_json(key)))?;
    } else if keys.iter().next().is_none() {
        writeln!(out, "There are no keys yet. Add one with `bpgate keys create`.")?;
    } else {
        let rows: Vec<_> = keys.iter().map(|key| to_row(key)).collect();
        output::table(&mut out, ["Id", "Algorithm", "Kind", "Can", "Valid", "Audit id"], &rows)?;
    }
    keys.warnings().iter().map(printable).for_each(output::warn);
    Ok(())
}

fn to_json(key: &Key) -> serde_json::Value {
    json!({
        "kid": key.id(),
        "alg": key.algorithm().map(|algorithm| algorithm.name()),
        "kind": key.description(),
        "can": abilities(key),
        "key_id": key.audit_id(),
        "not_before": key.not_before().map(|time| time.to_string()),
        "not_after": key.not_after().map(|time| time.to_string()),
    })
}

fn to_row(key: &Key) -> [String; 6] {
    let now = DtnTime::now();
    let valid = match (key.not_before(), key.not_after()) {
        (_, Some(end)) if end < now => paint(BAD, format!("expired {end}")),
        (Some(start), _) if start > now => paint(CAUTION, format!("from {start}")),
        (_, Some(end)) => format!("until {end}"),
        (_, None) => "no end".into(),
    };
    [
        printable(key.id()),
        key.algorithm().map_or("any", |algorithm| algorithm.name()).into(),
        printable(key.description()),
        abilities(key).join(", "),
        valid,
        key.audit_id().map_or("-".into(), |id| id.to_string()),
    ]
}

fn abilities(key: &Key) -> Vec<&'static str> {
    let can = |service, as_source| {
        let contexts = bpgate_bpsec::Context::ALL.map(Some);
        let usage =
            |context| Usage { service, as_source, context, algorithm: None, dialect: Dialect::Rfc9172 };
        contexts.into_iter().any(|context| key.suits(usage(context)).is_ok())
    };
    ABILITIES
        .into_iter()
        .filter(|&(_, service, as_source)| can(service, as_source))
        .map(|(name, ..)| name)
        .collect()
}
