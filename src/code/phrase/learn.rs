//! Learns a model's edges from a sample of the walk.
//!
//! The sample starts as a path of single steps and escapes. Each round joins the adjacent pairs of
//! edges whose saving pays for a new edge in the model, and rewrites the path with them. The first rounds have the
//! longest path and the plainest choices, so they see only a part of it.

use std::sync::LazyLock;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::chunk::MAX_BLOCK_ROWS;
use super::edges::{EdgeId, Edges, MAX_LEARNED_EDGES};
use super::parse::PhraseParser;
use crate::code::joins::Joins;
use crate::code::pairs::{PairCounter, occurrences};
use crate::code::{Key, stretches};

/// What a joined edge must save, in bits. It takes about 11 in the model, and savings on a sample flatter it.
const EDGE_BITS: f32 = 18.0;
/// What a step is worth in reading time, in bits. It also leads learning to pairs that pay only later.
const STEP_PRICE: f32 = 0.75;
/// A round takes only the pairs that save at least this share of what its best one saves.
const LEAST_SHARE: f32 = 0.001;
/// A path is thinned to stretches of this length.
const STRETCH_EDGES: usize = 512;
const MAX_ROUNDS: usize = 40;
/// Learning stops after a round that shortens the path by less than this share.
const LEAST_PROGRESS: f32 = 0.01;
/// A transition that the sample has this often always gets an edge.
const COMMON_STEP: u32 = 6;
/// What a single step takes in the model, in bits.
const STEP_BITS: f32 = 7.0;

type PairMap = HashMap<u64, EdgeId, FixedState>;

fn pair_key(first: u32, second: u32) -> u64 {
    u64::from(first) << 32 | u64::from(second)
}

/// The edges of some pairs of vertices: in a table, if there will be enough lookups to pay for one.
enum StepEdges {
    Table { symbols: usize, edges: Vec<EdgeId> },
    Map(PairMap),
}

impl StepEdges {
    fn new(map: PairMap, symbols: usize, lookups: usize) -> Self {
        if symbols * symbols > 2 * lookups {
            return Self::Map(map);
        }
        let mut edges = vec![EdgeId::MAX; symbols * symbols];
        map.into_iter()
            .for_each(|(key, edge)| edges[(key >> 32) as usize * symbols + key as u32 as usize] = edge);
        Self::Table { symbols, edges }
    }

    #[inline]
    fn get(&self, first: u32, second: u32) -> Option<EdgeId> {
        match self {
            Self::Table { symbols, edges } => {
                Some(edges[first as usize * symbols + second as usize]).filter(|&edge| edge != EdgeId::MAX)
            }
            Self::Map(map) => map.get(&pair_key(first, second)).copied(),
        }
    }
}

pub(super) struct PhraseLearner {
    pub(super) edges: Edges,
    /// The sample as a path over `edges`. It may jump between blocks.
    pub(super) path: Vec<EdgeId>,
    /// The joined edges, by their parts.
    joined: PairMap,
    counter: PairCounter,
    /// The most learned edges.
    most: usize,
    /// Whether it started with so many phrases that long repeats are common, and a larger sample would find many more.
    pub(super) is_rich: bool,
}

struct PhraseCandidate {
    saving: f32,
    parts: [EdgeId; 2],
}

/// `n·lg n`. Coding symbols with counts `nᵢ` takes `n·lg n − Σ nᵢ·lg nᵢ` bits.
fn n_lg_n(n: u32) -> f64 {
    static SMALL: LazyLock<Vec<f64>> = LazyLock::new(|| (0..1 << 12).map(exactly).collect());
    fn exactly(n: u32) -> f64 {
        f64::from(n) * f64::from(n.max(1)).log2()
    }
    SMALL.get(n as usize).copied().unwrap_or_else(|| exactly(n))
}

/// How far `n·lg n` falls when `n` falls by `by`.
fn fall(n: u32, by: u32) -> f64 {
    n_lg_n(n) - n_lg_n(n.saturating_sub(by))
}

impl PhraseLearner {
    /// Starts from the single steps of a sample, over the vertices of `edges`.
    pub(super) fn new(edges: Edges, sample: &[Key], max_joined: usize) -> Self {
        let mut learner = Self {
            edges,
            path: Vec::new(),
            joined: PairMap::default(),
            counter: PairCounter::default(),
            most: 0,
            is_rich: false,
        };
        learner.add_steps(sample);
        learner.most = (learner.edges.learned() + max_joined).min(MAX_LEARNED_EDGES);
        learner
    }

    /// Learns the commonest phrases from one part in `thinning` of a sample of `rows` rows. Returns that part's rows.
    pub(super) fn start(&mut self, rows: usize, thinning: usize) -> usize {
        let all = self.path.len();
        let kept = (self.path.len() / thinning).max(8 * STRETCH_EDGES);
        let parts = stretches(all, kept, kept.div_ceil(STRETCH_EDGES));
        self.path = Vec::from_iter(parts.map(|part| &self.path[part])).concat();
        let rows = (rows * self.path.len()).div_ceil(all.max(1)).max(1);
        self.learn();
        self.is_rich = self.joined.len() > rows / 100;
        rows
    }

