//! A quicker layout, within the same bound, for graphs in which every vertex has `d` edges out.
//!
//! Unranking is slow, and is needed only so that a block can *arrive* at its next milestone without waste.
//! Here a block first takes free steps, each stored as a digit below `d` that picks an edge, and only its last
//! few steps are ranked. The milestone page holds each milestone together with that rank, as a bundle. The
//! block page holds the digits, in words, and a table follows several of them at a time. Where `d` is a power
//! of two, those are plain bits.

use std::ops::Range;
use std::sync::Arc;

use super::leaves::{Leaf, MAX_LEAF_STEPS};
use super::ranker::{Ranker, WalkRank};
use super::unranked::UnrankedBlocks;
use crate::code::{KeyWidth, Pages};
use crate::graph::{Graph, Matrix, Vertex};
use crate::succinct::{BitWriter, Divisor, Dpt};

/// The most entries in the table of jumps, unless single steps need more.
const MAX_JUMPS: usize = 1 << 15;

/// How many free steps a block has.
#[derive(Clone, Copy, Debug)]
pub(super) struct FreeSteps {
    pub(super) words: usize,
    pub(super) word_steps: usize,
}

impl FreeSteps {
    /// Enough free steps that few rows are ranked, but not so many that lookups have far to go.
    pub(super) fn of(graph: &Graph, degree: usize) -> Self {
        // Words of plain bits are read with one load if they are this short.
        let limit: u64 = if degree.is_power_of_two() { 1 << 56 } else { u64::MAX };
        let most = limit.ilog(degree as u64) as usize;
        let jump = longest_jump(graph, degree);
        Self { words: 5, word_steps: most - most % jump }
    }
}

fn longest_jump(graph: &Graph, degree: usize) -> usize {
    ((MAX_JUMPS / graph.len()).ilog(degree) as usize).clamp(1, MAX_LEAF_STEPS)
}

/// The tables of a component.
pub(super) struct SteeringTables {
    graph: Graph,
    degree: u64,
    run: FreeSteps,
    /// The steps in a block, in a word and in a jump, and how many jumps leave each vertex.
    block_steps: Divisor,
    word_steps: Divisor,
    jump_steps: usize,
    jumps: Divisor,
    /// For each vertex and each value of a jump's digits, the vertices that it passes, and the last of them.
    walks: Vec<Leaf>,
    ends: Vec<u8>,
    closing: Arc<Ranker>,
    /// Where the symbols of each vertex start, and then the size of the alphabet.
    starts: Vec<u64>,
}

impl SteeringTables {
    /// About the memory that the tables take beside the ranker's.
    pub(super) const BYTES: usize = 9 << 16;

    /// Takes the ranker of the closing steps, with its counts. `None` if an alphabet passes 64 bits.
    pub(super) fn new(
        graph: &Graph,
        run: FreeSteps,
        (closing, counts): (Arc<Ranker>, Matrix),
    ) -> Option<Self> {
        let degree = graph.regular_degree().filter(|&degree| degree > 1)?;
        (degree as u64).checked_pow(run.word_steps as u32)?;
        let jump_steps =
            (1..=longest_jump(graph, degree)).rfind(|steps| run.word_steps.is_multiple_of(*steps))?;
        let jumps = degree.pow(jump_steps as u32);
        let walk = |jump: usize| {
            let mut leaf = [0; MAX_LEAF_STEPS];
            let mut vertex = (jump / jumps) as Vertex;
            let mut digits = jump % jumps;
            for passed in &mut leaf[..jump_steps] {
                vertex = graph.successors(vertex)[digits % degree];
                digits /= degree;
                *passed = vertex as u8;
            }
            leaf
        };
        let walks: Vec<Leaf> = (0..graph.len() * jumps).map(walk).collect();
        let mut starts = vec![0u64];
        for to in 0..graph.len() {
            starts.push(starts[to].checked_add((0..graph.len()).map(|from| counts.get(from, to)).max()?)?);
        }
        Some(Self {
            graph: graph.clone(),
            degree: degree as u64,
            run,
            block_steps: Divisor::new((run.words * run.word_steps + closing.steps()) as u64),
            word_steps: Divisor::new(run.word_steps as u64),
            jump_steps,
            jumps: Divisor::new(jumps as u64),
            ends: walks.iter().map(|walk| walk[jump_steps - 1]).collect(),
            walks,
            closing,
            starts,
        })
    }

