//! What each profile asks of the phrase code.

use crate::code::Profile;

#[derive(Clone, Copy)]
pub(super) struct Settings {
    /// The bits that a block should average. A lookup decodes half of them, and each block costs about 15
    /// more for its offset, its milestone and the phrase that it cuts.
    pub(super) block_bits: f64,
    /// Whether milestones take a whole number of bits each, which is quicker to read.
    pub(super) whole_bit_milestones: bool,
    /// The most phrases of several rows, which bounds the decode tables.
    pub(super) max_joined: usize,
    /// The most rows that phrases are learned from.
    pub(super) sample_rows: usize,
    /// The first phrases are learned from one part in this many of that sample.
    pub(super) thinning: usize,
    /// How many times the sample is cut into its cheapest edges, to learn from those. With none, blocks are cut
    /// into their longest edges.
    pub(super) refinements: usize,
    /// The most rows before the last that a vertex may remember.
    pub(super) memory: usize,
}

impl Settings {
    pub(super) fn of(profile: Profile) -> Self {
        let balanced = Self {
            block_bits: 288.0,
            whole_bit_milestones: false,
            max_joined: 1 << 16,
            sample_rows: 1 << 20,
            thinning: 8,
            refinements: 1,
            memory: 1,
        };
        match profile {
            Profile::Balanced => balanced,
            Profile::Fast => Self {
                block_bits: 48.0,
                whole_bit_milestones: true,
                max_joined: 1 << 11,
                sample_rows: 1 << 18,
                thinning: 4,
                refinements: 0,
                memory: 0,
            },
            Profile::Small => Self {
                block_bits: 4096.0,
                sample_rows: 1 << 22,
                thinning: 1,
                refinements: 4,
                memory: 3,
                ..balanced
            },
        }
    }
}
