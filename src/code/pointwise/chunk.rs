//! A point-wise chunk: a row of trees.
//!
//! The milestone page holds the root labels, as a dictionary of the vertices between trees and one of the
//! trees' costs. The block page holds an index of offsets, and then the trees. Steps that do not fill a tree
//! go into one smaller tree for each bit of their number, largest first.

use std::ops::Range;
use std::sync::Arc;

use super::levels::{NodeLabel, TreeLevel};
use super::model::{HEIGHT, PointwiseModel};
use super::tree::{self, Subtree};
use crate::code::{Chunk, Key, KeysMut, Model, Pages};
use crate::error::{Result, check};
use crate::succinct::{BitReader, BitWriter, Dpt, OffsetIndex, read_wide};

/// The tree that holds a step of a walk of `steps` steps: its number, its first step and its height.
fn tree_of(step: usize, steps: usize) -> (usize, usize, usize) {
    // The highest bit in which the step differs from their number is the height of its tree.
    let height = ((step ^ steps).ilog2() as usize).min(HEIGHT);
    let first = step >> height << height;
    ((step >> HEIGHT) + (first % (1 << HEIGHT)).count_ones() as usize, first, height)
}

/// The trees that hold some steps of a walk of `steps` steps.
fn trees_of(wanted: Range<usize>, steps: usize) -> impl Iterator<Item = (usize, usize, usize)> {
    let from = move |step: usize| (step < wanted.end).then(|| tree_of(step, steps));
    std::iter::successors(from(wanted.start), move |&(_, first, height)| from(first + (1 << height)))
}

pub(super) fn encode(model: &PointwiseModel, keys: &[Key]) -> Pages {
    let steps = keys.len() - 1;
    let mut trees = BitWriter::default();
    let mut vertices = vec![keys[0]];
    let mut costs = Vec::new();
    let mut offsets = vec![0];
    for (_, first, height) in trees_of(0..steps, steps) {
        let walk = &keys[first..=first + (1 << height)];
        costs.push(tree::write(&model.levels()[..height], &model.costs, walk, &mut trees) as u32);
        vertices.push(walk[1 << height]);
        offsets.push(trees.len());
    }
    // Full trees cost much the same, so their costs are stored within their own range.
    let (full, smaller) = costs.split_at(steps >> HEIGHT);
    let least = full.iter().copied().min().unwrap_or(0);
    let most = full.iter().copied().max().unwrap_or(0);
    let mut milestones = BitWriter::default();
    let mut blocks = BitWriter::default();
    [least, most - least].iter().chain(smaller).for_each(|&cost| milestones.write_gamma(cost));
    Dpt::write(model.states() as u128, &vertices, &mut milestones);
    Dpt::write(
        u128::from(most - least) + 1,
        &full.iter().map(|cost| cost - least).collect::<Vec<_>>(),
        &mut milestones,
    );
    OffsetIndex::write(&offsets, &mut blocks);
    blocks.append(&trees);
    Pages { rows: keys.len(), milestones: milestones.finish(), blocks: blocks.finish() }
}

pub(super) struct PointwiseChunk {
    model: Arc<PointwiseModel>,
    pages: Pages,
    vertices: Dpt,
    /// The costs of the full trees, above the least of them, and those of the smaller trees.
    costs: Dpt,
    least_cost: usize,
    smaller_costs: Vec<usize>,
    offsets: OffsetIndex,
}

