//! A node made of Hardy's own agent, TCPCLv4 layer and BPSec.
//!
//! Its one argument is [`Settings`] as JSON. Each line from the test's control socket is an [`Order`], and
//! each line back tells of a bundle delivered to service 1.

use std::error::Error;
use std::io::{BufRead, BufReader, Write};
use std::net::SocketAddr;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};

use hardy_bpa::bpa::{Bpa, BpaRegistration};
use hardy_bpa::services::{self, Service, ServiceSink, StatusNotify};
use hardy_bpa::{Bytes, async_trait};
use hardy_bpv7::bpsec::encryptor::{self, Encryptor};
use hardy_bpv7::bpsec::key::{KeySet, KeySource, Operation};
use hardy_bpv7::bpsec::signer::{self, Signer};
use hardy_bpv7::builder::Builder;
use hardy_bpv7::bundle::{Id, ParsedBundle};
use hardy_bpv7::creation_timestamp::CreationTimestamp;
use hardy_bpv7::eid::{self, Eid, NodeId};
use hardy_bpv7::status_report::ReasonCode;
use serde::Deserialize;
use serde_json::{Value, json};
use time::OffsetDateTime;

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

const PAYLOAD_BLOCK: u64 = 1;

#[derive(Deserialize)]
struct Settings {
    control: PathBuf,
    node_id: String,
    keys: KeySet,
    /// Hardy's own TCPCL settings, less the address to listen on.
    tcpcl: hardy_tcpclv4::config::Config,
    listen: Option<SocketAddr>,
    connect: Option<SocketAddr>,
}

#[derive(Deserialize)]
struct Order {
    destination: String,
    payload: String,
    signed: bool,
    encrypted: bool,
}

#[tokio::main]
async fn main() -> Result<()> {
    tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG).with_writer(std::io::stderr).init();
    let settings = std::env::args().nth(1).ok_or("usage: hardy-peer SETTINGS")?;
    let mut settings: Settings = serde_json::from_str(&settings)?;
    // Hardy's default is every interface.
    settings.tcpcl.address = settings.listen;

    let node_ids: [NodeId; 1] = [settings.node_id.parse()?];
    let agent = Bpa::builder().node_ids(node_ids.as_slice().try_into()?).build().await?;
    agent.start(false);
    let control = UnixStream::connect(settings.control)?;
    let deliveries = Mutex::new(control.try_clone()?);
    let application = Arc::new(Application { keys: settings.keys, sink: OnceLock::new(), deliveries });
    let source = agent.register_service(eid::Service::Ipn(1), application.clone()).await?;
    let tcpcl = Arc::new(hardy_tcpclv4::Cla::new(&settings.tcpcl)?);
    agent.register_cla("tcpcl".into(), tcpcl.clone(), None).await?;
    if let Some(address) = settings.connect {
        tcpcl.connect(&address).await?;
    }
    eprintln!("ready");

    // This blocks the main thread alone; the agent runs on the runtime's workers.
    for order in BufReader::new(control).lines() {
        let bundle = application.make(&source, &serde_json::from_str(&order?)?)?;
        application.sink.get().ok_or("the service is not registered")?.send(bundle).await?;
    }
    agent.shutdown().await;
    Ok(())
}

struct Application {
    keys: KeySet,
    sink: OnceLock<Box<dyn ServiceSink>>,
    deliveries: Mutex<UnixStream>,
}

impl Application {
    fn make(&self, source: &Eid, order: &Order) -> Result<Bytes> {
        let key = |operation| self.keys.key(source, &[operation]).ok_or("no such key");
        let (mut bundle, mut data) = Builder::new(source.clone(), order.destination.parse()?)
            .with_payload(order.payload.as_bytes().into())
            .build(CreationTimestamp::now())?;
        if order.signed {
            let context = signer::Context::HMAC_SHA2(Default::default());
            (bundle, data) = Signer::new(&bundle, &data)
                .sign_block(PAYLOAD_BLOCK, context, source.clone(), key(Operation::Sign)?)
                .map_err(|(_, error)| error)?
                .rebuild_bundle()?;
        }
        if order.encrypted {
            let context = encryptor::Context::AES_GCM(Default::default());
            data = Encryptor::new(&bundle, &data)
                .encrypt_block(PAYLOAD_BLOCK, context, source.clone(), key(Operation::Encrypt)?)
                .map_err(|(_, error)| error)?
                .rebuild()?;
        }
        Ok(data.into())
    }

    /// Decrypts and verifies whatever protects the payload.
    fn open(&self, data: &[u8]) -> Result<Value> {
        let bundle = ParsedBundle::parse_with_keys(data, &self.keys)?.bundle;
        Ok(json!({
            "source": bundle.id.source.to_string(),
            "payload": str::from_utf8(bundle.block_data(PAYLOAD_BLOCK, data, &self.keys)?.as_ref())?,
            "signed": bundle.verify_block(PAYLOAD_BLOCK, data, &self.keys)?,
            "encrypted": bundle.blocks.get(&PAYLOAD_BLOCK).is_some_and(|block| block.bcb.is_some()),
        }))
    }
}

#[async_trait]
impl Service for Application {
    async fn on_register(&self, _: &Eid, sink: Box<dyn ServiceSink>) {
        self.sink.get_or_init(|| sink);
    }

    async fn on_unregister(&self) {}

    async fn on_receive(&self, data: Bytes, _: OffsetDateTime) -> services::Result<()> {
        let delivery = self.open(&data).unwrap_or_else(|error| json!({"error": error.to_string()}));
        let mut deliveries = self.deliveries.lock().map_err(|_| services::Error::Disconnected)?;
        deliveries.write_all(format!("{delivery}\n").as_bytes()).map_err(|_| services::Error::Disconnected)
    }

    async fn on_status_notify(
        &self,
        _: &Id,
        _: &Eid,
        _: StatusNotify,
        _: ReasonCode,
        _: Option<OffsetDateTime>,
    ) {
    }
}
