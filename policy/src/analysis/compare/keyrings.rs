//! Changes to keyrings.

use std::collections::BTreeMap;

use super::Comparison;
use super::Direction::{self, Looser};
use crate::rules::{KeyChoice, KeyId};

/// An entry's own keys, or its keyring.
pub(super) type EntryKeys<'a> = (&'a [KeyId], Option<&'a KeyChoice>);

impl Comparison<'_> {
    /// Holds the keys of two entries against each other, row by row. `compare` takes two lists for the same EIDs and
    /// gives whether a key is gone, and so does this function. A row whose pattern changes counts as gone and new.
    pub(super) fn entry_keys(
        &mut self,
        old: EntryKeys,
        new: EntryKeys,
        when_row_is_gone: Direction,
        mut compare: impl FnMut(&mut Self, &[KeyId], &[KeyId]) -> bool,
    ) -> bool {
        let (old, new) = match (old, new) {
            ((old, None), (new, None)) => return compare(self, old, new),
            ((_, Some(old)), (_, Some(new))) if old.by == new.by => (old, new),
            _ => {
                self.note(Looser, format!("the key was {}, is now {}", describe(old), describe(new)));
                return true;
            }
        };
        let mut rows: BTreeMap<_, _> =
            old.ring.rows.iter().map(|row| (&row.pattern, (Some(&row.keys), None))).collect();
        for row in &new.ring.rows {
            rows.entry(&row.pattern).or_default().1 = Some(&row.keys);
        }
        let (subject, mut narrowed) = (self.subject.clone(), false);
        for (pattern, keys) in rows {
            self.subject = format!("{subject}row {pattern} of `{}`: ", new.ring.name);
            match keys {
                (Some(old), Some(new)) => narrowed |= compare(self, old, new),
                (None, _) => self.note(Looser, "this row is new"),
                (_, None) => {
                    self.note(when_row_is_gone, "this row is gone");
                    narrowed = true;
                }
            }
        }
        self.subject = subject;
        narrowed
    }
}

fn describe((ids, choice): EntryKeys) -> String {
    match choice {
        Some(choice) => format!("`{{{}: {}}}`", choice.by.key(), choice.ring.name),
        None => ids.iter().map(|id| format!("`{}`", id.value)).collect::<Vec<_>>().join(" or "),
    }
}
