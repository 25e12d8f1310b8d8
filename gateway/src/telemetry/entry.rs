//! A decision record with its circumstances, as the decision log and the quarantine store it.

use std::net::SocketAddr;

use bpgate_bundle::{DtnTime, Reason};
use bpgate_policy::rules::Verdict;
use bpgate_policy::{Policy, Record};
use serde::{Serialize, Serializer};

#[derive(Serialize)]
pub struct Entry<'a> {
    #[serde(serialize_with = "as_text")]
    pub time: DtnTime,
    pub link: &'a str,
    pub from: &'a str,
    pub to: &'a str,
    pub peer: &'a str,
    pub peer_proven: bool,
    pub address: SocketAddr,
    pub revision: &'a str,
    #[serde(flatten)]
    pub record: &'a Record,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shadow: Option<Shadow<'a>>,
}

#[derive(Serialize)]
pub struct Shadow<'a> {
    revision: &'a str,
    verdict: Verdict,
    rule: Option<&'a str>,
    reason: Option<Reason>,
    detail: Option<&'a str>,
}

impl Entry<'_> {
    /// Whether the live or the shadow rules reject the bundle.
    pub fn is_rejection(&self) -> bool {
        self.record.verdict == Verdict::Reject
            || self.shadow.as_ref().is_some_and(|shadow| shadow.verdict == Verdict::Reject)
    }

    pub fn to_line(&self) -> Vec<u8> {
        let mut line = Vec::with_capacity(1024);
        // Writing to memory cannot fail, and neither can these types.
        let _ = bpgate_tools::output::json_line(&mut line, self);
        line
    }
}

impl<'a> Shadow<'a> {
    pub fn new((record, policy): (&'a Record, &'a Policy)) -> Self {
        Self {
            revision: policy.rules().revision(),
            verdict: record.verdict,
            rule: record.rule.as_deref(),
            reason: record.reason,
            detail: record.detail.as_deref(),
        }
    }
}

fn as_text<S: Serializer>(time: &DtnTime, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(time)
}
