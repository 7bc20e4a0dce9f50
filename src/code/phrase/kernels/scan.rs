//! Decodes runs of blocks, in safe Rust.

use super::source::{STEPS_PER_PEEK, Starts};
use crate::code::phrase::scan_tables::{ScanSlot, ScanTables};
use crate::code::{KeyWidth, KeysMut};
use crate::succinct::peek;

const LANES: usize = 4;
/// How far a lane may write past its block: it looks for the end only between loads from the page.
const OVERRUN: usize = (STEPS_PER_PEEK + 1) * 24;

/// Some rows of consecutive blocks.
#[derive(Clone, Copy)]
pub(in crate::code::phrase) struct Blocks<'a> {
    pub(in crate::code::phrase) page: &'a [u8],
    pub(in crate::code::phrase) starts: &'a Starts,
    pub(in crate::code::phrase) block_rows: usize,
    /// The rows of the first block that are not wanted.
    pub(in crate::code::phrase) skipped: usize,
}

/// Decodes one or more blocks into `keys`, which may cut the last one short.
#[inline(always)]
pub(in crate::code::phrase) fn scan(tables: &ScanTables, blocks: Blocks<'_>, keys: KeysMut<'_>) {
    match (tables, keys) {
        (ScanTables::Narrow(slots), keys) => scan_with(slots, blocks, keys),
        (ScanTables::NarrowLong(slots), keys) => scan_with(slots, blocks, keys),
        (ScanTables::Wide(slots), keys) => scan_with(slots, blocks, keys),
        (ScanTables::WideLong(slots), keys) => scan_with(slots, blocks, keys),
    }
}

#[derive(Clone, Copy)]
struct BlockCursor<'a, K, const ROWS: usize> {
    slot: &'a ScanSlot<K, ROWS>,
    at: usize,
    /// Where its next row goes in the scratch buffer.
    out: usize,
}

/// Each lane decodes into its own part of a scratch buffer, so it may run past the end of its block.
#[inline(always)]
fn scan_with<K: KeyWidth, const ROWS: usize>(
    slots: &[ScanSlot<K, ROWS>],
    blocks: Blocks<'_>,
    mut keys: KeysMut<'_>,
) {
    let Blocks { page, starts, block_rows, skipped } = blocks;
    let stride = block_rows + OVERRUN;
    let count = starts.codes.len();
    let end = skipped + keys.len();
    let mut scratch = vec![K::default(); LANES * stride];
    let last_out = scratch.len() - ROWS;
    let begin = |lane: usize, block: usize, scratch: &mut [K]| {
        // A lane with no block left decodes the last one again, and drops the rows.
        let block = block.min(count - 1);
        let slot = &slots[usize::from(starts.milestones[block])];
        scratch[lane * stride] = slot.text[0];
        BlockCursor { slot, at: starts.codes[block] as usize, out: lane * stride + 1 }
    };
    let mut blocks: [usize; LANES] = std::array::from_fn(|lane| lane);
    let mut lanes = blocks.map(|lane| begin(lane, lane, &mut scratch));
    let mut next_block = LANES;
    let mut unfinished = count;
    while unfinished > 0 {
        // A marker bit moves down as bits are taken, which spares each lane a register for counting them.
        let mut bits = [0; LANES];
        for (bits, lane) in bits.iter_mut().zip(&lanes) {
            *bits = peek(page, lane.at) | 1 << 63;
        }
        for _ in 0..STEPS_PER_PEEK {
            for (lane, bits) in lanes.iter_mut().zip(&mut bits) {
                lane.slot = &slots[(lane.slot.next + (*bits as u32 & u32::from(lane.slot.mask))) as usize];
                // This one comparison lets the compiler drop both checks of the copy.
                assert!(lane.out <= last_out);
                scratch[lane.out..][..ROWS].copy_from_slice(&lane.slot.text);
                lane.out += usize::from(lane.slot.rows);
                *bits >>= lane.slot.bits;
            }
        }
        lanes.iter_mut().zip(bits).for_each(|(lane, bits)| lane.at += bits.leading_zeros() as usize);
        if (0..LANES).fold(true, |all, index| all & (lanes[index].out < index * stride + block_rows)) {
            continue;
        }
        // Working on a copy keeps the lanes themselves in registers.
        let mut changed = lanes;
        for (index, (lane, block)) in changed.iter_mut().zip(&mut blocks).enumerate() {
            if lane.out >= index * stride + block_rows {
                if *block < count {
                    let first = *block * block_rows;
                    let wanted = first.max(skipped) - first..end.min(first + block_rows) - first;
                    keys.copy_in(first + wanted.start - skipped, &scratch[index * stride..][wanted]);
                    unfinished -= 1;
                }
                *lane = begin(index, next_block, &mut scratch);
                *block = next_block;
                next_block += 1;
            }
        }
        lanes = changed;
    }
}