    /// The bits for each step of a long walk.
    pub(super) fn rate(&self) -> f64 {
        let bits = self.free_steps() as f64 * (self.degree as f64).log2()
            + (self.starts[self.graph.len()] as f64).log2();
        bits / self.block_steps.get() as f64
    }

    pub(super) fn block_steps(&self) -> usize {
        self.block_steps.get() as usize
    }

    fn free_steps(&self) -> usize {
        self.run.words * self.run.word_steps
    }

    /// The layouts of the two dictionaries of a walk. Steps after the last block are all free. The first
    /// vertex is one dictionary's extra value, and the digits after the last whole word are the other's.
    fn dictionaries(&self, rows: usize, starts: [usize; 2]) -> [Dpt; 2] {
        let blocks = (rows - 1) / self.block_steps();
        let (words, digits) = self.word_steps.div_rem((rows - 1 - blocks * self.closing.steps()) as u64);
        let power = |steps: u64| u128::from(self.degree.pow(steps as u32));
        [
            Dpt::with_extra(
                self.starts[self.graph.len()].into(),
                blocks,
                self.graph.len() as u128,
                starts[0],
            ),
            Dpt::with_extra(power(self.word_steps.get()), words as usize, power(digits), starts[1]),
        ]
    }

    /// Appends a walk, numbered within its component, to the two pages.
    pub(super) fn write(&self, walk: &[Vertex], pages: &mut [BitWriter; 2]) {
        let mut milestones = Vec::new();
        let mut digits = Vec::new();
        for start in (0..walk.len() - 1).step_by(self.block_steps()) {
            let block = &walk[start..walk.len().min(start + self.block_steps() + 1)];
            let free = if block.len() > self.block_steps() { self.free_steps() } else { block.len() - 1 };
            digits.extend(
                block[..=free]
                    .windows(2)
                    .map(|step| self.graph.successors(step[0]).partition_point(|&to| to < step[1]) as u8),
            );
            if free + 1 < block.len() {
                let piece =
                    self.closing.rank(&block[free..].iter().map(|&vertex| vertex as u8).collect::<Vec<_>>());
                milestones.push(self.starts[usize::from(piece.to)] + piece.rank);
            }
        }
        let word =
            |digits: &[u8]| digits.iter().rfold(0, |word, &digit| word * self.degree + u64::from(digit));
        let words = digits.chunks_exact(self.run.word_steps);
        let [first, second] = self.dictionaries(walk.len(), [0; 2]);
        first.write_with_extra(&milestones, walk[0].into(), &mut pages[0]);
        second.write_with_extra(
            &words.clone().map(word).collect::<Vec<_>>(),
            word(words.remainder()).into(),
            &mut pages[1],
        );
    }

    /// The closing steps that a milestone's symbol stands for, from any vertex.
    #[inline(always)]
    fn closing(&self, from: u8, symbol: u64) -> WalkRank {
        let to = self.starts[1..].partition_point(|&start| start <= symbol);
        WalkRank { from, to: to as u8, rank: symbol - self.starts[to] }
    }

    /// Takes `count` jumps from a vertex, and passes `visit` the position of each in the table.
    #[inline(always)]
    fn follow(&self, mut vertex: u8, mut word: u64, count: usize, mut visit: impl FnMut(usize)) -> u8 {
        for _ in 0..count {
            let (rest, digits) = self.jumps.div_rem(word);
            let jump = usize::from(vertex) * self.jumps.get() as usize + digits as usize;
            visit(jump);
            vertex = self.ends[jump];
            word = rest;
        }
        vertex
    }
}

/// An opened walk.
pub(super) struct SteeredWalk {
    milestones: Dpt,
    words: Dpt,
    first: u8,
    last_digits: u64,
}

