//! A pattern as *places*, each of which takes one row, and the ways from each to the next.

use std::collections::HashMap;

use super::syntax::{PatternNode, parse};
use crate::error::{Error, Result};
use crate::log::read::{LabelText, RowTest};

/// The most labels, sets and points in a pattern, once its counted repeats are written out.
const MAX_PLACES: usize = 1000;
/// The most of all its parts together, and of the labels in its sets.
const MAX_PARTS: usize = 20 * MAX_PLACES;

/// A way on. Of several, a match takes the first that leads to a match.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Way {
    Place(usize),
    /// The match ends here.
    Done,
    /// The match ends here, if the entity does.
    DoneAtEnd,
}

pub(super) struct PatternPlace {
    pub(super) classes: Vec<usize>,
    pub(super) is_negated: bool,
    pub(super) next: Vec<Way>,
}

pub(crate) struct Pattern {
    /// The class of each label that it names. All other labels are of class 0.
    pub(super) classes: HashMap<LabelText, usize>,
    pub(super) places: Vec<PatternPlace>,
    /// The ways in from an entity's first row, and from any other.
    pub(super) starts: [Vec<Way>; 2],
}

enum BuildState {
    /// A place, and the state after it.
    Row(usize, usize),
    /// Ways on, in order of preference.
    Fork(Vec<usize>),
    Start(usize),
    End(usize),
    Done,
}

struct PatternBuilder {
    states: Vec<BuildState>,
    parts: usize,
    pattern: Pattern,
}

impl Pattern {
    pub(crate) fn new(text: &str) -> Result<Self> {
        let pattern = Self { classes: HashMap::new(), places: Vec::new(), starts: Default::default() };
        let mut builder = PatternBuilder { states: vec![BuildState::Done], parts: 0, pattern };
        let first = builder.add(&parse(text)?, 0)?;
        builder.pattern.starts = [true, false].map(|is_first_row| builder.ways(first, is_first_row));
        for state in &builder.states {
            if let &BuildState::Row(place, next) = state {
                builder.pattern.places[place].next = builder.ways(next, false);
            }
        }
        Ok(builder.pattern)
    }

    /// A test for each class from 1 on. A pattern that names no label has one that no row meets.
    pub(crate) fn tests(&self) -> Vec<RowTest> {
        let mut tests = vec![RowTest::default(); self.classes.len().max(1)];
        self.classes.iter().for_each(|(label, &class)| tests[class - 1].labels.push(label.clone()));
        tests
    }
}

impl PatternBuilder {
    fn push(&mut self, state: BuildState) -> usize {
        self.states.push(state);
        self.states.len() - 1
    }

    /// Adds the states that match `node` and then go on to `next`, and returns the first.
    fn add(&mut self, node: &PatternNode, mut next: usize) -> Result<usize> {
        self.parts += 1 + if let PatternNode::Row { labels, .. } = node { labels.len() } else { 0 };
        let is_full = matches!(node, PatternNode::Row { .. }) && self.pattern.places.len() == MAX_PLACES;
        if is_full || self.parts > MAX_PARTS {
            return Err(Error::limit(format_args!(
                "a pattern has at most {MAX_PLACES} labels, sets and points, and {MAX_PARTS} parts in all, \
                 once its counted repeats are written out"
            )));
        }
        Ok(match node {
            PatternNode::Row { labels, is_negated } => {
                let Pattern { classes, places, .. } = &mut self.pattern;
                let class = |label: &LabelText| {
                    let new = classes.len() + 1;
                    *classes.entry(label.clone()).or_insert(new)
                };
                places.push(PatternPlace {
                    classes: labels.iter().map(class).collect(),
                    is_negated: *is_negated,
                    next: Vec::new(),
                });
                let place = places.len() - 1;
                self.push(BuildState::Row(place, next))
            }
            PatternNode::Start => self.push(BuildState::Start(next)),
            PatternNode::End => self.push(BuildState::End(next)),
            PatternNode::Sequence(parts) => {
                parts.iter().try_rfold(next, |next, part| self.add(part, next))?
            }
            PatternNode::Choice(choices) => {
                let ways = choices.iter().map(|choice| self.add(choice, next)).collect::<Result<_>>()?;
                self.push(BuildState::Fork(ways))
            }
            &PatternNode::Repeat { ref body, mut least, most, is_greedy } => {
                let after = next;
                let fork = |more, stop| {
                    BuildState::Fork(if is_greedy { vec![more, stop] } else { vec![stop, more] })
                };
                if most.is_none() {
                    let again = self.push(BuildState::Done);
                    let once = self.add(body, again)?;
                    self.states[again] = fork(once, after);
                    (next, least) = least.checked_sub(1).map_or((again, 0), |others| (once, others));
                }
                for _ in least..most.unwrap_or(least) {
                    let once = self.add(body, next)?;
                    next = self.push(fork(once, after));
                }
                (0..least).try_fold(next, |next, _| self.add(body, next))?
            }
        })
    }

    /// The ways from a state that take no row, in order of preference.
    fn ways(&self, from: usize, is_first_row: bool) -> Vec<Way> {
        let mut ways = Vec::new();
        let mut pending = vec![(from, false)];
        let mut seen = vec![[false; 2]; self.states.len()];
        while let Some((state, is_at_end)) = pending.pop() {
            match self.states[state] {
                _ if std::mem::replace(&mut seen[state][usize::from(is_at_end)], true) => {}
                BuildState::Row(place, _) => ways.extend((!is_at_end).then_some(Way::Place(place))),
                BuildState::Fork(ref next) => {
                    pending.extend(next.iter().rev().map(|&next| (next, is_at_end)))
                }
                BuildState::Start(next) => pending.extend(is_first_row.then_some((next, is_at_end))),
                BuildState::End(next) => pending.push((next, true)),
                BuildState::Done => ways.push(if is_at_end { Way::DoneAtEnd } else { Way::Done }),
            }
        }
        ways
    }
}
