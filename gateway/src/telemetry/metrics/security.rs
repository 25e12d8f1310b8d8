//! Security operations, and security blocks as CCSDS 734.5 table D-2 counts them.

use bpgate_bpsec::Service;
use bpgate_policy::Record;
use bpgate_policy::engine::{Count, OperationResult, SecurityRole, Tally};
use prometheus::{IntCounter, Result};

use super::Families;

type Element = fn(&Tally) -> Count;

const ELEMENTS: [(&str, Element); 6] = [
    ("good_tx", |tally| tally.good_sent),
    ("bad_tx", |tally| tally.bad_sent),
    ("good_rx", |tally| tally.good_received),
    ("bad_rx", |tally| tally.bad_received),
    ("missing_rx", |tally| tally.missing),
    ("forwarded", |tally| tally.forwarded),
];

pub struct SecurityMetrics {
    /// By service, role and result.
    operations: [[[IntCounter; 2]; 3]; 2],
    /// Blocks and bytes, by service and element.
    elements: [[(IntCounter, IntCounter); 6]; 2],
}

impl SecurityMetrics {
    pub(super) fn new(families: &Families) -> Result<Self> {
        let about = "Security operations that were added or checked.";
        let operations = families.counters("security_operations", about, &["service", "role", "result"])?;
        let labels = ["service", "outcome"];
        let blocks = families.counters("security_blocks", "Security blocks (CCSDS table D-2).", &labels)?;
        let bytes = families.counters("security_block_bytes", "Their bytes (CCSDS table D-2).", &labels)?;
        Ok(Self {
            operations: Service::ALL.map(|service| {
                SecurityRole::ALL.map(|role| {
                    OperationResult::ALL.map(|result| {
                        operations.with_label_values(&[service.name(), role.name(), result.name()])
                    })
                })
            }),
            elements: Service::ALL.map(|service| {
                ELEMENTS.map(|(outcome, _)| {
                    let labels = [service.name(), outcome];
                    (blocks.with_label_values(&labels), bytes.with_label_values(&labels))
                })
            }),
        })
    }

    /// Returns whether any security block was counted.
    pub fn count(&self, record: &Record) -> bool {
        for operation in &record.operations {
            let by_role = self.operations.get(usize::from(operation.service == Service::Bcb));
            let by_result = by_role.and_then(|counters| counters.get(operation.role as usize));
            if let Some(counter) = by_result.and_then(|counters| counters.get(operation.result as usize)) {
                counter.inc();
            }
        }
        let mut counted = false;
        for (tally, counters) in record.tally.iter().zip(&self.elements) {
            for ((_, element), (blocks, bytes)) in ELEMENTS.iter().zip(counters) {
                let count = element(tally);
                if count.blocks > 0 {
                    blocks.inc_by(count.blocks.into());
                    bytes.inc_by(count.bytes.into());
                    counted = true;
                }
            }
        }
        counted
    }
}