impl SteeredWalk {
    /// Opens the walk whose dictionaries start at bits `at` of the pages, and moves `at` past them.
    pub(super) fn open(steering: &SteeringTables, pages: &Pages, rows: usize, at: &mut [usize; 2]) -> Self {
        let [milestones, words] = steering.dictionaries(rows, *at);
        *at = [milestones.end(), words.end()];
        let first = milestones.extra(pages.milestones.bytes()) as u8;
        let last_digits = words.extra(pages.blocks.bytes()) as u64;
        Self { milestones, words, first, last_digits }
    }

    #[inline(always)]
    fn word(&self, pages: &Pages, index: usize) -> u64 {
        if index < self.words.len() {
            self.words.get(pages.blocks.bytes(), index) as u64
        } else {
            self.last_digits
        }
    }

    #[inline(always)]
    fn symbol(&self, pages: &Pages, block: usize) -> u64 {
        self.milestones.get(pages.milestones.bytes(), block) as u64
    }

    /// The vertex that a block starts from.
    #[inline(always)]
    fn start(&self, steering: &SteeringTables, pages: &Pages, block: usize) -> u8 {
        block.checked_sub(1).map_or(self.first, |before| steering.closing(0, self.symbol(pages, before)).to)
    }

    pub(super) fn get(&self, steering: &SteeringTables, pages: &Pages, row: usize) -> Vertex {
        let Some(step) = row.checked_sub(1) else { return self.first.into() };
        let (block, step) = steering.block_steps.div_rem(step as u64);
        let block = block as usize;
        let (words, within) = steering.word_steps.div_rem(step);
        let is_closing = words as usize >= steering.run.words && block < self.milestones.len();
        let first = block * steering.run.words;
        let jumps = steering.run.word_steps / steering.jump_steps;
        let skipped = first..first + if is_closing { steering.run.words } else { words as usize };
        let start = self.start(steering, pages, block);
        let vertex = skipped
            .clone()
            .fold(start, |vertex, word| steering.follow(vertex, self.word(pages, word), jumps, |_| ()));
        if is_closing {
            let piece = steering.closing(vertex, self.symbol(pages, block));
            return steering.closing.vertex_after(piece, step as usize - steering.free_steps()).into();
        }
        let within = within as u32;
        let mut last = 0;
        steering.follow(
            vertex,
            self.word(pages, skipped.end),
            (within / steering.jump_steps as u32 + 1) as usize,
            |jump| last = jump,
        );
        steering.walks[last][(within % steering.jump_steps as u32) as usize].into()
    }

    /// Decodes `rows` into the keys of `members`.
    pub(super) fn decode<K: KeyWidth>(
        &self,
        steering: &SteeringTables,
        members: &[Vertex],
        pages: &Pages,
        rows: Range<usize>,
        keys: &mut [K],
    ) {
        if rows.start == 0 {
            keys[0] = K::from_key(members[usize::from(self.first)]);
        }
        let steps = rows.start.saturating_sub(1)..rows.end - 1;
        let FreeSteps { words, word_steps } = steering.run;
        let unranked = UnrankedBlocks {
            members,
            block_steps: steering.block_steps(),
            overrun: word_steps + MAX_LEAF_STEPS,
        };
        unranked.decode(steps, &mut keys[usize::from(rows.start == 0)..], |blocks, out, stride| {
            let mut vertex = self.start(steering, pages, blocks.start);
            let mut closings = Vec::with_capacity(blocks.len());
            for (block, out) in blocks.zip(out.chunks_mut(stride)) {
                let is_whole = block < self.milestones.len();
                let mut done = 0;
                for word in block * words..if is_whole { (block + 1) * words } else { self.words.len() + 1 } {
                    vertex = steering.follow(
                        vertex,
                        self.word(pages, word),
                        word_steps / steering.jump_steps,
                        |jump| {
                            out[done..][..MAX_LEAF_STEPS].copy_from_slice(&steering.walks[jump]);
                            done += steering.jump_steps;
                        },
                    );
                }
                closings.extend(is_whole.then(|| steering.closing(vertex, self.symbol(pages, block))));
                vertex = closings.last().map_or(0, |closing| closing.to);
            }
            if !closings.is_empty() {
                steering.closing.unrank(&closings, &mut out[steering.free_steps()..], stride);
            }
        });
    }
}
