//! A pattern as *places*, each of which takes one row, and the ways from each to the next.

use std::collections::HashMap;

use super::syntax::{Name, Node, parse};
use crate::error::{Error, Result};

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

pub(super) struct Place {
    pub(super) classes: Vec<usize>,
    pub(super) is_negated: bool,
    pub(super) next: Vec<Way>,
}

pub(crate) struct Pattern {
    /// The class of each label that it names. All other labels are of class 0.
    pub(super) classes: HashMap<Name, usize>,
    pub(super) places: Vec<Place>,
    /// The ways in from an entity's first row, and from any other.
    pub(super) starts: [Vec<Way>; 2],
}

enum State {
    /// A place, and the state after it.
    Row(usize, usize),
    /// Ways on, in order of preference.
    Fork(Vec<usize>),
    Start(usize),
    End(usize),
    Done,
}

struct Builder {
    states: Vec<State>,
    parts: usize,
    pattern: Pattern,
}

impl Pattern {
    pub(crate) fn new(text: &str) -> Result<Self> {
        let pattern = Self { classes: HashMap::new(), places: Vec::new(), starts: Default::default() };
        let mut builder = Builder { states: vec![State::Done], parts: 0, pattern };
        let first = builder.add(&parse(text)?, 0)?;
        builder.pattern.starts = [true, false].map(|is_first_row| builder.ways(first, is_first_row));
        for state in &builder.states {
            if let &State::Row(place, next) = state {
                builder.pattern.places[place].next = builder.ways(next, false);
            }
        }
        Ok(builder.pattern)
    }

    /// The labels that it names.
    pub(crate) fn labels(&self) -> impl Iterator<Item = &String> {
        self.classes.keys().flatten()
    }
}

impl Builder {
    fn push(&mut self, state: State) -> usize {
        self.states.push(state);
        self.states.len() - 1
    }

    /// Adds the states that match `node` and then go on to `next`, and returns the first.
    fn add(&mut self, node: &Node, mut next: usize) -> Result<usize> {
        self.parts += 1 + if let Node::Row { labels, .. } = node { labels.len() } else { 0 };
        let is_full = matches!(node, Node::Row { .. }) && self.pattern.places.len() == MAX_PLACES;
        if is_full || self.parts > MAX_PARTS {
            return Err(Error::limit(format_args!(
                "a pattern has at most {MAX_PLACES} labels, sets and points, and {MAX_PARTS} parts in all, \
                 once its counted repeats are written out"
            )));
        }
        Ok(match node {
            Node::Row { labels, is_negated } => {
                let Pattern { classes, places, .. } = &mut self.pattern;
                let class = |label: &Name| {
                    let new = classes.len() + 1;
                    *classes.entry(label.clone()).or_insert(new)
                };
                places.push(Place {
                    classes: labels.iter().map(class).collect(),
                    is_negated: *is_negated,
                    next: Vec::new(),
                });
                let place = places.len() - 1;
                self.push(State::Row(place, next))
            }
            Node::Start => self.push(State::Start(next)),
            Node::End => self.push(State::End(next)),
            Node::Sequence(parts) => parts.iter().try_rfold(next, |next, part| self.add(part, next))?,
            Node::Choice(choices) => {
                let ways = choices.iter().map(|choice| self.add(choice, next)).collect::<Result<_>>()?;
                self.push(State::Fork(ways))
            }
            &Node::Repeat { ref body, mut least, most, is_greedy } => {
                let (after, fork) = (next, |more, stop| {
                    State::Fork(if is_greedy { vec![more, stop] } else { vec![stop, more] })
                });
                if most.is_none() {
                    let again = self.push(State::Done);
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
        let (mut ways, mut pending, mut seen) =
            (Vec::new(), vec![(from, false)], vec![[false; 2]; self.states.len()]);
        while let Some((state, is_at_end)) = pending.pop() {
            match self.states[state] {
                _ if std::mem::replace(&mut seen[state][usize::from(is_at_end)], true) => {}
                State::Row(place, _) => ways.extend((!is_at_end).then_some(Way::Place(place))),
                State::Fork(ref next) => pending.extend(next.iter().rev().map(|&next| (next, is_at_end))),
                State::Start(next) => pending.extend(is_first_row.then_some((next, is_at_end))),
                State::End(next) => pending.push((next, true)),
                State::Done => ways.push(if is_at_end { Way::DoneAtEnd } else { Way::Done }),
            }
        }
        ways
    }
}
