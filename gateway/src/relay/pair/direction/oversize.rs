//! Transfers that are not taken: those that the session has refused by itself, and those that are read past.

use bpgate_tcpcl::Refusal;
use bytes::Buf;

use super::{Direction, Halt};
use crate::relay::pair::assembly::Assembly;
use crate::telemetry::{Event, Limit};

impl Direction<'_> {
    #[cold]
    pub(super) fn on_declined(&mut self, reason: Refusal, length: u64) {
        (self.from.reception.assembly, self.from.reception.declining) = (None, true);
        let (side, sender) = (&self.from.info.side, &self.from.info.peer);
        let (max_bundle, mru) = (side.max_bundle(), self.from.connection.transfer_mru);
        match reason {
            Refusal::NO_RESOURCES if length > max_bundle => {
                let detail =
                    format!("refused a transfer of {length} bytes or more; the most is {max_bundle}");
                self.from.info.report_limit(Limit::MaxBundle, &detail);
            }
            Refusal::NO_RESOURCES => side.report(Event::Oversize { sender, length, mru, discarded: false }),
            _ => side.report(Event::Declined { sender, reason }),
        }
        self.from.check_can_refuse();
    }

    /// Begins to read past a transfer as soon as it is known to be too large to hold.
    pub(super) fn check_size(&mut self, first: bool, length: u64, total: Option<u64>) {
        let reception = &mut self.from.reception;
        let discarded = reception.discarding.filter(|_| !first);
        let gathered = reception.assembly.as_ref().map_or(0, Assembly::len) as u64;
        let so_far = discarded.unwrap_or(gathered).saturating_add(length);
        reception.discarding = None;
        if discarded.is_some() || total.unwrap_or(so_far) > self.from.info.side.max_bundle() {
            (reception.discarding, reception.assembly) = (Some(so_far), None);
        }
    }

    #[cold]
    pub(super) fn discard_data(&mut self, left: usize, length: u64) -> Result<(), Halt> {
        let connection = &mut self.from.connection;
        let arrived = connection.input.bytes.len().min(left);
        if arrived == 0 && left > 0 {
            return Err(Halt::NeedsInput);
        }
        connection.input.bytes.advance(arrived);
        if let Some(transfer) = connection.session.data_received(arrived) {
            connection.session.acknowledge(transfer);
            let detail = format!(
                "discarded a bundle of {length} bytes; the most is {}",
                self.from.info.side.max_bundle()
            );
            self.from.info.report_limit(Limit::MaxBundle, &detail);
        }
        Ok(())
    }
}
