//! Sets of `dtn` EIDs, bounded by globs.

use std::collections::{HashSet, VecDeque};

use bpgate_bundle::Eid;
use smallvec::SmallVec;

use super::search::{Budget, Undecided};
use crate::pattern::{Glob, Token};

/// A union of pieces.
#[derive(Clone)]
pub(super) struct DtnSet<'a>(Vec<Piece<'a>>);

/// The EIDs that match every glob of `inside`, and none of `outside`.
#[derive(Clone, Default)]
struct Piece<'a> {
    inside: SmallVec<[&'a Glob; 2]>,
    outside: Vec<&'a Glob>,
}

impl<'a> DtnSet<'a> {
    pub fn all() -> Self {
        Self(vec![Piece::default()])
    }

    pub fn restrict(
        &mut self,
        globs: &'a [Glob],
        inside: bool,
        budget: &mut Budget,
    ) -> Result<(), Undecided> {
        budget.spend(self.0.len() * globs.len() / 4)?;
        if !inside {
            self.0.retain_mut(|piece| globs.iter().all(|glob| piece.exclude(glob)));
            return Ok(());
        }
        for piece in std::mem::take(&mut self.0) {
            // The last piece is searched first.
            for glob in globs.iter().rev().filter(|glob| piece.may_overlap(glob)) {
                budget.spend(piece.outside.len() / 16 + usize::from(!piece.inside.is_empty()))?;
                let mut narrower = piece.clone();
                narrower.inside.push(glob);
                self.0.push(narrower);
            }
        }
        Ok(())
    }

    /// About what a copy costs.
    pub fn weight(&self) -> usize {
        self.0.iter().map(|piece| 1 + piece.outside.len() / 16).sum()
    }

    /// A member. Pieces that prove empty are dropped, so that they are not searched again.
    pub fn example(&mut self, budget: &mut Budget) -> Result<Option<Eid>, Undecided> {
        while let Some(piece) = self.0.last() {
            if let Some(member) = piece.example(budget)? {
                return Ok(Some(member));
            }
            self.0.pop();
        }
        Ok(None)
    }
}

impl<'a> Piece<'a> {
    fn may_overlap(&self, glob: &Glob) -> bool {
        self.inside.iter().all(|own| own.may_overlap(glob))
    }

    /// Cuts a glob away. False if it is plain that nothing is left.
    fn exclude(&mut self, glob: &'a Glob) -> bool {
        if !self.may_overlap(glob) {
            return true;
        }
        self.outside.push(glob);
        !self.inside.contains(&glob)
    }

