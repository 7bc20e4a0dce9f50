//! The block length, tree and groups of one component: their stored form, and the tables built from them.

use super::ends::FreeWalks;
use super::layout::ComponentLayout;
use super::ranked::RankTables;
use super::ranker::{MAX_RANKED_VERTICES, Ranker, RankerShape};
use super::steered::{FreeSteps, SteeringTables};
use super::survey::ComponentSurvey;
use super::two_way::TwoWay;
use crate::error::{Result, check};
use crate::graph::Component;
use crate::succinct::{BitReader, BitWriter};

/// The memory that all tables of one model may take.
pub(super) const TABLE_BYTES: usize = 64 << 20;
/// The memory that one B-way split may take, unless the caller says otherwise.
pub(crate) const DEFAULT_SPLIT_BYTES: usize = 1 << 20;
/// The most steps that one rank covers. It binds only on graphs with very few walks.
pub(super) const MAX_STEPS: usize = 1 << STEPS_BITS;
const STEPS_BITS: u32 = 10;
/// The bits in the rank of half a block. Half of them go to its group, and a block's symbol fits a word.
pub(super) const HALF_RANK_BITS: u32 = 50;
const WEIGHT_BITS: u32 = HALF_RANK_BITS / 2;
/// A layout that wastes fewer bits for each step than this, a quarter of a bit in 2^20 steps, is good enough.
pub(super) const NEGLIGIBLE_WASTE: f64 = 0.25 / (1 << 20) as f64;

/// What a model stores for each component in which a walk has choices.
#[derive(Clone, Debug)]
pub(super) enum Design {
    /// Every row is a milestone.
    Unblocked,
    Plain(RankerShape),
    /// The shape of half a block, and each vertex's numbers of incoming and outgoing groups.
    Bundled(RankerShape, Vec<(u32, u32)>),
    /// The shape of a block's closing steps, and the free steps before them.
    Steered(RankerShape, FreeSteps),
}

/// The tables of a component.
pub(super) enum ComponentTables {
    Ranked(RankTables),
    Steered(SteeringTables),
}

impl ComponentTables {
    /// The bits for each step of a long walk.
    pub(super) fn rate(&self) -> f64 {
        match self {
            Self::Ranked(ranking) => ranking.layout.rate(),
            Self::Steered(steering) => steering.rate(),
        }
    }
}

/// What limits the choice of a design.
#[derive(Clone, Copy)]
pub(super) struct DesignLimits {
    /// The memory that one B-way split may take.
    pub(super) split_bytes: usize,
    /// Whether only the paper's own layouts may be used.
    pub(super) paper_only: bool,
}

impl Design {
    /// The quickest design that wastes next to nothing, or else the one that wastes least, with its tables.
    /// `None` if those cannot fit `budget`.
    pub(super) fn choose(
        component: &Component,
        limits: DesignLimits,
        budget: &mut usize,
    ) -> Option<(Self, ComponentTables)> {
        let graph = &component.graph;
        let size = component.members.len();
        let build = |design: Self, mut left: usize| {
            design.build(component, &mut left).map(|tables| (design, tables, left))
        };
        let mut best = None;
        if graph.edges().len() == size * size {
            best = build(Self::Unblocked, *budget);
        } else if size <= MAX_RANKED_VERTICES && 3 * TwoWay::bytes(size) <= *budget {
            let survey = ComponentSurvey::new(component, limits.split_bytes.min(*budget / 8));
            let allowed = |design: &Self| !(limits.paper_only && matches!(design, Self::Steered(..)));
            for built in survey.designs().filter(allowed).filter_map(|design| build(design, *budget)) {
                let rate = built.1.rate();
                best = best.filter(|best: &(_, ComponentTables, _)| best.1.rate() <= rate).or(Some(built));
                if rate - survey.least_rate <= NEGLIGIBLE_WASTE {
                    break;
                }
            }
        }
        let (design, tables, left) = best?;
        *budget = left;
        Some((design, tables))
    }

    /// Builds the tables and takes their memory from `budget`, unless it runs out or a count overflows.
    pub(super) fn build(&self, component: &Component, budget: &mut usize) -> Option<ComponentTables> {
        let graph = &component.graph;
        let size = component.members.len();
        let period = component.classes.len();
        let (steps, weights, bytes): (_, &[_], _) = match self {
            Self::Unblocked => (1, &[], 0),
            Self::Plain(shape) => (shape.steps, &[], 0),
            Self::Bundled(half, weights) => (2 * half.steps, weights, TwoWay::bytes(size)),
            Self::Steered(..) => (1, &[], SteeringTables::BYTES),
        };
        if steps % period != 0 {
            return None;
        }
        *budget = budget.checked_sub(bytes + 16 * size * (steps + 8) + 4 * graph.edges().len())?;
        let ranker = match self {
            Self::Unblocked => None,
            Self::Plain(shape) | Self::Bundled(shape, _) => Some(Ranker::new(graph, *shape, budget)?),
            Self::Steered(shape, run) => {
                return SteeringTables::new(graph, *run, Ranker::new(graph, *shape, budget)?)
                    .map(ComponentTables::Steered);
            }
        };
        Some(ComponentTables::Ranked(RankTables {
            layout: ComponentLayout::new(component, ranker, weights)?,
            heads: FreeWalks::new(graph.reversed(), steps / 2)?,
            tails: FreeWalks::new(graph.clone(), steps / 2)?,
        }))
    }

    pub(super) fn write(&self, stream: &mut BitWriter) {
        let (kind, shape) = match self {
            Self::Unblocked => return stream.write(0, 2),
            Self::Plain(shape) => (1, shape),
            Self::Bundled(shape, _) => (2, shape),
            Self::Steered(shape, _) => (3, shape),
        };
        let mut fields = vec![(shape.steps, STEPS_BITS), (shape.leaf_steps, 3), (shape.arity, 3)];
        match self {
            Self::Bundled(_, weights) => fields.extend(
                weights.iter().flat_map(|&(t, s)| [t, s]).map(|groups| (groups as usize, WEIGHT_BITS)),
            ),
            Self::Steered(_, run) => fields.extend([(run.words, 4), (run.word_steps, 6)]),
            _ => {}
        }
        stream.write(kind, 2);
        fields.into_iter().for_each(|(value, width)| stream.write(value as u64 - 1, width));
    }

    pub(super) fn read(stream: &mut BitReader<'_>, vertices: usize) -> Result<Self> {
        let kind = stream.read(2);
        if kind == 0 {
            return Ok(Self::Unblocked);
        }
        let mut field = |width: u32| stream.read(width) as usize + 1;
        let shape = RankerShape { steps: field(STEPS_BITS), leaf_steps: field(3), arity: field(3) };
        check!(shape.arity >= 2, "it has an arity of 1");
        Ok(match kind {
            1 => Self::Plain(shape),
            2 => Self::Bundled(
                shape,
                (0..vertices).map(|_| (field(WEIGHT_BITS) as u32, field(WEIGHT_BITS) as u32)).collect(),
            ),
            _ => Self::Steered(shape, FreeSteps { words: field(4), word_steps: field(6) }),
        })
    }
}
