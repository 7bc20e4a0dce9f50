//! The sequence questions on shuffled and split logs with ties and NULLs, against brute force.

pub(crate) mod arguments;
mod brute;
mod calls;
mod memory;
mod sources;
mod sparing;
mod writes;

use std::sync::Arc;

use arrow::array::{ArrayRef, FixedSizeBinaryArray, Int64Array, RecordBatch, StringArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, TimeUnit};
use datafusion::prelude::{SessionConfig, SessionContext};
use fastrand::Rng;
use walkstore::WriteOptions;

use super::Db;
use crate::support::{batch, texts};
use brute::{Entities, Event};

const STATES: [&str; 5] = ["a", "b", "b", "c", "NULL"];

/// A type of time, and how SQL spells spans and instants of it.
struct Clock {
    data_type: DataType,
    /// The units of duration in one tick.
    units: i64,
    span: fn(i64) -> String,
    instant: fn(i64) -> String,
}

fn random_clock(rng: &mut Rng) -> Clock {
    let number =
        |data_type| Clock { data_type, units: 1, span: |n| format!("{n}"), instant: |n| format!("{n}.5") };
    match rng.u8(..7) {
        0 => number(DataType::Int32),
        1 => number(DataType::UInt64),
        2 => number(DataType::Float64),
        3 => number(DataType::Decimal128(12, 2)),
        4 => Clock {
            data_type: DataType::Date32,
            units: 86_400,
            span: |n| format!("INTERVAL '{n} days'"),
            instant: |n| format!("DATE '1970-01-01' + INTERVAL '{n} days'"),
        },
        _ => Clock {
            data_type: DataType::Timestamp(TimeUnit::Second, None),
            units: 1,
            span: |n| format!("INTERVAL '{n} seconds'"),
            instant: |n| format!("'1970-01-01 00:00:{n:02}'"),
        },
    }
}

/// The columns `n`, `who`, `t`, `s` and `day`. Equal times have equal days.
fn random_log(rng: &mut Rng, clock: &Clock) -> (RecordBatch, Vec<Event>) {
    let rows = *rng.choice(&[1, 40, 300, 300]).unwrap();
    let entities = *rng.choice(&[1, 5, 60]).unwrap();
    let has_nulls = rng.bool();
    let is_by_time = rng.bool();
    let mut column = |most: i64| {
        Vec::from_iter((0..rows).map(|_| (!has_nulls || rng.u8(..12) > 0).then(|| rng.i64(0..most))))
    };
    let ids = Int64Array::from(column(entities));
    let mut times = column(40);
    if is_by_time {
        times.sort_by_key(|time| (time.is_none(), *time));
    }
    let uuids =
        ids.iter().map(|id| Some(u128::from(id? as u64).wrapping_mul(0x9e37 << 112 | 77).to_be_bytes()));
    let who: ArrayRef = match rng.u8(..4) {
        0 => cast(&ids, &DataType::Utf8).unwrap(),
        1 => cast(&ids, &DataType::Dictionary(Box::new(DataType::Int8), Box::new(DataType::Int64))).unwrap(),
        2 => Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(uuids, 16).unwrap()),
        _ => Arc::new(ids.clone()),
    };
    let event = |(row, (entity, &time))| Event { entity, time, state: rng.choice(STATES).unwrap(), row };
    let events = Vec::from_iter(texts(&who).into_iter().zip(&times).enumerate().map(event));
    let states = events.iter().map(|event| (event.state != "NULL").then_some(event.state));
    let table = batch([
        ("n", Arc::new(Int64Array::from_iter_values(0..rows))),
        ("who", who),
        ("t", cast(&Int64Array::from(times.clone()), &clock.data_type).unwrap()),
        ("s", Arc::new(StringArray::from_iter(states))),
        ("day", Arc::new(Int64Array::from_iter_values(times.iter().map(|time| time.unwrap_or(99) / 10)))),
    ]);
    (table, events)
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Layout {
    Memory,
    Unsorted,
    Log,
    PartitionedLog,
    /// Its first file is from before it was a log.
    LateLog,
    QueryOfLog,
}

use Layout::*;

/// Stores a table in several steps, and returns the first arguments of a call and its last.
async fn store(db: &Db, layout: Layout, table: &RecordBatch, rng: &mut Rng) -> (&'static str, &'static str) {
    db.ctx.register_batch("m", table.clone()).unwrap();
    let mut cuts = Vec::from_iter(
        (0..rng.usize(..5)).map(|_| rng.usize(..table.num_rows())).chain([0, table.num_rows()]),
    );
    cuts.sort_unstable();
    cuts.dedup();
    for (file, cut) in cuts.windows(2).enumerate().filter(|_| layout != Memory) {
        let rows = table.slice(cut[0], cut[1] - cut[0]);
        let walks = ["s", "who"][..rng.usize(1..=2)].to_vec();
        let walks =
            if matches!(rows["who"].data_type(), DataType::FixedSizeBinary(_)) { vec!["s"] } else { walks };
        if layout == Unsorted || layout == LateLog && file == 0 && cuts.len() > 2 {
            db.write(&format!("t/{file}.walk"), &[rows], &WriteOptions::new().with_columns(walks));
            continue;
        }
        // A query keeps the order of a file on a cluster too.
        db.write("new.walk", &[rows], &WriteOptions::new());
        let partitions = if layout == PartitionedLog { "PARTITIONED BY (day)" } else { "" };
        let log = if file <= 1 { ", entity 'who', time 't'" } else { "" };
        let options = format!("OPTIONS (columns '{}'{log})", walks.join(","));
        db.rows(&format!(
            "COPY (SELECT * FROM '$DIR/new.walk') TO '$DIR/t/' STORED AS WALK {partitions} {options}"
        ))
        .await;
    }
    match layout {
        Memory => ("'m', 's'", ", by => 'who', time => 't'"),
        Unsorted => ("'$DIR/t/', 's'", ", time => t, by => who"),
        QueryOfLog => ("(SELECT s AS state, t AS at, who FROM '$DIR/t/' WHERE n >= 0), 'state'", ""),
        _ => ("'$DIR/t/', 's'", ""),
    }
}

