//! Tells the kinds of YAML file apart, since one is easily given in the place of another.

use std::fmt;

use super::tree::Entry;

/// A kind of YAML file that bpgate reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A rule file.
    Rules,
    /// `gateway.yaml`.
    Config,
    /// A rule test.
    Test,
}

impl Kind {
    /// A key that every file of this kind has at its top, and no other.
    pub(super) fn required_key(self) -> &'static str {
        match self {
            Self::Rules => "default",
            Self::Config => "links",
            Self::Test => "cases",
        }
    }

    /// `None` unless exactly one kind fits.
    pub(super) fn of(top: &[Entry]) -> Option<Self> {
        let mut fitting = [Self::Rules, Self::Config, Self::Test]
            .into_iter()
            .filter(|kind| top.iter().any(|entry| entry.key.eq_ignore_ascii_case(kind.required_key())));
        fitting.next().filter(|_| fitting.next().is_none())
    }

    pub(super) fn requiring(keys: &[&str]) -> Option<Self> {
        [Self::Rules, Self::Config, Self::Test].into_iter().find(|kind| keys.contains(&kind.required_key()))
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Rules => "a rule file",
            Self::Config => "a gateway's configuration",
            Self::Test => "a rule test",
        })
    }
}
