//! EID patterns (draft-ietf-dtn-eid-pattern), with globs for the `dtn` scheme.

mod glob;
mod ipn;
mod parse;
mod ranges;

use std::fmt;
use std::str::FromStr;

use bpgate_bundle::Eid;
pub(crate) use glob::{Glob, Token};
pub(crate) use ipn::{IpnPattern, MAX_PART};
pub(crate) use ranges::Ranges;

/// A set of EIDs. It matches an EID's value, whichever way that is encoded.
///
/// ```
/// use bpgate_policy::EidPattern;
///
/// let pattern: EidPattern = "ipn:977000.[100-199].*|dtn://ops/**".parse()?;
/// assert!(pattern.matches(&"ipn:977000.150.7".parse()?));
/// assert!(!pattern.matches(&"dtn://other/x".parse()?));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EidPattern {
    pub(crate) ipn: Vec<IpnPattern>,
    /// Sorted, so that a long list is searched quickly.
    pub(crate) globs: Vec<Glob>,
    pub(crate) other_schemes: Ranges,
}

/// Why a text is not an [`EidPattern`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{text}` is not an EID pattern: it {problem}")]
pub struct InvalidPattern {
    text: String,
    problem: &'static str,
}

impl EidPattern {
    /// `*:**`.
    pub(crate) fn any() -> Self {
        let other_schemes = Ranges::all().without(&Ranges::between(1, 2));
        Self { ipn: vec![IpnPattern::all()], globs: vec![Glob::all()], other_schemes }
    }

    /// Whether the EID is in the set.
    pub fn matches(&self, eid: &Eid) -> bool {
        match eid {
            Eid::Null => self.ipn.iter().any(|item| item.matches(0, 0, 0)),
            Eid::Ipn { allocator, node, service } => {
                self.ipn.iter().any(|item| item.matches(*allocator, *node, *service))
            }
            Eid::Dtn(ssp) => glob::any_matches(&self.globs, ssp),
            Eid::Other { scheme, .. } => self.other_schemes.contains(*scheme),
        }
    }

    /// About what a copy costs.
    pub(crate) fn weight(&self) -> usize {
        self.globs.len() + self.ipn.iter().map(|item| item.nodes.intervals().len()).sum::<usize>()
    }

    /// Whether all that it matches is on one node.
    pub(crate) fn is_within_one_node(&self) -> bool {
        let only = |numbers: &Ranges| numbers.bounds().filter(|(low, high)| low == high);
        let ipn = self.ipn.iter().map(|item| only(&item.allocators).zip(only(&item.nodes)).map(Ok));
        let dtn = self.globs.iter().map(|glob| Some(Err(glob.prefix.get(2..)?.split_once('/')?.0)));
        let mut nodes = ipn.chain(dtn);
        let first = nodes.next().flatten();
        first.is_some() && nodes.all(|node| node == first) && self.other_schemes.is_empty()
    }

    /// Patterns of one glob or one run of nodes each, whose union is this one.
    pub(crate) fn alternatives(&self) -> impl Iterator<Item = Self> {
        let ipn = self.ipn.iter().flat_map(|item| {
            item.nodes.intervals().iter().map(|&(low, high)| {
                let item = IpnPattern::new(
                    item.allocators.clone(),
                    Ranges::between(low, high),
                    item.services.clone(),
                );
                Self { ipn: vec![item], ..Self::default() }
            })
        });
        let dtn = self.globs.iter().map(|glob| Self { globs: vec![glob.clone()], ..Self::default() });
        let others = Self { other_schemes: self.other_schemes.clone(), ..Self::default() };
        ipn.chain(dtn).chain((others != Self::default()).then_some(others))
    }

    /// Whether some EID matches both. It costs more than [`may_overlap`](Self::may_overlap).
    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        self.overlaps_by(other, Glob::overlaps)
    }

    /// False only if no EID matches both.
    pub(crate) fn may_overlap(&self, other: &Self) -> bool {
        self.overlaps_by(other, Glob::may_overlap)
    }

    fn overlaps_by(&self, other: &Self, globs_overlap: impl Fn(&Glob, &Glob) -> bool) -> bool {
        self.ipn.iter().any(|one| other.ipn.iter().any(|another| one.overlaps(another)))
            || self.globs.iter().any(|one| other.globs.iter().any(|another| globs_overlap(one, another)))
            || self.other_schemes.overlaps(&other.other_schemes)
    }
}

/// The union.
impl FromIterator<Self> for EidPattern {
    fn from_iter<I: IntoIterator<Item = Self>>(patterns: I) -> Self {
        let (mut items, mut globs, mut schemes) = (Vec::new(), Vec::new(), Vec::new());
        for pattern in patterns {
            items.extend(pattern.ipn);
            globs.extend(pattern.globs);
            schemes.extend_from_slice(pattern.other_schemes.intervals());
        }
        globs.sort();
        globs.dedup();
        items.sort();
        // A long list of nodes becomes one item, searched by bisection.
        let alike = items.chunk_by(|a, b| a.allocators == b.allocators && a.services == b.services);
        let ipn = alike.filter_map(|group| {
            let nodes = group.iter().flat_map(|item| item.nodes.intervals()).copied().collect();
            group.first().map(|first| IpnPattern { nodes, ..first.clone() })
        });
        Self { ipn: ipn.collect(), globs, other_schemes: schemes.into_iter().collect() }
    }
}

impl FromStr for EidPattern {
    type Err = InvalidPattern;

    fn from_str(text: &str) -> Result<Self, InvalidPattern> {
        let items = text.split('|').map(|item| {
            let mut pattern = Self::default();
            parse::item(item.trim(), &mut pattern).map(|()| pattern)
        });
        items.collect::<Result<_, _>>().map_err(|problem| InvalidPattern { text: text.to_owned(), problem })
    }
}

impl fmt::Display for EidPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.other_schemes == Self::any().other_schemes {
            return f.write_str("*");
        }
        let schemes = self.other_schemes.intervals().iter().flat_map(|&(low, high)| low..=high);
        let items = (self.ipn.iter().map(IpnPattern::to_string))
            .chain(self.globs.iter().map(|glob| format!("dtn:{glob}")))
            .chain(schemes.map(|scheme| format!("{scheme}:**")));
        f.write_str(&items.collect::<Vec<_>>().join("|"))
    }
}
