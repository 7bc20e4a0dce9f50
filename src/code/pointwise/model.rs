//! A point-wise model: a graph, and the scale of its costs.

use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::chunk::{PointwiseChunk, encode};
use super::levels::TreeLevel;
use crate::code::{Chunk, Code, Encoder, Key, Model, Pages};
use crate::error::{Error, Result};
use crate::graph::Graph;
use crate::succinct::{BitReader, BitWriter};

/// A full tree has 2^this steps.
pub(super) const HEIGHT: usize = 8;
const MAX_STATES: usize = 32;
/// The most multiplications that the largest table may take to build.
const MAX_WORK: usize = 1 << 30;
const MAX_SCALE: u32 = 2;

pub(crate) struct PointwiseModel {
    graph: Graph,
    /// The cost of a step from each vertex, `⌈q·lg deg⌉`, less the least such cost.
    pub(super) costs: Vec<usize>,
    levels: OnceLock<Vec<TreeLevel>>,
    bytes: Bytes,
}

impl PointwiseModel {
    /// The model, unless its tables would pass their budget.
    fn new(graph: Graph, scale: u32) -> Result<Self> {
        if graph.len() > MAX_STATES {
            let states = graph.len();
            return Err(Error::limit(format_args!(
                "the pointwise code takes at most {MAX_STATES} states, not {states}"
            )));
        }
        let degrees = || graph.vertices().map(|vertex| graph.successors(vertex).len());
        let cost = |degree: usize| degree.pow(scale).next_power_of_two().ilog2() as usize;
        let least = degrees().filter(|&degree| degree > 0).map(cost).min().unwrap_or(0);
        let costs = degrees().map(|degree| cost(degree).saturating_sub(least)).collect();
        let mut stream = BitWriter::default();
        graph.write(&mut stream);
        stream.write_gamma(scale - 1);
        let model = Self { graph, costs, levels: OnceLock::new(), bytes: stream.finish().bytes().clone() };
        if model.states().pow(3) * ((model.span() << (HEIGHT - 2)) + 1).pow(2) > MAX_WORK {
            return Err(Error::limit(format_args!(
                "the pointwise code's tables would pass their budget of 2^{} multiplications, as the degrees of {} states differ too widely",
                MAX_WORK.ilog2(),
                model.states()
            )));
        }
        Ok(model)
    }

    pub(in crate::code) fn read(bytes: Bytes, labels: usize) -> Result<Self> {
        let mut stream = BitReader::new(&bytes);
        let graph = Graph::read(&mut stream, labels.min(MAX_STATES))?;
        let scale = stream.read_gamma(MAX_SCALE - 1)? + 1;
        stream.finish()?;
        Self::new(graph, scale).map_err(Error::corrupt)
    }

    /// The largest of the costs.
    pub(super) fn span(&self) -> usize {
        self.costs.iter().copied().max().unwrap_or(0)
    }

    /// The subtrees of each height below a full tree's. Roots need no table.
    pub(super) fn levels(&self) -> &[TreeLevel] {
        self.levels.get_or_init(|| {
            let mut levels = vec![TreeLevel::of_steps(&self.graph, &self.costs)];
            while levels.len() < HEIGHT {
                levels.push(levels[levels.len() - 1].above());
            }
            levels
        })
    }
}

impl Model for PointwiseModel {
    fn code(&self) -> Code {
        Code::Pointwise
    }

    fn states(&self) -> usize {
        self.graph.len()
    }

    fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    fn table_bytes(&self) -> usize {
        (8 * self.states().pow(2) + 56) * ((self.span() << HEIGHT) + HEIGHT)
    }

    fn open(self: Arc<Self>, pages: Pages) -> Result<Arc<dyn Chunk>> {
        Ok(Arc::new(PointwiseChunk::open(self, pages)?))
    }
}

pub(crate) struct PointwiseEncoder(pub(super) Arc<PointwiseModel>);

impl PointwiseEncoder {
    /// Uses the scale 1 where that is exact or the tables allow no more, and otherwise 2. It builds no tables.
    pub(in crate::code) fn new(graph: Graph) -> Result<Self> {
        let is_exact = graph.vertices().all(|vertex| graph.successors(vertex).len().count_ones() <= 1);
        let finer = (!is_exact).then(|| PointwiseModel::new(graph.clone(), MAX_SCALE).ok()).flatten();
        finer.map_or_else(|| PointwiseModel::new(graph, 1), Ok).map(|model| Self(Arc::new(model)))
    }

    /// About the multiplications in one lookup.
    pub(in crate::code) fn lookup_work(&self) -> usize {
        self.0.states() * ((self.0.span() << (HEIGHT - 1)) + HEIGHT)
    }
}

impl Encoder for PointwiseEncoder {
    fn model(&self) -> Arc<dyn Model> {
        self.0.clone()
    }

    fn suits(&self, keys: &[Key]) -> bool {
        self.0.graph.has_walk(keys)
    }

    fn bits_for(&self, keys: &[Key]) -> f64 {
        /// A tree's offset, and what its root label takes beyond what it tells.
        const TREE_BITS: f64 = 13.0;
        let graph = &self.0.graph;
        let bits: Vec<f64> =
            graph.vertices().map(|vertex| (graph.successors(vertex).len().max(1) as f64).log2()).collect();
        keys.iter().map(|&key| bits[usize::from(key)]).sum::<f64>()
            + TREE_BITS * (keys.len() >> HEIGHT) as f64
    }

    fn encode(&self, keys: &[Key]) -> Pages {
        encode(&self.0, keys)
    }
}
