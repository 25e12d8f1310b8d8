//! The status page, as Chromium reads it.

use std::process::Command;

use anyhow::Result;
use bpgate_bundle::Eid;
use bpgate_integration_tests::peer::Hello;
use bpgate_integration_tests::{Folder, Setup, bundles, has_program};

use crate::support::run;

const OFFLINE: [&str; 8] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

#[test]
fn markup_in_an_eid_stays_text() -> Result<()> {
    if !has_program("chromium") {
        return Ok(());
    }
    let rig = Setup::new(
        "
        default: forward
        rules:
          - {name: no-dtn, match: {source: 'dtn:**'}, action: reject}",
    );
    let rig = rig.start()?;
    let (mut partner, mut mission) = rig.connect_as(&Hello::v4("dtn://peer/<marquee>hello</marquee>"))?;
    partner.deliver(&bundles::numbered(1).build(), &mut mission)?;
    let source: Eid = "dtn://x/<script>document.body.remove()</script>".parse()?;
    let destination: Eid = "dtn://y/\"><img/src=x>".parse()?;
    partner.send_and_await_ack(&bundles::addressed(source, destination, 2).build())?;

    let (profile, mut chromium) = (Folder::new()?, Command::new("chromium"));
    chromium.args(OFFLINE).arg(format!("--user-data-dir={}", profile.path("").display()));
    if rustix::process::geteuid().is_root() {
        chromium.arg("--no-sandbox");
    }
    let page = run(chromium.arg("--dump-dom").arg(format!("http://{}/", rig.gateway.admin_address())))?;

    // Chromium writes out the tree that it built, in which only an element begins with `<`.
    for shown in [
        "dtn://peer/&lt;marquee&gt;hello&lt;/marquee&gt;",
        "dtn://x/&lt;script&gt;document.body.remove()&lt;/script&gt; → dtn://y/\"&gt;&lt;img/src=x&gt;",
        "<td>no-dtn</td><td class=\"number\">0</td><td class=\"number reject\">1</td>",
        "<td>(default)</td><td class=\"number forward\">1</td>",
        "<td>border</td><td>mission</td><td class=\"number\">1</td>",
        "<svg",
    ] {
        assert!(page.contains(shown), "{shown} is not in {page}");
    }
    for absent in ["<script", "<img", "<marquee", "http:", "https:"] {
        assert!(!page.contains(absent), "{absent} is in {page}");
    }
    Ok(())
}
