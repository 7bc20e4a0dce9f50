//! A counted chunk, as the segments that its walk spends in one component after another.
//!
//! The milestone page starts with a list of them: each one's component, rows and first class. Only what
//! could be otherwise is written, so for a strongly connected, aperiodic graph the list is empty.

use std::ops::Range;
use std::sync::Arc;

use super::model::CountedModel;
use super::stretch::{self, ComponentWalk};
use crate::code::{Chunk, Key, KeyWidth, KeysMut, Model, Pages};
use crate::error::{Result, check};
use crate::graph::{Component, Vertex};
use crate::succinct::{BitReader, BitWriter, Divisor};

/// Where a walk has no choice, this many rows count as a block.
const FORCED_BLOCK_ROWS: usize = 4096;

/// How many lengths a segment may have when `left` rows remain. With one, it is 1 or `left`.
fn lengths(component: &Component, left: usize) -> u32 {
    if component.is_passing() || component.exits.is_empty() { 1 } else { left as u32 }
}

pub(super) fn encode(model: &CountedModel, keys: &[Key]) -> Pages {
    let components = &model.components;
    let mut pages = [BitWriter::default(), BitWriter::default()];
    let place = |key: &Key| components.places[usize::from(*key)];
    let segments = || keys.chunk_by(|a, b| place(a).0 == place(b).0);
    let mut previous: Option<&Component> = None;
    let mut left = keys.len();
    for segment in segments() {
        let (id, first) = place(&segment[0]);
        let component = &components.list[usize::from(id)];
        match previous.replace(component) {
            None => pages[0].write_below(id.into(), components.list.len() as u32),
            Some(Component { exits, .. }) => {
                pages[0].write_below(exits.partition_point(|&exit| exit < id) as u32, exits.len() as u32)
            }
        }
        let lengths = lengths(component, left);
        pages[0].write_below((segment.len() as u32 - 1) % lengths, lengths);
        pages[0].write_below(component.places[usize::from(first)].0.into(), component.classes.len() as u32);
        left -= segment.len();
    }
    for segment in segments() {
        if let (component, Some(tables)) = model.part(place(&segment[0]).0) {
            stretch::write(
                component,
                tables,
                &segment.iter().map(|key| place(key).1).collect::<Vec<_>>(),
                &mut pages,
            );
        }
    }
    let [milestones, blocks] = pages.map(BitWriter::finish);
    Pages { rows: keys.len(), milestones, blocks }
}

struct Segment {
    rows: Range<usize>,
    first_block: usize,
    component: Vertex,
    first_class: usize,
    /// `None` where the walk has no choice, and so goes round the component's classes of one vertex each.
    stretch: Option<Box<ComponentWalk>>,
    period: Divisor,
}

pub(super) struct CountedChunk {
    model: Arc<CountedModel>,
    pages: Pages,
    segments: Vec<Segment>,
}

