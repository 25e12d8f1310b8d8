//! Changes to `allow_blocks` and `other_blocks`.

use super::Comparison;
use super::Direction::{Looser, Stricter, Unranked};
use crate::pattern::Ranges;
use crate::rules::{Action, AllowList, Event};

impl Comparison<'_> {
    pub(super) fn allowed_blocks(&mut self, old: Option<&AllowList>, new: Option<&AllowList>) {
        let Some(new) = new else {
            if old.is_some() {
                self.note(Looser, "`allow_blocks` is gone, so blocks of every type now pass");
            }
            return;
        };
        // Every field is named, so that a new one cannot be forgotten here.
        let AllowList { types, strips_others, manifest_type } = new;
        let narrowing = match (strips_others, self.old.admits.events.action(Event::Unexpected)) {
            (false, _) => Stricter,
            (true, Action::Allow) => Unranked,
            // An operation on a block that is stripped is not unexpected.
            (true, _) => Looser,
        };
        let fate = if *strips_others { "removed" } else { "rejected" };
        let Some(old) = old else {
            let listed = describe(types);
            return self.note(
                narrowing,
                format!("`allow_blocks` is new: blocks of types other than {listed} are {fate}"),
            );
        };
        let (gained, lost) = (types.without(&old.types), old.types.without(types));
        if !gained.is_empty() {
            self.note(Looser, format!("`allow_blocks` no longer stops blocks of type {}", describe(&gained)));
        }
        if !lost.is_empty() {
            self.note(narrowing, format!("blocks of type {} are now {fate}", describe(&lost)));
        }
        let word = |list: &AllowList| if list.strips_others { "strip" } else { "reject" };
        self.setting("other_blocks", word(old), word(new), if *strips_others { Looser } else { Stricter });
        self.setting("the type of the audit pairs that pass", old.manifest_type, *manifest_type, Unranked);
    }
}

fn describe(types: &Ranges) -> String {
    types.display(u64::MAX).to_string()
}
