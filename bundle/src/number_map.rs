use std::collections::BTreeMap;

use smallvec::SmallVec;

const INLINE: usize = 8;

/// A map from block numbers. The usual few entries need no allocation, and many do not make work quadratic.
#[derive(Debug, Clone)]
pub struct NumberMap<T> {
    first: SmallVec<[(u64, T); INLINE]>,
    rest: BTreeMap<u64, T>,
}

impl<T> Default for NumberMap<T> {
    fn default() -> Self {
        Self { first: SmallVec::new(), rest: BTreeMap::new() }
    }
}

impl<T: Copy> NumberMap<T> {
    #[inline]
    pub fn get(&self, number: u64) -> Option<T> {
        let inline = self.first.iter().find(|(key, _)| *key == number).map(|(_, value)| value);
        inline.or_else(|| self.rest.get(&number)).copied()
    }

    #[inline]
    pub fn contains(&self, number: u64) -> bool {
        self.get(number).is_some()
    }

    /// Gives the value that was there.
    #[inline]
    pub fn insert(&mut self, number: u64, value: T) -> Option<T> {
        if let Some((_, slot)) = self.first.iter_mut().find(|(key, _)| *key == number) {
            Some(std::mem::replace(slot, value))
        } else if self.first.len() < INLINE && self.rest.is_empty() {
            self.first.push((number, value));
            None
        } else {
            self.rest.insert(number, value)
        }
    }

    pub fn remove(&mut self, number: u64) -> Option<T> {
        match self.first.iter().position(|(key, _)| *key == number) {
            Some(index) => Some(self.first.swap_remove(index).1),
            None => self.rest.remove(&number),
        }
    }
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
