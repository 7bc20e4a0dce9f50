//! The paper's layout of a walk within one component: a head, whole blocks between milestones, and a tail.
//!
//! The inner milestones are a DPT dictionary in the milestone page, and the blocks are one in the block page.
//! The first milestone, with the head, is the first dictionary's extra value, and the last, with the tail, is
//! the second's. So the whole walk is rounded up to bits only twice.

use std::ops::Range;

use super::ends::{FreeWalks, locate};
use super::layout::{BlockScheme, ComponentLayout, Milestone, whole};
use super::leaves::MAX_LEAF_STEPS;
use super::ranker::WalkRank;
use super::unranked::UnrankedBlocks;
use crate::code::{KeyWidth, Pages};
use crate::error::{Error, Result};
use crate::graph::{Component, Vertex};
use crate::succinct::{BitWriter, Dpt};

/// The tables of a component.
pub(super) struct RankTables {
    pub(super) layout: ComponentLayout,
    /// The walks into a milestone, read backwards, and those out of one.
    pub(super) heads: FreeWalks,
    pub(super) tails: FreeWalks,
}

/// A component with its tables.
#[derive(Clone, Copy)]
pub(super) struct RankedComponent<'a> {
    pub(super) component: &'a Component,
    pub(super) tables: &'a RankTables,
}

/// How a walk of some length, from some class, is cut.
#[derive(Clone, Copy)]
struct WalkCut {
    head: usize,
    blocks: usize,
    tail: usize,
    /// The class of its milestones.
    class: usize,
}

impl WalkCut {
    fn new(part: RankedComponent<'_>, rows: usize, first_class: usize) -> Self {
        let (blocks, rest) = part.tables.layout.steps.div_rem(rows as u64 - 1);
        let head = rest as usize / 2;
        Self {
            head,
            blocks: blocks as usize,
            tail: rest as usize - head,
            class: (first_class + head) % part.component.classes.len(),
        }
    }

    /// How many values milestone `index`, the first or the last, has on each side at a vertex.
    fn sides(&self, part: RankedComponent<'_>, index: usize, vertex: Vertex) -> [u128; 2] {
        let tables = part.tables;
        let groups = &part.tables.layout.groups[usize::from(vertex)];
        [
            if index == 0 { tables.heads.count(vertex, self.head) } else { groups.incoming.get().into() },
            if index == self.blocks {
                tables.tails.count(vertex, self.tail)
            } else {
                groups.outgoing.get().into()
            },
        ]
    }

    /// The values of the first or last milestone at the vertices of the class before `end`, or at all.
    fn values(&self, part: RankedComponent<'_>, index: usize, end: Option<Vertex>) -> Option<u128> {
        let vertices = part.component.classes[self.class]
            .iter()
            .take_while(|&&vertex| end.is_none_or(|end| vertex < end));
        vertices
            .map(|&vertex| self.sides(part, index, vertex))
            .try_fold(0u128, |sum, [a, b]| sum.checked_add(a.checked_mul(b)?))
    }

    /// The layouts of the two dictionaries, which start at these bits. A walk without a block has one milestone.
    fn dictionaries(&self, part: RankedComponent<'_>, starts: [usize; 2]) -> Option<[Dpt; 2]> {
        let class = &part.tables.layout.classes[self.class];
        let last = if self.blocks == 0 { 1 } else { self.values(part, self.blocks, None)? };
        Some([
            Dpt::with_extra(
                class.milestone_alphabet().into(),
                self.blocks.saturating_sub(1),
                self.values(part, 0, None)?,
                starts[0],
            ),
            Dpt::with_extra(class.block_alphabet.into(), self.blocks, last, starts[1]),
        ])
    }
}

