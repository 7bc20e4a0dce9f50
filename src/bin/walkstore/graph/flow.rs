//! Counts how the entities of a table move between its states.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type, Int64Type, TimeUnit};
use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::prelude::{DataFrame, ident};
use walkstore::engine::Engine;

use crate::output::cells;
use crate::sql::plain;

const MEAN: &str = "mean_duration";

/// A label, or `None` for NULL.
pub(super) type StateLabel = Option<String>;

/// How often one state follows another.
pub(super) struct FlowStep {
    pub(super) ends: [StateLabel; 2],
    pub(super) count: u64,
    /// How long it takes, in a few characters.
    pub(super) mean: Option<String>,
}

pub(super) struct Flow {
    pub(super) steps: Vec<FlowStep>,
    /// How many entities start in each state, and how many end there.
    pub(super) ends: BTreeMap<StateLabel, [u64; 2]>,
}

impl Flow {
    /// `order` has any arguments that name the entity and the time.
    pub(super) fn read<'a>(
        engine: &Engine,
        [source, column]: [&'a str; 2],
        order: impl Iterator<Item = (&'a str, &'a str)>,
        has_means: bool,
    ) -> Result<Self> {
        let states = [("source", Some(source)), ("column", Some(column))];
        let arguments =
            Vec::from_iter(states.into_iter().chain(order.map(|(name, column)| (name, Some(column)))));
        let transitions = engine.call("walk_transitions", &arguments)?;
        let has_time = transitions.schema().has_column_with_unqualified_name(MEAN);
        ensure!(has_time || !has_means, "{source} is no log with a time, so --durations needs --time");

        let columns = &["from_state", "to_state", "count", MEAN][..3 + usize::from(has_means)];
        let mut steps = Vec::new();
        for batch in collect(engine, transitions.select_columns(columns))? {
            let mut means = batch.columns().get(3).map(spell_means).transpose()?.into_iter().flatten();
            for ((from, to), count) in
                cells(batch.column(0))?.zip(cells(batch.column(1))?).zip(counts(&batch, 2))
            {
                steps.push(FlowStep { ends: [from?, to?], count, mean: means.next().flatten() });
            }
        }

        // An entity starts at each row that no step enters, and ends at each that none leaves.
        let runs = engine.call("walk_runs", &[states[0], states[1], ("by", None), ("time", None)])?;
        let mut ends = BTreeMap::new();
        for batch in collect(engine, runs.aggregate(vec![ident("state")], vec![sum(ident("rows"))]))? {
            for (state, rows) in cells(batch.column(0))?.zip(counts(&batch, 1)) {
                ends.insert(state?, [rows; 2]);
            }
        }
        for FlowStep { ends: [from, to], count, .. } in &steps {
            for (state, end) in [(to, 0), (from, 1)] {
                let rows = &mut ends.entry(state.clone()).or_default()[end];
                *rows = rows.saturating_sub(*count);
            }
        }
        Ok(Self { steps, ends })
    }
}

fn collect(engine: &Engine, query: datafusion::error::Result<DataFrame>) -> Result<Vec<RecordBatch>> {
    engine.block_on(async { query?.collect().await }).map_err(plain)
}

fn counts(batch: &RecordBatch, column: usize) -> impl Iterator<Item = u64> {
    batch.column(column).as_primitive::<Int64Type>().values().iter().map(|&count| count as u64)
}

fn spell_means(means: &ArrayRef) -> Result<Vec<Option<String>>> {
    let (numbers, per_second) = match means.data_type() {
        DataType::Duration(unit) => {
            let per_second = match unit {
                TimeUnit::Second => 1.0,
                TimeUnit::Millisecond => 1e3,
                TimeUnit::Microsecond => 1e6,
                TimeUnit::Nanosecond => 1e9,
            };
            (cast(means, &DataType::Int64)?, Some(per_second))
        }
        _ => (means.clone(), None),
    };
    let spell =
        |mean: f64| per_second.map_or_else(|| rounded(mean), |per_second| duration(mean / per_second));
    Ok(cast(&numbers, &DataType::Float64)?
        .as_primitive::<Float64Type>()
        .iter()
        .map(|mean| mean.map(spell))
        .collect())
}

fn duration(seconds: f64) -> String {
    const UNITS: [(f64, &str); 7] =
        [(86_400.0, "d"), (3600.0, "h"), (60.0, "min"), (1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")];
    let (size, unit) = UNITS.into_iter().find(|&(size, _)| seconds >= size).unwrap_or((1.0, "s"));
    format!("{} {unit}", rounded(seconds / size))
}

/// To three digits, or to a whole number if that has more.
fn rounded(number: f64) -> String {
    let decimals = if number.is_normal() { (2.0 - number.log10().floor()).max(0.0) } else { 0.0 };
    let text = format!("{number:.*}", decimals as usize);
    if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.').to_owned() } else { text }
}
