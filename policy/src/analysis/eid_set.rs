//! Sets of EIDs that patterns can be cut from.

use bpgate_bundle::Eid;

use super::dtn_set::DtnSet;
use super::search::{Budget, Preference, Undecided};
use crate::pattern::{EidPattern, IpnPattern, MAX_PART, Ranges};

#[derive(Clone)]
pub(super) struct EidSet<'a> {
    /// None is empty, and none holds a service of node zero but `ipn:0.0.0`, the null endpoint.
    ipn: Vec<IpnPattern>,
    dtn: DtnSet<'a>,
    other_schemes: Ranges,
}

impl<'a> EidSet<'a> {
    pub fn all() -> Self {
        let (zero, positive, parts) =
            (Ranges::only(0), Ranges::between(1, MAX_PART), Ranges::between(0, MAX_PART));
        let ipn = vec![
            IpnPattern::new(zero, positive.clone(), Ranges::all()),
            IpnPattern::new(positive, parts, Ranges::all()),
            IpnPattern::null(),
        ];
        Self { ipn, dtn: DtnSet::all(), other_schemes: EidPattern::any().other_schemes }
    }

    /// Whether some EID matches `pattern` but not `other`.
    pub fn reaches_beyond(
        pattern: &'a EidPattern,
        other: &'a EidPattern,
        budget: &mut Budget,
    ) -> Result<bool, Undecided> {
        let mut set = Self::all();
        set.restrict(pattern, true, budget)?;
        set.restrict(other, false, budget)?;
        Ok(set.example(Preference::Small, budget)?.is_some())
    }

    /// Keeps the EIDs that match the pattern, or else those that do not.
    pub fn restrict(
        &mut self,
        pattern: &'a EidPattern,
        inside: bool,
        budget: &mut Budget,
    ) -> Result<(), Undecided> {
        self.dtn.restrict(&pattern.globs, inside, budget)?;
        if inside {
            budget.spend(self.ipn.len() * pattern.ipn.len())?;
            self.other_schemes = self.other_schemes.intersection(&pattern.other_schemes);
            self.ipn = self
                .ipn
                .iter()
                .flat_map(|own| pattern.ipn.iter().filter_map(|item| intersection(own, item)))
                .collect();
            return Ok(());
        }
        self.other_schemes = self.other_schemes.without(&pattern.other_schemes);
        for item in &pattern.ipn {
            budget.spend(self.ipn.len())?;
            let mut kept = Vec::with_capacity(self.ipn.len() + 2);
            self.ipn.drain(..).for_each(|own| subtract(own, item, &mut kept));
            self.ipn = kept;
        }
        Ok(())
    }

    /// About what a copy costs.
    pub fn weight(&self) -> usize {
        let intervals = |item: &IpnPattern| item.nodes.intervals().len() + item.services.intervals().len();
        self.ipn.len() + self.ipn.iter().map(intervals).sum::<usize>() / 16 + self.dtn.weight()
    }

    pub fn example(&mut self, preference: Preference, budget: &mut Budget) -> Result<Option<Eid>, Undecided> {
        let wanted = if preference == Preference::Small { 1 } else { u64::MAX };
        let member = |item: &IpnPattern| {
            let allocator = u32::try_from(item.allocators.near(wanted)?).ok()?;
            let node = u32::try_from(item.nodes.near(wanted)?).ok()?;
            Some(if (allocator, node) == (0, 0) {
                Eid::Null
            } else {
                Eid::Ipn { allocator, node, service: item.services.near(wanted)? }
            })
        };
        let ipn = self.ipn.iter().filter_map(member).find(|eid| *eid != Eid::Null);
        if ipn.is_some() {
            return Ok(ipn);
        }
        let other = self.other_schemes.near(3).map(|scheme| Eid::Other { scheme, ssp: [0].into() });
        let fallback = self.ipn.first().and_then(member).or(other);
        match self.dtn.example(budget) {
            Ok(dtn) => Ok(dtn.or(fallback)),
            Err(undecided) => fallback.ok_or(undecided).map(Some),
        }
    }
}

fn intersection(one: &IpnPattern, other: &IpnPattern) -> Option<IpnPattern> {
    one.overlaps(other).then(|| IpnPattern {
        allocators: one.allocators.intersection(&other.allocators),
        nodes: one.nodes.intersection(&other.nodes),
        services: one.services.intersection(&other.services),
    })
}

/// What is left of `own` differs from `cut` in its allocator, or else in its node, or else in its service.
fn subtract(own: IpnPattern, cut: &IpnPattern, kept: &mut Vec<IpnPattern>) {
    let Some(common) = intersection(&own, cut) else { return kept.push(own) };
    let pieces = [
        IpnPattern { nodes: own.nodes.without(&cut.nodes), services: own.services.clone(), ..common.clone() },
        IpnPattern { services: own.services.without(&cut.services), ..common },
        IpnPattern { allocators: own.allocators.without(&cut.allocators), ..own },
    ];
    kept.extend(pieces.into_iter().filter(|piece| {
        ![&piece.allocators, &piece.nodes, &piece.services].iter().any(|part| part.is_empty())
    }));
}
