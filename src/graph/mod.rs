//! Directed graphs of states: their components, periods and numbers of walks. Integers only.

mod components;
mod counts;

use foldhash::fast::FixedState;
use hashbrown::HashSet;

use crate::error::{Result, check};
use crate::succinct::{BitReader, BitWriter};
pub(crate) use components::{Component, Components};
pub(crate) use counts::{Matrix, free_walks, growth};

/// A vertex's number.
pub(crate) type Vertex = u16;

/// The most edges in a graph.
pub(crate) const MAX_EDGES: usize = 1 << 20;
/// Up to this many vertices, a walk's edges are marked in a table and not hashed.
const DENSE_VERTICES: usize = 1024;

/// A directed graph without parallel edges.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Graph {
    /// The successors of `v` are `targets[bounds[v]..bounds[v + 1]]`, in ascending order.
    bounds: Vec<u32>,
    targets: Vec<Vertex>,
}

impl Graph {
    pub(crate) fn new(vertices: usize, edges: impl IntoIterator<Item = (Vertex, Vertex)>) -> Self {
        let mut edges: Vec<_> = edges.into_iter().collect();
        edges.sort_unstable();
        edges.dedup();
        let bounds =
            (0..=vertices).map(|vertex| edges.partition_point(|edge| usize::from(edge.0) < vertex) as u32);
        Self { bounds: bounds.collect(), targets: edges.iter().map(|edge| edge.1).collect() }
    }

    /// The graph of the steps that a walk takes, unless it has more than `most` different ones.
    pub(crate) fn of_walk(vertices: usize, walk: &[Vertex], most: usize) -> Option<Self> {
        let steps = walk.windows(2).map(|step| (step[0], step[1]));
        let graph = if vertices <= DENSE_VERTICES {
            let mut seen = vec![false; vertices * vertices];
            steps.for_each(|(from, to)| seen[usize::from(from) * vertices + usize::from(to)] = true);
            let edges = seen.iter().enumerate().filter(|(_, seen)| **seen);
            Self::new(
                vertices,
                edges.map(|(edge, _)| ((edge / vertices) as Vertex, (edge % vertices) as Vertex)),
            )
        } else {
            let mut seen = HashSet::with_hasher(FixedState::default());
            for step in steps {
                if seen.insert(step) && seen.len() > most {
                    return None;
                }
            }
            Self::new(vertices, seen)
        };
        (graph.edges().len() <= most).then_some(graph)
    }

    pub(crate) fn len(&self) -> usize {
        self.bounds.len() - 1
    }

    pub(crate) fn vertices(&self) -> impl Iterator<Item = Vertex> + Clone + use<> {
        (0..self.len()).map(|vertex| vertex as Vertex)
    }

    #[inline]
    pub(crate) fn successors(&self, vertex: Vertex) -> &[Vertex] {
        let vertex = usize::from(vertex);
        &self.targets[self.bounds[vertex] as usize..self.bounds[vertex + 1] as usize]
    }

    /// The target of every edge.
    pub(crate) fn edges(&self) -> &[Vertex] {
        &self.targets
    }

    /// The number of edges out of each vertex, if all have the same.
    pub(crate) fn regular_degree(&self) -> Option<usize> {
        Some(self.targets.len() / self.len())
            .filter(|&degree| self.vertices().all(|vertex| self.successors(vertex).len() == degree))
    }

    fn pairs(&self) -> impl Iterator<Item = (Vertex, Vertex)> {
        self.vertices().flat_map(|from| self.successors(from).iter().map(move |&to| (from, to)))
    }

    #[inline]
    pub(crate) fn has_edge(&self, from: Vertex, to: Vertex) -> bool {
        usize::from(from) < self.len() && self.successors(from).binary_search(&to).is_ok()
    }

    /// Whether every row of a sequence is a vertex, and every step an edge.
    pub(crate) fn has_walk(&self, walk: &[Vertex]) -> bool {
        walk.first().is_none_or(|&first| usize::from(first) < self.len())
            && walk.windows(2).all(|step| self.has_edge(step[0], step[1]))
    }

    pub(crate) fn reversed(&self) -> Self {
        Self::new(self.len(), self.pairs().map(|(from, to)| (to, from)))
    }

    pub(crate) fn write(&self, stream: &mut BitWriter) {
        stream.write_gamma(self.len() as u32 - 1);
        for vertex in self.vertices() {
            stream.write_set(
                &self.successors(vertex).iter().map(|&to| to.into()).collect::<Vec<_>>(),
                self.len() as u32,
            );
        }
    }

    /// Reads a graph of one to `most` vertices.
    pub(crate) fn read(stream: &mut BitReader<'_>, most: usize) -> Result<Self> {
        check!(most > 0, "its column has no labels");
        let vertices = stream.read_gamma(most as u32 - 1)? + 1;
        let mut set = Vec::new();
        let mut graph = Self { bounds: vec![0], targets: Vec::new() };
        for _ in 0..vertices {
            stream.read_set(vertices, &mut set)?;
            check!(graph.targets.len() + set.len() <= MAX_EDGES, "its graph has more than {MAX_EDGES} edges");
            graph.targets.extend(set.iter().map(|&to| to as Vertex));
            graph.bounds.push(graph.targets.len() as u32);
        }
        Ok(graph)
    }
}
