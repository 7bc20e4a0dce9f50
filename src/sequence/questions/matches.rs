//! Finds where each entity's states match a pattern.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::Int64Array;
use arrow::compute::concat;

use super::shape::{Answer, Answerer, ENTITY, States, Wanted, lists, pick};
use crate::error::Result;
use crate::sequence::pattern::{Pattern, Searcher};
use crate::sequence::rows::Rows;

pub(super) struct Matches {
    wanted: Wanted,
    searcher: Searcher,
    /// The rows of the last entity so far. Where a match ends can depend on its very last row.
    open: Vec<Rows>,
}

impl Matches {
    pub(super) fn new(pattern: Pattern, wanted: Wanted) -> Self {
        Self { wanted, searcher: Searcher::new(pattern), open: Vec::new() }
    }

    fn close(&mut self, states: &States) -> Result<Option<Answer>> {
        if self.open.is_empty() {
            return Ok(None);
        }
        let rows = Rows::concat(&std::mem::take(&mut self.open))?;
        self.search(&rows, states)
    }

    /// The matches in whole entities.
    fn search(&mut self, rows: &Rows, states: &States) -> Result<Option<Answer>> {
        let (keys, mut found) = (rows.keys(), Vec::<(usize, Range<usize>)>::new());
        self.searcher.learn(&states.texts);
        for (piece, span) in rows.spans().enumerate() {
            let start = span.start;
            self.searcher.search(&keys[span], |own| found.push((piece, start + own.start..start + own.end)));
        }
        let spans = || found.iter().map(|(_, span)| span);
        self.wanted.answer(found.len(), |name| match name {
            ENTITY => pick(&rows.entities, found.iter().map(|(piece, _)| *piece)),
            "position" => {
                let positions =
                    found.iter().map(|(piece, span)| (span.start - rows.span(*piece).start) as i64);
                Ok(Arc::new(Int64Array::from_iter_values(positions)))
            }
            "rows" => Ok(Arc::new(Int64Array::from_iter_values(spans().map(|span| span.len() as i64)))),
            "start" => pick(rows.times(), spans().map(|span| span.start)),
            "end" => pick(rows.times(), spans().map(|span| span.end - 1)),
            _ => lists(
                states.of(spans().flat_map(|span| &keys[span.clone()]).copied())?,
                spans().map(Range::len),
            ),
        })
    }
}

impl Answerer for Matches {
    fn read(&mut self, rows: &Rows, goes_on: bool, states: &States) -> Result<Option<Answer>> {
        let (first_end, last_start) =
            (if goes_on { rows.span(0).end } else { 0 }, rows.span(rows.ends.len() - 1).start);
        self.open.extend(rows.slice(0..first_end));
        if first_end == rows.len() {
            return Ok(None);
        }
        let earlier = self.close(states)?;
        let whole =
            rows.slice(first_end..last_start).map(|whole| self.search(&whole, states)).transpose()?.flatten();
        self.open.extend(rows.slice(last_start..rows.len()));
        let (Some(a), Some(b)) = (&earlier, &whole) else { return Ok(earlier.or(whole)) };
        let columns =
            a.columns.iter().zip(&b.columns).map(|(a, b)| concat(&[a, b])).collect::<Result<_, _>>()?;
        Ok(Some(Answer { rows: a.rows + b.rows, columns }))
    }

    fn finish(&mut self, states: &States) -> Result<Vec<Answer>> {
        Ok(Vec::from_iter(self.close(states)?))
    }
}
