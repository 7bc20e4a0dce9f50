//! The two-way split: a walk is its middle vertex and the ranks of its two parts.
//!
//! With `L` and `R` counting the walks of the two parts, the walk from `x` through `z` to `y` has rank
//! `Σ_{z'<z} L(x,z')·R(z',y) + left·R(z,y) + right`.

use std::hint::select_unpredictable;

use super::ranker::WalkRank;
use crate::graph::Matrix;
use crate::succinct::div_rem_by;

/// The sums above are tabulated for every eighth middle vertex, and the rest are added up when needed. A
/// table of them all would not stay in cache.
const GROUP: usize = 8;

pub(super) struct TwoWay {
    size: usize,
    groups: usize,
    /// The rows of `L` and the columns of `R`, padded with zeros to whole groups.
    rows: Vec<[u64; GROUP]>,
    columns: Vec<[u64; GROUP]>,
    /// The reciprocals of those columns, with 1 for 0.
    reciprocals: Vec<[u64; GROUP]>,
    /// For each pair of ends, the walks through the middle vertices before each group.
    before: Vec<u64>,
}

impl TwoWay {
    /// About the memory that one takes for a graph of `size` vertices.
    pub(super) fn bytes(size: usize) -> usize {
        size * size * size.div_ceil(GROUP) * 8 + size * size.next_multiple_of(GROUP) * 24
    }

    /// The split, and the number of ranks between each pair of ends, unless one passes 64 bits.
    pub(super) fn new(left: &Matrix, right: &Matrix) -> Option<(Self, Matrix)> {
        let size = left.size();
        let groups = left.size().div_ceil(GROUP);
        let grouped = |count: &dyn Fn(usize, usize) -> u64| -> Vec<[u64; GROUP]> {
            let group = |at: usize| {
                std::array::from_fn(|lane| {
                    Some(at % groups * GROUP + lane)
                        .filter(|&z| z < size)
                        .map_or(0, |z| count(at / groups, z))
                })
            };
            (0..size * groups).map(group).collect()
        };
        let rows = grouped(&|x, z| left.get(x, z));
        let columns = grouped(&|y, z| right.get(z, y));
        let mut before = Vec::with_capacity(size * size * groups);
        let mut totals = Vec::with_capacity(size * size);
        for (row, column) in
            rows.chunks(groups).flat_map(|row| columns.chunks(groups).map(move |column| (row, column)))
        {
            let mut sum = 0u64;
            for (lefts, rights) in row.iter().zip(column) {
                before.push(sum);
                sum = lefts
                    .iter()
                    .zip(rights)
                    .try_fold(sum, |sum, (left, right)| sum.checked_add(left.checked_mul(*right)?))?;
            }
            totals.push(sum);
        }
        let reciprocals = columns.iter().map(|group| group.map(|count| u64::MAX / count.max(1))).collect();
        Some((
            Self { size, groups, rows, columns, reciprocals, before },
            Matrix::from_fn(size, |x, y| totals[x * size + y]),
        ))
    }

    pub(super) fn join(&self, [left, right]: [WalkRank; 2]) -> WalkRank {
        let x = usize::from(left.from);
        let z = usize::from(left.to);
        let y = usize::from(right.to);
        let row = &self.rows[x * self.groups + z / GROUP];
        let column = &self.columns[y * self.groups + z / GROUP];
        let earlier: u64 = row.iter().zip(column).take(z % GROUP).map(|(left, right)| left * right).sum();
        let start = self.before[(x * self.size + y) * self.groups + z / GROUP] + earlier;
        WalkRank { from: left.from, to: right.to, rank: start + left.rank * column[z % GROUP] + right.rank }
    }

    /// Undoes [`Self::join`], with no branch that depends on the rank.
    #[inline(always)]
    pub(super) fn split(&self, mut piece: WalkRank) -> [WalkRank; 2] {
        let group = self.find_group(&mut piece);
        let middle = self.find_middle(&mut piece, group);
        self.divide(piece, middle)
    }

    /// Splits many pieces. Each pass is so short that the loads of several pieces overlap.
    pub(super) fn split_all(&self, pieces: &[WalkRank], lefts: &mut [WalkRank], rights: &mut [WalkRank]) {
        lefts.copy_from_slice(pieces);
        let mut found: Vec<usize> = lefts.iter_mut().map(|piece| self.find_group(piece)).collect();
        lefts.iter_mut().zip(&mut found).for_each(|(piece, found)| *found = self.find_middle(piece, *found));
        lefts
            .iter_mut()
            .zip(rights)
            .zip(found)
            .for_each(|((left, right), middle)| [*left, *right] = self.divide(*left, middle));
    }

    /// The group of a piece's middle vertex. The rank becomes one within that group.
    #[inline(always)]
    fn find_group(&self, piece: &mut WalkRank) -> usize {
        let before = &self.before
            [(usize::from(piece.from) * self.size + usize::from(piece.to)) * self.groups..][..self.groups];
        let count = |sums: &[u64]| sums.iter().map(|&sum| usize::from(sum <= piece.rank)).sum::<usize>();
        let (eights, rest) = before.as_chunks::<8>();
        let group = eights.iter().map(|sums| count(sums)).sum::<usize>() + count(rest) - 1;
        piece.rank -= before[group];
        group
    }

    /// A piece's middle vertex. The rank becomes one among the walks through that vertex.
    #[inline(always)]
    fn find_middle(&self, piece: &mut WalkRank, group: usize) -> usize {
        let row = &self.rows[usize::from(piece.from) * self.groups + group];
        let column = &self.columns[usize::from(piece.to) * self.groups + group];
        let mut sum = 0;
        let mut start = 0;
        let mut lane = 0;
        for (left, right) in row.iter().zip(column).take(GROUP - 1) {
            sum += left * right;
            start = select_unpredictable(sum <= piece.rank, sum, start);
            lane += usize::from(sum <= piece.rank);
        }
        piece.rank -= start;
        (group * GROUP + lane).min(self.size - 1)
    }

    #[inline(always)]
    fn divide(&self, WalkRank { from, to, rank }: WalkRank, middle: usize) -> [WalkRank; 2] {
        let group = usize::from(to) * self.groups + middle / GROUP;
        let lane = middle % GROUP;
        let (left, right) = div_rem_by(rank, self.columns[group][lane], self.reciprocals[group][lane]);
        [WalkRank { from, to: middle as u8, rank: left }, WalkRank { from: middle as u8, to, rank: right }]
    }
}
