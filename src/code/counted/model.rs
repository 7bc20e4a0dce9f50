//! A counted model: a graph, and a design for each component that needs one.

use std::sync::Arc;

use bytes::Bytes;

use super::chunk::{CountedChunk, encode};
use super::design::{ComponentTables, Design, DesignLimits, TABLE_BYTES};
use super::layout::{BlockScheme, ComponentLayout};
use super::ranked::RankTables;
use crate::code::{Chunk, Code, Encoder, Key, Model, Pages};
use crate::error::{Error, Result};
use crate::graph::{Component, Components, Graph, Vertex, growth};
use crate::succinct::{BitReader, BitWriter};

pub(crate) struct CountedModel {
    graph: Graph,
    pub(super) components: Components,
    /// For each component, unless a walk in it has no choice.
    tables: Vec<Option<Box<ComponentTables>>>,
    table_bytes: usize,
    bytes: Bytes,
}

impl CountedModel {
    pub(in crate::code) fn read(bytes: Bytes, labels: usize) -> Result<Self> {
        let mut stream = BitReader::new(&bytes);
        let mut budget = TABLE_BYTES;
        let graph = Graph::read(&mut stream, labels)?;
        let components = Components::of(&graph);
        let tables = each_with_choices(&components, |component| {
            let tables = Design::read(&mut stream, component.members.len())?.build(component, &mut budget);
            tables
                .ok_or_else(|| Error::corrupt("its blocks do not fit its graph, or its tables their budget"))
        })?;
        stream.finish()?;
        Ok(Self { graph, components, tables, table_bytes: TABLE_BYTES - budget, bytes })
    }

    #[inline(always)]
    pub(super) fn part(&self, component: Vertex) -> (&Component, Option<&ComponentTables>) {
        (&self.components.list[usize::from(component)], self.tables[usize::from(component)].as_deref())
    }
}

fn each_with_choices(
    components: &Components,
    mut tables: impl FnMut(&Component) -> Result<ComponentTables>,
) -> Result<Vec<Option<Box<ComponentTables>>>> {
    components
        .list
        .iter()
        .map(|component| (!component.is_forced()).then(|| tables(component).map(Box::new)).transpose())
        .collect()
}

impl Model for CountedModel {
    fn code(&self) -> Code {
        Code::Counted
    }

    fn states(&self) -> usize {
        self.graph.len()
    }

    fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    fn table_bytes(&self) -> usize {
        self.table_bytes + 300 * self.graph.len() + 4 * self.graph.edges().len()
    }

    fn open(self: Arc<Self>, pages: Pages) -> Result<Arc<dyn Chunk>> {
        Ok(Arc::new(CountedChunk::open(self, pages)?))
    }
}

pub(crate) struct CountedEncoder(Arc<CountedModel>);

impl CountedEncoder {
    /// Builds the model of a graph, in which each B-way split may take `split_bytes`.
    pub(in crate::code) fn new(graph: Graph, split_bytes: usize) -> Result<Self> {
        Self::within(graph, DesignLimits { split_bytes, paper_only: false })
    }

    pub(super) fn within(graph: Graph, limits: DesignLimits) -> Result<Self> {
        let components = Components::of(&graph);
        let mut stream = BitWriter::default();
        let mut budget = TABLE_BYTES;
        graph.write(&mut stream);
        let tables = each_with_choices(&components, |component| {
            let (design, tables) = Design::choose(component, limits, &mut budget).ok_or_else(|| {
                Error::limit(format_args!(
                    "the counted code's tables would pass their budget of {} MiB, as {} states can all reach one another; the phrase code has no such limit",
                    TABLE_BYTES >> 20,
                    component.members.len()
                ))
            })?;
            design.write(&mut stream);
            Ok(tables)
        })?;
        let table_bytes = TABLE_BYTES - budget;
        let bytes = stream.finish().bytes().clone();
        Ok(Self(Arc::new(CountedModel { graph, components, tables, table_bytes, bytes })))
    }

    /// About the fewest bits that any counted model of a graph needs for a walk, found without building one.
    pub(in crate::code) fn least_bits(graph: &Graph, keys: &[Key]) -> f64 {
        let components = Components::of(graph);
        bits_of(&components, keys, |component| {
            growth(&components.list[usize::from(component)].graph, 30).0.log2()
        })
    }

    #[cfg(test)]
    pub(super) fn tables(&self) -> &[Option<Box<ComponentTables>>] {
        &self.0.tables
    }
}

/// The bits of a walk whose steps cost `rate` in each component where it has choices.
fn bits_of(components: &Components, keys: &[Key], rate: impl Fn(Vertex) -> f64) -> f64 {
    const SEGMENT_BITS: f64 = 16.0;
    let component_of = |key: &Key| components.places[usize::from(*key)].0;
    let mut rest = keys;
    let mut bits = 0.0;
    while let Some(component) = rest.first().map(component_of) {
        // A walk never returns to a component, so its rows there can be counted by binary search.
        let rows = rest.partition_point(|key| component_of(key) == component);
        bits += SEGMENT_BITS
            + if components.list[usize::from(component)].is_forced() {
                0.0
            } else {
                rows as f64 * rate(component)
            };
        rest = &rest[rows..];
    }
    bits
}

impl Encoder for CountedEncoder {
    fn model(&self) -> Arc<dyn Model> {
        self.0.clone()
    }

    fn suits(&self, keys: &[Key]) -> bool {
        self.0.graph.has_walk(keys)
    }

    fn bits_for(&self, keys: &[Key]) -> f64 {
        bits_of(&self.0.components, keys, |component| {
            self.0.part(component).1.map_or(0.0, ComponentTables::rate)
        })
    }

    /// Whether lookups need at most one table, and so are quicker than any in phrases.
    fn is_quick(&self) -> bool {
        self.0.tables.iter().flatten().all(|tables| match &**tables {
            ComponentTables::Ranked(RankTables {
                layout: ComponentLayout { blocks: BlockScheme::Plain(ranker), .. },
                ..
            }) => ranker.is_one_table(),
            ComponentTables::Ranked(ranking) => matches!(ranking.layout.blocks, BlockScheme::Empty),
            ComponentTables::Steered(_) => false,
        })
    }

    fn encode(&self, keys: &[Key]) -> Pages {
        encode(&self.0, keys)
    }
}
