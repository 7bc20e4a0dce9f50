//! Learns the phrases of a regular model from a sample, by joining the commonest neighbours round after round.
//!
//! Every code has one width, so a model is as good as its path through the sample is short.

use std::cmp::Reverse;

use super::phrases::{MAX_SLOTS, MAX_WIDTH, PhraseSlot, Phrases};
use crate::code::Key;
use crate::code::joins::Joins;
use crate::code::pairs::{PairCounter, occurrences};
use crate::succinct::bit_width;

/// The tables of wider codes leave the cache. Only a column of so many states gets them.
const WIDEST: u32 = 14;
/// A round joins only pairs that are at least this share as common as its best, since joins make better pairs.
const LEAST_SHARE: u32 = 8;
const MOST_ROUNDS: usize = 48;
/// Widening stops at a width that is this many times the size of the best so far.
const HOPELESS: f64 = 1.02;
/// About what the index takes for each code, and what a joined phrase takes in the model beyond one code.
const INDEX_BITS: f64 = 0.7;
const PHRASE_BITS: f64 = 2.5;

/// Phrases, with about the bits that they and the rows that were sampled will take.
pub(super) struct LearnedPhrases {
    pub(super) phrases: Phrases,
    pub(super) bits: f64,
}

struct RegularLearner {
    phrases: Phrases,
    /// The sample as slots.
    path: Vec<PhraseSlot>,
    counter: PairCounter,
    /// How many times the sample the rows are.
    scale: f64,
    /// The phrases that the model has to store.
    added: usize,
    rounds: usize,
}

/// The best model of one table. Each width's phrases are the first of the next width's, so one pass tries them all.
pub(super) fn one_table(sample: &[Key], states: usize, scale: f64) -> LearnedPhrases {
    let narrowest = bit_width(states as u64 - 1).max(1);
    let widest = WIDEST.max(narrowest + 1).min(MAX_WIDTH);
    let phrases = Phrases::new(states, widest, Vec::new()).expect("the codes name every state");
    let mut learner = RegularLearner::new(phrases, sample.iter().map(|&key| key.into()).collect(), scale);
    let mut best = (f64::INFINITY, narrowest);
    for width in narrowest..=widest {
        let is_full = learner.learn(1 << width);
        let bits = learner.bits(width);
        if bits < best.0 {
            best = (bits, width);
        }
        if !is_full || width > 8 && bits > HOPELESS * best.0 {
            break;
        }
    }
    LearnedPhrases { phrases: learner.phrases.narrowed(best.1), bits: best.0 }
}

/// The model of this width with a table for each of the commonest states, if there can be one.
pub(super) fn several_tables(
    sample: &[Key],
    states: usize,
    scale: f64,
    width: u32,
) -> Option<LearnedPhrases> {
    let visits = occurrences(sample, states);
    let codes = 1 << width;
    let mut owners = Vec::from_iter((0..states as u32).filter(|&state| visits[state as usize] >= 16));
    owners.sort_by_key(|&state| Reverse(visits[state as usize]));
    owners.truncate((MAX_SLOTS >> width).min(states) - 1);
    owners.sort_unstable();
    let mut phrases = Phrases::new(states, width, owners).ok().filter(|phrases| !phrases.is_one_table())?;

    let step = |pair: &[Key]| (phrases.table_after(pair[0]), pair[1]);
    let steps = Vec::from_iter(sample.windows(2).map(step));
    let mut totals = vec![0; phrases.tables()];
    let mut sorted = steps.clone();
    sorted.sort_unstable();
    sorted.iter().for_each(|&(table, _)| totals[table] += 1);
    let mut counted =
        Vec::from_iter(sorted.chunk_by(|a, b| a == b).map(|same| (Reverse(same.len()), same[0])));
    counted.sort_unstable();
    // A state gets a code if it would be used an eighth as often as the average one. Some are kept for joins.
    let mut singles = std::collections::BTreeMap::new();
    for (Reverse(count), (table, key)) in counted {
        if count >= 2
            && 8 * count * codes >= totals[table]
            && 4 * (phrases.filled()[table] as usize) < 3 * codes
        {
            singles.insert((table, key), phrases.add_single(table, key));
        }
    }
    let mut path = Vec::new();
    for (table, key) in steps {
        match singles.get(&(table, key)) {
            Some(&slot) => path.push(slot),
            None => path.extend(phrases.escape(table, key)),
        }
    }
    let mut learner = RegularLearner { added: singles.len(), ..RegularLearner::new(phrases, path, scale) };
    learner.learn(usize::MAX);
    Some(LearnedPhrases { bits: learner.bits(width), phrases: learner.phrases })
}

impl RegularLearner {
    fn new(phrases: Phrases, path: Vec<PhraseSlot>, scale: f64) -> Self {
        Self { phrases, path, counter: PairCounter::default(), scale, added: 0, rounds: 0 }
    }

    fn bits(&self, width: u32) -> f64 {
        // A pair was picked for being common in the sample, so about one of its uses there was luck.
        let added = self.added as f64;
        let width = f64::from(width);
        let codes = self.scale * self.path.len() as f64 + added * (self.scale - 1.0);
        codes * (width + INDEX_BITS) + added * (width + PHRASE_BITS)
    }

    /// Joins phrases until they end at slot `end`, and says whether enough pairs were worth it.
    fn learn(&mut self, end: usize) -> bool {
        while self.phrases.end() < end {
            let before = self.added;
            let candidates = self.candidates();
            let mut joins = Joins::new(self.phrases.end(), candidates.len().min(end - self.phrases.end()));
            for (_, parts) in candidates {
                if self.phrases.end() < end && self.phrases.can_join(parts) {
                    joins.offer(parts, || {
                        self.added += 1;
                        self.phrases.join(parts)
                    });
                }
            }
            joins.apply(&mut self.path);
            self.rounds += 1;
            if self.added == before || self.rounds >= MOST_ROUNDS {
                return false;
            }
        }
        true
    }

    /// The pairs worth joining, each with the codes that it would save, best first.
    fn candidates(&mut self) -> Vec<(Reverse<u32>, [PhraseSlot; 2])> {
        let uses = occurrences(&self.path, self.phrases.end());
        let mut candidates = Vec::new();
        let mut best = 0;
        self.counter.count(&self.path, &uses, 2, |first, second, count| {
            // Pairs within a run overlap, and between a half and all of them can be joined.
            let own = u64::from(uses[first as usize]);
            let joins = if first == second {
                (u64::from(count) * own / (own + u64::from(count))) as u32
            } else {
                count
            };
            if joins >= 2.max(best / LEAST_SHARE) && self.phrases.can_join([first, second]) {
                best = best.max(joins);
                candidates.push((Reverse(joins), [first, second]));
            }
        });
        candidates.retain(|(Reverse(joins), _)| *joins >= best / LEAST_SHARE);
        candidates.sort_unstable();
        candidates
    }
}
