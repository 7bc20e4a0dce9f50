//! Turns batches of decoded blocks into keys.

use std::ops::Range;

use crate::code::KeyWidth;
use crate::graph::Vertex;

/// The steps that a scan decodes together, so that the loads of many blocks overlap.
const BATCH_STEPS: usize = 1 << 13;

/// Blocks that decode to a byte for each step: the vertex that it arrives at, numbered within its component.
pub(super) struct UnrankedBlocks<'a> {
    pub(super) members: &'a [Vertex],
    pub(super) block_steps: usize,
    /// How far past a block its decoding may write.
    pub(super) overrun: usize,
}

impl UnrankedBlocks<'_> {
    /// Writes the key that each of `steps` arrives at. `fill(blocks, out, stride)` decodes some blocks, the
    /// `i`th of them from `out[i * stride]` on.
    pub(super) fn decode<K: KeyWidth>(
        &self,
        steps: Range<usize>,
        keys: &mut [K],
        mut fill: impl FnMut(Range<usize>, &mut [u8], usize),
    ) {
        let table: [K; 256] =
            std::array::from_fn(|vertex| K::from_key(self.members.get(vertex).copied().unwrap_or(0)));
        let is_whole_graph =
            self.members.last().is_some_and(|&last| usize::from(last) + 1 == self.members.len());
        let stride = self.block_steps + self.overrun;
        let batch_blocks = BATCH_STEPS.div_ceil(self.block_steps);
        let blocks = steps.start / self.block_steps..steps.end.div_ceil(self.block_steps);
        let mut scratch = Vec::new();
        for first in blocks.clone().step_by(batch_blocks) {
            let batch = first..blocks.end.min(first + batch_blocks);
            scratch.resize(batch.len() * stride, 0);
            fill(batch.clone(), &mut scratch, stride);
            for (start, vertices) in batch.map(|block| block * self.block_steps).zip(scratch.chunks(stride)) {
                let own = start.max(steps.start)..steps.end.min(start + self.block_steps);
                let pairs = keys[own.start - steps.start..][..own.len()]
                    .iter_mut()
                    .zip(&vertices[own.start - start..]);
                match is_whole_graph {
                    true => pairs.for_each(|(key, &vertex)| *key = K::from_key(vertex.into())),
                    false => pairs.for_each(|(key, &vertex)| *key = table[usize::from(vertex)]),
                }
            }
        }
    }
}
