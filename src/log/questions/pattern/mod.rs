//! Regular expressions over states.
//!
//! A search that starts afresh after each match can take quadratic time, as `a .* b | a` does on a long run of `a`.
//! So an entity is first read backwards, to find which parts of the pattern can still lead to a match from each row.
//! A match is then traced forwards without a wrong turn, and the whole takes time linear in the rows.

mod automaton;
mod search;
mod syntax;

pub(super) use automaton::Pattern;
pub(super) use search::Searcher;
