//! The questions about the rows of each entity, a file for each. Each reads its rows once, in order.

mod funnel;
mod matches;
mod paths;
mod pattern;
mod runs;
mod state_at;
mod transitions;

/// All of them, for those who find a question by its name.
#[cfg(feature = "datafusion")]
pub(crate) const QUESTIONS: &[super::QuestionKind] = {
    use super::QuestionKind;
    &[
        QuestionKind::of::<funnel::Funnel>(),
        QuestionKind::of::<matches::Matches>(),
        QuestionKind::of::<paths::Paths>(),
        QuestionKind::of::<runs::Runs>(),
        QuestionKind::of::<state_at::StateAt>(),
        QuestionKind::of::<transitions::Transitions>(),
    ]
};
