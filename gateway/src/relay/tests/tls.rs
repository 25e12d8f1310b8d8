//! TLS on either side of a link.

use std::fs;
use std::path::PathBuf;

use arc_swap::ArcSwap;
use bpgate_config::TlsSettings;
use bpgate_config::tls::Tls;
use bpgate_tcpcl::Termination;
use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer, DistinguishedName,
    ExtendedKeyUsagePurpose, IsCa, KeyIdMethod, KeyPair, RevokedCertParams, SanType, date_time_ymd,
};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::*;
use crate::transport::client::{Client, ClientSettings, Reply};

struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    folder: tempfile::TempDir,
    serial: std::cell::Cell<u64>,
}

impl Authority {
    fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        Self { issuer, folder: tempfile::tempdir().unwrap(), serial: 0.into() }
    }

    fn file(&self, kind: &str, text: String) -> PathBuf {
        let path = self.folder.path().join(format!("{}.{kind}", self.serial.get()));
        fs::write(&path, text).unwrap();
        path
    }

    /// A certificate with no subject, whose only name is the node ID.
    fn issue(&self, node_id: &str) -> TlsSettings {
        self.issue_with(node_id, |_| {})
    }

    fn issue_with(&self, node_id: &str, adjust: impl FnOnce(&mut CertificateParams)) -> TlsSettings {
        // rcgen writes an otherName as a UTF8String, and id-on-bundleEID is an IA5String.
        let tagged = |tag: u8, content: &[u8]| [&[tag, content.len() as u8], content].concat();
        let oid = tagged(0x06, &[0x2b, 6, 1, 5, 5, 7, 8, 11]);
        let mut names = tagged(0xa0, &[oid, tagged(0xa0, &tagged(0x16, node_id.as_bytes()))].concat());
        let mut params = CertificateParams::default();
        adjust(&mut params);
        for name in params.subject_alt_names.drain(..) {
            names.extend(match name {
                SanType::DnsName(name) => tagged(0x82, name.as_str().as_bytes()),
                SanType::IpAddress(std::net::IpAddr::V4(address)) => tagged(0x87, &address.octets()),
                other => panic!("{other:?}"),
            });
        }
        let mut extension = rcgen::CustomExtension::from_oid_content(&[2, 5, 29, 17], tagged(0x30, &names));
        extension.set_criticality(true);
        params.custom_extensions.push(extension);
        params.distinguished_name = DistinguishedName::new();
        self.serial.set(self.serial.get() + 1);
        params.serial_number = Some(self.serial.get().into());
        let key = KeyPair::generate().unwrap();
        let cert = self.file("crt", params.signed_by(&key, &self.issuer).unwrap().pem());
        TlsSettings::new(cert, self.file("key", key.serialize_pem()), self.file("ca", self.issuer.pem()))
    }

    fn revoke_latest(&self) -> PathBuf {
        let revoked = RevokedCertParams {
            serial_number: self.serial.get().into(),
            revocation_time: date_time_ymd(2020, 1, 1),
            reason_code: None,
            invalidity_date: None,
        };
        let list = CertificateRevocationListParams {
            this_update: date_time_ymd(2020, 1, 1),
            next_update: date_time_ymd(2200, 1, 1),
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: vec![revoked],
            key_identifier_method: KeyIdMethod::Sha256,
        };
        self.file("crl", list.signed_by(&self.issuer).unwrap().pem().unwrap())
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
    let bundle_security = ExtendedKeyUsagePurpose::Other(vec![1, 3, 6, 1, 5, 5, 7, 3, 35]);
    let gateway = ca.issue_with("ipn:2.0", |it| it.extended_key_usages = vec![bundle_security]);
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

    let expired = ca.issue_with("ipn:1.0", |it| it.not_after = date_time_ymd(2001, 1, 1));
    link.expect_turned_down(&client("ipn:1.0", &expired), "it has expired").await;

    let for_mail = ca
        .issue_with("ipn:1.0", |it| it.extended_key_usages = vec![ExtendedKeyUsagePurpose::EmailProtection]);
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
    let dns = |name: &str| SanType::DnsName(name.try_into().unwrap());
    let ip = |last| SanType::IpAddress([127, 0, 0, last].into());
    for (name, matches) in
        [(dns("localhost"), true), (dns("other.test"), false), (ip(1), true), (ip(2), false)]
    {
        let link = TestLink::with(LinkLimits::default(), |[_, b]| {
            let Endpoint::Connect(targets) = &mut b.config.endpoint else { panic!() };
            targets[0] = targets[0].replace("127.0.0.1", "localhost");
            secure(b, &ca.issue("ipn:2.0"));
        })
        .await;
        let next_hop = client("ipn:3.0", &ca.issue_with("ipn:3.0", |it| it.subject_alt_names = vec![name]));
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
