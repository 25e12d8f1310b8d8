//! Included rule files and time windows in the running gateway.

use std::fs;

use anyhow::Result;
use bpgate_integration_tests::{Rig, Setup};

use crate::support::*;

const MAIN: &str = "default: reject\nrules: [{include: partners/*.yaml}]";

fn partner(service: u64) -> String {
    format!("rules: [{{name: s{service}, match: {{destination: ipn:10.{service}}}}}]")
}

fn passes(rig: &Rig, service: u64) -> Result<bool> {
    let ((mut partner, mut mission), bundle) = (rig.connect()?, to_service(service, 1).build());
    let sentinel = to_service(9, 2).build();
    partner.send(&bundle);
    partner.send(&sentinel);
    let passed = mission.take()? == bundle;
    assert!(!passed || mission.take()? == sentinel);
    Ok(passed)
}

#[test]
fn an_included_file_that_is_added_broken_mended_or_removed_is_noticed() -> Result<()> {
    let rig = Setup::new(MAIN).file("partners/always.yaml", partner(9)).config("watch: 20ms").start()?;
    let folder = &rig.gateway.folder;
    let reloads =
        |result, count| rig.gateway.wait_for_metric("bpgate_reloads_total", &[("result", result)], count);
    let put = |name: &str, text: &str| -> Result<()> {
        Ok(fs::rename(folder.write("next", text)?, folder.path(name))?)
    };
    assert!(!passes(&rig, 1)?);
    put("partners/a.yaml", &partner(1))?;
    reloads("ok", 1)?;
    assert!(passes(&rig, 1)?);

    // Only the load that fails ever names this file.
    put("partners/b.yaml", "rules: [{include: ../elsewhere.yaml}]")?;
    reloads("error", 1)?;
    assert!(passes(&rig, 1)? && !passes(&rig, 2)?);
    put("elsewhere.yaml", &partner(2))?;
    reloads("ok", 2)?;
    assert!(passes(&rig, 2)?);

    fs::remove_file(folder.path("partners/a.yaml"))?;
    reloads("ok", 3)?;
    assert!(!passes(&rig, 1)? && passes(&rig, 2)?);
    Ok(())
}

#[test]
fn the_page_and_check_tell_of_a_rules_windows() -> Result<()> {
    let rules = "
        default: reject
        rules:
          - {name: past, match: {during: 2001-01-01/2002-01-01}}
          - {name: future, match: {during: 2200-01-01/..}}
          - {name: present, match: {during: 2003-01-01/2100-01-01}}";
    let rig = Setup::new(rules).start()?;
    let page = rig.gateway.get("/")?.1;
    for text in ["its last window has ended", "starts 2200-01-01 00:00:00Z", "ends 2100-01-0"] {
        assert!(page.contains(text), "{text}: {page}");
    }
    for file in ["gateway.yaml", "rules.yaml"] {
        let mut check = rig.gateway.folder.bpgate(["check", "--deny-warnings", file])?;
        check.expect_exit(1)?;
        let log = check.log()?;
        assert!(log.contains("rule `past` no longer matches") && !log.contains("`future`"), "{log}");
    }
    Ok(())
}
