//! TLS on either side of a link.

use std::fs;
use std::path::PathBuf;

use arc_swap::ArcSwap;
use bpgate_config::TlsSettings;
use bpgate_config::tls::Tls;
use bpgate_config::tls::issue::{Identity, Request};
use bpgate_tcpcl::Termination;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::*;
use crate::transport::client::{Client, ClientSettings, Reply};

/// Writes what it issues to numbered files.
struct Authority {
    identity: Identity,
    folder: tempfile::TempDir,
    issued: std::cell::RefCell<Vec<Identity>>,
}

impl Authority {
    fn new() -> Self {
        let identity = Identity::authority("the CA").unwrap();
        Self { identity, folder: tempfile::tempdir().unwrap(), issued: Default::default() }
    }

    fn file(&self, kind: &str, text: &[u8]) -> PathBuf {
        let path = self.folder.path().join(format!("{}.{kind}", self.issued.borrow().len()));
        fs::write(&path, text).unwrap();
        path
    }

    /// A certificate with no subject and no key purpose, whose only name is the node ID.
    fn issue(&self, node_id: &str) -> TlsSettings {
        self.issue_with(Request { key_purpose: None, ..Request::new(node_id) })
    }

    fn issue_with(&self, request: Request<'_>) -> TlsSettings {
        let node = self.identity.issue(request).unwrap();
        let (cert, key) = (node.certificate_pem().unwrap(), node.key_pem().unwrap());
        self.issued.borrow_mut().push(node);
        let ca = self.file("ca", &self.identity.certificate_pem().unwrap());
        TlsSettings::new(self.file("crt", &cert), self.file("key", &key), ca)
    }

    fn revoke_latest(&self) -> PathBuf {
        self.file("crl", &self.identity.revoke(self.issued.borrow().last().unwrap()).unwrap())
    }
}

fn load(settings: &TlsSettings) -> Arc<Tls> {
    Arc::new(Tls::load(settings).unwrap())
}

fn secure(side: &mut SideSetup, settings: &TlsSettings) -> Arc<ArcSwap<Tls>> {
    let current = Arc::new(ArcSwap::new(load(settings)));
    let source = current.clone();
    side.tls = Some(Arc::new(move || source.load_full()));
    side.config.announce = Some(Eid::ipn(2, 0));
    current
}

fn client(node_id: &str, settings: &TlsSettings) -> ClientSettings {
    ClientSettings { tls: Some(load(settings)), ..ClientSettings::new(node_id) }
}

impl TestLink {
    async fn dial_in(&self, settings: &ClientSettings) -> anyhow::Result<Client> {
        Client::connect(&self.address.to_string(), settings).await
    }

    async fn pair_with(
        &self,
        sender: &ClientSettings,
        next_hop: &ClientSettings,
    ) -> anyhow::Result<(Client, Client)> {
        let accept = async { Client::accept(self.next_hop.accept().await?.0, next_hop).await };
        let (sender, next_hop) = tokio::join!(self.dial_in(sender), accept);
        Ok((sender?, next_hop?))
    }

    async fn expect_turned_down(&self, settings: &ClientSettings, cause: &str) {
        assert!(self.dial_in(settings).await.is_err());
        self.filter.saw(cause).await;
    }
}

#[tokio::test]
async fn certificates_that_hold_only_a_node_id_are_enough() {
    let ca = Authority::new();
    let gateway = ca.issue_with(Request::new("ipn:2.0"));
    let link = TestLink::with(LinkLimits::default(), |sides| {
        sides.iter_mut().for_each(|it| drop(secure(it, &gateway)))
    })
    .await;
    let (sender, next_hop) =
        (client("ipn:1.0", &ca.issue("ipn:1.0")), client("dtn://b/", &ca.issue("dtn://b/")));
    let (mut a, mut b) = link.pair_with(&sender, &next_hop).await.unwrap();
    assert!(a.peer().proven && b.peer().proven);
    for sent in [bundle("small"), large_bundle(3 << 20)] {
        let receive = async {
            let received = b.receive().await.unwrap().unwrap();
            b.acknowledge(received).await.unwrap()
        };
        let (reply, received) = tokio::join!(a.send(&sent), receive);
        assert!(reply.unwrap() == Reply::Acknowledged && received == sent);
    }
}

#[tokio::test]
async fn a_bad_certificate_is_logged_with_what_was_expected() {
    let ca = Authority::new();
    let link = TestLink::with(LinkLimits::default(), |[a, _]| drop(secure(a, &ca.issue("ipn:2.0")))).await;
    let wrong_id =
        "expected a certificate for the node ID \"ipn:1.0\", but was shown one for node ID ipn:9.0";
    link.expect_turned_down(&client("ipn:1.0", &ca.issue("ipn:9.0")), wrong_id).await;

    let expired = ca.issue_with(Request { days: -1, ..Request::new("ipn:1.0") });
    link.expect_turned_down(&client("ipn:1.0", &expired), "it has expired").await;

    let for_mail = ca.issue_with(Request { key_purpose: Some("emailProtection"), ..Request::new("ipn:1.0") });
    link.expect_turned_down(&client("ipn:1.0", &for_mail), "its key purposes").await;

    let impostor = Authority::new();
    let forged = TlsSettings { ca: expired.ca, ..impostor.issue("ipn:1.0") };
    link.expect_turned_down(&client("ipn:1.0", &forged), "not signed with its issuer's key").await;
    assert_eq!(link.filter.count("session up"), 0);
}