/// Appends a walk, numbered within its component, to the two pages.
pub(super) fn write(part: RankedComponent<'_>, walk: &[Vertex], pages: &mut [BitWriter; 2]) {
    const FITS: &str = "the writer's designs keep every count within 128 bits";
    let layout = &part.tables.layout;
    let first_class = part.component.places[usize::from(walk[0])].0;
    let cut = WalkCut::new(part, walk.len(), first_class.into());
    let steps = layout.steps.get() as usize;
    let middle = &walk[cut.head..walk.len() - cut.tail];
    let mut milestones: Vec<_> =
        middle.iter().step_by(steps).map(|&vertex| Milestone { vertex, ..Milestone::default() }).collect();
    let narrow: Vec<u8> = middle.iter().map(|&vertex| vertex as u8).collect();
    let encode = |block: usize| {
        let [from, to, ..] = &mut milestones[block..] else { unreachable!("a block has two milestones") };
        layout.encode_block(&narrow[block * steps..][..=steps], [from, to])
    };
    let blocks: Vec<u64> = (0..cut.blocks).map(encode).collect();

    let end = |index: usize| {
        let Milestone { vertex, incoming, outgoing } = milestones[index];
        let head = || part.tables.heads.rank(vertex, walk[..cut.head].iter().rev().copied());
        let tail = || part.tables.tails.rank(vertex, walk[walk.len() - cut.tail..].iter().copied());
        let before = if index == 0 { head() } else { incoming.into() };
        let after = if index == cut.blocks { tail() } else { outgoing.into() };
        cut.values(part, index, Some(vertex)).expect(FITS)
            + before * cut.sides(part, index, vertex)[1]
            + after
    };
    let inner: Vec<u64> =
        milestones[..cut.blocks].iter().skip(1).map(|&inner| layout.symbol(part.component, inner)).collect();
    let [first, second] = cut.dictionaries(part, [0; 2]).expect(FITS);
    first.write_with_extra(&inner, end(0), &mut pages[0]);
    second.write_with_extra(&blocks, if cut.blocks == 0 { 0 } else { end(cut.blocks) }, &mut pages[1]);
}

/// An opened walk. Its head and tail are decoded once, here.
pub(super) struct RankedWalk {
    cut: WalkCut,
    milestones: Dpt,
    blocks: Dpt,
    ends: [Milestone; 2],
    /// The rows up to the first milestone and with it, and those after the last.
    head: Vec<Vertex>,
    tail: Vec<Vertex>,
}

impl RankedWalk {
    /// Opens the walk whose dictionaries start at bits `at` of the pages, and moves `at` past them.
    pub(super) fn open(
        part: RankedComponent<'_>,
        pages: &Pages,
        rows: usize,
        first_class: usize,
        at: &mut [usize; 2],
    ) -> Result<Self> {
        let cut = WalkCut::new(part, rows, first_class);
        let [milestones, blocks] =
            cut.dictionaries(part, *at).ok_or_else(|| Error::corrupt("its counts overflow"))?;
        *at = [milestones.end(), blocks.end()];
        let end = |index: usize, value: u128| {
            let (vertex, value) = locate(&part.component.classes[cut.class], value, |vertex| {
                cut.sides(part, index, vertex).iter().product()
            });
            let after = cut.sides(part, index, vertex)[1];
            (vertex, value / after, value % after)
        };
        let first = end(0, milestones.extra(pages.milestones.bytes()));
        let last = if cut.blocks == 0 { first } else { end(cut.blocks, blocks.extra(pages.blocks.bytes())) };
        let mut head = part.tables.heads.unrank(first.0, cut.head, first.1);
        head.reverse();
        head.push(first.0);
        let ends = [first, last].map(|(vertex, before, after)| Milestone {
            vertex,
            incoming: before as u64,
            outgoing: after as u64,
        });
        Ok(Self {
            cut,
            milestones,
            blocks,
            ends,
            head,
            tail: part.tables.tails.unrank(last.0, cut.tail, last.2),
        })
    }

    /// The block that holds a row.
    pub(super) fn block_of(&self, part: RankedComponent<'_>, row: usize) -> usize {
        // Rows that are all milestones are unpacked a word at a time.
        let steps = if matches!(part.tables.layout.blocks, BlockScheme::Empty) {
            64
        } else {
            part.tables.layout.steps.get() as usize
        };
        row.saturating_sub(self.head.len()) / steps
    }

    #[inline(always)]
    fn milestone(&self, part: RankedComponent<'_>, pages: &Pages, index: usize) -> Milestone {
        if index == 0 || index == self.cut.blocks {
            return self.ends[usize::from(index > 0)];
        }
        let symbol = self.milestones.get(pages.milestones.bytes(), index - 1) as u64;
        part.tables.layout.milestone(part.component, self.cut.class, symbol)
    }

