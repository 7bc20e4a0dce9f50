//! Strongly connected components, and their periods.

use std::collections::VecDeque;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use super::{Graph, Vertex};

/// A largest set of vertices that can all reach one another. A walk that leaves it never comes back.
#[derive(Debug)]
pub(crate) struct Component {
    /// Its vertices, in ascending order. Everything else here numbers them by their position in this list.
    pub(crate) members: Vec<Vertex>,
    /// The edges within it.
    pub(crate) graph: Graph,
    /// The vertices of each of its `p` classes, where `p` is its period: the greatest common divisor of the
    /// lengths of its cycles, or 1 if it has none. Vertex 0 is in class 0, and every step goes to the next class.
    pub(crate) classes: Vec<Vec<Vertex>>,
    /// Each vertex's class, and its position in that class.
    pub(crate) places: Vec<(Vertex, Vertex)>,
    /// The other components that its edges lead to, in ascending order.
    pub(crate) exits: Vec<Vertex>,
}

/// The components of a graph, in the order of their first vertices.
#[derive(Debug)]
pub(crate) struct Components {
    pub(crate) list: Vec<Component>,
    /// Each vertex's component, and its position among that component's members.
    pub(crate) places: Vec<(Vertex, Vertex)>,
}

impl Components {
    pub(crate) fn of(graph: &Graph) -> Self {
        let mut linked = DiGraph::<(), ()>::with_capacity(graph.len(), graph.edges().len());
        graph.vertices().for_each(|_| _ = linked.add_node(()));
        linked.extend_with_edges(graph.pairs().map(|(from, to)| (u32::from(from), u32::from(to))));
        let members = |nodes: Vec<NodeIndex>| {
            let mut members: Vec<Vertex> = nodes.into_iter().map(|node| node.index() as Vertex).collect();
            members.sort_unstable();
            members
        };
        let mut sets: Vec<Vec<Vertex>> = kosaraju_scc(&linked).into_iter().map(members).collect();
        sets.sort_unstable();
        let places = places(&sets, graph.len());
        Self {
            list: sets.into_iter().map(|members| Component::new(graph, members, &places)).collect(),
            places,
        }
    }
}

/// For each vertex, which of `sets` holds it and where.
fn places(sets: &[Vec<Vertex>], vertices: usize) -> Vec<(Vertex, Vertex)> {
    let mut places = vec![(0, 0); vertices];
    for (set, members) in sets.iter().enumerate() {
        members
            .iter()
            .enumerate()
            .for_each(|(at, &vertex)| places[usize::from(vertex)] = (set as Vertex, at as Vertex));
    }
    places
}

impl Component {
    fn new(whole: &Graph, members: Vec<Vertex>, where_is: &[(Vertex, Vertex)]) -> Self {
        let own = where_is[usize::from(members[0])].0;
        let mut edges = Vec::new();
        let mut exits = Vec::new();
        for (from, &vertex) in members.iter().enumerate() {
            for &(component, to) in whole.successors(vertex).iter().map(|&to| &where_is[usize::from(to)]) {
                if component == own { edges.push((from as Vertex, to)) } else { exits.push(component) }
            }
        }
        exits.sort_unstable();
        exits.dedup();
        let graph = Graph::new(members.len(), edges);
        let classes = classes(&graph);
        Self { places: places(&classes, members.len()), members, graph, classes, exits }
    }

    /// Whether it has no edge, so that a walk spends exactly one row in it.
    pub(crate) fn is_passing(&self) -> bool {
        self.graph.edges().is_empty()
    }

    /// Whether a walk within it has no choice: it is one cycle, or one vertex.
    pub(crate) fn is_forced(&self) -> bool {
        self.graph.edges().len() <= self.graph.len()
    }
}

/// Two walks to one vertex differ in length by a multiple of the period, and such differences determine it.
fn classes(graph: &Graph) -> Vec<Vec<Vertex>> {
    let mut depths = vec![None; graph.len()];
    let mut queue = VecDeque::from([(0, 0usize)]);
    let mut period = 0;
    depths[0] = Some(0);
    while let Some((from, depth)) = queue.pop_front() {
        for &to in graph.successors(from) {
            let known = *depths[usize::from(to)].get_or_insert_with(|| {
                queue.push_back((to, depth + 1));
                depth + 1
            });
            period = gcd(period, depth + 1 - known);
        }
    }
    let mut classes = vec![Vec::new(); period.max(1)];
    graph
        .vertices()
        .zip(depths.into_iter().flatten())
        .for_each(|(vertex, depth)| classes[depth % period.max(1)].push(vertex));
    classes
}

fn gcd(a: usize, b: usize) -> usize {
    if b == 0 { a } else { gcd(b, a % b) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_components_periods_and_exits() {
        // 5 leads to a square with a chord that keeps it bipartite, which leads to a loop and to a dead end.
        let edges = [(5, 0), (0, 1), (1, 2), (2, 3), (3, 0), (1, 0), (2, 4), (4, 4), (3, 6)];
        let components = Components::of(&Graph::new(7, edges)).list;
        let summary: Vec<_> = components
            .iter()
            .map(|c| (c.members.clone(), c.classes.len(), c.exits.clone(), c.is_passing()))
            .collect();
        let expected = [
            (vec![0, 1, 2, 3], 2, vec![1, 3], false),
            (vec![4], 1, vec![], false),
            (vec![5], 1, vec![0], true),
            (vec![6], 1, vec![], true),
        ];
        assert_eq!(summary, expected);
        assert_eq!(components[0].classes, [[0, 2], [1, 3]]);
    }
}