    /// A shortest member: a breadth-first search that runs all the globs side by side.
    fn example(&self, budget: &mut Budget) -> Result<Option<Eid>, Undecided> {
        let (automaton, start) = Automaton::new(self);
        budget.spend(automaton.steps.len() / 8)?;
        let mut seen = HashSet::new();
        let mut queue = VecDeque::from([(State { part: Part::Scheme(0), positions: start }, String::new())]);
        let mut found_only_invalid = false;
        while let Some((state, text)) = queue.pop_front() {
            if state.part == Part::Demux && automaton.accepts(&state.positions) {
                match format!("dtn:{text}").parse() {
                    Ok(Eid::Dtn(ssp)) if *ssp == text => return Ok(Some(Eid::Dtn(ssp))),
                    // It is too long, or has half of a percent escape.
                    _ => found_only_invalid = true,
                }
            }
            for byte in automaton.distinct_bytes(&state.positions) {
                budget.spend(1 + state.positions.len() / 4)?;
                let Some(part) = state.part.after(byte) else { continue };
                let next = State { part, positions: automaton.advance(&state.positions, byte) };
                if automaton.can_accept(&next.positions) && seen.insert(next.clone()) {
                    queue.push_back((next, format!("{text}{}", char::from(byte))));
                }
            }
        }
        if found_only_invalid { Err(Undecided) } else { Ok(None) }
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct State {
    part: Part,
    positions: Vec<usize>,
}

/// How far a text has come in `//node/demux`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part {
    /// After so many of the two slashes.
    Scheme(u8),
    Node,
    Demux,
}

impl Part {
    fn after(self, byte: u8) -> Option<Self> {
        match (self, byte == b'/') {
            (Self::Scheme(slashes @ 0..2), true) => Some(Self::Scheme(slashes + 1)),
            (Self::Scheme(2) | Self::Node, false) => Some(Self::Node),
            (Self::Node, true) | (Self::Demux, _) => Some(Self::Demux),
            (Self::Scheme(_), _) => None,
        }
    }
}

/// All the globs of a piece, end to end.
struct Automaton {
    steps: Vec<Step>,
    globs_inside: usize,
}

struct Step {
    /// `None` at the end of a glob.
    token: Option<Token>,
    /// The glob's position in `inside`; `None` for `outside`.
    inside: Option<usize>,
}

impl Automaton {
    fn new(piece: &Piece) -> (Self, Vec<usize>) {
        let (mut steps, mut start) = (Vec::new(), Vec::new());
        let inside = piece.inside.iter().enumerate().map(|(at, glob)| (Some(at), glob));
        for (inside, glob) in inside.chain(piece.outside.iter().map(|glob| (None, glob))) {
            start.push(steps.len());
            steps.extend(glob.tokens().map(Some).chain([None]).map(|token| Step { token, inside }));
        }
        (Self { steps, globs_inside: piece.inside.len() }, start)
    }

    fn at<'a>(&'a self, positions: &'a [usize]) -> impl Iterator<Item = (usize, &'a Step)> {
        positions.iter().filter_map(|&position| Some((position, self.steps.get(position)?)))
    }

    fn token(&self, position: usize) -> Option<Token> {
        self.steps.get(position)?.token
    }

    fn advance(&self, positions: &[usize], byte: u8) -> Vec<usize> {
        let mut next = Vec::new();
        for position in
            self.at(positions).filter_map(|(position, step)| Some(position + step.token?.stride(byte)?))
        {
            next.push(position);
            next.extend(
                matches!(self.token(position), Some(Token::Star | Token::DeepStar)).then_some(position + 1),
            );
        }
        next.sort_unstable();
        next.dedup();
        next
    }

    /// The bytes that some glob waits for, the slash, and one that stands for all the rest.
    fn distinct_bytes(&self, positions: &[usize]) -> Vec<u8> {
        let awaited = self
            .at(positions)
            .filter_map(|(_, step)| if let Some(Token::Byte(byte)) = step.token { Some(byte) } else { None });
        let mut bytes: Vec<_> = awaited.chain([b'/']).collect();
        bytes.sort_unstable();
        bytes.dedup();
        // No glob can wait for a star, so there is always one.
        let other = (b'x'..=b'z').chain(b'a'..=b'w').chain([b'*']).find(|byte| !bytes.contains(byte));
        other.into_iter().chain(bytes).collect()
    }

    fn accepts(&self, positions: &[usize]) -> bool {
        let ended = || self.at(positions).map(|(_, step)| step).filter(|step| step.token.is_none());
        ended().all(|step| step.inside.is_some()) && self.has_all_inside(ended())
    }

    fn can_accept(&self, positions: &[usize]) -> bool {
        let excludes_all = |(position, step): (usize, &Step)| {
            step.inside.is_none() && step.token == Some(Token::DeepStar) && self.token(position + 1).is_none()
        };
        !self.at(positions).any(excludes_all) && self.has_all_inside(self.at(positions).map(|(_, step)| step))
    }

    /// The steps come in order, and so do their globs.
    fn has_all_inside<'a>(&self, steps: impl Iterator<Item = &'a Step>) -> bool {
        steps.fold(0, |found, step| found + usize::from(step.inside == Some(found))) == self.globs_inside
    }
}
