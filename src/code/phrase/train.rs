//! Trains one phrase model on a sample of a walk: it learns edges, parses with them and drops the unused.

use super::chunk::MAX_BLOCK_ROWS;
use super::edges::{EdgeId, Edges, UNCODED};
use super::huffman::{Codeword, MAX_CODE_BITS, code_lengths};
use super::learn::PhraseLearner;
use super::model::PhraseModel;
use super::parse::PhraseParser;
use super::settings::Settings;
use crate::code::pairs::occurrences;
use crate::code::{Key, Model};

const MIN_BLOCK_ROWS: usize = 4;

/// A model that the learner's edges gave at some point.
pub(super) struct TrainedModel {
    pub(super) model: PhraseModel,
    pub(super) parser: PhraseParser,
    /// The code of each edge that the parser gives.
    pub(super) codewords: Vec<Codeword>,
    /// The bits for each row of the sample, without the model.
    pub(super) rate: f64,
}

impl TrainedModel {
    /// The model after learning more edges from the last parse.
    pub(super) fn new(learner: &mut PhraseLearner, sample: &[Key], settings: &Settings) -> Self {
        learner.learn();
        let edges = &learner.edges;
        let mut parser = PhraseParser::new(&learner.edges);
        let uses = occurrences(&learner.path, edges.len());
        let lengths = lengths_for(edges, &uses);
        let cheapest = settings.refinements > 0;
        let block_rows = block_rows_for(rate_of(&uses, &lengths, sample), settings);
        parser.price(&lengths, cheapest);
        // A parse uses the edges differently from learning, so it decides their codes and which are dropped.
        learner.path.clear();
        parser.parse(sample, block_rows, |path| learner.path.extend_from_slice(path));
        let uses = occurrences(&learner.path, edges.len());
        let lengths = lengths_for(edges, &uses);
        parser.price(&lengths, cheapest);
        let (model, codewords) = PhraseModel::new(edges, &lengths);
        Self { model, parser, codewords, rate: rate_of(&uses, &lengths, sample) }
    }

    /// About the bits that the model and `rows` rows like the sample's take.
    pub(super) fn bits_for(&self, rows: usize, settings: &Settings) -> f64 {
        let milestones = (self.model.vertices() as f64).log2() / block_rows_for(self.rate, settings) as f64;
        8.0 * self.model.bytes().len() as f64 + (self.rate + milestones) * rows as f64
    }
}

fn rate_of(uses: &[u32], lengths: &[u8], sample: &[Key]) -> f64 {
    let bits = uses.iter().zip(lengths).map(|(&uses, &len)| u64::from(uses) * u64::from(len));
    bits.sum::<u64>() as f64 / sample.len() as f64
}

/// The rows for each block at which blocks average their target size.
pub(super) fn block_rows_for(rate: f64, settings: &Settings) -> usize {
    ((settings.block_bits / rate) as usize).clamp(MIN_BLOCK_ROWS, MAX_BLOCK_ROWS)
}

/// Each edge's code length. A learned edge that is never used gets no code.
fn lengths_for(edges: &Edges, uses: &[u32]) -> Vec<u8> {
    let mut lengths = vec![UNCODED; edges.len()];
    let mut coded: Vec<EdgeId> = Vec::new();
    let mut counts: Vec<u32> = Vec::new();
    for ids in edges.out().iter() {
        coded.clear();
        coded
            .extend(ids.iter().filter(|&&id| (id as usize) < edges.first_learned() || uses[id as usize] > 0));
        counts.clear();
        counts.extend(coded.iter().map(|&id| uses[id as usize]));
        coded
            .iter()
            .zip(code_lengths(&counts, MAX_CODE_BITS))
            .for_each(|(&id, len)| lengths[id as usize] = len);
    }
    lengths
}
