//! Finds the matches of a pattern in the keys of an entity.

use std::ops::Range;
use std::sync::Arc;

use foldhash::fast::RandomState;
use hashbrown::HashMap;

use super::automaton::{Pattern, PatternPlace, Way};
use crate::log::read::{TestKey, TestSet};

/// The rows whose outlooks are held at once. A longer entity is read backwards twice.
const BLOCK_ROWS: usize = 1 << 12;
/// The cache of outlooks is emptied between blocks once its table has this many entries.
const MOST_ENTRIES: usize = 1 << 22;
const UNKNOWN: u32 = u32::MAX;
/// The outlook that has no place. Most rows have it, and those are passed over.
const DEAD: u32 = 1;

/// A bit for each place.
type Places = Box<[u64]>;

fn has(places: &[u64], place: usize) -> bool {
    places[place / 64] >> (place % 64) & 1 != 0
}

fn places_where(pattern: &Pattern, holds: impl Fn(&PatternPlace) -> bool) -> Places {
    let word =
        |places: &[PatternPlace]| places.iter().rfold(0, |word, place| word << 1 | u64::from(holds(place)));
    pattern.places.chunks(64).map(word).collect()
}

/// The *outlook* of a row is the places that can take it and then lead to a match. It depends only on the row's
/// label and the next row's outlook, so outlooks are the states of an automaton that reads backwards. That is built
/// as far as the rows need it. Outlook 0 is that of the end of an entity.
pub(crate) struct Searcher {
    pattern: Arc<Pattern>,
    /// The class of each key.
    classes: Vec<u16>,
    class_count: usize,
    /// Whether a row of each key can have a place when the next has none.
    wakes: Vec<bool>,
    /// The places that take a row of each class.
    takers: Vec<Places>,
    /// The places after which a match can end: anywhere, and at the end of an entity.
    endings: [Places; 2],
    /// For each place, those that it can follow, as the words that are not zero, with their positions.
    leaders: Vec<Vec<(usize, u64)>>,
    outlooks: Vec<Places>,
    numbers: HashMap<Places, u32, RandomState>,
    /// The outlook before each, for each class.
    before: Vec<u32>,
    /// For each outlook, whether a match can start there, other than at an entity's first row.
    can_start: Vec<bool>,
    /// The outlook of each row of a block.
    block: Vec<u32>,
    /// The rows of that block where a match can start, from the last to the first.
    starts: Vec<usize>,
    pub(super) block_rows: usize,
}

impl Searcher {
    pub(crate) fn new(pattern: Arc<Pattern>) -> Self {
        let class_count = pattern.classes.len() + 1;
        let mut takers = vec![places_where(&pattern, |place| place.is_negated); class_count];
        let mut leaders = vec![Vec::new(); pattern.places.len()];
        for (number, place) in pattern.places.iter().enumerate() {
            let word = number / 64;
            let bit = 1 << (number % 64);
            for &class in &place.classes {
                takers[class][word] = takers[class][word] & !bit | if place.is_negated { 0 } else { bit };
            }
            for way in &place.next {
                let &Way::Place(next) = way else { continue };
                match leaders[next].last_mut() {
                    Some((last, bits)) if *last == word => *bits |= bit,
                    _ => leaders[next].push((word, bit)),
                }
            }
        }
        let endings = [Way::Done, Way::DoneAtEnd].map(|ending| {
            places_where(&pattern, |place| place.next.iter().any(|&way| way == ending || way == Way::Done))
        });
        Self {
            pattern,
            classes: Vec::new(),
            class_count,
            takers,
            endings,
            leaders,
            outlooks: Vec::new(),
            numbers: HashMap::default(),
            before: Vec::new(),
            can_start: Vec::new(),
            block: Vec::new(),
            wakes: Vec::new(),
            starts: Vec::new(),
            block_rows: BLOCK_ROWS,
        }
    }

    /// Learns the keys that come after those that it knows. A label meets at most one of the pattern's tests.
    pub(crate) fn learn(&mut self, keys: &[TestSet]) {
        let class = |tests: &TestSet| tests.first().map_or(0, |&test| test as u16 + 1);
        self.classes.extend(keys[self.classes.len()..].iter().map(class));
        let wakes = |&class: &u16| {
            self.takers[usize::from(class)]
                .iter()
                .zip(&self.endings[0])
                .any(|(takes, ends)| takes & ends != 0)
        };
        self.wakes.extend(self.classes[self.wakes.len()..].iter().map(wakes));
    }

