//! A peer that sends and expects exactly the messages that a test names.

use bpgate_tcpcl::codec::{ContactHeader, END, Message, START, SegmentHeader};
use bpgate_tcpcl::{Parameters, Refusal, Termination};
use bytes::Buf;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::*;

pub struct Profile {
    pub version: Version,
    pub acks: bool,
    pub parameters: Parameters,
}

impl Profile {
    pub fn v4(node_id: &str) -> Self {
        let parameters =
            Parameters { node_id: node_id.into(), keepalive: 0, segment_mru: 1 << 30, transfer_mru: 1 << 30 };
        Self { version: Version::V4, acks: true, parameters }
    }

    /// Like ION and HDTN, it does not offer refusal.
    pub fn v3(node_id: &str, acks: bool) -> Self {
        Self { version: Version::V3, acks, ..Self::v4(node_id) }
    }

    pub fn with(mut self, adjust: impl FnOnce(&mut Parameters)) -> Self {
        adjust(&mut self.parameters);
        self
    }

    pub fn greeting(&self) -> Vec<u8> {
        let (mut out, parameters) = (Vec::new(), self.parameters.clone());
        match self.version {
            Version::V3 => ContactHeader::V3 { acks: self.acks, refusal: false, parameters }.encode(&mut out),
            Version::V4 => {
                ContactHeader::V4 { can_tls: false }.encode(&mut out);
                Message::Init { parameters, extension_failure: false }.encode(Version::V4, &mut out);
            }
        }
        out
    }
}

pub struct ScriptedPeer {
    pub tcp: TcpStream,
    /// What the gateway said of itself.
    pub shown: Option<Parameters>,
    version: Version,
    input: BytesMut,
}

impl ScriptedPeer {
    pub async fn connect(address: SocketAddr, profile: Profile) -> Self {
        Self::greet(TcpStream::connect(address).await.unwrap(), profile).await.established().await
    }

    pub async fn accept(listener: &TcpListener, profile: Profile) -> Self {
        let (tcp, _) = timeout(TIMEOUT, listener.accept()).await.unwrap().unwrap();
        Self::greet(tcp, profile).await.established().await
    }

    /// Introduces itself, and reads the gateway's contact header if one comes.
    pub async fn greet(tcp: TcpStream, profile: Profile) -> Self {
        tcp.set_nodelay(true).unwrap();
        let mut this = Self { tcp, shown: None, version: profile.version, input: BytesMut::new() };
        this.write(&profile.greeting()).await;
        while this.fill().await {
            if let Some((header, length)) = ContactHeader::parse(&this.input).unwrap() {
                this.input.advance(length);
                if let ContactHeader::V3 { parameters, .. } = header {
                    this.shown = Some(parameters);
                }
                break;
            }
        }
        this
    }

    pub async fn established(mut self) -> Self {
        if self.version == Version::V4 {
            let Some(Message::Init { parameters, .. }) = self.next().await else { panic!("no session") };
            self.shown = Some(parameters);
        }
        self
    }

    pub async fn write(&mut self, bytes: &[u8]) {
        timeout(TIMEOUT, self.tcp.write_all(bytes)).await.unwrap().unwrap();
    }

    pub async fn say(&mut self, message: Message) {
        let mut out = Vec::new();
        message.encode(self.version, &mut out);
        self.write(&out).await;
    }

    pub async fn begin_segment(&mut self, flags: u8, id: u64, length: usize) {
        let header =
            SegmentHeader { flags, id, total: None, extension_failure: false, length: length as u64 };
        self.say(Message::Segment(header)).await;
    }

    pub async fn segment(&mut self, flags: u8, id: u64, data: &[u8]) {
        self.begin_segment(flags, id, data.len()).await;
        self.write(data).await;
    }

    pub async fn send(&mut self, id: u64, bundle: &[u8]) {
        self.segment(START | END, id, bundle).await;
    }

    pub async fn ack(&mut self, id: u64, bundle: &[u8]) {
        self.say(Message::Ack { flags: END, id, length: bundle.len() as u64 }).await;
    }

    async fn fill(&mut self) -> bool {
        self.input.reserve(1 << 16);
        timeout(TIMEOUT, self.tcp.read_buf(&mut self.input))
            .await
            .expect("nothing came")
            .is_ok_and(|read| read > 0)
    }

    /// `None` at the end of the stream.
    pub async fn next(&mut self) -> Option<Message> {
        let (message, length) = self.parse().await?;
        self.input.advance(length);
        Some(message)
    }

    pub async fn peek(&mut self) -> Option<Message> {
        Some(self.parse().await?.0)
    }

    async fn parse(&mut self) -> Option<(Message, usize)> {
        loop {
            if let Some(parsed) = Message::parse(self.version, &self.input).unwrap() {
                return Some(parsed);
            }
            self.fill().await.then_some(())?;
        }
    }

    /// Returns the transfer's ID, without acknowledging it.
    pub async fn expect_bundle(&mut self, expected: &[u8]) -> u64 {
        let mut bundle = Vec::new();
        loop {
            let message = self.next().await;
            let Some(Message::Segment(header)) = message else {
                panic!("expected a segment, got {message:?}")
            };
            while self.input.len() < header.length as usize {
                assert!(self.fill().await);
            }
            bundle.extend_from_slice(&self.input.split_to(header.length as usize));
            if header.flags & END != 0 {
                assert!(bundle == expected, "another bundle came");
                return header.id;
            }
        }
    }

    pub async fn take(&mut self, expected: &[u8]) {
        let id = self.expect_bundle(expected).await;
        self.ack(id, expected).await;
    }

    pub async fn expect_ack(&mut self, expected_id: u64, bytes: &[u8]) {
        let message = self.next().await;
        let Some(Message::Ack { id, length, .. }) = message else {
            panic!("expected an ack, got {message:?}")
        };
        assert_eq!((id, length), (expected_id, bytes.len() as u64));
    }

    pub async fn expect_refusal(&mut self, id: u64, reason: Refusal) {
        assert_eq!(self.next().await, Some(Message::Refuse { reason, id }));
    }

    pub async fn expect_end(mut self) -> Termination {
        let message = self.next().await;
        let Some(Message::Terminate { reason, .. }) = message else {
            panic!("expected the end, got {message:?}")
        };
        reason
    }
}
