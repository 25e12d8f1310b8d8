//! One direction of a TCP connection, put in order, with each byte taken once.

use std::collections::BTreeMap;

use super::Stamp;
use super::packet::Segment;

/// With this much waiting behind a hole, the capture is taken to have missed it.
const MAX_EARLY: usize = 16 << 20;
/// What the map spends on an entry.
const ENTRY_COST: usize = 96;

pub enum Piece<'a> {
    Data(&'a [u8], Stamp),
    Gap(u64),
}

#[derive(Default)]
pub struct Reassembly {
    /// The sequence number of the stream's first byte, once known.
    pub first: Option<u32>,
    /// How many bytes have been handed on.
    position: u64,
    /// How long the stream is known to be.
    length: u64,
    early: BTreeMap<u64, (Vec<u8>, Stamp)>,
    pub held: usize,
}

impl Reassembly {
    pub fn take(&mut self, segment: &Segment, stamp: Stamp, deliver: &mut impl FnMut(Piece)) {
        let sequence = segment.sequence.wrapping_add(segment.syn.into());
        if segment.syn || !segment.data.is_empty() {
            self.first.get_or_insert(sequence);
        }
        let Some(start) = self.offset(sequence) else { return };
        if segment.fin {
            self.reaches(start + segment.data.len() as i64);
        }
        let seen = usize::try_from(self.position as i64 - start).unwrap_or(0);
        let Some(fresh) = segment.data.get(seen..).filter(|fresh| !fresh.is_empty()) else { return };
        let start = (start + seen as i64) as u64;
        if start == self.position && self.early.is_empty() {
            self.position += fresh.len() as u64;
            return deliver(Piece::Data(fresh, stamp));
        }
        let (known, _) = self.early.entry(start).or_insert_with(|| {
            self.held += ENTRY_COST;
            (Vec::new(), stamp)
        });
        // A retransmission may be shorter than what is known already.
        if let Some(more) = fresh.get(known.len()..) {
            known.extend_from_slice(more);
            self.held += more.len();
        }
        self.advance(MAX_EARLY, deliver);
    }

    /// The other end has received everything before `sequence`, of which the last may be a FIN.
    pub fn acknowledged(&mut self, sequence: u32) {
        if let Some(offset) = self.offset(sequence) {
            self.reaches(offset - 1);
        }
    }

    /// Stops waiting for what is missing.
    pub fn flush(&mut self, deliver: &mut impl FnMut(Piece)) {
        self.advance(0, deliver);
        if self.length > self.position {
            deliver(Piece::Gap(self.length - self.position));
            self.position = self.length;
        }
    }

    /// Sequence numbers wrap, so a number means the offset nearest to the present one.
    fn offset(&self, sequence: u32) -> Option<i64> {
        let expected = self.first?.wrapping_add(self.position as u32);
        Some(self.position as i64 + i64::from(sequence.wrapping_sub(expected) as i32))
    }

    fn reaches(&mut self, offset: i64) {
        self.length = self.length.max(offset.try_into().unwrap_or(0));
    }

    /// Hands on what is in order, and steps over holes until at most `max_held` bytes wait.
    fn advance(&mut self, max_held: usize, deliver: &mut impl FnMut(Piece)) {
        while let Some(next) = self.early.first_entry()
            && (*next.key() <= self.position || self.held > max_held)
        {
            let (start, (data, stamp)) = next.remove_entry();
            self.held -= data.len() + ENTRY_COST;
            if start > self.position {
                deliver(Piece::Gap(start - self.position));
                self.position = start;
            }
            // A piece may lie wholly within what has been delivered.
            let Some(fresh) = data.get((self.position - start) as usize..) else { continue };
            self.position += fresh.len() as u64;
            deliver(Piece::Data(fresh, stamp));
        }
    }
}
