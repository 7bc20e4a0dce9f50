//! A walk within one component that leaves it choices, in whichever layout the component's design has.

use std::ops::Range;

use super::design::ComponentTables;
use super::ranked::{self, RankedComponent, RankedWalk};
use super::steered::SteeredWalk;
use crate::code::{KeyWidth, Pages};
use crate::error::Result;
use crate::graph::{Component, Vertex};
use crate::succinct::BitWriter;

/// Appends a walk, numbered within its component, to the two pages.
pub(super) fn write(
    component: &Component,
    tables: &ComponentTables,
    walk: &[Vertex],
    pages: &mut [BitWriter; 2],
) {
    match tables {
        ComponentTables::Ranked(tables) => ranked::write(RankedComponent { component, tables }, walk, pages),
        ComponentTables::Steered(steering) => steering.write(walk, pages),
    }
}

/// An opened walk. Every call takes the component and the tables that it was opened with.
pub(super) enum ComponentWalk {
    Ranked(RankedWalk),
    Steered(SteeredWalk),
}

const SAME_TABLES: &str = "a stretch is read with the tables that opened it";

impl ComponentWalk {
    /// Opens the walk whose dictionaries start at bits `at` of the pages, and moves `at` past them.
    pub(super) fn open(
        component: &Component,
        tables: &ComponentTables,
        pages: &Pages,
        rows: usize,
        first_class: usize,
        at: &mut [usize; 2],
    ) -> Result<Self> {
        match tables {
            ComponentTables::Ranked(tables) => {
                RankedWalk::open(RankedComponent { component, tables }, pages, rows, first_class, at)
                    .map(Self::Ranked)
            }
            ComponentTables::Steered(steering) => {
                Ok(Self::Steered(SteeredWalk::open(steering, pages, rows, at)))
            }
        }
    }

    /// The block that holds a row. A block holds the rows after its first milestone, up to its second.
    pub(super) fn block_of(&self, component: &Component, tables: &ComponentTables, row: usize) -> usize {
        match (self, tables) {
            (Self::Ranked(walk), ComponentTables::Ranked(tables)) => {
                walk.block_of(RankedComponent { component, tables }, row)
            }
            (Self::Steered(_), ComponentTables::Steered(steering)) => {
                row.saturating_sub(1) / steering.block_steps()
            }
            _ => unreachable!("{SAME_TABLES}"),
        }
    }

    #[inline(always)]
    pub(super) fn get(
        &self,
        component: &Component,
        tables: &ComponentTables,
        pages: &Pages,
        row: usize,
    ) -> Vertex {
        match (self, tables) {
            (Self::Ranked(walk), ComponentTables::Ranked(tables)) => {
                walk.get(RankedComponent { component, tables }, pages, row)
            }
            (Self::Steered(walk), ComponentTables::Steered(steering)) => walk.get(steering, pages, row),
            _ => unreachable!("{SAME_TABLES}"),
        }
    }

    /// Decodes one or more rows into keys.
    pub(super) fn decode<K: KeyWidth>(
        &self,
        component: &Component,
        tables: &ComponentTables,
        pages: &Pages,
        rows: Range<usize>,
        keys: &mut [K],
    ) {
        match (self, tables) {
            (Self::Ranked(walk), ComponentTables::Ranked(tables)) => {
                walk.decode(RankedComponent { component, tables }, pages, rows, keys)
            }
            (Self::Steered(walk), ComponentTables::Steered(steering)) => {
                walk.decode(steering, &component.members, pages, rows, keys)
            }
            _ => unreachable!("{SAME_TABLES}"),
        }
    }
}
