//! Picks the width and the tables of a regular model for a window, and encodes chunks with it.

use std::sync::Arc;

use super::chunk::write_pages;
use super::learn::{one_table, several_tables};
use super::model::RegularModel;
use super::phrases::PhraseSlot;
use super::stored;
use crate::code::sample::{covering_sample, has_drifted, sample};
use crate::code::trie::{NONE, Trie};
use crate::code::{Encoder, Key, Model, Pages, Profile, states_in};

/// The widths that are tried with several tables.
const NARROW_WIDTHS: [u32; 3] = [4, 6, 8];
/// The rows that are parsed to learn how many bits a row takes.
const PROBE_ROWS: usize = 1 << 14;

pub(crate) struct RegularEncoder {
    model: Arc<RegularModel>,
    trie: Trie,
    /// The bits for each row of those that it was trained for.
    rate: f64,
}

impl RegularEncoder {
    /// Trains on a bounded sample of at least one key.
    pub(in crate::code) fn train(keys: &[Key], profile: Profile) -> Self {
        // One table is about three times as quick to scan, so it wins until it is this many times the size.
        let (sample_rows, leeway) = match profile {
            Profile::Fast => ((keys.len() / 4).clamp(1 << 15, 1 << 18), None),
            Profile::Balanced => (1 << 19, Some(1.1)),
            Profile::Small => (1 << 21, Some(1.0)),
        };
        let states = states_in(keys);
        let walk = covering_sample(keys, sample_rows, states);
        let scale = keys.len() as f64 / walk.len() as f64;
        let mut best = one_table(&walk, states, scale);
        if let Some(leeway) = leeway
            && let Some(several) =
                (NARROW_WIDTHS.iter().filter_map(|&width| several_tables(&walk, states, scale, width)))
                    .min_by(|a, b| a.bits.total_cmp(&b.bits))
            && several.bits * leeway < best.bits
        {
            best = several;
        }
        let mut encoder =
            Self::of(RegularModel::read(stored::write(&best.phrases), states).expect("it was just written"));
        encoder.rate = encoder.rate_of(&sample(keys, PROBE_ROWS));
        encoder
    }

    pub(super) fn of(model: RegularModel) -> Self {
        let phrases = &model.phrases;
        let text = model.text();
        let slots = || (0..phrases.tables()).flat_map(|table| phrases.slots_of(table));
        let mut trie = Trie::new(
            phrases.tables(),
            phrases.end(),
            slots().filter(|&slot| phrases[slot as usize].rows > 0),
            |slot| (slot >> phrases.width, text.of(slot)),
        );
        trie.offer(slots());
        Self { model: Arc::new(model), trie, rate: 0.0 }
    }

    /// The slots that spell keys, taking the longest phrase each time. The last may run past their end.
    fn parse(&self, keys: &[Key]) -> Vec<PhraseSlot> {
        let phrases = &self.model.phrases;
        let mut path = Vec::with_capacity(keys.len() / 2);
        let mut done = 0;
        let mut table = 0;
        while done < keys.len() {
            match self.trie.longest(table as u32, &keys[done..]) {
                (NONE, _) => {
                    path.extend(phrases.escape(table, keys[done]));
                    done += 1;
                }
                (slot, rows) => {
                    path.push(slot);
                    done += rows;
                }
            }
            table = phrases.table_after(keys[done - 1]);
        }
        path
    }

    fn rate_of(&self, keys: &[Key]) -> f64 {
        self.parse(keys).len() as f64 * f64::from(self.model.phrases.width) / keys.len() as f64
    }
}

impl Encoder for RegularEncoder {
    fn model(&self) -> Arc<dyn Model> {
        self.model.clone()
    }

    fn suits(&self, keys: &[Key]) -> bool {
        !has_drifted(self.model.as_ref(), self.rate, keys, |sample| self.rate_of(sample))
    }

    fn bits_for(&self, keys: &[Key]) -> f64 {
        const WITH_INDEX: f64 = 1.07;
        WITH_INDEX * self.rate * keys.len() as f64
    }

    fn is_quick(&self) -> bool {
        true
    }

    fn encode(&self, keys: &[Key]) -> Pages {
        write_pages(&self.model.phrases, &self.parse(keys), keys.len())
    }
}
