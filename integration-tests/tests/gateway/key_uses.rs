//! Which key did it.

use anyhow::Result;
use bpgate_integration_tests::Setup;
use bpgate_integration_tests::bundles::*;
use bpgate_integration_tests::keys::{jwk, set_of};

use crate::support::*;

const USES: &str = "bpgate_key_uses_total";
const LAST_USED: &str = "bpgate_key_last_used_timestamp_seconds";

#[test]
fn an_old_key_is_seen_to_be_idle_through_forgeries_shadow_rules_and_a_reload() -> Result<()> {
    let rules = "
        default: reject
        rules:
          - name: signed
            require: {bib: [primary, payload], role: verifier, key: [old-hmac, new-hmac]}
            add: {bcb: payload, key: mission-aes}";
    let mut old = jwk("old-hmac");
    old["not_after"] = "2200-01-01T00:00:00Z".into();
    let mut rig = Setup::new(rules)
        .file("keys.json", set_of([old, jwk("new-hmac"), jwk("mission-aes")]))
        .file("shadow.yaml", Setup::rule_file("default: reject\nrules: [{name: s, add: {bib: primary, key: old-hmac, if_present: replace}}]"))
        .config("shadow_rules: shadow.yaml\nwatch: off")
        .start()?;
    let (mut partner, mut mission) = rig.connect()?;
    partner.send_and_await_ack(&sign(&plain(1), "stranger-hmac")?)?;
    partner.deliver(&sign(&plain(2), "new-hmac")?, &mut mission)?;
    rig.gateway.reload("ok")?;
    partner.deliver(&sign(&plain(3), "new-hmac")?, &mut mission)?;

    let metrics = rig.gateway.metrics()?;
    assert_eq!(metrics.count(USES, &[("key", "new-hmac"), ("role", "verifier")]), 4);
    assert_eq!(
        metrics.count(USES, &[("key", "mission-aes"), ("role", "source")]),
        4,
        "the BIB is hidden too"
    );
    assert_eq!(metrics.count(USES, &[]), 8);
    let loaded = metrics.count("bpgate_rules_loaded_timestamp_seconds", &[]);
    assert!(metrics.count(LAST_USED, &[("key", "new-hmac")]) >= loaded);
    assert_eq!(metrics.sum(LAST_USED, &[("key", "old-hmac")]), None);

    let page = rig.gateway.get("/")?.1;
    let row = |id: &str| page.split("<tr>").find(|row| row.contains(&format!(">{id}<"))).unwrap();
    assert!(row("old-hmac").contains("not since the start") && row("old-hmac").contains("2200-01-01"));
    assert!(row("new-hmac").contains(">4<") && !row("new-hmac").contains("not since"));
    Ok(())
}
