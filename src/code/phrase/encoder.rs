//! Picks the best of a few phrase models for a window, and encodes chunks with it.

use std::borrow::Cow;
use std::sync::Arc;

use super::chunk::{PhraseLayout, write_pages};
use super::contexts::ContextSplit;
use super::edges::Edges;
use super::huffman::Codeword;
use super::learn::PhraseLearner;
use super::model::PhraseModel;
use super::parse::PhraseParser;
use super::settings::Settings;
use super::train::{TrainedModel, block_rows_for};
use crate::code::sample::{has_drifted, sample};
use crate::code::{Encoder, Key, Model, Pages, Profile, states_in};
use crate::succinct::BitWriter;

/// The rows of a chunk that are parsed to choose its block length.
const PROBE_ROWS: usize = 1 << 13;
/// More vertices make larger milestones, so they must bring the codes down to this share.
const SPLIT_GAIN: f64 = 0.98;

pub(crate) struct PhraseEncoder {
    settings: Settings,
    splits: Vec<ContextSplit>,
    model: Arc<PhraseModel>,
    parser: PhraseParser,
    codewords: Vec<Codeword>,
    /// The bits for each row of the sample that it was trained on.
    rate: f64,
}

impl PhraseEncoder {
    /// Trains on a bounded sample of at least one key.
    pub(in crate::code) fn train(keys: &[Key], profile: Profile) -> Self {
        let settings = Settings::of(profile);
        let states = states_in(keys);
        let start = |walk: &[Key], emits: &[Key]| {
            let mut learner = PhraseLearner::new(Edges::new(states, emits), walk, settings.max_joined);
            let scale = keys.len() as f64 / learner.start(walk.len(), settings.thinning) as f64;
            (learner.bits(scale), learner)
        };
        let mut walk = sample(keys, settings.sample_rows);
        let mut emits = Vec::<Key>::new();
        let mut splits = Vec::new();
        let mut best = start(&walk, &emits);
        if keys.len() > 2 * walk.len() && best.1.is_rich {
            walk = sample(keys, 4 * settings.sample_rows);
            best = start(&walk, &emits);
        }
        while splits.len() < settings.memory
            && let Some(split) = ContextSplit::learn(&walk, states + emits.len())
        {
            for &origin in &split.origins {
                emits.push(usize::from(origin).checked_sub(states).map_or(origin, |extra| emits[extra]));
            }
            let lifted = split.apply(&walk);
            let started = start(&lifted, &emits);
            if started.0 >= SPLIT_GAIN * best.0 {
                break;
            }
            best = started;
            walk = lifted.into();
            splits.push(split);
        }
        let mut learner = best.1;
        learner.reparse(&walk);
        let bits = |trained: &TrainedModel| trained.bits_for(keys.len(), &settings);
        let mut best = TrainedModel::new(&mut learner, &walk, &settings);
        for _ in 1..settings.refinements {
            best = std::cmp::min_by(best, TrainedModel::new(&mut learner, &walk, &settings), |a, b| {
                bits(a).total_cmp(&bits(b))
            });
        }
        let TrainedModel { model, parser, codewords, rate } = best;
        Self { settings, splits, model: Arc::new(model), parser, codewords, rate }
    }

    /// The walk over the model's vertices that emits these keys.
    fn lift<'a>(&self, keys: &'a [Key]) -> Cow<'a, [Key]> {
        self.splits.iter().fold(keys.into(), |walk, split| split.apply(&walk).into())
    }

    /// The bits for each row of a walk.
    fn rate_of(&self, walk: &[Key]) -> f64 {
        let mut bits = 0;
        let add = |path: &[u32]| {
            bits += path.iter().map(|&edge| u64::from(self.codewords[edge as usize].len)).sum::<u64>()
        };
        self.parser.parse(walk, block_rows_for(self.rate, &self.settings), add);
        bits as f64 / walk.len() as f64
    }
}

impl Encoder for PhraseEncoder {
    fn model(&self) -> Arc<dyn Model> {
        self.model.clone()
    }

    fn suits(&self, keys: &[Key]) -> bool {
        !has_drifted(self.model.as_ref(), self.rate, keys, |sample| self.rate_of(&self.lift(sample)))
    }

    fn bits_for(&self, keys: &[Key]) -> f64 {
        const BLOCK_OVERHEAD_BITS: f64 = 10.0;
        let blocks = keys.len() as f64 / block_rows_for(self.rate, &self.settings) as f64;
        self.rate * keys.len() as f64 + blocks * (BLOCK_OVERHEAD_BITS + (self.model.vertices() as f64).log2())
    }

    fn encode(&self, keys: &[Key]) -> Pages {
        let walk = self.lift(keys);
        let block_rows =
            block_rows_for(self.rate_of(&sample(&walk, PROBE_ROWS)), &self.settings).min(walk.len());
        let mut offsets = Vec::new();
        let mut codes = BitWriter::default();
        self.parser.parse(&walk, block_rows, |path| {
            offsets.push(codes.len());
            path.iter()
                .map(|&edge| self.codewords[edge as usize])
                .for_each(|word| codes.write(word.bits.into(), word.len.into()));
        });
        let layout = PhraseLayout { block_rows, whole_bit_milestones: self.settings.whole_bit_milestones };
        write_pages(&walk, self.model.vertices(), layout, &offsets, &codes)
    }
}
