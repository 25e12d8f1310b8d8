//! Sets of `dtn` EIDs, bounded by globs.

use std::collections::{HashSet, VecDeque};

use bpgate_bundle::Eid;

use super::search::{Effort, Undecided};
use crate::pattern::{Glob, Token};

/// The EIDs that match some glob of each list in `inside`, and none of `outside`.
#[derive(Clone, Default)]
pub(super) struct DtnSet<'a> {
    inside: Vec<&'a [Glob]>,
    outside: Vec<&'a [Glob]>,
}

impl<'a> DtnSet<'a> {
    pub fn restrict(&mut self, globs: &'a [Glob], inside: bool) {
        if inside {
            self.inside.push(globs);
        } else if !globs.is_empty() && !self.is_plainly_empty() {
            self.outside.push(globs);
        }
    }

    pub fn weight(&self) -> usize {
        self.inside.len() + self.outside.len()
    }

    fn is_plainly_empty(&self) -> bool {
        self.inside.iter().any(|globs| globs.is_empty())
    }

    /// A shortest member: a breadth-first search that runs all the globs side by side.
    pub fn example(&self, effort: &mut Effort) -> Result<Option<Eid>, Undecided> {
        if self.is_plainly_empty() {
            return Ok(None);
        }
        let (automaton, start) = Automaton::new(self);
        effort.spend(automaton.steps.len() / 8)?;
        let mut seen = HashSet::new();
        let mut queue = VecDeque::from([(State { part: Part::Scheme(0), positions: start }, String::new())]);
        let mut unspellable = false;
        while let Some((state, text)) = queue.pop_front() {
            if state.part == Part::Demux && automaton.accepts(&state.positions) {
                match format!("dtn:{text}").parse() {
                    Ok(Eid::Dtn(ssp)) if *ssp == text => return Ok(Some(Eid::Dtn(ssp))),
                    // It is too long, or has half of a percent escape.
                    _ => unspellable = true,
                }
            }
            for byte in automaton.telling_bytes(&state.positions) {
                effort.spend(1 + state.positions.len() / 4)?;
                let Some(part) = state.part.after(byte) else { continue };
                let next = State { part, positions: automaton.advance(&state.positions, byte) };
                if automaton.can_accept(&next.positions) && seen.insert(next.clone()) {
                    queue.push_back((next, format!("{text}{}", char::from(byte))));
                }
            }
        }
        if unspellable { Err(Undecided) } else { Ok(None) }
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

/// All the globs of a set, end to end.
struct Automaton {
    steps: Vec<Step>,
    lists_inside: usize,
}

struct Step {
    /// `None` at the end of a glob.
    token: Option<Token>,
    /// The list of `inside` that the glob is from; `None` for `outside`.
    list: Option<usize>,
}

impl Automaton {
    fn new(set: &DtnSet) -> (Self, Vec<usize>) {
        let mut automaton = Self { steps: Vec::new(), lists_inside: set.inside.len() };
        let mut start = Vec::new();
        let inside = set.inside.iter().enumerate().map(|(list, globs)| (Some(list), globs));
        for (list, globs) in inside.chain(set.outside.iter().map(|globs| (None, globs))) {
            for glob in *globs {
                start.push(automaton.steps.len());
                automaton
                    .steps
                    .extend(glob.tokens().map(Some).chain([None]).map(|token| Step { token, list }));
            }
        }
        (automaton, start)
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
    fn telling_bytes(&self, positions: &[usize]) -> Vec<u8> {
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
        ended().all(|step| step.list.is_some()) && self.has_every_list(ended())
    }

    fn can_accept(&self, positions: &[usize]) -> bool {
        let excludes_all = |(position, step): (usize, &Step)| {
            step.list.is_none() && step.token == Some(Token::DeepStar) && self.token(position + 1).is_none()
        };
        !self.at(positions).any(excludes_all) && self.has_every_list(self.at(positions).map(|(_, step)| step))
    }

    /// The steps come in order, and so do their lists.
    fn has_every_list<'a>(&self, steps: impl Iterator<Item = &'a Step>) -> bool {
        steps.fold(0, |found, step| found + usize::from(step.list == Some(found))) == self.lists_inside
    }
}
