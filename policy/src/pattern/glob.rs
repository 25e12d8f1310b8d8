//! Globs over the scheme-specific part of `dtn` EIDs.

use std::collections::HashSet;
use std::fmt;

/// A position in a glob is one bit of a `u128`, and one more marks its end.
const MAX_TOKENS: usize = 127;
/// Each `**` that is a whole segment doubles the number of globs.
const MAX_DEEP_STARS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Token {
    Byte(u8),
    /// `*`: any text without a slash.
    Star,
    /// `**`: any text.
    DeepStar,
}

/// Literal text, then the tokens from the first wildcard on.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Glob {
    pub prefix: Box<str>,
    pub rest: Box<[Token]>,
}

impl Glob {
    pub fn all() -> Self {
        Self { prefix: "//".into(), rest: [Token::DeepStar].into() }
    }

    /// The globs for a pattern such as `//ops/**/log`. After the node name, a segment `**` also stands for none.
    pub fn expand(ssp: &str) -> Result<Vec<Self>, &'static str> {
        if ssp.contains("***") {
            return Err("has three stars in a row; use `*` within a segment and `**` across segments");
        }
        if ssp.matches("**").count() > MAX_DEEP_STARS {
            return Err("has more than four `**`");
        }
        let mut spellings = vec!["/".to_owned()];
        for (index, segment) in ssp.split('/').skip(2).enumerate() {
            let without = if segment == "**" && index > 0 { spellings.clone() } else { Vec::new() };
            spellings.iter_mut().for_each(|spelling| spelling.extend(["/", segment]));
            spellings.extend(without);
        }
        // Every EID has a slash after its node name.
        spellings.retain(|spelling| spelling.ends_with("**") || spelling.matches('/').count() > 2);
        spellings.iter().map(|spelling| Self::new(spelling)).collect()
    }

    fn new(text: &str) -> Result<Self, &'static str> {
        let (prefix, wild) = text.split_at(text.find('*').unwrap_or(text.len()));
        let mut rest = Vec::new();
        for byte in wild.bytes() {
            match (byte, rest.last_mut()) {
                (b'*', Some(last @ Token::Star)) => *last = Token::DeepStar,
                (b'*', _) => rest.push(Token::Star),
                _ => rest.push(Token::Byte(byte)),
            }
        }
        if rest.len() > MAX_TOKENS {
            return Err("has more than 127 characters from its first `*` on");
        }
        Ok(Self { prefix: prefix.into(), rest: rest.into() })
    }

    /// Follows all positions at once, so the time is at most the text's length times the glob's.
    pub fn matches(&self, ssp: &str) -> bool {
        let Some(text) = ssp.strip_prefix(&*self.prefix) else { return false };
        let end = 1_u128 << self.rest.len();
        let done = if self.rest.last() == Some(&Token::DeepStar) { end >> 1 } else { 0 };
        let mut positions = self.positions_at(0);
        for byte in text.bytes() {
            if positions == 0 || positions & done != 0 {
                break;
            }
            let mut pending = std::mem::take(&mut positions);
            while pending != 0 {
                let position = pending.trailing_zeros() as usize;
                pending &= pending - 1;
                if let Some(stride) = self.rest.get(position).and_then(|token| token.stride(byte)) {
                    positions |= self.positions_at(position + stride);
                }
            }
        }
        positions & end != 0
    }

    /// The bit of `position`, and that of the next one if this is a wildcard, which may match nothing. Two wildcards
    /// never follow each other.
    fn positions_at(&self, position: usize) -> u128 {
        let is_wild = matches!(self.rest.get(position), Some(Token::Star | Token::DeepStar));
        (if is_wild { 0b11 } else { 0b1 }) << position
    }

    pub fn tokens(&self) -> impl Iterator<Item = Token> {
        self.prefix.bytes().map(Token::Byte).chain(self.rest.iter().copied())
    }

    /// Whether some text matches both: a search over pairs of positions.
    pub fn overlaps(&self, other: &Self) -> bool {
        if !self.may_overlap(other) {
            return false;
        }
        let [own, theirs] = [self, other].map(|glob| Vec::from_iter(glob.tokens()));
        let (mut pending, mut seen) = (vec![(0, 0)], HashSet::new());
        while let Some((here, there)) = pending.pop() {
            let (one, another) = (own.get(here), theirs.get(there));
            let is_wild = |token| matches!(token, Some(&(Token::Star | Token::DeepStar)));
            let by_a_byte = match (one, another) {
                (None, None) => return true,
                (Some(one @ &Token::Byte(byte)), Some(another))
                | (Some(one), Some(another @ &Token::Byte(byte))) => {
                    one.stride(byte).zip(another.stride(byte))
                }
                _ => None,
            };
            let steps = [by_a_byte, is_wild(one).then_some((1, 0)), is_wild(another).then_some((0, 1))];
            let next = steps.into_iter().flatten().map(|(one, another)| (here + one, there + another));
            pending.extend(next.filter(|&pair| seen.insert(pair)));
        }
        false
    }

    /// False only if no text matches both.
    pub fn may_overlap(&self, other: &Self) -> bool {
        self.prefix.starts_with(&*other.prefix) && (!other.rest.is_empty() || self == other)
            || other.prefix.starts_with(&*self.prefix) && !self.rest.is_empty()
    }
}

/// Tries only those of the sorted globs whose literal start is a start of `ssp`.
pub(super) fn any_matches(mut globs: &[Glob], ssp: &str) -> bool {
    while let Some((last, earlier)) = globs.split_last() {
        if last.matches(ssp) {
            return true;
        }
        // No earlier prefix shares more with `ssp` than this one does, so all that sort after the shared part are skipped.
        let shared = last.prefix.bytes().zip(ssp.bytes()).take_while(|(a, b)| a == b).count();
        let bound = if *last.prefix > *ssp { ssp } else { ssp.get(..shared).unwrap_or(ssp) };
        (globs, _) = earlier.split_at(earlier.partition_point(|glob| *glob.prefix <= *bound));
    }
    false
}

impl Token {
    /// How many positions a glob advances when this token takes `byte`; `None` if it does not take it.
    pub fn stride(self, byte: u8) -> Option<usize> {
        match self {
            Self::Byte(own) => (own == byte).then_some(1),
            Self::Star => (byte != b'/').then_some(0),
            Self::DeepStar => Some(0),
        }
    }
}

impl fmt::Display for Glob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.tokens().try_for_each(|token| match token {
            Token::Byte(byte) => write!(f, "{}", char::from(byte)),
            Token::Star => f.write_str("*"),
            Token::DeepStar => f.write_str("**"),
        })
    }
}
