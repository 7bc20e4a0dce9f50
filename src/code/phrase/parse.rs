//! Cuts blocks into edges.

use std::hint::select_unpredictable;

use super::edges::{EdgeId, Edges, UNCODED};
use crate::code::Key;
use crate::code::trie::{NONE, Trie};

/// Costs are in these parts of a bit.
const SCALE: u16 = 4;
/// What a step costs beyond its bits, so that of two parses of one size the quicker wins.
const STEP_COST: u16 = 1;

pub(super) struct PhraseParser {
    trie: Trie,
    hub: u32,
    /// Each edge's cost, if blocks are cut into their cheapest edges and not their longest.
    costs: Option<Vec<u16>>,
}

/// The cheapest known way to spell a block up to some row.
#[derive(Clone, Copy)]
struct Arrival {
    cost: u32,
    /// The last edge, the row that it starts at, and whether an escape came before it.
    edge: EdgeId,
    from: u16,
    escaped: bool,
}

impl PhraseParser {
    /// A parser that takes the longest of all edges each time.
    pub(super) fn new(edges: &Edges) -> Self {
        let text = edges.spell();
        let mut trie = Trie::new(edges.vertices(), edges.len(), edges.hub()..edges.len() as EdgeId, |id| {
            let edge = &edges[id as usize];
            (edge.from, &text.keys[text.starts[id as usize] as usize..][..edge.rows.into()])
        });
        trie.offer(0..edges.len() as EdgeId);
        Self { trie, hub: edges.hub(), costs: None }
    }

    /// Uses only the edges that have a code from now on, and weighs their lengths if `cheapest` is set.
    pub(super) fn price(&mut self, lengths: &[u8], cheapest: bool) {
        let mut coded: Vec<EdgeId> =
            (0..lengths.len() as EdgeId).filter(|&id| lengths[id as usize] != UNCODED).collect();
        coded.sort_by_key(|&id| lengths[id as usize]);
        self.trie.offer(coded.into_iter());
        self.costs =
            cheapest.then(|| lengths.iter().map(|&len| SCALE * u16::from(len) + STEP_COST).collect());
    }

    /// Passes `visit` the edges that spell each block after its first row. A block's last edge may run
    /// past its end.
    pub(super) fn parse(&self, walk: &[Key], block_rows: usize, mut visit: impl FnMut(&[EdgeId])) {
        let mut path = Vec::new();
        let mut arrivals = Vec::new();
        for block in walk.chunks(block_rows) {
            path.clear();
            match &self.costs {
                Some(costs) => self.cheapest(block, costs, &mut arrivals, &mut path),
                None => self.longest(block, &mut path),
            }
            visit(&path);
        }
    }

    fn longest(&self, block: &[Key], path: &mut Vec<EdgeId>) {
        let mut done = 1;
        while done < block.len() {
            let state = u32::from(block[done - 1]);
            let (mut edge, mut rows) = self.trie.longest(state, &block[done..]);
            if edge == NONE {
                path.push(state);
                (edge, rows) = self.trie.longest(self.hub, &block[done..]);
            }
            path.push(edge);
            done += rows;
        }
    }

    /// A shortest path over the block's rows.
    fn cheapest(&self, block: &[Key], costs: &[u16], arrivals: &mut Vec<Arrival>, path: &mut Vec<EdgeId>) {
        arrivals.clear();
        arrivals.resize(block.len() + 1, Arrival { cost: u32::MAX, edge: NONE, from: 0, escaped: false });
        arrivals[1].cost = 0;
        let mut furthest = 1;
        for done in 1..block.len() {
            // Where a later row costs no more, going on from this one seldom wins. That keeps runs quick.
            let spent = arrivals[done].cost;
            let state = u32::from(block[done - 1]);
            if done < furthest && arrivals[furthest].cost <= spent {
                continue;
            }
            for (vertex, escaped) in [(state, false), (self.hub, true)] {
                let spent = spent + u32::from(costs[state as usize]) * u32::from(escaped);
                let mut reached = 0;
                self.trie.matches(vertex, &block[done..], |edge, rows| {
                    if edge != NONE {
                        let cost = spent + u32::from(costs[edge as usize]);
                        let arrival = &mut arrivals[done + rows];
                        *arrival = select_unpredictable(
                            cost < arrival.cost,
                            Arrival { cost, edge, from: done as u16, escaped },
                            *arrival,
                        );
                        reached = done + rows;
                    }
                });
                if reached > 0 {
                    furthest = furthest.max(reached);
                    break;
                }
            }
        }
        let mut row = block.len();
        while row > 1 {
            let Arrival { edge, from, escaped, .. } = arrivals[row];
            row = from.into();
            path.push(edge);
            path.extend(escaped.then(|| EdgeId::from(block[row - 1])));
        }
        path.reverse();
    }
}
