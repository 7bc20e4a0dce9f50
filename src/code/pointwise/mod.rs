//! The point-wise code: Theorem 2 of "How to Store a Random Walk".
//!
//! It stores a walk in about `Σ lg deg(vᵢ)` bits, which is less than the counted code takes where a walk
//! favours vertices of low degree, as a random walk on an irregular graph does.
//!
//! A chunk is a row of aB-trees (Pătraşcu, "Succincter") of 256 steps. A node's *label* is its first vertex,
//! its last, and the sum of its steps' costs, where a step costs `⌈q·lg deg⌉`. Given its label, a subtree is
//! stored as `M` memory bits and a *spill* below `K`, with `K·2^M` just above the number of such subtrees.
//! A node folds its children's labels and spills into its own spill and top bits, and leaves the rest of
//! their memory in place. So a lookup goes down one path, and reads a word or two at each level.

mod chunk;
mod levels;
mod model;
#[cfg(test)]
mod tests;
mod tree;

pub(super) use model::{PointwiseEncoder, PointwiseModel};
