//! Finds the runs of one state.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Int64Array};
use arrow::compute::{concat, nullif};

use super::shape::{Answer, Answerer, ENTITY, States, Wanted, pick};
use crate::code::Key;
use crate::error::Result;
use crate::sequence::clock::durations;
use crate::sequence::rows::Rows;

/// The first rows of consecutive runs.
struct Starts {
    keys: Vec<Key>,
    /// How many rows of the lane come before each.
    offsets: Vec<i64>,
    are_new_entities: Vec<bool>,
    /// Their entities, and then their values in every column after the keys.
    values: Vec<ArrayRef>,
}

pub(super) struct Runs {
    wanted: Wanted,
    rows: i64,
    /// The run that the rows so far have not ended.
    open: Option<Starts>,
}

impl Runs {
    pub(super) fn new(wanted: Wanted) -> Self {
        Self { wanted, rows: 0, open: None }
    }

    /// The runs that `later` ones end. The last of those is then the open one.
    fn end_runs(&mut self, later: Starts, states: &States) -> Result<Option<Answer>> {
        let all = match self.open.take() {
            None => later,
            Some(open) => Starts {
                keys: [open.keys, later.keys].concat(),
                offsets: [open.offsets, later.offsets].concat(),
                are_new_entities: [open.are_new_entities, later.are_new_entities].concat(),
                values: open
                    .values
                    .iter()
                    .zip(&later.values)
                    .map(|(a, b)| concat(&[a, b]))
                    .collect::<Result<_, _>>()?,
            },
        };
        let ended = all.keys.len() - 1;
        self.open = Some(Starts {
            keys: vec![all.keys[ended]],
            offsets: vec![all.offsets[ended]],
            are_new_entities: vec![true],
            values: all.values.iter().map(|values| values.slice(ended, 1)).collect(),
        });
        let firsts = |column: usize| all.values[column].slice(0, ended);
        let ends = || {
            nullif(&all.values[1].slice(1, ended), &BooleanArray::from(all.are_new_entities[1..].to_vec()))
        };
        self.wanted.answer(ended, |name| match name {
            "state" => states.of(all.keys[..ended].iter().copied()),
            "first_row" => Ok(firsts(all.values.len() - 1)),
            "rows" => Ok(Arc::new(Int64Array::from_iter_values(
                all.offsets.windows(2).map(|pair| pair[1] - pair[0]),
            ))),
            ENTITY => Ok(firsts(0)),
            "start" => Ok(firsts(1)),
            "end" => Ok(ends()?),
            _ => durations(&firsts(1), &ends()?),
        })
    }
}

impl Answerer for Runs {
    fn read(&mut self, rows: &Rows, goes_on: bool, states: &States) -> Result<Option<Answer>> {
        let (keys, mut starts, mut pieces, mut are_new_entities) =
            (rows.keys(), Vec::new(), Vec::new(), Vec::new());
        for (piece, span) in rows.spans().enumerate() {
            let mut last = self.open.as_ref().filter(|_| goes_on && piece == 0).map(|open| open.keys[0]);
            for row in span {
                let before = last.replace(keys[row]);
                if before != last {
                    starts.push(row);
                    are_new_entities.push(before.is_none());
                }
            }
            pieces.resize(starts.len(), piece);
        }
        let offsets = starts.iter().map(|&row| self.rows + row as i64).collect();
        self.rows += rows.len() as i64;
        let others = rows.columns[1..].iter().map(|column| pick(column, starts.iter().copied()));
        let values = [pick(&rows.entities, pieces)].into_iter().chain(others).collect::<Result<_>>()?;
        let keys = starts.iter().map(|&row| keys[row]).collect();
        self.end_runs(Starts { keys, offsets, are_new_entities, values }, states)
    }

    fn finish(&mut self, states: &States) -> Result<Vec<Answer>> {
        let Some(open) = &self.open else { return Ok(Vec::new()) };
        let past_the_end = Starts {
            keys: vec![0],
            offsets: vec![self.rows],
            are_new_entities: vec![true],
            values: open.values.clone(),
        };
        Ok(Vec::from_iter(self.end_runs(past_the_end, states)?))
    }
}
