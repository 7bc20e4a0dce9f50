//! The vertices and edges of a phrase model, and the rows that each edge emits.

use crate::code::Key;

/// An edge's position in [`Edges`].
pub(super) type EdgeId = u32;

/// The length of an edge that has no code, and exists only as a part of longer phrases.
pub(super) const UNCODED: u8 = u8::MAX;

/// Those of `ids` that have a code, each with its length.
pub(super) fn coded<'a>(ids: &'a [EdgeId], lengths: &'a [u8]) -> impl Iterator<Item = (EdgeId, u8)> + 'a {
    ids.iter().map(|&id| (id, lengths[id as usize])).filter(|&(_, len)| len != UNCODED)
}

/// The states come first, then any vertices that also remember earlier rows, and last the hub.
pub(super) type PhraseVertex = u32;

/// The most rows in a phrase.
pub(super) const MAX_PHRASE_ROWS: usize = u8::MAX as usize;
/// The most edges that a model may have beyond its escapes and the hub's single steps.
pub(super) const MAX_LEARNED_EDGES: usize = 1 << 18;
/// The most rows in all phrases together. Readers spell them out, however few bits describe them.
pub(super) const MAX_JOINED_ROWS: usize = 1 << 23;

#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    pub(super) from: PhraseVertex,
    pub(super) to: PhraseVertex,
    /// The length of its phrase: 0 for an escape and 1 for a single step.
    pub(super) rows: u8,
    /// For a longer phrase, the two earlier edges that it joins.
    pub(super) parts: [EdgeId; 2],
}

impl Edge {
    pub(super) fn is_joined(&self) -> bool {
        self.rows > 1
    }
}

/// A model's edges. With `k` vertices before the hub, edge `v` is the escape of vertex `v`, edge `k + v` is
/// the hub's step to `v`, and the learned edges follow.
#[derive(Clone, Debug)]
pub(super) struct Edges {
    states: usize,
    /// The state that each vertex but the hub emits.
    emits: Vec<Key>,
    list: Vec<Edge>,
    joined_rows: usize,
    out: ByVertex,
}

impl std::ops::Deref for Edges {
    type Target = [Edge];

    fn deref(&self) -> &[Edge] {
        &self.list
    }
}

impl Edges {
    /// The escapes and hub steps of a vertex for each state, and of further ones that emit `extra`.
    pub(super) fn new(states: usize, extra: &[Key]) -> Self {
        let emits: Vec<Key> = (0..states).map(|state| state as Key).chain(extra.iter().copied()).collect();
        let hub = emits.len() as PhraseVertex;
        let out = ByVertex::new(emits.len() + 1);
        let mut edges = Self { states, emits, list: Vec::new(), joined_rows: 0, out };
        (0..hub).for_each(|from| _ = edges.add(Edge { from, to: hub, rows: 0, parts: [0; 2] }));
        (0..hub).for_each(|to| _ = edges.add_step(hub, to));
        edges
    }

    pub(super) fn states(&self) -> usize {
        self.states
    }

    /// The state that each vertex but the hub emits.
    pub(super) fn emits(&self) -> &[Key] {
        &self.emits
    }

    pub(super) fn hub(&self) -> PhraseVertex {
        self.emits.len() as PhraseVertex
    }

    /// The number of vertices, counting the hub.
    pub(super) fn vertices(&self) -> usize {
        self.emits.len() + 1
    }

    /// The edges out of each vertex, in ascending order. An escape is always the first.
    pub(super) fn out(&self) -> &ByVertex {
        &self.out
    }

    /// The first learned edge. Those before it are in every model, and always have a code.
    pub(super) fn first_learned(&self) -> usize {
        2 * self.emits.len()
    }

    pub(super) fn learned(&self) -> usize {
        self.list.len() - self.first_learned()
    }

    /// The rows of all joined edges together.
    pub(super) fn joined_rows(&self) -> usize {
        self.joined_rows
    }