    /// About the bits that its edges and `scale` times its path take.
    pub(super) fn bits(&self, scale: f64) -> f64 {
        let uses = occurrences(&self.path, self.edges.len());
        let weight = |counts: &[u32]| counts.iter().map(|&count| n_lg_n(count)).sum::<f64>();
        // Edges were picked for being common in this path, so some of what they save there is luck.
        let luck = f64::from(EDGE_BITS) / 2.0 * self.joined.len() as f64;
        scale * (weight(&self.visits(&uses)) - weight(&uses) + luck)
            + f64::from(STEP_BITS) * self.edges.learned() as f64
    }

    /// Replaces its path with that of the longest edges through a whole sample.
    pub(super) fn reparse(&mut self, sample: &[Key]) {
        self.path.clear();
        PhraseParser::new(&self.edges)
            .parse(sample, MAX_BLOCK_ROWS, |path| self.path.extend_from_slice(path));
    }

    fn visits(&self, uses: &[u32]) -> Vec<u32> {
        let mut visits = vec![0; self.edges.vertices()];
        self.edges.iter().zip(uses).for_each(|(edge, uses)| visits[edge.from as usize] += uses);
        visits
    }

    /// Joins edges, round after round, for as long as that shortens the path.
    pub(super) fn learn(&mut self) {
        for _ in 0..MAX_ROUNDS {
            let before = self.path.len();
            let candidates = self.candidates();
            self.join(&candidates);
            if (before - self.path.len()) as f32 <= before as f32 * LEAST_PROGRESS {
                break;
            }
        }
    }

    /// Gives each transition that pays for it an edge, and sends the others through the hub.
    fn add_steps(&mut self, sample: &[Key]) {
        let hub = self.edges.hub();
        let visits = occurrences(sample, hub as usize);
        let mut steps = PairMap::default();
        self.counter.count(sample, &visits, 2, |from, to, count| {
            let by_chance = visits[from as usize] as f32 * visits[to as usize] as f32 / sample.len() as f32;
            // The first use is taken to be luck. Each further one saves the lift and a bit of escape.
            let pays = || (count - 1) as f32 * ((count as f32 / by_chance).log2() + 1.0) > STEP_BITS;
            if (count >= COMMON_STEP || pays()) && self.edges.learned() < MAX_LEARNED_EDGES / 2 {
                steps.insert(pair_key(from, to), self.edges.add_step(from, to));
            }
        });
        self.path.reserve(sample.len());
        let steps = StepEdges::new(steps, hub as usize, sample.len());
        for pair in sample.windows(2) {
            let (from, to) = (u32::from(pair[0]), u32::from(pair[1]));
            match steps.get(from, to) {
                Some(step) => self.path.push(step),
                None => self.path.extend([from, hub + to]),
            }
        }
    }

    /// The pairs worth joining, best first.
    fn candidates(&mut self) -> Vec<PhraseCandidate> {
        let edges = &self.edges;
        let uses = occurrences(&self.path, edges.len());
        let visits = self.visits(&uses);
        let mut candidates = Vec::new();
        self.counter.count(&self.path, &uses, 3, |first, second, count| {
            if !edges.can_join([first, second]) {
                return;
            }
            let first_uses = uses[first as usize];
            let second_uses = uses[second as usize];
            // Pairs within a run overlap, and between a half and all of them can be joined.
            let joins = if first == second {
                (f64::from(count) * f64::from(first_uses) / f64::from(first_uses + count)) as u32
            } else {
                count
            };
            let lost = if first == second {
                fall(first_uses, 2 * joins)
            } else {
                fall(first_uses, joins) + fall(second_uses, joins)
            };
            let bits = fall(visits[edges[second as usize].from as usize], joins) + n_lg_n(joins) - lost;
            let saving = bits as f32 + STEP_PRICE * joins as f32 - EDGE_BITS;
            if saving > 0.0 {
                candidates.push(PhraseCandidate { saving, parts: [first, second] });
            }
        });
        let floor = candidates.iter().fold(0.0, |best, c| c.saving.max(best)) * LEAST_SHARE;
        candidates.retain(|candidate| candidate.saving >= floor);
        candidates.sort_unstable_by_key(|c| (std::cmp::Reverse(c.saving.to_bits()), c.parts));
        candidates
    }

    /// Joins the best candidates that do not compete for the same rows.
    fn join(&mut self, candidates: &[PhraseCandidate]) {
        let mut joins = Joins::new(self.edges.len(), candidates.len());
        for &PhraseCandidate { parts, .. } in candidates {
            if self.edges.learned() < self.most && self.edges.can_join(parts) {
                // A parse can bring back a pair that was joined before.
                let known = self.joined.entry(pair_key(parts[0], parts[1]));
                joins.offer(parts, || *known.or_insert_with(|| self.edges.join(parts)));
            }
        }
        joins.apply(&mut self.path);
    }
}
