use super::*;

const FILE: &str = "node_id: ipn:2.0
rules: rules.yaml
links:
  - name: border
    between:
      - {zone: partner, listen: 127.0.0.1:4556}
      - {zone: mission, connect: 127.0.0.1:4557}
";
const TLS: &str = "tls: {cert: c.pem, key: /k.pem, ca: ca.pem}";

fn parse(text: &str) -> Result<Config, Diagnostics> {
    Config::parse(Path::new("etc/gateway.yaml"), text.as_bytes())
}

fn on_partner(keys: &str) -> String {
    FILE.replace("zone: partner", &format!("zone: partner, {keys}"))
}

#[test]
fn what_is_left_out_has_its_default() {
    let config = parse(FILE).unwrap();
    assert_eq!((config.admin, config.watch), (Admin::Default, Some(DEFAULT_WATCH)));
    let limits = config.limits.link;
    assert_eq!((limits.max_bundle, limits.memory, limits.sessions), (256 << 20, 1 << 30, 4096));
    let [partner, mission] = &config.links[0].sides;
    assert_eq!((&partner.announce, partner.on_reject, partner.version), (&None, OnReject::Discard, None));
    assert_eq!(mission.endpoint, Endpoint::Connect(vec!["127.0.0.1:4557".into()]));
}

#[test]
fn paths_are_relative_to_the_file() {
    let config =
        parse(&format!("keys: [a.json, /b.pem]\ndecision_log: '-'\nquarantine: q\n{}", on_partner(TLS)))
            .unwrap();
    let expected = ["etc/rules.yaml", "etc/a.json", "/b.pem", "etc/c.pem", "/k.pem", "etc/ca.pem"];
    assert_eq!(Vec::from_iter(config.files()), expected.map(Path::new));
    assert_eq!(config.decision_log.unwrap().path, None);
    assert_eq!(config.quarantine.unwrap().dir, Path::new("etc/q"));
}

#[test]
fn under_tls_the_gateway_announces_itself_unless_told_otherwise() {
    let announced = |keys: &str| parse(&on_partner(keys)).unwrap().links[0].sides[0].announce.clone();
    assert_eq!(announced(TLS), Some(Eid::ipn(2, 0)));
    assert_eq!(announced(&format!("{TLS}, announce: peer")), None);
    assert_eq!(announced("announce: ipn:7.0"), Some(Eid::ipn(7, 0)));
}

#[test]
fn a_stack_chooses_defaults_on_both_sides_and_what_is_set_wins() {
    let sides = |partner: &str, mission: &str| {
        let text = on_partner(partner).replace("zone: mission", &format!("zone: mission, {mission}"));
        parse(&text).unwrap().links.remove(0).sides
    };
    let chosen = |[partner, mission]: [Side; 2]| {
        (
            partner.on_oversize,
            partner.reconnect,
            mission.reconnect.map(|time| time.as_secs()),
            mission.version,
        )
    };
    assert_eq!(chosen(sides("stall: 1h", "redial: 1s")), (OnOversize::Refuse, None, None, None));
    assert_eq!(chosen(sides("stack: hardy", "stack: hdtn")), (OnOversize::Discard, None, None, None));
    let v3 = Some(bpgate_tcpcl::Version::V3);
    assert_eq!(chosen(sides("stack: hdtn", "stack: ion")), (OnOversize::Discard, None, Some(60), v3));
    let explicit = sides("stack: hdtn, on_oversize: refuse", &format!("stack: ion, reconnect: off, {TLS}"));
    assert!(explicit[1].tls.as_ref().unwrap().require_tls);
    assert_eq!(chosen(explicit), (OnOversize::Refuse, None, None, None));
    for key in ["reconnect", "redial"] {
        let error = parse(&on_partner(&format!("{key}: 5s"))).unwrap_err().to_string();
        assert!(error.contains("belongs on a side that has `connect`"), "{error}");
    }
}