#[tokio::test]
async fn a_new_crl_applies_to_the_next_connection() {
    let ca = Authority::new();
    let (gateway, mut current) = (ca.issue("ipn:2.0"), None);
    let link = TestLink::with(LinkLimits::default(), |[a, _]| current = Some(secure(a, &gateway))).await;
    let (sender, next_hop) = (client("ipn:1.0", &ca.issue("ipn:1.0")), ClientSettings::new("ipn:3.0"));
    link.pair_with(&sender, &next_hop).await.unwrap();
    current.unwrap().store(load(&TlsSettings { crls: vec![ca.revoke_latest()], ..gateway }));
    link.expect_turned_down(&sender, "it is revoked").await;
    link.pair_with(&client("ipn:1.0", &ca.issue("ipn:1.0")), &next_hop).await.unwrap();
}

#[tokio::test]
async fn a_reload_ends_a_live_session_only_if_its_certificate_is_revoked() {
    for side in [0, 1] {
        let ca = Authority::new();
        let (gateway, mut current) = (ca.issue("ipn:2.0"), None);
        let anothers_crl = TlsSettings { crls: vec![ca.revoke_latest()], ..gateway.clone() };
        let link =
            TestLink::with(LinkLimits::default(), |sides| current = Some(secure(&mut sides[side], &gateway)))
                .await;
        let mut nodes = [(); 2].map(|()| ClientSettings::new("ipn:1.0"));
        nodes[side] = client("ipn:1.0", &ca.issue("ipn:1.0"));
        let its_crl = TlsSettings { crls: vec![ca.revoke_latest()], ..gateway };
        let (mut a, mut b) = link.pair_with(&nodes[0], &nodes[1]).await.unwrap();

        let another_ca = Authority::new();
        for (settings, survives) in
            [(anothers_crl, true), (another_ca.issue("ipn:2.0"), true), (its_crl, false)]
        {
            current.as_ref().unwrap().store(load(&settings));
            let receive = async {
                let received = b.receive().await.ok()??;
                b.acknowledge(received).await.ok()
            };
            let sent = bundle("hello");
            let (reply, received) = tokio::join!(a.send(&sent), receive);
            let acknowledged = matches!(reply, Ok(Reply::Acknowledged));
            assert_eq!((acknowledged, received.is_some()), (survives, survives));
        }
        drop((a, b));
        link.filter.saw("its certificate has been revoked").await;
    }
}

#[tokio::test]
async fn a_dialled_peer_must_match_the_host_names_that_it_has() {
    let ca = Authority::new();
    for (name, matches) in
        [("localhost", true), ("other.test", false), ("127.0.0.1", true), ("127.0.0.2", false)]
    {
        let link = TestLink::with(LinkLimits::default(), |[_, b]| {
            let Endpoint::Connect(targets) = &mut b.config.endpoint else { panic!() };
            targets[0] = targets[0].replace("127.0.0.1", "localhost");
            secure(b, &ca.issue("ipn:2.0"));
        })
        .await;
        let next_hop =
            client("ipn:3.0", &ca.issue_with(Request { hosts: &[name], ..Request::new("ipn:3.0") }));
        assert_eq!(link.pair_with(&ClientSettings::new("ipn:1.0"), &next_hop).await.is_ok(), matches);
        assert_eq!(link.filter.count("expected a certificate for the host localhost"), usize::from(!matches));
    }
}

#[tokio::test]
async fn required_tls_cannot_be_stripped() {
    let ca = Authority::new();
    let link = TestLink::with(LinkLimits::default(), |[a, _]| drop(secure(a, &ca.issue("ipn:2.0")))).await;
    let plain =
        ScriptedPeer::greet(TcpStream::connect(link.address).await.unwrap(), Profile::v4("ipn:1.0")).await;
    assert_eq!(plain.expect_end().await, Termination::CONTACT_FAILURE);
    let old =
        ScriptedPeer::greet(TcpStream::connect(link.address).await.unwrap(), Profile::v3("ipn:1.0", true))
            .await;
    assert!(old.shown.is_none());
    until(|| link.filter.count("TLS is required") == 2).await;

    let mut smuggled = Profile::v4("ipn:1.0").greeting();
    smuggled[5] = 1;
    TcpStream::connect(link.address).await.unwrap().write_all(&smuggled).await.unwrap();
    link.filter.saw("plaintext where TLS should begin").await;

    let link = TestLink::with(LinkLimits::default(), |[_, b]| drop(secure(b, &ca.issue("ipn:2.0")))).await;
    assert!(link.pair_with(&ClientSettings::new("ipn:1.0"), &ClientSettings::new("ipn:3.0")).await.is_err());
    link.filter.saw("TLS is required").await;
}

#[tokio::test]
async fn demands_can_be_relaxed_and_the_peer_is_then_unproven() {
    let ca = Authority::new();
    let relaxed = TlsSettings { require_tls: false, require_node_id: false, ..ca.issue("ipn:2.0") };
    let link = TestLink::with(LinkLimits::default(), |[a, _]| drop(secure(a, &relaxed))).await;
    link.pair().await;
    link.pair_with(&client("ipn:1.0", &ca.issue("ipn:9.0")), &ClientSettings::new("ipn:3.0")).await.unwrap();
    link.filter.saw("node ID unproven").await;
}

#[test]
fn unusable_files_are_named() {
    let ca = Authority::new();
    let (one, other) = (ca.issue("ipn:1.0"), ca.issue("ipn:2.0"));
    let cause = |settings| Tls::load(&settings).err().unwrap().to_string();
    assert!(cause(TlsSettings { key: other.key, ..one.clone() }).contains("2.key is not a usable key for"));
    assert!(cause(TlsSettings { crls: vec![other.cert], ..one }).contains("2.crt holds no CRL"));
}