    pub(super) fn reserve(&mut self, edges: usize) {
        self.list.reserve(edges);
        self.out.ids.reserve(3 * edges);
    }

    #[inline]
    pub(super) fn add_step(&mut self, from: PhraseVertex, to: PhraseVertex) -> EdgeId {
        self.add(Edge { from, to, rows: 1, parts: [0; 2] })
    }

    /// Whether two edges can be joined into one.
    #[inline]
    pub(super) fn can_join(&self, parts: [EdgeId; 2]) -> bool {
        let [first, second] = parts.map(|id| &self[id as usize]);
        first.to == second.from
            && first.rows > 0
            && second.rows > 0
            && first
                .rows
                .checked_add(second.rows)
                .is_some_and(|rows| self.joined_rows + usize::from(rows) <= MAX_JOINED_ROWS)
    }

    #[inline]
    pub(super) fn join(&mut self, parts: [EdgeId; 2]) -> EdgeId {
        debug_assert!(self.can_join(parts));
        let [first, second] = parts.map(|id| self[id as usize]);
        self.joined_rows += usize::from(first.rows + second.rows);
        self.add(Edge { from: first.from, to: second.to, rows: first.rows + second.rows, parts })
    }

    #[inline]
    fn add(&mut self, edge: Edge) -> EdgeId {
        let id = self.list.len() as EdgeId;
        self.list.push(edge);
        self.out.push(edge.from, id);
        id
    }

    /// Spells out every phrase, as the vertices that it passes.
    pub(super) fn spell(&self) -> EdgeText {
        let mut keys: Vec<Key> = (0..self.hub()).map(|vertex| vertex as Key).collect();
        let mut starts: Vec<u32> = Vec::with_capacity(self.len());
        for edge in &self.list {
            if !edge.is_joined() {
                starts.push(if edge.rows == 0 { 0 } else { edge.to });
                continue;
            }
            starts.push(keys.len() as u32);
            for part in edge.parts.map(|id| id as usize) {
                let start = starts[part] as usize;
                keys.extend_from_within(start..start + usize::from(self[part].rows));
            }
        }
        EdgeText { keys, starts }
    }
}

/// A growing list of edges for each vertex. The lists share one allocation, as a model can have thousands.
#[derive(Clone, Debug)]
pub(super) struct ByVertex {
    /// Each list's start and length. A list has room for the next power of two, and at least four.
    lists: Vec<(u32, u32)>,
    ids: Vec<EdgeId>,
}

impl ByVertex {
    const LEAST_ROOM: u32 = 4;

    fn new(vertices: usize) -> Self {
        let lists = (0..vertices as u32).map(|vertex| (vertex * Self::LEAST_ROOM, 0)).collect();
        Self { lists, ids: vec![0; vertices * Self::LEAST_ROOM as usize] }
    }

    #[inline]
    fn push(&mut self, vertex: PhraseVertex, id: EdgeId) {
        let (start, len) = &mut self.lists[vertex as usize];
        if *len >= Self::LEAST_ROOM && len.is_power_of_two() {
            let moved = self.ids.len();
            self.ids.extend_from_within(*start as usize..(*start + *len) as usize);
            self.ids.resize(moved + 2 * *len as usize, 0);
            *start = moved as u32;
        }
        self.ids[(*start + *len) as usize] = id;
        *len += 1;
    }

    #[inline]
    pub(super) fn of(&self, vertex: PhraseVertex) -> &[EdgeId] {
        let (start, len) = self.lists[vertex as usize];
        &self.ids[start as usize..(start + len) as usize]
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &[EdgeId]> {
        (0..self.lists.len() as PhraseVertex).map(|vertex| self.of(vertex))
    }
}

/// The rows of all phrases. It starts with every vertex in order, which single steps point into.
pub(super) struct EdgeText {
    pub(super) keys: Vec<Key>,
    /// Where each edge's phrase starts in `keys`.
    pub(super) starts: Vec<u32>,
}