    /// Passes `found` the rows of each match, in order.
    pub(crate) fn search(&mut self, keys: &[TestKey], mut found: impl FnMut(Range<usize>)) {
        // The outlook after each block, from the last block to the first. `None` is the end.
        let mut edges = Vec::<Places>::new();
        let size = self.block_rows;
        for block in keys.chunks(size).skip(1).rev() {
            self.look_back(block, edges.last());
            edges.push(self.outlooks[self.block[0] as usize].clone());
        }
        // The first row of the match under way, and the place that took the last row.
        let mut open: Option<(usize, usize)> = None;
        for (first, block) in (0..).step_by(size).zip(keys.chunks(size)) {
            self.look_back(block, edges.pop().as_ref());
            let mut row = first;
            loop {
                if open.is_none() && row > 0 {
                    while self.starts.pop_if(|start| first + *start < row).is_some() {}
                    let Some(start) = self.starts.last() else { break };
                    row = first + start;
                }
                let Some(&outlook) = self.block.get(row - first) else { break };
                let is_open = |way: &&Way| match **way {
                    Way::Place(place) => has(&self.outlooks[outlook as usize], place),
                    other => other == Way::Done,
                };
                if let Some((start, last)) = open.take() {
                    match self.pattern.places[last].next.iter().find(is_open) {
                        Some(&Way::Place(place)) => open = Some((start, place)),
                        _ => found(start..row),
                    }
                }
                if open.is_none()
                    && let Some(&Way::Place(place)) =
                        self.pattern.starts[usize::from(row > 0)].iter().find(is_open)
                {
                    open = Some((row, place));
                }
                row += 1;
            }
        }
        open.into_iter().for_each(|(start, _)| found(start..keys.len()));
    }

    /// Finds the outlook of each row of a block, given that of the row after it if there is one.
    fn look_back(&mut self, keys: &[TestKey], after: Option<&Places>) {
        if self.outlooks.is_empty() || self.before.len() + 16 * self.outlooks.len() > MOST_ENTRIES {
            self.outlooks = vec![[].into()];
            self.before = vec![UNKNOWN; self.class_count];
            self.can_start = vec![false];
            self.numbers.clear();
            self.number(vec![0; self.endings[0].len()].into());
        }
        let mut outlook = after.map_or(0, |places| self.number(places.clone()));
        let mut block = std::mem::take(&mut self.block);
        block.clear();
        block.resize(keys.len(), DEAD);
        self.starts.clear();
        let mut rest = keys;
        loop {
            let row = match outlook {
                DEAD => rest.iter().rposition(|&key| self.wakes[key as usize]),
                _ => rest.len().checked_sub(1),
            };
            let Some(row) = row else { break };
            let class = usize::from(self.classes[rest[row] as usize]);
            let entry = outlook as usize * self.class_count + class;
            if self.before[entry] == UNKNOWN {
                self.before[entry] = self.step_back(outlook, class);
            }
            outlook = self.before[entry];
            rest = &rest[..row];
            block[row] = outlook;
            if self.can_start[outlook as usize] {
                self.starts.push(row);
            }
        }
        self.block = block;
    }

    #[cold]
    fn step_back(&mut self, outlook: u32, class: usize) -> u32 {
        let mut places = self.endings[usize::from(outlook == 0)].clone();
        for (leaders, &after) in self.leaders.chunks(64).zip(&self.outlooks[outlook as usize]) {
            let mut left = after;
            while left != 0 {
                leaders[left.trailing_zeros() as usize].iter().for_each(|&(word, bits)| places[word] |= bits);
                left &= left - 1;
            }
        }
        places.iter_mut().zip(&self.takers[class]).for_each(|(word, takes)| *word &= takes);
        self.number(places)
    }

