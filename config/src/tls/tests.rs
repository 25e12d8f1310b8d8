//! Which peers get in, for certificates and lists that OpenSSL made.

use std::time::{Duration, SystemTime};

use rustls::pki_types::UnixTime;
use rustls::server::danger::ClientCertVerifier;

use super::issue::{Identity, Listing, Request};
use super::*;

const DAY: Duration = Duration::from_secs(86_400);

fn load(authorities: &[&Identity], lists: &[&Vec<u8>]) -> Tls {
    let ours = Identity::authority("ours").unwrap().issue(Request::new("ipn:2.0")).unwrap();
    let crls = Vec::from_iter((0..lists.len()).map(|at| at.to_string().into()));
    let read = |path: &Path| {
        Ok(Zeroizing::new(match path.to_str().unwrap() {
            "cert" => ours.certificate_pem()?,
            "key" => ours.key_pem()?.to_vec(),
            "ca" => authorities.iter().flat_map(|one| one.certificate_pem().unwrap()).collect(),
            at => lists[at.parse::<usize>()?].clone(),
        }))
    };
    Tls::load_with(&TlsSettings { crls, ..TlsSettings::new("cert".into(), "key".into(), "ca".into()) }, &read)
        .unwrap()
}

/// "in", or why not.
fn outcome(tls: &Tls, chain: &[&Identity]) -> String {
    let der = |one: &&Identity| CertificateDer::from_pem_slice(&one.certificate_pem().unwrap()).unwrap();
    let chain = Vec::from_iter(chain.iter().map(der));
    match tls.verifier.verify_client_cert(&chain[0], &chain[1..], UnixTime::now()) {
        Ok(_) => "in".into(),
        Err(error) => why_refused(&error).unwrap().rsplit(": ").next().unwrap().into(),
    }
}

fn node(authority: &Identity) -> Identity {
    authority.issue(Request::new("ipn:1.0")).unwrap()
}

fn list(authority: &Identity, number: u32, days: [i64; 2], revoked: &[&Identity]) -> Vec<u8> {
    authority.list(Listing { number, days, revoked, scope: None }).unwrap()
}

#[test]
fn only_the_newest_list_counts_in_whichever_order() {
    let ca = Identity::authority("ca").unwrap();
    let (revoked, released, other) = (node(&ca), node(&ca), node(&ca));
    let new = list(&ca, 300, [-1, 30], &[&revoked]);
    // By number, even against the dates; by date among equal numbers; and an old one may be out of date.
    for (number, days) in [(2, [0, 40]), (300, [-2, 40]), (299, [-9, -2])] {
        let old = list(&ca, number, days, &[&released]);
        for lists in [[&old, &new], [&new, &old]] {
            let tls = load(&[&ca], &lists);
            let outcomes = [&revoked, &released, &other].map(|peer| outcome(&tls, &[peer]));
            assert_eq!(outcomes, ["it is revoked", "in", "in"], "{number}");
            let left = tls.crl_next_update().unwrap().duration_since(SystemTime::now()).unwrap();
            assert!(
                (29 * DAY..=30 * DAY).contains(&left) && tls.expiry_warnings(SystemTime::now()).is_empty()
            );
        }
    }
    let lapsed = load(&[&ca], &[&new, &list(&ca, 301, [-2, -1], &[&revoked])]);
    assert_eq!(outcome(&lapsed, &[&other]), "the CRL that covers it is out of date");
}

