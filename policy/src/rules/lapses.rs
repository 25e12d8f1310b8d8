//! Which lapses a rule takes.

use bpgate_bpsec::Conformance;
use bpgate_bundle::{Lapse, Lapses};

/// The `lapses` setting, which overrides `conformance` for each lapse that it names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct LapseActions {
    /// Taken under any `conformance`. Empty under `ccsds`.
    pub allow: Lapses,
    /// Rejected under any `conformance`. No lapse is in both sets.
    pub reject: Lapses,
}

impl LapseActions {
    /// Whether a bundle with this lapse is rejected, whatever the actions of events say. A `clear_bib` that is
    /// neither rejected so nor allowed is an ordinary conflict.
    pub fn rejects(self, lapse: Lapse, conformance: Conformance) -> bool {
        self.reject.contains(lapse)
            || conformance != Conformance::Interoperable && !self.allow.contains(lapse)
    }

    /// These, with `allows` deciding each lapse for which it gives an answer.
    pub(crate) fn overridden(self, mut allows: impl FnMut(Lapse) -> Option<bool>) -> Self {
        let mut actions = Self::default();
        for &lapse in Lapse::ALL {
            let own = allows(lapse);
            actions.allow.note_if(own.unwrap_or(self.allow.contains(lapse)), lapse);
            actions.reject.note_if(own.map_or(self.reject.contains(lapse), |allows| !allows), lapse);
        }
        actions
    }
}
