//! Security events and the actions that rules set for them.

use bpgate_bpsec::Service;

use super::Target;

/// The five events of RFC 9172 section 7.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    /// A required operation is not there.
    Missing,
    /// A required operation has a context or parameter that is not known.
    Unknown,
    /// No entry names an operation.
    Unexpected,
    /// An operation does not verify or decrypt.
    Failed,
    /// Operations break the rules of RFC 9172.
    Conflicting,
}

impl Event {
    /// Every event, in the order of their reason codes.
    pub const ALL: [Self; 5] =
        [Self::Missing, Self::Unknown, Self::Unexpected, Self::Failed, Self::Conflicting];

    /// As records and metrics spell it.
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

/// What follows an event, from the strictest to the most permissive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    /// The bundle is not forwarded.
    Reject,
    /// The target block is removed, with its operations.
    StripTarget,
    /// The operation is removed, and its target stays.
    StripOperation,
    /// The bundle goes on, and the event is recorded.
    Allow,
}

impl Action {
    /// Every action, the strictest first.
    pub const ALL: [Self; 4] = [Self::Reject, Self::StripTarget, Self::StripOperation, Self::Allow];

    /// As a rule file spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Reject => "reject",
            Self::StripTarget => "strip_target",
            Self::StripOperation => "strip_operation",
            Self::Allow => "allow",
        }
    }

    /// Why this action cannot follow an event on one operation.
    pub(crate) fn obstacle(self, event: Event, service: Service, target: Target) -> Option<&'static str> {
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
    /// The action that is set for an event.
    pub fn action(self, event: Event) -> Action {
        let Self([missing, unknown, unexpected, failed, conflicting]) = self;
        match event {
            Event::Missing => missing,
            Event::Unknown => unknown,
            Event::Unexpected => unexpected,
            Event::Failed => failed,
            Event::Conflicting => conflicting,
        }
    }

    /// The actions for one operation: `reject` stands in for each that cannot apply to it.
    pub fn for_operation(self, service: Service, target: Target) -> Self {
        self.map(
            |event, action| {
                if action.obstacle(event, service, target).is_some() { Action::Reject } else { action }
            },
        )
    }

    pub(crate) fn map(self, mut change: impl FnMut(Event, Action) -> Action) -> Self {
        Self(Event::ALL.map(|event| change(event, self.action(event))))
    }
}
