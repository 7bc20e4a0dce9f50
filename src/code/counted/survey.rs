//! Proposes designs for a component, from how its walks multiply.

use std::cmp::Reverse;

use super::design::{Design, HALF_RANK_BITS, MAX_STEPS, NEGLIGIBLE_WASTE};
use super::leaves::{Leaves, MAX_LEAF_STEPS};
use super::many_way::{MAX_ARITY, ManyWay};
use super::ranker::RankerShape;
use super::steered::FreeSteps;
use crate::graph::{Component, Matrix, growth};

/// The most memory for a table of leaves, and the most that is sure to stay in cache.
const LEAF_BYTES: usize = 4 << 20;
const CACHED_LEAF_BYTES: usize = 256 << 10;
/// Half blocks with fewer walks than 2^this lose too much to the rounding of their groups.
const LEAST_HALF_RANK_BITS: u32 = 42;
/// The passes over the edges that find an eigenvector.
const EIGENVECTOR_ROUNDS: usize = 2000;

/// The walks of one length.
struct WalksOfLength {
    /// The bits of a plain block and its milestone.
    plain_bits: f64,
    /// The bits of a steered block's milestone, if this is the length of its closing steps.
    closing_bits: f64,
    /// The most walks between any two ends.
    largest: u64,
    leaf_bytes: usize,
}

pub(super) struct ComponentSurvey<'a> {
    component: &'a Component,
    /// `lg λ`: the bits for each step that no design can go below.
    pub(super) least_rate: f64,
    right_eigenvector: Vec<f64>,
    /// Every length whose counts fit 64 bits, from 0.
    lengths: Vec<WalksOfLength>,
    longest_leaf: usize,
    arity: usize,
}

impl<'a> ComponentSurvey<'a> {
    /// Surveys a component for which one B-way split may take `split_bytes`.
    pub(super) fn new(component: &'a Component, split_bytes: usize) -> Self {
        let graph = &component.graph;
        let size = component.members.len();
        let length = |counts: Matrix| {
            let bits =
                |class: &Vec<_>| (class.len() as f64).log2() + (counts.largest_among(class) as f64).log2();
            let plain_bits = component.classes.iter().map(bits).fold(0.0, f64::max);
            let most_into = |to| (0..size).map(|from| counts.get(from, to)).max().unwrap_or(0) as f64;
            let closing_bits = (0..size).map(most_into).sum::<f64>().log2();
            WalksOfLength {
                plain_bits,
                closing_bits,
                largest: counts.largest(),
                leaf_bytes: Leaves::bytes(&counts),
            }
        };
        let powers = std::iter::successors(Some(Matrix::identity(size)), |counts| counts.after_step(graph));
        let lengths: Vec<WalksOfLength> = powers.take(MAX_STEPS + 1).map(length).collect();
        let longest_leaf = (2..=MAX_LEAF_STEPS)
            .take_while(|&steps| lengths.get(steps).is_some_and(|length| length.leaf_bytes <= LEAF_BYTES))
            .last()
            .unwrap_or(1);
        let arity = (3..=MAX_ARITY).rfind(|&arity| ManyWay::bytes(size, arity) <= split_bytes).unwrap_or(2);
        let (lambda, right_eigenvector) = growth(graph, EIGENVECTOR_ROUNDS);
        Self { component, least_rate: lambda.log2(), right_eigenvector, lengths, longest_leaf, arity }
    }

    /// Designs to try, from the quickest to read to the one that suits slowly mixing graphs best.
    pub(super) fn designs(&self) -> impl Iterator<Item = Design> {
        let period = self.component.classes.len();
        let all = 1..self.lengths.len();
        let wholes = all.clone().filter(move |steps| steps % period == 0);
        let is_exact = |&steps: &usize| {
            self.lengths[steps].plain_bits / steps as f64 - self.least_rate <= NEGLIGIBLE_WASTE
        };
        let halves = all
            .filter(move |&half| 2 * half % period == 0 && self.lengths[half].largest >> HALF_RANK_BITS == 0);
        let is_precise = |&half: &usize| self.lengths[half].largest >> LEAST_HALF_RANK_BITS > 0;
        let bundled =
            |half: Option<RankerShape>| half.map(|half| Design::Bundled(half, self.weights(half.steps)));
        let plain = self.quickest(wholes.clone().filter(is_exact));
        let precise = self.quickest(halves.clone().filter(is_precise));
        let longest_half = self.quickest(halves.rev().take(1));
        // Nothing is quicker than one table, and steering gains little over one split unless digits are bits.
        let degree = self.component.graph.regular_degree().filter(|_| period == 1);
        let quick_leaves = if degree.is_some_and(usize::is_power_of_two) { 1 } else { self.arity };
        let is_quick = plain.is_some_and(|plain| plain.steps <= quick_leaves * plain.leaf_steps);
        let steered = degree.filter(|_| !is_quick).and_then(|degree| self.steered(degree));
        let longest = self.quickest(wholes.rev().take(1));
        [
            steered,
            plain.map(Design::Plain),
            bundled(precise),
            bundled(longest_half),
            longest.map(Design::Plain),
        ]
        .into_iter()
        .flatten()
    }

    /// The design with the fewest closing steps that waste next to nothing.
    fn steered(&self, degree: usize) -> Option<Design> {
        let run = FreeSteps::of(&self.component.graph, degree);
        let waste = |steps: usize| self.lengths[steps].closing_bits - steps as f64 * self.least_rate;
        let exact = (1..self.lengths.len())
            .filter(|&steps| waste(steps) <= NEGLIGIBLE_WASTE * (run.words * run.word_steps + steps) as f64);
        Some(Design::Steered(self.quickest(exact.take(1))?, run))
    }

    /// The tree for one of these lengths that has the fewest levels, then leaves in cache, then the most steps.
    fn quickest(&self, lengths: impl Iterator<Item = usize>) -> Option<RankerShape> {
        let tree = |steps: usize| {
            let mut levels = 0;
            let mut leaves = 1;
            while leaves * self.longest_leaf < steps {
                levels += 1;
                leaves *= self.arity;
            }
            let leaf_steps = steps.div_ceil(leaves);
            let cost = (levels, self.lengths[leaf_steps].leaf_bytes.max(CACHED_LEAF_BYTES), Reverse(steps));
            (cost, RankerShape { steps, leaf_steps, arity: self.arity })
        };
        lengths.map(tree).min_by_key(|(cost, _)| *cost).map(|(_, shape)| shape)
    }

    /// Each vertex's incoming and outgoing groups. They follow the graph's left and right eigenvectors, which
    /// are what the numbers of long walks into and out of each vertex are in proportion to.
    fn weights(&self, half: usize) -> Vec<(u32, u32)> {
        let left = growth(&self.component.graph.reversed(), EIGENVECTOR_ROUNDS).1;
        let scale = (self.lengths[half].largest as f64).sqrt();
        let count = |weight: &f64| (weight * scale).round().max(1.0) as u32;
        left.iter().map(count).zip(self.right_eigenvector.iter().map(count)).collect()
    }
}