/// Asks every question of `rounds` random logs, in sessions that `prepare` has set up.
pub(crate) async fn assert_all_agree(rounds: u64, prepare: impl Fn(&SessionContext)) {
    for seed in 0..rounds {
        let mut rng = Rng::with_seed(seed);
        let layout = [Log, Memory, Unsorted, PartitionedLog, LateLog, QueryOfLog, Log][seed as usize % 7];
        let config =
            SessionConfig::new().with_target_partitions(rng.usize(1..5)).with_batch_size(rng.usize(3..60));
        let db = Db::with_config(config.with_repartition_file_min_size(1));
        let clock = random_clock(&mut rng);
        prepare(&db.ctx);
        let (table, events) = random_log(&mut rng, &clock);
        let (source, order) = store(&db, layout, &table, &mut rng).await;
        let all = Entities::new(&events);

        let call = |function: &str, own: &str| format!("walk_{function}({source}{own}{order})");
        let ticks = |columns: &[&str]| {
            Vec::from_iter(columns.iter().map(|name| format!("arrow_cast({name}, 'Int64')"))).join(", ")
        };
        let steps =
            Vec::from_iter((0..rng.u8(1..6)).map(|_| rng.choose_multiple(STATES, 1 + seed as usize % 2)));
        let spelled = format!("{steps:?}").replace("\"NULL\"", "NULL").replace('"', "'");
        let within = rng.i64(0..15);
        let at = rng.i64(0..45);
        let funnel = call("funnel", &format!(", {spelled}, {}", (clock.span)(within)));
        let transitions = call("transitions", "");
        let runs = call("runs", "");
        let matches = call("match", ", 'a b+ (c | NULL)?'");
        let state_at = call("state_at", &format!(", {}", (clock.instant)(at)));
        let sessions = call("runs", &format!(", gap => {}", (clock.span)(within)));
        let durations = ticks(&["min_duration", "mean_duration", "max_duration"]);
        let mut cases = vec![
            (format!("from_state, to_state, count FROM {transitions}"), all.transitions(None)),
            (
                format!("from_state, to_state, count, {durations} FROM {transitions}"),
                all.transitions(Some(clock.units)),
            ),
            (format!("who, state, rows, {} FROM {runs}", ticks(&["start", "\"end\""])), all.timed_runs()),
            (
                format!("who, reached, arrow_cast(times, 'List(Int64)') FROM {funnel}"),
                all.funnel(&steps, Some(within), true),
            ),
            (
                format!("who, reached FROM {}", call("funnel", &format!(", {spelled}"))),
                all.funnel(&steps, None, false),
            ),
            (
                format!("who, position, rows, {}, states FROM {matches}", ticks(&["start", "\"end\""])),
                all.matches(),
            ),
            (format!("count(*) FROM {matches}"), vec![all.matches().len().to_string()]),
            (format!("* FROM {}", call("paths", "")), all.paths()),
            (format!("who, max(session) FROM {sessions} GROUP BY who"), all.sessions(within)),
            (format!("who, state, {} FROM {state_at}", ticks(&["since"])), all.state_at(at)),
        ];
        if matches!(layout, Memory | Unsorted) {
            cases.push((format!("who, first_row FROM {runs}"), all.runs(|run, _| run[0].row.to_string())));
        }
        if !matches!(table["who"].data_type(), DataType::FixedSizeBinary(_)) {
            let picked = all
                .runs(|run, _| run.len().to_string())
                .into_iter()
                .filter(|line| ["0 ", "3 "].iter().any(|who| line.starts_with(who)));
            cases.push((format!("who, rows FROM {runs} WHERE who IN ('0', '3')"), picked.collect()));
        }
        for (query, mut expected) in cases {
            let mut found = db.rows(&format!("SELECT {query}")).await;
            found.sort();
            expected.sort();
            assert_eq!(found, expected, "seed {seed}, {layout:?}, {}: {query}", clock.data_type);
        }
    }
}

#[tokio::test]
async fn every_question_has_the_answer_of_brute_force() {
    let rounds = std::env::var("WALKSTORE_LOGS").map_or(70, |rounds| rounds.parse().unwrap());
    assert_all_agree(rounds, |_| {}).await;
}
