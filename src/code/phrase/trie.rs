//! A double-array trie of phrases, which finds the edges that rows start with by one load for each row.

use super::edges::{EdgeId, Edges};
use crate::code::Key;

pub(super) const NONE: u32 = u32::MAX;

/// A node's child for `key` is cell `children + key`, if that cell names the node as its parent.
#[derive(Clone, Copy)]
struct Cell {
    parent: u32,
    children: u32,
    /// The edge whose phrase ends here.
    edge: EdgeId,
}

const FREE: Cell = Cell { parent: NONE, children: 0, edge: NONE };

/// Cell `v` is the root of vertex `v`'s phrases.
pub(super) struct Trie {
    cells: Vec<Cell>,
    /// For each cell, the cheapest edge whose phrase passes through it.
    cheapest: Vec<EdgeId>,
    /// The cell where each edge's phrase ends.
    ends: Vec<u32>,
}

impl Trie {
    /// Builds the trie of all phrases. Call [`Self::offer`] before parsing.
    pub(super) fn new(edges: &Edges) -> Self {
        let text = edges.spell();
        let phrase =
            |id: EdgeId| &text.keys[text.starts[id as usize] as usize..][..edges[id as usize].rows.into()];
        let mut order: Vec<EdgeId> = (edges.hub()..edges.len() as EdgeId).collect();
        order.sort_unstable_by_key(|&id| (edges[id as usize].from, phrase(id)));

        let mut placer = Placer::new(edges.vertices());
        let mut ends = vec![NONE; edges.len()];
        let roots = order.chunk_by(|&a, &b| edges[a as usize].from == edges[b as usize].from);
        let mut pending: Vec<_> = roots.map(|ids| (edges[ids[0] as usize].from, 0, ids)).collect();
        let (mut keys, mut branches) = (Vec::new(), Vec::new());
        while let Some((node, depth, ids)) = pending.pop() {
            let (ending, longer) =
                ids.split_at(ids.iter().take_while(|&&id| phrase(id).len() == depth).count());
            ending.iter().for_each(|&id| ends[id as usize] = node);
            branches.clear();
            branches.extend(longer.chunk_by(|&a, &b| phrase(a)[depth] == phrase(b)[depth]));
            keys.clear();
            keys.extend(branches.iter().map(|ids| u32::from(phrase(ids[0])[depth])));
            let children = placer.place(node, &keys);
            pending.extend(
                keys.iter().zip(&branches).map(|(&key, &ids)| (children.wrapping_add(key), depth + 1, ids)),
            );
        }
        Self { cheapest: Vec::new(), cells: placer.cells, ends }
    }

    /// Sets the edges that parsing may use, cheapest first. They must include all the hub's single steps.
    pub(super) fn offer(&mut self, cheapest_first: impl Iterator<Item = EdgeId>) {
        self.cells.iter_mut().for_each(|cell| cell.edge = NONE);
        self.cheapest.clear();
        self.cheapest.resize(self.cells.len(), NONE);
        for edge in cheapest_first {
            let mut node = self.ends[edge as usize] as usize;
            if let Some(cell) = self.cells.get_mut(node).filter(|cell| cell.edge == NONE) {
                cell.edge = edge;
            }
            while self.cheapest.get(node) == Some(&NONE) {
                self.cheapest[node] = edge;
                node = self.cells[node].parent as usize;
            }
        }
    }

    /// Follows `keys` from a vertex for as long as some phrase does. At each row it passes `visit` the edge
    /// that ends there, or [`NONE`], and the rows so far. The last key may also be within a longer phrase.
    #[inline(always)]
    pub(super) fn matches(&self, vertex: u32, keys: &[Key], mut visit: impl FnMut(EdgeId, usize)) {
        let (mut node, mut children) = (vertex, self.cells[vertex as usize].children);
        for (matched, &key) in keys.iter().enumerate() {
            let child = children.wrapping_add(key.into());
            let Some(cell) = self.cells.get(child as usize).filter(|cell| cell.parent == node) else {
                return;
            };
            visit(cell.edge, matched + 1);
            (node, children) = (child, cell.children);
        }
        visit(self.cheapest[node as usize], keys.len());
    }
}

/// Finds room in the array for each node's children.
struct Placer {
    cells: Vec<Cell>,
    /// No cell before this one is free.
    first_free: usize,
    /// Where the search for several children starts. It only moves on, which bounds the total search.
    frontier: usize,
}

impl Placer {
    fn new(roots: usize) -> Self {
        Self { cells: vec![FREE; roots], first_free: roots, frontier: roots }
    }

    fn is_free(&self, cell: usize) -> bool {
        self.cells.get(cell).is_none_or(|cell| cell.parent == NONE)
    }

    /// Takes cells for the children of `node`, whose keys ascend, and returns its `children`.
    fn place(&mut self, node: u32, keys: &[u32]) -> u32 {
        let Some(&first_key) = keys.first() else { return 0 };
        while !self.is_free(self.first_free) {
            self.first_free += 1;
        }
        let cell_of = |first: usize, key: u32| first + (key - first_key) as usize;
        let mut first = self.first_free;
        if keys.len() > 1 {
            let start = self.frontier.max(first);
            first = start;
            while !keys.iter().all(|&key| self.is_free(cell_of(first, key))) {
                first += 1 + (first - start) / 16;
            }
            self.frontier = start + (first - start) / 4;
        }
        let end = cell_of(first, keys[keys.len() - 1]) + 1;
        self.cells.resize(end.max(self.cells.len()), FREE);
        keys.iter().for_each(|&key| self.cells[cell_of(first, key)].parent = node);
        self.cells[node as usize].children = (first as u32).wrapping_sub(first_key);
        self.cells[node as usize].children
    }
}
