//! Chooses a code and a model for each window of a column, and cuts the window into chunks.

use std::sync::Arc;

use rayon::prelude::*;

use super::counted::{CountedEncoder, DEFAULT_SPLIT_BYTES};
use super::phrase::PhraseEncoder;
use super::pointwise::PointwiseEncoder;
use super::regular::RegularEncoder;
use super::{Code, Encoder, Key, Model, Pages, Profile, states_in};
use crate::error::{Error, Result};
use crate::graph::{Graph, MAX_EDGES};

/// The rows in a full chunk. A cold lookup reads and checks one chunk, so chunks are kept small.
pub(crate) const CHUNK_ROWS: usize = 1 << 18;
/// The most rows that are held uncompressed, and so that one model is trained for.
pub(crate) const WINDOW_ROWS: usize = 1 << 22;
/// A quicker code wins while it is at most this many times the size.
const NEAR_TIE: f64 = 1.02;

/// How a column is to be encoded.
#[derive(Clone, Debug)]
pub(crate) struct PackerOptions {
    pub(crate) code: Code,
    pub(crate) profile: Profile,
    /// The graph that every step is on, if it is given and not learned.
    pub(crate) graph: Option<Arc<Graph>>,
    /// The memory that each B-way split of the counted code may take.
    pub(crate) split_bytes: usize,
    /// Whether chunks are encoded on the current thread pool.
    pub(crate) parallel: bool,
}

impl Default for PackerOptions {
    fn default() -> Self {
        Self {
            code: Code::Auto,
            profile: Profile::Balanced,
            graph: None,
            split_bytes: DEFAULT_SPLIT_BYTES,
            parallel: false,
        }
    }
}

/// The chunks of one window. While a model suits the data, windows share its `Arc`.
pub(crate) struct PackedWindow {
    pub(crate) model: Arc<dyn Model>,
    pub(crate) chunks: Vec<Pages>,
    /// Whether no code is much quicker to read.
    pub(crate) is_quick: bool,
}

impl PackedWindow {
    /// The bytes of its chunks, and of its model unless that is `stored` already.
    pub(crate) fn byte_len(&self, stored: Option<&Arc<dyn Model>>) -> usize {
        let model = if self.shares(stored) { 0 } else { self.model.bytes().len() };
        model + self.chunks.iter().map(Pages::byte_len).sum::<usize>()
    }

    pub(crate) fn shares(&self, model: Option<&Arc<dyn Model>>) -> bool {
        model.is_some_and(|model| Arc::ptr_eq(model, &self.model))
    }
}

/// Packs the windows of one column, in order.
#[derive(Default)]
pub(crate) struct Packer {
    pub(crate) encoding: PackerOptions,
    encoder: Option<Box<dyn Encoder>>,
    model: Option<Arc<dyn Model>>,
}

impl Packer {
    pub(crate) fn new(encoding: PackerOptions) -> Self {
        Self { encoding, ..Self::default() }
    }

    /// The packer of a larger code that is quicker to read, if the encoding leaves that choice to the file.
    pub(crate) fn quicker(&self) -> Option<Self> {
        let is_open = (self.encoding.code, self.encoding.profile) == (Code::Auto, Profile::Balanced);
        is_open.then(|| {
            Self::new(PackerOptions { code: Code::Regular, profile: Profile::Fast, ..self.encoding.clone() })
        })
    }

    /// Packs at least one key. It keeps the last window's model for as long as that suits the data.
    pub(crate) fn pack(&mut self, keys: &[Key]) -> Result<PackedWindow> {
        self.pack_as(keys, keys.chunks(CHUNK_ROWS).map(<[Key]>::len))
    }

