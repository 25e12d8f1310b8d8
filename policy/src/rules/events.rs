//! Security events and the actions that rules set for them.

use bpgate_bpsec::Service;

use super::Target;

/// The five events of RFC 9172 section 7.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    Missing,
    Unknown,
    Unexpected,
    Failed,
    Conflicting,
}

impl Event {
    pub const ALL: [Self; 5] =
        [Self::Missing, Self::Unknown, Self::Unexpected, Self::Failed, Self::Conflicting];

    pub fn name(self) -> &'static str {
        self.key().trim_start_matches("on_")
    }

    /// The status report reason code, from 12 to 16.
    pub fn reason(self) -> u8 {
        12 + self as u8
    }

    /// The key that sets this event's action.
    pub(crate) fn key(self) -> &'static str {
        match self {
            Self::Missing => "on_missing",
            Self::Unknown => "on_unknown",
            Self::Unexpected => "on_unexpected",
            Self::Failed => "on_failed",
            Self::Conflicting => "on_conflicting",
        }
    }
}

/// In order from the strictest to the most permissive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Reject,
    StripTarget,
    StripOperation,
    Allow,
}

impl Action {
    pub const ALL: [Self; 4] = [Self::Reject, Self::StripTarget, Self::StripOperation, Self::Allow];

    pub fn name(self) -> &'static str {
        match self {
            Self::Reject => "reject",
            Self::StripTarget => "strip_target",
            Self::StripOperation => "strip_operation",
            Self::Allow => "allow",
        }
    }

    /// Why this action cannot follow an event on one operation.
    pub(crate) fn objection(self, event: Event, service: Service, target: Target) -> Option<&'static str> {
        match (self, service, event) {
            (Self::StripTarget, ..) if target.is_essential() => {
                Some("a bundle cannot go on without its primary block or payload")
            }
            (Self::Allow | Self::StripOperation, Service::Bcb, Event::Failed | Event::Unknown) => {
                Some("a block that could not be decrypted must not be forwarded (RFC 9172 section 5.1.1)")
            }
            (Self::StripOperation, Service::Bcb, _) => {
                Some("a BCB is never removed from ciphertext that stays")
            }
            _ => None,
        }
    }
}

/// An action for each event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Events([Action; 5]);

impl Default for Events {
    fn default() -> Self {
        Self(Event::ALL.map(|event| if event == Event::Unexpected { Action::Allow } else { Action::Reject }))
    }
}

impl Events {
    pub fn action(self, event: Event) -> Action {
        self.0.get(event as usize).copied().unwrap_or(Action::Reject)
    }

    /// The actions for one operation: `reject` stands in for each that cannot apply to it.
    pub fn for_operation(self, service: Service, target: Target) -> Self {
        self.map(
            |event, action| {
                if action.objection(event, service, target).is_some() { Action::Reject } else { action }
            },
        )
    }

    pub(crate) fn map(self, mut change: impl FnMut(Event, Action) -> Action) -> Self {
        Self(Event::ALL.map(|event| change(event, self.action(event))))
    }
}
