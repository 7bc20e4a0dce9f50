//! An index of ascending offsets, stored as residuals from a line through each run of 32.
//!
//! Offset `j` of a run is `top − slope·(31 − j) − residual[j]`. Each run has its own residual width, so
//! one uneven stretch does not widen the others.

use super::bits::{BitWriter, PEEK_BITS, bit_width, peek, read};
use super::stream::BitReader;
use crate::error::{Result, check};

const RUN: usize = 32;
/// The bits that store a width. Offsets stay below 2^31.
const WIDTH_BITS: u32 = 5;

/// The layout of one index within a page.
#[derive(Debug)]
pub(crate) struct OffsetIndex {
    /// The widths of a run's `top`, its `slope`, and the sum of the residual widths before it.
    widths: [u32; 3],
    lines_start: usize,
    line_bits: usize,
    residuals_start: usize,
    end: usize,
}

/// What the offsets of one run share.
struct OffsetLine {
    top: usize,
    slope: usize,
    residuals_start: usize,
    width: u32,
}

impl OffsetIndex {
    /// Appends the index of `offsets` to a page.
    pub(crate) fn write(offsets: &[u64], page: &mut BitWriter) {
        let mut lines = Vec::new();
        let mut residuals = BitWriter::default();
        let mut widths_before = 0;
        for run in offsets.chunks(RUN) {
            let gaps = (run.len() as u64 - 1).max(1);
            let slope = (run[run.len() - 1] - run[0] + gaps / 2) / gaps;
            let lifted = || run.iter().enumerate().map(|(j, offset)| offset + slope * (RUN - 1 - j) as u64);
            let top = lifted().max().unwrap_or(0);
            let width = bit_width(top - lifted().min().unwrap_or(0));
            lifted().for_each(|offset| residuals.write(top - offset, width));
            lines.push(([top, slope, widths_before], width));
            widths_before += u64::from(width);
        }
        let widths = [0, 1, 2].map(|field| bit_width(lines.iter().fold(0, |all, line| all | line.0[field])));
        widths.iter().for_each(|&width| page.write(width.into(), WIDTH_BITS));
        for (fields, residual_width) in lines {
            fields.into_iter().zip(widths).for_each(|(field, width)| page.write(field, width));
            page.write(residual_width.into(), WIDTH_BITS);
        }
        page.append(&residuals);
    }

    /// Finds the layout of the `len` offsets that `header` has reached in `page`.
    pub(crate) fn open(page: &[u8], mut header: BitReader<'_>, len: usize) -> Result<Self> {
        let widths = [(); 3].map(|()| header.read(WIDTH_BITS) as u32);
        let lines_start = header.position();
        let line_bits = (widths.iter().sum::<u32>() + WIDTH_BITS) as usize;
        let residuals_start = lines_start + len.div_ceil(RUN) * line_bits;
        let mut index = Self { widths, lines_start, line_bits, residuals_start, end: residuals_start };
        if let Some(last) = len.checked_sub(1) {
            let line = index.line(page, last / RUN);
            index.end = line.residuals_start + (last % RUN + 1) * line.width as usize;
        }
        check!(index.end.div_ceil(8) <= page.len(), "the offset index is longer than its page");
        Ok(index)
    }

    /// The first bit after the index.
    pub(crate) fn end(&self) -> usize {
        self.end
    }

    #[inline(always)]
    fn line(&self, page: &[u8], run: usize) -> OffsetLine {
        let at = self.lines_start + run * self.line_bits;
        let [top, slope, before] = self.widths;
        // A line has at most 3 × 31 + 5 bits, and nearly always fits one load.
        let [top, slope, before, width] = if self.line_bits <= PEEK_BITS as usize {
            let bits = peek(page, at);
            let field = |bits: u64, width: u32| bits & ((1 << width) - 1);
            let rest = bits >> (top + slope);
            [
                field(bits, top),
                field(bits >> top, slope),
                field(rest, before),
                field(rest >> before, WIDTH_BITS),
            ]
        } else {
            self.long_line(page, at)
        }
        .map(|field| field as usize);
        OffsetLine { top, slope, residuals_start: self.residuals_start + before * RUN, width: width as u32 }
    }

    #[cold]
    fn long_line(&self, page: &[u8], mut at: usize) -> [u64; 4] {
        [self.widths[0], self.widths[1], self.widths[2], WIDTH_BITS].map(|width| {
            at += width as usize;
            read(page, at - width as usize, width)
        })
    }

    #[inline(always)]
    pub(crate) fn get(&self, page: &[u8], index: usize) -> usize {
        self.line(page, index / RUN).get(page, index % RUN)
    }

    /// Passes each offset of a range to `visit`, in order. Quicker than [`Self::get`] for each.
    #[inline]
    pub(crate) fn for_each(&self, page: &[u8], range: std::ops::Range<usize>, mut visit: impl FnMut(usize)) {
        for run in range.start / RUN..range.end.div_ceil(RUN) {
            let line = self.line(page, run);
            for index in range.start.max(run * RUN)..range.end.min((run + 1) * RUN) {
                visit(line.get(page, index % RUN));
            }
        }
    }
}

impl OffsetLine {
    #[inline(always)]
    fn get(&self, page: &[u8], j: usize) -> usize {
        let residual = read(page, self.residuals_start + j * self.width as usize, self.width) as usize;
        self.top.saturating_sub(self.slope * (RUN - 1 - j) + residual)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_read_back() {
        let mut rng = fastrand::Rng::with_seed(9);
        for len in (0..100).chain([1000, 4096]) {
            let spread = 1 << rng.u32(..16);
            let gaps = (0..len).map(|_| rng.u64(..spread) * u64::from(rng.u8(..4) > 0));
            let offsets: Vec<u64> =
                gaps.scan(0, |sum, gap| Some(std::mem::replace(sum, *sum + gap))).collect();
            let mut page = BitWriter::default();
            OffsetIndex::write(&offsets, &mut page);
            let page = page.finish();
            let index = OffsetIndex::open(page.bytes(), BitReader::new(page.bytes()), len).unwrap();
            assert_eq!(index.end() as u64, page.len());
            assert!((0..len).all(|i| index.get(page.bytes(), i) as u64 == offsets[i]));
            let mut scanned = Vec::new();
            index.for_each(page.bytes(), len / 3..len, |offset| scanned.push(offset as u64));
            assert_eq!(scanned, offsets[len / 3..]);
        }
    }

    #[test]
    fn evenly_spaced_offsets_cost_under_two_bits_each() {
        let mut page = BitWriter::default();
        OffsetIndex::write(&(0..3200).map(|i| i * 250).collect::<Vec<_>>(), &mut page);
        assert!(page.len() < 2 * 3200);
    }
}