    /// Like [`Self::pack`], into chunks of the given lengths.
    pub(crate) fn pack_as(
        &mut self,
        keys: &[Key],
        lengths: impl Iterator<Item = usize>,
    ) -> Result<PackedWindow> {
        // Only a model of phrases can tell that the data has drifted, so `auto` weighs the others afresh.
        let may_stay = |code: Code| {
            code == self.encoding.code
                || self.encoding.code == Code::Auto && matches!(code, Code::Phrase | Code::Regular)
        };
        let encoder = match self.encoder.take().filter(|own| may_stay(own.model().code()) && own.suits(keys))
        {
            Some(encoder) => encoder,
            None => self.encoding.train(keys)?,
        };
        let mut rest = keys;
        let chunks: Vec<&[Key]> = lengths.filter_map(|rows| rest.split_off(..rows)).collect();
        let chunks = match self.encoding.parallel {
            true => chunks.par_iter().map(|chunk| encoder.encode(chunk)).collect(),
            false => chunks.iter().map(|chunk| encoder.encode(chunk)).collect(),
        };
        let is_quick = encoder.is_quick();
        let model = self.encoder.insert(encoder).model();
        self.model.take_if(|last| last.code() != model.code() || last.bytes() != model.bytes());
        Ok(PackedWindow { model: Arc::clone(self.model.get_or_insert(model)), chunks, is_quick })
    }
}

impl PackerOptions {
    /// Checks at once that the code can store walks on the given graph.
    pub(crate) fn check_graph(&self) -> Result<()> {
        match self.code {
            Code::Counted | Code::Pointwise if self.graph.is_some() => self.train(&[]).map(drop),
            _ => Ok(()),
        }
    }

    fn train(&self, keys: &[Key]) -> Result<Box<dyn Encoder>> {
        let graph = || {
            let too_many = || {
                Error::limit(format_args!("the {} code takes at most {MAX_EDGES} different steps", self.code))
            };
            self.graph_of(keys, MAX_EDGES).ok_or_else(too_many)
        };
        Ok(match self.code {
            Code::Auto => self.smallest(keys),
            Code::Phrase => Box::new(PhraseEncoder::train(keys, self.profile)),
            Code::Counted => Box::new(CountedEncoder::new(graph()?, self.split_bytes)?),
            Code::Pointwise => Box::new(PointwiseEncoder::new(graph()?)?),
            Code::Regular => Box::new(RegularEncoder::train(keys, self.profile)),
        })
    }

    fn graph_of(&self, keys: &[Key], most_edges: usize) -> Option<Graph> {
        self.graph.as_deref().cloned().or_else(|| Graph::of_walk(states_in(keys), keys, most_edges))
    }

    /// The encoder whose model and pages are the smallest, of those that are quick enough for the profile.
    fn smallest(&self, keys: &[Key]) -> Box<dyn Encoder> {
        let bits =
            |encoder: &dyn Encoder| 8.0 * encoder.model().bytes().len() as f64 + encoder.bits_for(keys);
        let mut best: Box<dyn Encoder> = match self.profile {
            Profile::Fast => Box::new(RegularEncoder::train(keys, self.profile)),
            Profile::Balanced | Profile::Small => Box::new(PhraseEncoder::train(keys, self.profile)),
        };
        // A graph of many states is within the budgets only if it is sparse, or is complete.
        let most_edges = if states_in(keys) <= 1024 { MAX_EDGES } else { 4 * states_in(keys) };
        let Some(graph) = self.graph_of(keys, most_edges) else { return best };

        if CountedEncoder::least_bits(&graph, keys) <= NEAR_TIE * bits(&*best)
            && let Ok(counted) = CountedEncoder::new(graph.clone(), self.split_bytes)
            && (counted.is_quick() || self.profile != Profile::Fast)
            && bits(&counted) <= bits(&*best) * if counted.is_quick() { NEAR_TIE } else { 1.0 }
        {
            best = Box::new(counted);
        }
        let most_work = match self.profile {
            Profile::Fast => 0,
            Profile::Balanced => 1 << 9,
            Profile::Small => 1 << 13,
        };
        if let Ok(pointwise) = PointwiseEncoder::new(graph)
            && pointwise.lookup_work() <= most_work
            && bits(&pointwise) * NEAR_TIE < bits(&*best)
        {
            best = Box::new(pointwise);
        }
        best
    }
}
