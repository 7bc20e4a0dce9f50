//! What can be asked of a sequence.

#[derive(Clone, Copy, Debug)]
pub(crate) enum Question {
    Transitions,
    Runs,
}