#[test]
fn each_limit_lands_in_its_own_place() {
    let limits = "limits: {max_bundle: 2KiB, memory: 3MiB, sessions: 4, sessions_per_address: 5, handshake: 6s, \
        stall: 7s, blocks: 8, nesting: 9, drain: 10s, replay: 11, reports: 12, reports_per_endpoint: 13}";
    let Limits { link, bundle, drain, replay, reports, reports_per_endpoint } =
        parse(&format!("{FILE}{limits}")).unwrap().limits;
    assert_eq!(
        (link.max_bundle, link.memory, link.sessions, link.sessions_per_address),
        (2 << 10, 3 << 20, 4, 5)
    );
    assert_eq!([link.handshake, link.stall, drain].map(|time| time.as_secs()), [6, 7, 10]);
    assert_eq!([bundle.max_blocks, bundle.max_depth, replay], [8, 9, 11]);
    assert_eq!([reports.get(), reports_per_endpoint.get()], [12, 13]);
}

#[test]
fn a_mistake_is_named_with_its_line() {
    let second_link = FILE.split_once("links:\n").unwrap().1;
    for (text, line, cause) in [
        (FILE.replace("ipn:2.0", "dtn:none"), 1, "null endpoint"),
        (FILE.replace("rules.yaml", "~/rules.yaml"), 2, "not expanded"),
        (FILE.replace("127.0.0.1:4556", "4556"), 6, "a host and a port"),
        (FILE.replace("127.0.0.1:4556", "127.1:4556"), 6, "a host and a port"),
        (FILE.replace("127.0.0.1:4556", "'::1:4556'"), 6, "[::1]:4556"),
        (FILE.replace("127.0.0.1:4557", "tcp://localhost:4557"), 7, "write `localhost:4557`"),
        (FILE.replace("4557", "70000"), 7, "65535"),
        (FILE.replace("4557", "0"), 7, "cannot be dialled"),
        (FILE.replace("4557", "4557, allow: 127.0.0.1"), 7, "has `listen`"),
        (FILE.replace("connect", "listen"), 5, "both sides listen"),
        (FILE.replace("listen", "connect"), 5, "needs an `announce`"),
        (FILE.replace("mission", "partner"), 5, "both sides are the zone"),
        (FILE.replace("mission", "mission ops"), 7, "no space"),
        (on_partner("allow: 127.0.0.1/8"), 6, "`127.0.0.0/8`"),
        (on_partner("allow: []"), 6, "empty"),
        (on_partner("announce: gatway"), 6, "did you mean `gateway`"),
        (on_partner("connect: localhost:1"), 6, "not both"),
        (on_partner("keepalive: 0"), 6, "from 1s"),
        (on_partner(&format!("tcpcl: 3, {TLS}")), 6, "no TLS"),
        (format!("{FILE}limits: {{memory: 64}}"), 8, "unit"),
        (format!("{FILE}limits: {{stall: 0}}"), 8, "from 1ms"),
        (format!("{FILE}{}", second_link.replace("4556", "4558")), 8, "`border` is used on line 4"),
        (format!("{FILE}{}", second_link.replace("border", "other")), 10, "is used on line 6"),
    ] {
        let shown = parse(&text).unwrap_err().to_string();
        assert!(shown.starts_with(&format!("etc/gateway.yaml:{line}:")) && shown.contains(cause), "{shown}");
    }
}

#[test]
fn a_key_file_given_by_mistake_is_not_quoted() {
    let shown = parse(r#"{"keys": [{"kty": "oct", "k": "c2VjcmV0"}]}"#).unwrap_err().to_string();
    assert!(shown.contains("holds keys") && !shown.contains("c2VjcmV0"), "{shown}");
}

#[test]
fn the_schema_reaches_the_innermost_keys() {
    let schema = Config::schema();
    assert_eq!(schema["required"], serde_json::json!(["node_id", "rules", "links"]));
    for key in ["require_client_cert", "when_full", "reports_per_endpoint", "only"] {
        assert!(schema.to_string().contains(&format!("\"{key}\":")), "{key}");
    }
}