#[test]
fn across_a_key_rollover_each_key_has_its_own_list() {
    let [old, new] = ["ca"; 2].map(|name| Identity::authority(name).unwrap());
    let peers = [node(&old), node(&old), node(&new), node(&new)];
    let (of_old, of_new) = (list(&old, 9, [-1, 5], &[&peers[0]]), list(&new, 1, [-2, 30], &[&peers[2]]));
    for lists in [[&of_old, &of_new], [&of_new, &of_old]] {
        let tls = load(&[&old, &new], &lists);
        let outcomes = peers.each_ref().map(|peer| outcome(&tls, &[peer]));
        assert_eq!(outcomes, ["it is revoked", "in", "it is revoked", "in"]);
        assert!(tls.crl_next_update().unwrap() <= SystemTime::now() + 5 * DAY);
    }
    let uncovered = "no CRL covers it, or a CA of its chain";
    assert_eq!(outcome(&load(&[&old, &new], &[&of_new]), &[&peers[1]]), uncovered);

    // The old key vouches for the new, so one name stands twice in the path.
    let bridge = old.subordinate("ca").unwrap();
    let (good, bad) = (node(&bridge), node(&bridge));
    let of_bridge = list(&bridge, 1, [-1, 30], &[&bad]);
    let tls = load(&[&old], &[&of_old, &of_bridge]);
    assert_eq!([&good, &bad].map(|peer| outcome(&tls, &[peer, &bridge])), ["in", "it is revoked"]);
    assert_eq!(outcome(&load(&[&old], &[&of_bridge]), &[&good, &bridge]), uncovered);
    let withdrawn = list(&old, 10, [-1, 30], &[&bridge]);
    assert_eq!(
        outcome(&load(&[&old], &[&of_old, &of_bridge, &withdrawn]), &[&good, &bridge]),
        "it is revoked"
    );
}

#[test]
fn a_list_for_other_certificates_replaces_none_and_covers_none() {
    /// An issuing distribution point with the URI `x` and onlyContainsCACerts.
    const ONLY_CAS: &[u8] = &[0x30, 10, 0xa0, 5, 0xa0, 3, 0x86, 1, b'x', 0x82, 1, 0xff];
    let ca = Identity::authority("ca").unwrap();
    let (revoked, other) = (node(&ca), node(&ca));
    let of_cas =
        ca.list(Listing { number: 2, days: [0, 30], revoked: &[&node(&ca)], scope: Some(ONLY_CAS) }).unwrap();
    let tls = load(&[&ca], &[&of_cas, &list(&ca, 1, [-1, 30], &[&revoked])]);
    assert_eq!([&revoked, &other].map(|peer| outcome(&tls, &[peer])), ["it is revoked", "in"]);
    assert!(outcome(&load(&[&ca], &[&of_cas]), &[&other]).starts_with("no CRL covers it"));
}

#[test]
fn a_self_signed_certificate_in_ca_is_a_pinned_peer() {
    let (ca, request) = (Identity::authority("ca").unwrap(), Request::new("ipn:1.0"));
    let others_list = list(&ca, 1, [-1, 30], &[&node(&ca)]);
    for is_ca in [true, false] {
        let make = |request| Identity::self_signed("peer", request, is_ca).unwrap();
        let [pinned, lookalike] = [request; 2].map(make);
        let expired = make(Request { days: -1, ..request });
        let for_mail = make(Request { key_purpose: Some("emailProtection"), ..request });
        let tls = load(&[&ca, &pinned, &expired, &for_mail], &[&others_list]);
        assert_eq!([&pinned, &expired].map(|peer| outcome(&tls, &[peer])), ["in", "it has expired"]);
        assert!(outcome(&tls, &[&for_mail]).starts_with("its key purposes"));
        assert_ne!(outcome(&tls, &[&lookalike]), "in");
        assert_eq!(outcome(&load(&[&pinned], &[]), &[&node(&pinned)]) == "in", is_ca);
        assert_eq!(
            outcome(&load(&[&pinned], &[&list(&pinned, 1, [-1, 9], &[&pinned])]), &[&pinned]),
            "it is revoked"
        );
    }
    let issued = node(&ca);
    assert_eq!(outcome(&load(&[&issued], &[]), &[&issued]), "its issuer is not in `ca`");
}

#[test]
fn an_end_is_announced_and_then_reported() {
    let ca = Identity::authority("root").unwrap();
    let tls = load(&[&ca], &[&list(&ca, 1, [-1, 30], &[&node(&ca)])]);
    let told = |days: u32| {
        let warnings = tls.expiry_warnings(SystemTime::now() + days * DAY);
        Vec::from_iter(warnings.iter().map(|one| one.to_string().split(" at ").next().unwrap().to_owned()))
    };
    let (soon, past) =
        ("0: warning: the CRL of [CN=root] expires", "0: warning: the CRL of [CN=root] expired");
    assert_eq!([26, 28, 75].map(told), [vec![], vec![soon], vec![past]]);
    let certificates =
        ["cert: warning: the certificate expires", "ca: warning: the CA certificate [CN=root] expires"];
    assert_eq!(told(77)[..2], certificates);
}
