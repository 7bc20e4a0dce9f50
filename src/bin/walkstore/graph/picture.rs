//! Chooses the states and the steps that a picture shows.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use crate::terminal::{count, escape};

/// Longer labels are cut.
const LABEL_CHARS: usize = 60;

/// How often one state follows another. `None` is NULL.
pub(super) struct Step {
    pub(super) ends: [Option<String>; 2],
    pub(super) count: u64,
}

pub(super) struct Node {
    /// One line with no control characters.
    pub(super) label: String,
    pub(super) is_null: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) count: u64,
}

pub(super) struct Picture {
    /// The busiest first.
    pub(super) nodes: Vec<Node>,
    /// The heaviest first.
    pub(super) edges: Vec<Edge>,
    all_states: usize,
    all_steps: u64,
}

impl Picture {
    /// The `top` states that the most steps enter or leave, and the steps between them.
    pub(super) fn new(steps: &[Step], top: usize) -> Self {
        let mut traffic = BTreeMap::<_, u64>::new();
        for step in steps {
            step.ends.iter().for_each(|state| *traffic.entry(state.as_deref()).or_default() += step.count);
        }
        let mut states = Vec::from_iter(traffic.keys().copied());
        states.sort_by_key(|state| Reverse(traffic[state]));
        states.truncate(top);
        let numbers: HashMap<_, usize> = states.iter().copied().zip(0..).collect();
        let edge = |step: &Step| {
            let [from, to] = step.ends.each_ref().map(|state| numbers.get(&state.as_deref()).copied());
            Some(Edge { from: from?, to: to?, count: step.count })
        };
        let mut edges: Vec<Edge> = steps.iter().filter_map(edge).collect();
        edges.sort_by_key(|edge| (Reverse(edge.count), edge.from, edge.to));
        let node = |state: &Option<&str>| Node {
            label: state.map_or("NULL".to_owned(), label),
            is_null: state.is_none(),
        };
        let all_steps = steps.iter().map(|step| step.count).sum();
        Self { nodes: states.iter().map(node).collect(), edges, all_states: traffic.len(), all_steps }
    }

    /// Keeps about two edges for each state: the heaviest way into and out of each, then the heaviest others.
    pub(super) fn thin(&mut self) {
        let mut joined = vec![[false; 2]; self.nodes.len()];
        let mut is_first = |edge: &Edge| {
            let mut first = |node: usize, way: usize| !std::mem::replace(&mut joined[node][way], true);
            edge.from != edge.to && (first(edge.from, 0) | first(edge.to, 1))
        };
        let needed: Vec<bool> = self.edges.iter().map(&mut is_first).collect();
        let mut spare =
            (2 * self.nodes.len()).max(32).saturating_sub(needed.iter().filter(|&&is| is).count());
        let mut needed = needed.into_iter();
        self.edges.retain(|_| {
            needed.next() == Some(true) || spare.checked_sub(1).map(|left| spare = left).is_some()
        });
    }

    /// The width of an edge's line, from 1 to 6.
    pub(super) fn width(&self, edge: &Edge) -> f64 {
        1.0 + 5.0 * (edge.count as f64 / self.edges[0].count as f64).sqrt()
    }

    /// Says how much of the whole the picture shows.
    pub(super) fn caption(&self) -> String {
        let part = |shown: u64, all: u64| match shown == all {
            true => count(all),
            false => format!("{} of {}", count(shown), count(all)),
        };
        let states = part(self.nodes.len() as u64, self.all_states as u64);
        format!(
            "{states} states, {} steps",
            part(self.edges.iter().map(|edge| edge.count).sum(), self.all_steps)
        )
    }
}

fn label(state: &str) -> String {
    // XML has no way to write these two.
    let text = escape(state).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    match text.char_indices().nth(LABEL_CHARS) {
        _ if text.is_empty() => "\"\"".to_owned(),
        Some((cut, _)) => format!("{}…", &text[..cut]),
        None => text,
    }
}
