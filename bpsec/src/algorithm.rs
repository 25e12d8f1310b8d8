use std::fmt;
use std::str::FromStr;

use crate::Service;

macro_rules! algorithms {
    ($($variant:ident $name:literal,)*) => {
        /// An algorithm that a key or a rule can name, by its JOSE name.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Algorithm {
            $($variant,)*
        }

        impl Algorithm {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

algorithms! {
    Hs256 "HS256",
    Hs384 "HS384",
    Hs512 "HS512",
    A128Gcm "A128GCM",
    A256Gcm "A256GCM",
    A128Kw "A128KW",
    A192Kw "A192KW",
    A256Kw "A256KW",
}

impl Algorithm {
    /// The service that this algorithm provides by itself; none for one that only carries a content key.
    pub(crate) fn service(self) -> Option<Service> {
        match self {
            Self::Hs256 | Self::Hs384 | Self::Hs512 => Some(Service::Bib),
            Self::A128Gcm | Self::A256Gcm => Some(Service::Bcb),
            _ => None,
        }
    }

    pub(crate) fn is_key_wrap(self) -> bool {
        matches!(self, Self::A128Kw | Self::A192Kw | Self::A256Kw)
    }

    /// The bytes in a symmetric key of this algorithm. HMAC takes other lengths too.
    pub fn key_len(self) -> Option<usize> {
        match self {
            Self::A128Gcm | Self::A128Kw => Some(16),
            Self::A192Kw => Some(24),
            Self::Hs256 | Self::A256Gcm | Self::A256Kw => Some(32),
            Self::Hs384 => Some(48),
            Self::Hs512 => Some(64),
        }
    }
}

impl FromStr for Algorithm {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = Self::ALL.iter().find(|algorithm| algorithm.name().eq_ignore_ascii_case(name));
        found.copied().ok_or_else(|| format!("the algorithm {name:?} is not supported"))
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
