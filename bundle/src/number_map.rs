use std::collections::BTreeMap;

/// Nodes number their blocks from 1 up, so nearly every number is below this.
const LOW: usize = 12;

/// A map from block numbers: an array for the low ones, and a tree for the rest so that no lookup is linear.
#[derive(Debug, Clone)]
pub struct NumberMap<T> {
    low: [Option<T>; LOW],
    #[allow(clippy::box_collection, reason = "it is nearly always absent, and then costs nothing to drop")]
    high: Option<Box<BTreeMap<u64, T>>>,
}

impl<T> Default for NumberMap<T> {
    #[inline]
    fn default() -> Self {
        Self { low: [const { None }; LOW], high: None }
    }
}

impl<T: Copy> NumberMap<T> {
    /// The value for `number`.
    #[inline]
    pub fn get(&self, number: u64) -> Option<T> {
        match self.low.get(place(number)) {
            Some(value) => *value,
            None => self.get_high(number),
        }
    }

    /// Whether `number` has a value.
    #[inline]
    pub fn contains(&self, number: u64) -> bool {
        self.get(number).is_some()
    }

    /// Gives the value that was there.
    #[inline]
    pub fn insert(&mut self, number: u64, value: T) -> Option<T> {
        match self.low.get_mut(place(number)) {
            Some(slot) => slot.replace(value),
            None => self.insert_high(number, value),
        }
    }

    /// Gives the value that was there.
    pub fn remove(&mut self, number: u64) -> Option<T> {
        match self.low.get_mut(place(number)) {
            Some(slot) => slot.take(),
            None => self.high.as_mut()?.remove(&number),
        }
    }

    #[cold]
    fn get_high(&self, number: u64) -> Option<T> {
        self.high.as_ref()?.get(&number).copied()
    }

    #[cold]
    fn insert_high(&mut self, number: u64, value: T) -> Option<T> {
        self.high.get_or_insert_default().insert(number, value)
    }
}

#[inline]
fn place(number: u64) -> usize {
    usize::try_from(number).unwrap_or(usize::MAX)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn behaves_as_a_map(steps in prop::collection::vec((0..20u64, any::<Option<u8>>()), 0..200)) {
            let (mut ours, mut reference) = (NumberMap::default(), BTreeMap::new());
            for (number, value) in steps {
                prop_assert_eq!(ours.get(number), reference.get(&number).copied());
                match value {
                    Some(value) => prop_assert_eq!(ours.insert(number, value), reference.insert(number, value)),
                    None => prop_assert_eq!(ours.remove(number), reference.remove(&number)),
                }
            }
        }
    }
}
