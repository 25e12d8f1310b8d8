//! The fields that tshark found in the packets of one end.

use anyhow::{Result, ensure};
use serde_json::Value;

/// All that the tests ask about. tshark fails on a name that it does not know.
pub const FIELDS: &[&str] = &[
    "_ws.expert.message",
    "_ws.expert.severity",
    "tcpcl.contact_hdr.version",
    "tcpcl.pkt_type",
    "tcpcl.v4.mhdr.type",
    "tcpcl.v4.xfer_refuse.reason",
    "tcpcl.v4.xfer_segment.data_len",
    "tcpcl.v4.xferext.transfer_length.total_len",
    "tls.app_data_proto",
    "bpv7.primary.dst_uri",
    "bpv7.crc_status",
    "bpv7.previous_node.uri",
    "bpv7.hop_count.current",
    "bpv7.status_rep.reason_code",
    "bpv7.status_rep.subj_src_uri",
    "bpsec.asb.ctxid",
    "bpsec.asb.target",
    "bpsec.asb.secsrc.uri",
    "bpsec.defaultsc.hmac",
    "bpsec.defaultsc.iv",
    "bpsec.defaultsc.authtag",
];

/// Wireshark's `PI_WARN`. Malformed packets are errors, which are higher still.
const WARNING: u32 = 0x0060_0000;
/// What Wireshark 4.0 says of every payload for whose service it has no dissector.
const OPAQUE_PAYLOAD: &str = "Unknown type code";

pub struct Dissection(pub Vec<Value>);

impl Dissection {
    /// Every value of one of the [`FIELDS`], in order.
    pub fn values(&self, field: &str) -> Vec<&str> {
        assert!(FIELDS.contains(&field), "tshark was not asked for {field}");
        let lists = self.0.iter().filter_map(|packet| packet.get(field)?.as_array());
        lists.flatten().filter_map(Value::as_str).collect()
    }

    /// The warnings and errors of every protocol.
    pub fn findings(&self) -> Result<Vec<&str>> {
        let (messages, severities) = (self.values("_ws.expert.message"), self.values("_ws.expert.severity"));
        ensure!(messages.len() == severities.len(), "{messages:?} do not pair with {severities:?}");
        let mut findings = Vec::new();
        for (message, severity) in messages.into_iter().zip(severities) {
            if severity.parse::<u32>()? >= WARNING && message != OPAQUE_PAYLOAD {
                findings.push(message);
            }
        }
        Ok(findings)
    }

    pub fn expect_clean(&self) -> Result<()> {
        let findings = self.findings()?;
        ensure!(findings.is_empty(), "tshark finds fault with the gateway's output: {findings:#?}");
        Ok(())
    }
}