impl PointwiseChunk {
    pub(super) fn open(model: Arc<PointwiseModel>, pages: Pages) -> Result<Self> {
        let steps = pages.rows - 1;
        let mut header = BitReader::new(pages.milestones.bytes());
        let full = steps >> HEIGHT;
        let most = |height: usize| (model.span() << height) as u32;
        let least_cost = header.read_gamma(most(HEIGHT))?;
        let spread = header.read_gamma(most(HEIGHT) - least_cost)?;
        let smaller = trees_of(full << HEIGHT..steps, steps)
            .map(|(_, _, height)| Ok(header.read_gamma(most(height))? as usize));
        let smaller_costs = smaller.collect::<Result<Vec<_>>>()?;
        let milestones = full + smaller_costs.len() + 1;
        let vertices = Dpt::new(model.states() as u128, milestones, header.position());
        let costs = Dpt::new(u128::from(spread) + 1, full, vertices.end());
        let expected = costs.end() as u64;
        let found = pages.milestones.len();
        check!(expected == found, "its milestone page has {found} bits, not {expected}");
        let offsets =
            OffsetIndex::open(pages.blocks.bytes(), BitReader::new(pages.blocks.bytes()), milestones)?;
        Ok(Self { model, pages, vertices, costs, least_cost: least_cost as usize, smaller_costs, offsets })
    }

    fn vertex(&self, index: usize) -> usize {
        self.vertices.get(self.pages.milestones.bytes(), index) as usize
    }

    /// The bits of the block page that a tree takes.
    pub(super) fn bits_of(&self, tree: usize) -> Range<usize> {
        let [start, end] = [tree, tree + 1]
            .map(|tree| self.offsets.end() + self.offsets.get(self.pages.blocks.bytes(), tree));
        start..end
    }

    /// The root of a tree, and the levels below it.
    fn root(&self, tree: usize, height: usize) -> (Subtree, &[TreeLevel]) {
        let cost = match tree.checked_sub((self.pages.rows - 1) >> HEIGHT) {
            Some(smaller) => self.smaller_costs[smaller],
            None => self.least_cost + self.costs.get(self.pages.milestones.bytes(), tree) as usize,
        };
        let label = NodeLabel { from: self.vertex(tree), to: self.vertex(tree + 1), cost };
        let bits = self.bits_of(tree);
        (Subtree::root(label, bits.start, bits.len() as u32), &self.model.levels()[..height])
    }

    /// A lookup that takes the bits of its tree from `read(at, width)`.
    pub(super) fn get_with(&self, row: usize, mut read: impl FnMut(usize, u32) -> u128) -> Key {
        let Some(step) = row.checked_sub(1) else { return self.vertex(0) as Key };
        let (tree, first, height) = tree_of(step, self.pages.rows - 1);
        let (root, levels) = self.root(tree, height);
        root.vertex_after(levels, step - first, &mut read) as Key
    }
}

impl Chunk for PointwiseChunk {
    fn model(&self) -> Arc<dyn Model> {
        self.model.clone()
    }

    fn pages(&self) -> &Pages {
        &self.pages
    }

    fn offset_bits(&self) -> u64 {
        self.offsets.end() as u64
    }

    fn block_of(&self, row: usize) -> usize {
        row.checked_sub(1).map_or(0, |step| tree_of(step, self.pages.rows - 1).0)
    }

    fn get(&self, row: usize) -> Key {
        self.get_with(row, |at, width| read_wide(self.pages.blocks.bytes(), at, width))
    }

    fn decode(&self, rows: Range<usize>, mut keys: KeysMut<'_>) {
        if rows.is_empty() {
            return;
        }
        if rows.start == 0 {
            keys.copy_in(0, &[self.get(0)]);
        }
        let mut read = |at, width| read_wide(self.pages.blocks.bytes(), at, width);
        let mut decoded = Vec::new();
        for (tree, first, height) in trees_of(rows.start.saturating_sub(1)..rows.end - 1, self.pages.rows - 1)
        {
            let (root, levels) = self.root(tree, height);
            let start = first + 1;
            decoded.clear();
            root.for_each(levels, &mut read, &mut |vertex| decoded.push(vertex as Key));
            let own = start.max(rows.start)..rows.end.min(start + decoded.len());
            keys.copy_in(own.start - rows.start, &decoded[own.start - start..own.end - start]);
        }
    }
}
