//! Sets of integers.

use std::fmt;

use smallvec::SmallVec;

/// Inclusive intervals in ascending order, none touching another.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Ranges(SmallVec<[(u64, u64); 1]>);

impl Ranges {
    pub fn between(low: u64, high: u64) -> Self {
        Self::from_iter([(low, high)])
    }

    pub fn only(value: u64) -> Self {
        Self::between(value, value)
    }

    pub fn all() -> Self {
        Self::between(0, u64::MAX)
    }

    pub fn intervals(&self) -> &[(u64, u64)] {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The least and the greatest member.
    pub fn bounds(&self) -> Option<(u64, u64)> {
        Some((self.0.first()?.0, self.0.last()?.1))
    }

    #[inline]
    pub fn contains(&self, value: u64) -> bool {
        match *self.0 {
            [(low, high)] => low <= value && value <= high,
            _ => self.touches(value, value),
        }
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let (few, many) = if self.0.len() <= other.0.len() { (self, other) } else { (other, self) };
        few.0.iter().any(|&(low, high)| many.touches(low, high))
    }

    pub fn union(&self, other: &Self) -> Self {
        self.0.iter().chain(&other.0).copied().collect()
    }

    pub fn intersection(&self, other: &Self) -> Self {
        let clipped = self.0.iter().flat_map(|&(low, high)| {
            let within = other.reaching(low).iter().take_while(move |interval| interval.0 <= high);
            within.map(move |interval| (interval.0.max(low), interval.1.min(high)))
        });
        Self(clipped.collect())
    }

    pub fn without(&self, other: &Self) -> Self {
        let mut gaps = SmallVec::new();
        let mut next = Some(0);
        for &(low, high) in &other.0 {
            gaps.extend(next.filter(|&next| next < low).map(|next| (next, low - 1)));
            next = high.checked_add(1);
        }
        gaps.extend(next.map(|next| (next, u64::MAX)));
        self.intersection(&Self(gaps))
    }

    /// The least member from `wanted` up, or else the greatest.
    pub fn near(&self, wanted: u64) -> Option<u64> {
        self.reaching(wanted).first().map(|&(low, _)| low.max(wanted)).or(self.bounds().map(|(_, high)| high))
    }

    /// As an element of an `ipn` pattern whose greatest value is `max`.
    pub fn display(&self, max: u64) -> impl fmt::Display {
        fmt::from_fn(move |f| match self.intervals() {
            [(0, high)] if *high == max => f.write_str("*"),
            [(low, high)] if low == high => write!(f, "{low}"),
            intervals => {
                let texts = intervals.iter().map(|&(low, high)| match high {
                    _ if high == low => format!("{low}"),
                    _ if high == max => format!("{low}+"),
                    _ => format!("{low}-{high}"),
                });
                write!(f, "[{}]", texts.collect::<Vec<_>>().join(","))
            }
        })
    }

    fn touches(&self, low: u64, high: u64) -> bool {
        self.reaching(low).first().is_some_and(|interval| interval.0 <= high)
    }

    /// The intervals that end at or after `value`.
    fn reaching(&self, value: u64) -> &[(u64, u64)] {
        self.0.split_at(self.0.partition_point(|interval| interval.1 < value)).1
    }
}

impl FromIterator<(u64, u64)> for Ranges {
    fn from_iter<I: IntoIterator<Item = (u64, u64)>>(intervals: I) -> Self {
        let mut intervals: SmallVec<[(u64, u64); 1]> =
            intervals.into_iter().filter(|(low, high)| low <= high).collect();
        intervals.sort_unstable();
        intervals.dedup_by(|next, kept| {
            let joins = next.0 <= kept.1.saturating_add(1);
            if joins {
                kept.1 = kept.1.max(next.1);
            }
            joins
        });
        Self(intervals)
    }
}