impl CountedChunk {
    pub(super) fn open(model: Arc<CountedModel>, pages: Pages) -> Result<Self> {
        let list = &model.components.list;
        let mut header = BitReader::new(pages.milestones.bytes());
        let mut segments: Vec<Segment> = Vec::new();
        let mut end = 0;
        // Components form no cycle, so this ends within as many rounds as there are of them.
        while end < pages.rows {
            let id = match segments.last().map(|last| &list[usize::from(last.component)].exits) {
                None => header.read_below(list.len() as u32) as Vertex,
                Some(exits) => {
                    check!(!exits.is_empty(), "its walk goes on past a dead end");
                    exits[header.read_below(exits.len() as u32) as usize]
                }
            };
            let component = &list[usize::from(id)];
            let left = pages.rows - end;
            let stored = header.read_below(lengths(component, left)) as usize + 1;
            let rows = if component.exits.is_empty() && !component.is_passing() { left } else { stored };
            let first_class = header.read_below(component.classes.len() as u32) as usize;
            let period = Divisor::new(component.classes.len() as u64);
            segments.push(Segment {
                rows: end..end + rows,
                first_block: 0,
                component: id,
                first_class,
                stretch: None,
                period,
            });
            end += rows;
        }
        let mut at = [header.position(), 0];
        let mut blocks = 0;
        for segment in &mut segments {
            let (component, tables) = model.part(segment.component);
            let open = |tables| {
                ComponentWalk::open(
                    component,
                    tables,
                    &pages,
                    segment.rows.len(),
                    segment.first_class,
                    &mut at,
                )
                .map(Box::new)
            };
            segment.stretch = tables.map(open).transpose()?;
            segment.first_block = blocks;
            blocks = segment.block_of(&model, segment.rows.end - 1) + 1;
        }
        let expected = at.map(|bits| bits as u64);
        let found = [pages.milestones.len(), pages.blocks.len()];
        check!(expected == found, "its pages have {found:?} bits, not {expected:?}");
        Ok(Self { model, pages, segments })
    }

    /// The segments from the one that holds a row on.
    #[inline(always)]
    fn segments_from(&self, row: usize) -> &[Segment] {
        match &self.segments[..] {
            only @ [_] => only,
            all => &all[all.partition_point(|segment| segment.rows.end <= row)..],
        }
    }

    fn decode_as<K: KeyWidth>(&self, rows: Range<usize>, keys: &mut [K]) {
        for segment in
            self.segments_from(rows.start).iter().take_while(|segment| segment.rows.start < rows.end)
        {
            let own = rows.start.max(segment.rows.start)..rows.end.min(segment.rows.end);
            let keys = &mut keys[own.start - rows.start..][..own.len()];
            let first = own.start - segment.rows.start;
            if let (Some(stretch), (component, Some(tables))) =
                (&segment.stretch, self.model.part(segment.component))
            {
                stretch.decode(component, tables, &self.pages, first..first + own.len(), keys);
                continue;
            }
            // One turn of the cycle is looked up, and then copied in doubling runs.
            let mut done = keys.len().min(segment.period.get() as usize);
            keys[..done].iter_mut().zip(own).for_each(|(key, row)| *key = K::from_key(self.get(row)));
            while done < keys.len() {
                keys.copy_within(..done.min(keys.len() - done), done);
                done *= 2;
            }
        }
    }
}

impl Segment {
    fn block_of(&self, model: &CountedModel, row: usize) -> usize {
        let row = row - self.rows.start;
        let (component, tables) = model.part(self.component);
        let stretch = self.stretch.as_ref().zip(tables);
        self.first_block
            + stretch
                .map_or(row / FORCED_BLOCK_ROWS, |(stretch, tables)| stretch.block_of(component, tables, row))
    }
}

impl Chunk for CountedChunk {
    fn model(&self) -> Arc<dyn Model> {
        self.model.clone()
    }

    fn pages(&self) -> &Pages {
        &self.pages
    }

    fn block_of(&self, row: usize) -> usize {
        self.segments_from(row)[0].block_of(&self.model, row)
    }

    fn get(&self, row: usize) -> Key {
        let segment = &self.segments_from(row)[0];
        let (component, tables) = self.model.part(segment.component);
        let row = row - segment.rows.start;
        let vertex = match segment.stretch.as_ref().zip(tables) {
            Some((stretch, tables)) => stretch.get(component, tables, &self.pages, row),
            None => {
                component.classes[segment.period.div_rem((segment.first_class + row) as u64).1 as usize][0]
            }
        };
        component.members[usize::from(vertex)]
    }

    fn decode(&self, rows: Range<usize>, keys: KeysMut<'_>) {
        match keys {
            _ if rows.is_empty() => {}
            KeysMut::Narrow(keys) => self.decode_as(rows, keys),
            KeysMut::Wide(keys) => self.decode_as(rows, keys),
        }
    }
}