    #[inline(always)]
    pub(super) fn get(&self, part: RankedComponent<'_>, pages: &Pages, row: usize) -> Vertex {
        let layout = &part.tables.layout;
        let Some(after_head) = row.checked_sub(self.head.len()) else { return self.head[row] };
        let (block, step) = layout.steps.div_rem(after_head as u64);
        let block = block as usize;
        let step = step as usize;
        if block == self.cut.blocks {
            return self.tail[step];
        }
        let to = self.milestone(part, pages, block + 1);
        let rest =
            || (self.milestone(part, pages, block), self.blocks.get(pages.blocks.bytes(), block) as u64);
        match &layout.blocks {
            BlockScheme::Empty => to.vertex,
            BlockScheme::Plain(ranker) => {
                let (from, symbol) = rest();
                ranker.vertex_after(whole(from, to, symbol), step).into()
            }
            BlockScheme::Bundled { half, middle } => {
                let (from, symbol) = rest();
                let side = usize::from(step >= half.steps());
                half.vertex_after(layout.halves(middle, from, to, symbol)[side], step - side * half.steps())
                    .into()
            }
        }
    }

    /// Decodes `rows` into keys.
    pub(super) fn decode<K: KeyWidth>(
        &self,
        part: RankedComponent<'_>,
        pages: &Pages,
        rows: Range<usize>,
        keys: &mut [K],
    ) {
        let steps = part.tables.layout.steps.get() as usize;
        let members = &part.component.members[..];
        let key = |vertex: Vertex| K::from_key(members[usize::from(vertex)]);
        // The last block ends with the last milestone, which is not in the dictionary.
        let in_blocks = self.head.len()
            ..self.head.len() + self.cut.blocks * steps - usize::from(steps == 1 && self.cut.blocks > 0);
        let bulk =
            rows.start.clamp(in_blocks.start, in_blocks.end)..rows.end.clamp(in_blocks.start, in_blocks.end);
        for row in (rows.start..rows.end.min(bulk.start)).chain(rows.start.max(bulk.end)..rows.end) {
            keys[row - rows.start] = key(self.get(part, pages, row));
        }
        if bulk.is_empty() {
            return;
        }
        let keys = &mut keys[bulk.start - rows.start..][..bulk.len()];
        let wanted = bulk.start - in_blocks.start..bulk.end - in_blocks.start;
        if let BlockScheme::Empty = part.tables.layout.blocks {
            return self
                .milestones
                .map_into(pages.milestones.bytes(), wanted.start, keys, |symbol| key(symbol as Vertex));
        }
        let unranked = UnrankedBlocks { members, block_steps: steps, overrun: MAX_LEAF_STEPS };
        unranked.decode(wanted, keys, |blocks, out, stride| self.unrank(part, pages, blocks, out, stride));
    }

    fn unrank(
        &self,
        part: RankedComponent<'_>,
        pages: &Pages,
        blocks: Range<usize>,
        out: &mut [u8],
        stride: usize,
    ) {
        let layout = &part.tables.layout;
        let mut milestones = Vec::with_capacity(blocks.len() + 1);
        milestones.push(self.milestone(part, pages, blocks.start));
        self.milestones.for_each(pages.milestones.bytes(), blocks.start..blocks.end - 1, |symbol| {
            milestones.push(layout.milestone(part.component, self.cut.class, symbol as u64));
        });
        milestones.push(self.milestone(part, pages, blocks.end));
        let mut symbols = Vec::with_capacity(blocks.len());
        self.blocks.for_each(pages.blocks.bytes(), blocks, |symbol| symbols.push(symbol as u64));
        let each = milestones.windows(2).zip(symbols);
        match &layout.blocks {
            BlockScheme::Empty => {}
            BlockScheme::Plain(ranker) => ranker.unrank(
                &each.map(|(ends, symbol)| whole(ends[0], ends[1], symbol)).collect::<Vec<_>>(),
                out,
                stride,
            ),
            BlockScheme::Bundled { half, middle } => {
                let (lefts, rights): (Vec<WalkRank>, Vec<WalkRank>) =
                    each.map(|(ends, symbol)| layout.halves(middle, ends[0], ends[1], symbol).into()).unzip();
                half.unrank(&lefts, out, stride);
                half.unrank(&rights, &mut out[half.steps()..], stride);
            }
        }
    }
}
