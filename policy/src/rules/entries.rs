//! The entries of `require`, `strip` and `add`, each about one target.

use std::fmt;

use bpgate_bpsec::{Algorithm, Context, Dialect, PrimaryForm, Scope, Service};
use bpgate_bundle::{Eid, block_type};

use super::{ChosenBy, Events, KeyChoice};
use crate::document::Located;
use crate::pattern::EidPattern;

/// A key's `kid`. It dereferences to a string.
pub type KeyId = Located<String>;

/// What an entry is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Target {
    /// The primary block.
    Primary,
    /// Every block of this type.
    Block(u64),
}

impl Target {
    /// The payload block.
    pub const PAYLOAD: Self = Self::Block(block_type::PAYLOAD);
    pub(crate) const PREVIOUS_NODE: Self = Self::Block(block_type::PREVIOUS_NODE);

    /// Whether every bundle has it.
    pub fn is_essential(self) -> bool {
        self == Self::Primary || self == Self::PAYLOAD
    }

    /// What a sentence calls it.
    pub(crate) fn noun(self) -> String {
        match self {
            Self::Primary => "the primary block".to_owned(),
            Self::PAYLOAD => "the payload".to_owned(),
            Self::Block(_) => format!("each block of type {self}"),
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Primary => f.write_str("primary"),
            Self::Block(number) => match block_type::name(number) {
                Some(name) => f.write_str(name),
                None => write!(f, "{number}"),
            },
        }
    }
}

/// An entry of `require`. A rule has at most one for each service and target.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Requirement {
    /// BIB or BCB.
    pub service: Service,
    /// Never a security block; for a BCB, never the primary block.
    pub target: Located<Target>,
    /// Whether the operation is checked, and whether it stays.
    pub role: Role,
    /// Empty if the role is `present`, or a keyring holds the keys.
    pub keys: Vec<KeyId>,
    pub(crate) keyring: Option<KeyChoice>,
    /// `security_source: source`. It adds to the nodes of `security_source`.
    pub(crate) takes_source_node: bool,
    /// The nodes that may have added the operation. `None` takes any.
    pub security_source: Option<EidPattern>,
    /// `None` takes any context that a key suits.
    pub context: Option<Context>,
    /// `None` takes any algorithm that a key suits.
    pub algorithm: Option<Algorithm>,
    /// What the operation must cover at least.
    pub scope: Scope,
    /// Each of these can apply to this service and target.
    pub events: Events,
}

impl Requirement {
    /// Its own keys, or those of every row of its keyring.
    pub fn all_keys(&self) -> &[KeyId] {
        self.keyring.as_ref().map_or(&self.keys, |choice| &choice.ring.keys)
    }

    /// Whether it takes an operation from this security source, in a bundle from `source`.
    #[inline]
    pub(crate) fn takes(&self, security_source: &Eid, source: &Eid) -> bool {
        self.security_source.as_ref().is_none_or(|pattern| pattern.matches(security_source))
            || self.takes_source_node && security_source.shares_node_with(source)
    }
}

/// What the gateway does with a required operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    /// It looks for the operation, and checks no cryptography.
    Present,
    /// It checks the operation, and keeps it.
    Verifier,
    /// It checks the operation, and removes it.
    Acceptor,
}

impl Role {
    /// Every role.
    pub const ALL: [Self; 3] = [Self::Present, Self::Verifier, Self::Acceptor];

    /// As a rule file spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Present => "present",
            Self::Verifier => "verifier",
            Self::Acceptor => "acceptor",
        }
    }
}

/// An entry of `strip`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Strip {
    /// The BIB operation on a target, unchecked.
    Bib(Target),
    /// The blocks of a type, which is never the payload or a BCB, and every operation on them.
    Block(u64),
}

/// An entry of `add` or `protect_reports`. A list has at most one for each service and target.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Addition {
    /// BIB or BCB.
    pub service: Service,
    /// Never a security block; for a BCB, never the primary block.
    pub target: Located<Target>,
    /// The first that is valid at the time is used. Empty if a keyring holds the keys.
    pub keys: Vec<KeyId>,
    pub(crate) keyring: Option<KeyChoice>,
    /// The security context that is written.
    pub context: Context,
    /// `None` leaves the choice to the key.
    pub algorithm: Option<Algorithm>,
    /// What the operation covers besides its target.
    pub scope: Scope,
    /// `None` makes an operation that is already there a conflict.
    pub if_present: Option<IfPresent>,
    /// RFC 9172, or ION's for an RFC 9173 BIB.
    pub dialect: Dialect,
    /// How an RFC 9173 BIB covers the primary block as its target.
    pub primary_form: PrimaryForm,
    /// Our own static key, for a COSE BCB by ECDH-SS.
    pub sender_key: Option<KeyId>,
    /// How a COSE operation names its key's certificate; `None` where the rule does not say.
    pub certificate: Option<Certificate>,
}

impl Addition {
    /// Its own keys, or those of every row of its keyring.
    pub fn all_keys(&self) -> &[KeyId] {
        self.keyring.as_ref().map_or(&self.keys, |choice| &choice.ring.keys)
    }

    /// Whether the operation says that its target belongs with the primary block. A key that the bundle's addresses
    /// choose says so too.
    pub(crate) fn vouches_for_primary(&self) -> bool {
        self.scope.contains(Scope::PRIMARY)
            || self.keyring.as_ref().is_some_and(|choice| choice.by != ChosenBy::SecuritySource)
    }

    /// Whether two differ at most in their targets, so that one BIB can hold both.
    pub fn is_like(&self, other: &Self) -> bool {
        *self == Self { target: self.target.clone(), ..other.clone() }
    }

    pub(crate) fn operation(&self) -> (Service, Target) {
        (self.service, *self.target)
    }

    /// What a sentence says that it does to its target.
    pub(crate) fn verb(&self) -> &'static str {
        if self.service == Service::Bib { "signs" } else { "encrypts" }
    }
}

/// What `add` does where its target already has such an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum IfPresent {
    /// The operation stays, unchecked, and none is added.
    Keep,
    /// A BIB operation is removed, unchecked, before the new one is added. For a BCB this is a conflict.
    Replace,
}

/// How a COSE operation names its key's certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Certificate {
    /// By its thumbprint.
    X5t,
    /// With the whole chain.
    X5chain,
    /// Not at all: the key is named by its id.
    None,
}

impl Certificate {
    pub(crate) const ALL: [Self; 3] = [Self::X5t, Self::X5chain, Self::None];

    /// As a rule file spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::X5t => "x5t",
            Self::X5chain => "x5chain",
            Self::None => "none",
        }
    }
}
