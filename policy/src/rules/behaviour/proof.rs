//! What a rule has proved of every bundle that it forwards.

use bpgate_bpsec::{Scope, Service};

use super::{Behaviour, Check, Sender};
use crate::rules::{Action, Addition, Event, Target};

/// What is known of a target's blocks, from the least to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Proof {
    /// Anyone may have written them.
    Nothing(Gap),
    /// A key holder wrote them, but perhaps for another bundle.
    Unbound,
    /// A key holder wrote them, for this primary block.
    Bound,
}

/// Why nothing is proved. The later ones are nearer to a proof, so they are the ones to tell a user of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Gap {
    NoEntry,
    OnlyPresent,
    Anonymous,
    /// This action on this event lets the block through unverified.
    Lenient(Event, Action),
}

impl Gap {
    /// A clause about `subject`, such as "the payload".
    pub fn explain(self, subject: &str) -> String {
        match self {
            Self::NoEntry => format!("nothing verifies {subject}"),
            Self::OnlyPresent => format!("`role: present` proves nothing about {subject}"),
            Self::Anonymous => {
                format!(
                    "only anonymous encryption covers {subject}, and anyone with the public key can make that"
                )
            }
            Self::Lenient(event, action) => {
                format!("`{}: {}` lets {subject} through unverified", event.key(), action.name())
            }
        }
    }
}

impl Check {
    fn proof(&self) -> Proof {
        // A conflicting block is set aside, so its operation is then missing. `strip_target` leaves nothing to prove.
        let lenient = [Event::Missing, Event::Failed, Event::Unknown]
            .into_iter()
            .find(|&event| matches!(self.action(event), Action::Allow | Action::StripOperation));
        let binds = *self.entry.target == Target::Primary || self.entry.scope.contains(Scope::PRIMARY);
        match (self.sender, lenient) {
            _ if !self.verifies() => Proof::Nothing(Gap::OnlyPresent),
            (Sender::Anyone, _) => Proof::Nothing(Gap::Anonymous),
            (_, Some(event)) => Proof::Nothing(Gap::Lenient(event, self.action(event))),
            // What depends on the keys is judged again once they are given.
            (Sender::KeyHolder | Sender::Unknown, None) if binds => Proof::Bound,
            (Sender::KeyHolder | Sender::Unknown, None) => Proof::Unbound,
        }
    }

    /// Whether an operation that passes can authenticate the primary block, as `replay: reject` demands.
    pub fn can_authenticate(&self) -> bool {
        self.sender != Sender::Anyone
    }
}

impl Behaviour {
    /// What is proved of a target in every bundle that is forwarded. The primary block is never `Unbound`.
    pub fn proof(&self, target: Target) -> Proof {
        let authenticated_for_replay = self.admits.reject_replay
            && match target {
                Target::Primary => self.can_authenticate(),
                Target::PAYLOAD => self.verifies_only_the_payloads_bib(),
                Target::Block(_) => false,
            };
        match self.proof_by_checks(target) {
            _ if authenticated_for_replay => Proof::Bound,
            // A forwarding node writes this block where none arrived, and the entry on it has then checked nothing.
            Proof::Bound
                if target == Target::PREVIOUS_NODE && self.proof(Target::Primary) != Proof::Bound =>
            {
                Proof::Unbound
            }
            proof => proof,
        }
    }

    /// As [`proof`](Self::proof), without what follows from `replay: reject`.
    pub fn proof_by_checks(&self, target: Target) -> Proof {
        // A ledger always has the payload's hash, and the primary block in its scope.
        if self.verifies_audit() && target.is_essential() {
            return Proof::Bound;
        }
        // An entry holds where there is no block of its type, so only the payload's speaks for the primary block.
        let covers = |check: &&Check| {
            *check.entry.target == target
                || (target, *check.entry.target) == (Target::Primary, Target::PAYLOAD)
                    && check.entry.scope.contains(Scope::PRIMARY)
        };
        self.admits
            .checks
            .iter()
            .filter(covers)
            .map(Check::proof)
            .max()
            .unwrap_or(Proof::Nothing(Gap::NoEntry))
    }

    /// Whether all that this entry protects was proved.
    pub fn proves_what_it_adds(&self, entry: &Addition) -> bool {
        self.proof(*entry.target) >= if entry.vouches_for_primary() { Proof::Bound } else { Proof::Unbound }
    }

    /// Whether any bundle's primary block can be authenticated.
    pub fn can_authenticate(&self) -> bool {
        self.verifies_audit() || self.admits.checks.iter().any(Check::can_authenticate)
    }

    /// Then only that BIB can authenticate the primary block, by having it in scope.
    fn verifies_only_the_payloads_bib(&self) -> bool {
        let verified = self.admits.checks.iter().filter(|check| check.verifies());
        verified.map(Check::operation).eq([(Service::Bib, Target::PAYLOAD)])
    }
}
