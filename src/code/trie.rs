//! A double-array trie of phrases, which finds those that rows start with by one load for each row.

use std::hint::select_unpredictable;

use super::Key;

/// The number of a phrase.
type PhraseId = u32;

pub(super) const NONE: u32 = u32::MAX;

/// A node's child for `key` is cell `children + key`, if that cell names the node as its parent.
#[derive(Clone, Copy)]
struct TrieCell {
    parent: u32,
    children: u32,
    /// The phrase that ends here.
    phrase: PhraseId,
}

const FREE: TrieCell = TrieCell { parent: NONE, children: 0, phrase: NONE };

/// Its first cells are the roots: one for each vertex or table.
pub(super) struct Trie {
    cells: Vec<TrieCell>,
    /// For each cell, the cheapest phrase that passes through it.
    cheapest: Vec<PhraseId>,
    /// The cell where each phrase ends.
    ends: Vec<u32>,
}

impl Trie {
    /// Builds the trie of phrases whose ids are below `end`. `spelling` gives the root and the keys of each. Call
    /// [`Self::offer`] before parsing.
    pub(super) fn new<'a>(
        roots: usize,
        end: usize,
        ids: impl Iterator<Item = PhraseId>,
        spelling: impl Fn(PhraseId) -> (u32, &'a [Key]),
    ) -> Self {
        let root = |id: PhraseId| spelling(id).0;
        let phrase = |id: PhraseId| spelling(id).1;
        // The first keys settle most comparisons, as one number.
        let head = |id: PhraseId| {
            (0..6).fold(u128::from(root(id)), |head, at| {
                head << 17 | phrase(id).get(at).map_or(0, |&key| u128::from(key) + 1)
            })
        };
        let mut order = Vec::from_iter(ids.map(|id| (head(id), id)));
        order.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| phrase(a.1).cmp(phrase(b.1))));
        let order = Vec::from_iter(order.into_iter().map(|(_, id)| id));

        let mut placer = CellPlacer::new(roots);
        let mut ends = vec![NONE; end];
        let roots = order.chunk_by(|&a, &b| root(a) == root(b));
        let mut pending: Vec<_> = roots.map(|ids| (root(ids[0]), 0, ids)).collect();
        let mut keys = Vec::new();
        let mut branches = Vec::new();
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

    /// Sets the phrases that parsing may use, cheapest first.
    pub(super) fn offer(&mut self, cheapest_first: impl Iterator<Item = PhraseId>) {
        self.cells.iter_mut().for_each(|cell| cell.phrase = NONE);
        self.cheapest.clear();
        self.cheapest.resize(self.cells.len(), NONE);
        for phrase in cheapest_first {
            let mut node = self.ends[phrase as usize] as usize;
            if let Some(cell) = self.cells.get_mut(node).filter(|cell| cell.phrase == NONE) {
                cell.phrase = phrase;
            }
            while self.cheapest.get(node) == Some(&NONE) {
                self.cheapest[node] = phrase;
                node = self.cells[node].parent as usize;
            }
        }
    }

    /// The longest phrase that `keys` start with, or [`NONE`], and its rows.
    #[inline(always)]
    pub(super) fn longest(&self, root: u32, keys: &[Key]) -> (PhraseId, usize) {
        let mut best = (NONE, 0);
        self.matches(root, keys, |id, rows| best = select_unpredictable(id == NONE, best, (id, rows)));
        best
    }

    /// Follows `keys` from a root for as long as some phrase does. At each row it passes `visit` the phrase
    /// that ends there, or [`NONE`], and the rows so far. The last key may also be within a longer phrase.
    #[inline(always)]
    pub(super) fn matches(&self, root: u32, keys: &[Key], mut visit: impl FnMut(PhraseId, usize)) {
        let mut node = root;
        let mut children = self.cells[root as usize].children;
        for (matched, &key) in keys.iter().enumerate() {
            let child = children.wrapping_add(key.into());
            let Some(cell) = self.cells.get(child as usize).filter(|cell| cell.parent == node) else {
                return;
            };
            visit(cell.phrase, matched + 1);
            node = child;
            children = cell.children;
        }
        visit(self.cheapest[node as usize], keys.len());
    }
}

/// Finds room in the array for each node's children.
struct CellPlacer {
    cells: Vec<TrieCell>,
    /// No cell before this one is free.
    first_free: usize,
    /// Where the search for several children starts. It only moves on, which bounds the total search.
    frontier: usize,
}

impl CellPlacer {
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
