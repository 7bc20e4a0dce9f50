//! Chooses the states and the steps that a picture shows.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use super::flow::{Flow, FlowStep, StateLabel};
use crate::terminal::{count, escape};

/// Longer labels are cut.
const LABEL_CHARS: usize = 60;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum NodeKind {
    State,
    Null,
    Start,
    End,
}

pub(super) struct PictureNode {
    /// One line with no control characters.
    pub(super) label: String,
    pub(super) kind: NodeKind,
}

pub(super) struct PictureEdge {
    pub(super) from: usize,
    pub(super) to: usize,
    count: u64,
    pub(super) label: String,
    /// Whether it is a step, and not the start or the end of some entities.
    pub(super) is_step: bool,
    /// Whether it is the way by which the flow from the start first reaches its state.
    is_trunk: bool,
}

pub(super) struct Picture {
    /// The states, the busiest first. If there are any, the start and the end follow them.
    pub(super) nodes: Vec<PictureNode>,
    /// Those of the trunk in the order of the flow, and then the heaviest first. Drawing tools turn around the
    /// edge that closes a cycle, so this order puts the start above every state.
    pub(super) edges: Vec<PictureEdge>,
    heaviest: u64,
    all_states: usize,
    all_steps: u64,
    all_entities: u64,
}

impl Picture {
    /// The `top` states that the most steps enter or leave, and the steps between them.
    pub(super) fn new(Flow { steps, ends }: &Flow, top: usize) -> Self {
        let mut traffic = BTreeMap::<&StateLabel, u64>::new();
        for step in steps {
            step.ends.iter().for_each(|state| *traffic.entry(state).or_default() += step.count);
        }
        let mut states = Vec::from_iter(traffic.keys().copied());
        states.sort_by_key(|state| Reverse(traffic[state]));
        states.truncate(top);
        let numbers: HashMap<_, usize> = states.iter().copied().zip(0..).collect();

        let edge = |from, to, times: u64| PictureEdge {
            from,
            to,
            count: times,
            label: count(times),
            is_step: false,
            is_trunk: false,
        };
        let mut edges = Vec::new();
        for FlowStep { ends, count, mean } in steps {
            if let [Some(&from), Some(&to)] = ends.each_ref().map(|state| numbers.get(state)) {
                let mut step = PictureEdge { is_step: true, ..edge(from, to, *count) };
                step.label.extend(mean.iter().map(|mean| format!(" ({mean})")));
                edges.push(step);
            }
        }
        let (start, end) = (states.len(), states.len() + 1);
        for (number, state) in states.iter().enumerate() {
            edges.extend([edge(start, number, ends[*state][0]), edge(number, end, ends[*state][1])]);
        }
        edges.retain(|edge| edge.count > 0);
        edges.sort_by_key(|edge| (Reverse(edge.count), edge.from, edge.to));

        let node = |state: &&StateLabel| match state {
            Some(state) => PictureNode { label: label(state), kind: NodeKind::State },
            None => PictureNode { label: "NULL".to_owned(), kind: NodeKind::Null },
        };
        let marks = [("start", NodeKind::Start), ("end", NodeKind::End)]
            .map(|(label, kind)| PictureNode { label: label.to_owned(), kind });
        Self {
            nodes: states.iter().map(node).chain(marks.into_iter().filter(|_| !states.is_empty())).collect(),
            heaviest: edges.first().map_or(1, |edge| edge.count),
            edges: trunk_first(edges, start),
            all_states: traffic.len(),
            all_steps: steps.iter().map(|step| step.count).sum(),
            all_entities: ends.values().map(|[starts, _]| starts).sum(),
        }
    }

    /// Keeps about two edges for each state: the trunk, the heaviest way into and out of each, then the heaviest others.
    pub(super) fn thin(&mut self) {
        let mut heaviest = vec![[0; 2]; self.nodes.len()];
        for edge in self.edges.iter().filter(|edge| edge.from != edge.to) {
            for (node, way) in [(edge.from, 0), (edge.to, 1)] {
                heaviest[node][way] = edge.count.max(heaviest[node][way]);
            }
        }
        let is_needed = |edge: &PictureEdge| {
            let mut is_first = |node: usize, way: usize| {
                heaviest[node][way] == edge.count && std::mem::take(&mut heaviest[node][way]) > 0
            };
            edge.from != edge.to && (edge.is_trunk | is_first(edge.from, 0) | is_first(edge.to, 1))
        };
        let needed: Vec<bool> = self.edges.iter().map(is_needed).collect();
        let mut spare =
            (2 * self.nodes.len()).max(40).saturating_sub(needed.iter().filter(|&&is| is).count());
        let mut needed = needed.into_iter();
        self.edges.retain(|_| {
            needed.next() == Some(true) || spare.checked_sub(1).map(|left| spare = left).is_some()
        });
    }

    /// The numbers of its nodes, as the flow from the start reaches them.
    pub(super) fn flow_order(&self) -> Vec<usize> {
        let mut is_listed = vec![false; self.nodes.len()];
        let start = self.nodes.len().checked_sub(2);
        let reached = self.edges.iter().flat_map(|edge| [edge.from, edge.to]);
        let all = start.into_iter().chain(reached).chain(0..self.nodes.len());
        all.filter(|&node| !std::mem::replace(&mut is_listed[node], true)).collect()
    }

    /// The width of an edge's line, from 1 to 6.
    pub(super) fn width(&self, edge: &PictureEdge) -> f64 {
        1.0 + 5.0 * (edge.count as f64 / self.heaviest as f64).sqrt()
    }

    /// Says how much of the whole the picture shows.
    pub(super) fn caption(&self) -> String {
        let part = |shown: u64, all: u64| match shown == all {
            true => count(all),
            false => format!("{} of {}", count(shown), count(all)),
        };
        let shown = |is_shown: &dyn Fn(&PictureEdge) -> bool| {
            self.edges.iter().filter(|edge| is_shown(edge)).map(|edge| edge.count).sum()
        };
        let states = part(self.nodes.len().saturating_sub(2) as u64, self.all_states as u64);
        let steps = part(shown(&|edge| edge.is_step), self.all_steps);
        let starts = part(shown(&|edge| self.nodes[edge.from].kind == NodeKind::Start), self.all_entities);
        format!("{states} states, {steps} steps, {starts} starts")
    }
}

/// Grows a tree from the start, each time by the heaviest edge to a new state, and puts its edges first.
/// The edges come heaviest first.
fn trunk_first(mut edges: Vec<PictureEdge>, start: usize) -> Vec<PictureEdge> {
    let mut is_reached = vec![false; start + 2];
    let mut trunk = Vec::new();
    is_reached[start] = true;
    while let Some(next) = edges.iter().position(|edge| is_reached[edge.from] && !is_reached[edge.to]) {
        is_reached[edges[next].to] = true;
        trunk.push(PictureEdge { is_trunk: true, ..edges.remove(next) });
    }
    trunk.into_iter().chain(edges).collect()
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