    fn number(&mut self, places: Places) -> u32 {
        *self.numbers.entry(places).or_insert_with_key(|places| {
            self.can_start.push(
                self.pattern.starts[1]
                    .iter()
                    .any(|way| matches!(*way, Way::Place(place) if has(places, place))),
            );
            self.before.resize(self.before.len() + self.class_count, UNKNOWN);
            self.outlooks.push(places.clone());
            self.outlooks.len() as u32 - 1
        })
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::super::syntax::{PatternNode, parse};
    use super::*;

    const LABELS: [&str; 3] = ["a", "b", "c"];

    /// A searcher to which key `k` is label `k`.
    fn searcher_of(text: &str) -> Searcher {
        let pattern = Pattern::new(text).unwrap();
        let tests = pattern.tests();
        let met = |label: &str| {
            (0..tests.len()).filter(|&test| tests[test].labels == [Some(label.to_owned())]).collect()
        };
        let keys = LABELS.map(met);
        let mut searcher = Searcher::new(Arc::new(pattern));
        searcher.learn(&keys);
        searcher
    }

    fn random_pattern(rng: &mut Rng, depth: u32) -> String {
        let part = |rng: &mut Rng| {
            let atom = match rng.u8(..if depth == 0 { 8 } else { 11 }) {
                choice @ ..8 => {
                    ["a", "a", "b", "\"c\"", ".", "[a b]", "[^ a]", "z"][usize::from(choice)].to_owned()
                }
                _ => format!("({})", random_pattern(rng, depth - 1)),
            };
            let repeat = rng
                .choice(["", "", "", "*", "+", "?", "*?", "+?", "??", "{2}", "{1,3}", "{,2}?", "{2,}"])
                .unwrap();
            format!(
                "{}{atom}{repeat}{}",
                ["^", ""][rng.usize(..15).min(1)],
                ["$", ""][rng.usize(..15).min(1)]
            )
        };
        let choice = |rng: &mut Rng| Vec::from_iter((0..rng.u8(1..4)).map(|_| part(rng))).join(" ");
        Vec::from_iter((0..rng.u8(1..3)).map(|_| choice(rng))).join(" | ")
    }

    /// Tries every way in order of preference, and gives the end of the first that `then` accepts.
    fn backtrack(
        node: &PatternNode,
        keys: &[TestKey],
        at: usize,
        then: &dyn Fn(usize) -> Option<usize>,
    ) -> Option<usize> {
        fn sequence(
            parts: &[PatternNode],
            keys: &[TestKey],
            at: usize,
            then: &dyn Fn(usize) -> Option<usize>,
        ) -> Option<usize> {
            let Some((first, rest)) = parts.split_first() else { return then(at) };
            backtrack(first, keys, at, &|at| sequence(rest, keys, at, then))
        }
        fn repeat(
            node: &PatternNode,
            done: usize,
            keys: &[TestKey],
            at: usize,
            then: &dyn Fn(usize) -> Option<usize>,
        ) -> Option<usize> {
            let PatternNode::Repeat { body, least, most, is_greedy } = node else { unreachable!() };
            let more = || {
                (*most != Some(done))
                    .then(|| backtrack(body, keys, at, &|at| repeat(node, done + 1, keys, at, then)))?
            };
            let stop = || (done >= *least).then(|| then(at))?;
            if *is_greedy { more().or_else(stop) } else { stop().or_else(more) }
        }
        match node {
            PatternNode::Row { labels, is_negated } => {
                let label = Some(LABELS[*keys.get(at)? as usize].to_owned());
                (labels.contains(&label) != *is_negated).then(|| then(at + 1))?
            }
            PatternNode::Start => (at == 0).then(|| then(at))?,
            PatternNode::End => (at == keys.len()).then(|| then(at))?,
            PatternNode::Sequence(parts) => sequence(parts, keys, at, then),
            PatternNode::Choice(choices) => {
                choices.iter().find_map(|choice| backtrack(choice, keys, at, then))
            }
            PatternNode::Repeat { .. } => repeat(node, 0, keys, at, then),
        }
    }

    #[test]
    fn a_pattern_can_have_more_places_than_a_word_has_bits() {
        let mut searcher = searcher_of("a [^ c c]{150} (b | c){1,99} $");
        let mut found = Vec::new();
        searcher.search(&[vec![0; 200], vec![1; 30], vec![2; 40]].concat(), |rows| {
            found.push((rows.start, rows.end))
        });
        assert_eq!(found, [(49, 270)]);
    }

    #[test]
    fn matches_are_those_of_a_backtracking_search() {
        let mut rng = Rng::with_seed(1);
        let mut matches = 0;
        for _ in 0..1500 {
            let text = random_pattern(&mut rng, 2);
            let Ok(node) = parse(&text) else { continue };
            let mut searcher = searcher_of(&text);
            searcher.block_rows = rng.usize(1..16);
            for _ in 0..4 {
                let keys: Vec<TestKey> = (0..rng.usize(1..12)).map(|_| rng.u32(..3)).collect();
                let mut expected = Vec::new();
                let mut found = Vec::new();
                let mut start = 0;
                while start < keys.len() {
                    let end = backtrack(&node, &keys, start, &Some);
                    expected.extend(end.map(|end| start..end));
                    start = end.unwrap_or(start + 1);
                }
                searcher.search(&keys, |rows| found.push(rows));
                assert_eq!(found, expected, "{text} on {keys:?}");
                matches += found.len();
            }
        }
        assert!(matches > 1000, "{matches}");
    }
}
