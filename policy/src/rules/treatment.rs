//! What a rule does with the bundles that it matches.

use std::time::Duration;

use bpgate_bpsec::{Conformance, Context, DEFAULT_KEY_ID_PARAMETER, Dialect, HiddenCoverage};

use super::{Addition, AllowList, Events, KeyId, LapseActions, Requirement, Strip, TimeLimits};

/// Everything about a rule but its name and its `match`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Treatment {
    /// With `Reject`, the three lists are empty, and there is no rate and no audit.
    pub action: Verdict,
    /// BCBs first, then BIBs.
    pub require: Vec<Requirement>,
    /// What is removed, unchecked.
    pub strip: Vec<Strip>,
    /// BIBs first, then BCBs.
    pub add: Vec<Addition>,
    /// For what no `require` entry covers. Apply them to an operation through [`Events::for_operation`].
    pub events: Events,
    /// When status reports are sent.
    pub report: Report,
    /// Whether the decision is carried out.
    pub mode: Mode,
    /// How closely bundles must follow the standards.
    pub conformance: Conformance,
    /// The exceptions to `conformance`.
    pub lapses: LapseActions,
    /// What a hidden BIB is taken to cover where the rule does not open it.
    pub hidden_bibs_cover: HiddenCoverage,
    /// How received security blocks are read.
    pub dialect: Dialect,
    /// `expired: reject`.
    pub reject_expired: bool,
    /// `replay: reject`.
    pub reject_replay: bool,
    /// Traffic over this rate is slowed.
    pub rate: Option<Rate>,
    /// The gateway's part in an audit.
    pub audit: Option<Audit>,
    /// The security context parameter that is understood, and under `audit` written, as a key's `key_id`.
    pub key_id_parameter: Option<u64>,
    pub(crate) allow_blocks: Option<AllowList>,
    pub(crate) time_limits: TimeLimits,
}

impl Default for Treatment {
    fn default() -> Self {
        Self {
            action: Verdict::Forward,
            require: Vec::new(),
            strip: Vec::new(),
            add: Vec::new(),
            events: Events::default(),
            report: Report::Never,
            mode: Mode::Enforce,
            conformance: Conformance::default(),
            lapses: LapseActions::default(),
            hidden_bibs_cover: HiddenCoverage::default(),
            dialect: Dialect::default(),
            reject_expired: false,
            reject_replay: false,
            rate: None,
            audit: None,
            key_id_parameter: Some(DEFAULT_KEY_ID_PARAMETER),
            allow_blocks: None,
            time_limits: TimeLimits::default(),
        }
    }
}

/// Declares an enum whose values a rule file spells as words.
macro_rules! words {
    ($(#[$about:meta])* $name:ident { $($(#[$doc:meta])* $variant:ident $word:literal,)* }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize)]
        pub enum $name {
            $($(#[$doc])* #[serde(rename = $word)] $variant,)*
        }

        impl $name {
            pub(crate) const WORDS: &[(&str, Self)] = &[$(($word, Self::$variant),)*];

            /// As a rule file spells it.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)*
                }
            }
        }
    };
}

words!(
    /// Whether a bundle may cross.
    Verdict {
        /// It is dropped or refused.
        Reject "reject",
        /// It goes on to the next hop.
        Forward "forward",
    }
);

words!(
    /// When a status report is sent.
    Report {
        /// Not at all.
        Never "never",
        /// Only if the primary block was authenticated.
        Verified "verified",
        /// Whenever the bundle asks for one.
        Always "always",
    }
);

words!(
    /// Whether a decision is carried out.
    Mode {
        /// Carry the decision out.
        Enforce "enforce",
        /// Record the decision, and forward the bundle untouched.
        Monitor "monitor",
    }
);

words!(
    /// A gateway's part in an audit.
    AuditRole {
        /// Adds the ledger.
        Source "source",
        /// Adds a report of what it removed or changed.
        Reporter "reporter",
        /// Checks the ledger and the reports, and keeps them.
        Verifier "verifier",
        /// Checks them, and removes them.
        Acceptor "acceptor",
    }
);

words!(
    /// What the manifests of an audit hold.
    AuditProfile {
        /// Each report also binds the ledger.
        Strong "strong",
        /// The draft's layout.
        Sbam "sbam",
    }
);

impl AuditRole {
    /// Whether this role checks pairs rather than adding one.
    pub fn verifies(self) -> bool {
        matches!(self, Self::Verifier | Self::Acceptor)
    }
}

/// Limits on traffic. At least one of the two is set, and each rule has its own allowance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Rate {
    /// The limit on the number of bundles.
    pub bundles: Option<Pace>,
    /// The limit on their bytes.
    pub bytes: Option<Pace>,
}

impl Rate {
    /// Each limit, with what it counts.
    pub(crate) fn paces(rate: Option<Self>) -> [(&'static str, Option<Pace>); 2] {
        let Self { bundles, bytes } = rate.unwrap_or(Self { bundles: None, bytes: None });
        [("bundles", bundles), ("bytes", bytes)]
    }
}

/// So many in each period. Neither is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Pace {
    /// How much may pass in one period, and so in one burst.
    pub amount: u64,
    /// The length of that period.
    pub period: Duration,
}

impl Pace {
    /// The steady speed.
    pub fn per_second(self) -> f64 {
        self.amount as f64 / self.period.as_secs_f64()
    }

    pub(crate) fn is_faster_than(self, other: Self) -> bool {
        let scaled = |pace: Self, by: Self| u128::from(pace.amount).saturating_mul(by.period.as_millis());
        scaled(self, other) > scaled(other, self)
    }
}

/// The `audit` setting.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Audit {
    /// What the gateway adds or checks.
    pub role: AuditRole,
    /// A reporter's report keys; for the other roles, the ledger's. Never empty.
    pub keys: Vec<KeyId>,
    /// The reporters that a verifier or acceptor trusts.
    pub report_keys: Vec<KeyId>,
    /// What the manifests hold.
    pub profile: AuditProfile,
    /// `None` where the rule does not say: RFC 9173 is written, and any context that a key suits is read.
    pub context: Option<Context>,
    /// The manifest block's type.
    pub block_type: u64,
}
