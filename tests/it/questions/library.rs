//! Writing logs and asking questions from Rust.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{ArrayRef, BooleanArray, Int32Array, Int64Array, RecordBatch, StringArray};
use fastrand::Rng;
use walkstore::log::{Log, LogWriter, Query, Step};
use walkstore::{ErrorKind, Reader, WriteOptions};

use super::random::{random_calls, random_log, random_parts};
use crate::support::{assert_mentions, batch, lines, read_all};

fn as_log() -> WriteOptions {
    WriteOptions::new().with_entity("who").with_time("t")
}

fn write(path: PathBuf, batches: &[RecordBatch], options: &WriteOptions) -> PathBuf {
    let mut writer = LogWriter::create(&path, batches[0].schema(), options).unwrap();
    batches.iter().for_each(|batch| writer.write(batch).unwrap());
    writer.finish().unwrap();
    path
}

fn ask(log: &Log, query: &Query) -> Vec<RecordBatch> {
    log.ask(query).unwrap().collect::<Result<_, _>>().unwrap()
}

fn text(values: &[&str]) -> ArrayRef {
    Arc::new(StringArray::from(values.to_vec()))
}

#[test]
fn every_question_has_the_answer_of_brute_force() {
    for seed in 0..std::env::var("WALKSTORE_LOGS").map_or(60, |rounds| rounds.parse().unwrap()) {
        let mut rng = Rng::with_seed(seed);
        let folder = tempfile::tempdir().unwrap();
        let (table, visits) = random_log(&mut rng);
        let is_a_log = seed % 3 > 0;
        let options = if is_a_log { as_log() } else { WriteOptions::new() };
        let options =
            options.with_columns(rng.choose_multiple(["s", "item", "who", "price"], 2)).with_threads(1);
        let mut paths = Vec::new();
        for part in random_parts(&mut rng, &table, 6) {
            let path = folder.path().join(format!("{}.walk", paths.len()));
            paths.push(write(path, &random_parts(&mut rng, &part, 3), &options));
        }
        let log = Log::open(&paths).unwrap();
        for call in random_calls(&mut rng, &visits, !is_a_log) {
            call.assert_answer(&ask(&log, &call.query), &format!("seed {seed}"));
        }
    }
}

/// Two files that differ in their columns and in the type of their entity. The second has the earlier rows.
fn two_files(folder: &Path) -> Log {
    let late = batch([
        ("who", Arc::new(Int32Array::from(vec![2, 1]))),
        ("t", text(&["2026-01-05 12:00:00", "2026-01-05 10:20:00"])),
        ("s", text(&["buy", "buy"])),
    ]);
    let early = batch([
        ("s", text(&["cart", "cart"])),
        ("who", Arc::new(Int64Array::from(vec![1, 2]))),
        ("t", text(&["2026-01-05 10:00:00", "2026-01-05 10:00:00"])),
        ("coupon", text(&["x", "y"])),
    ]);
    let paths =
        [("late", late), ("early", early)].map(|(name, rows)| write(folder.join(name), &[rows], &as_log()));
    Log::open(paths).unwrap()
}

#[test]
fn files_with_different_columns_are_one_log() {
    let folder = tempfile::tempdir().unwrap();
    let log = two_files(folder.path());
    let funnel = Query::funnel("s", ["cart", "buy"]).with_keep(["coupon"]).with_columns(["who", "coupon"]);
    for within in [funnel.clone().with_within("1 hour"), funnel.with_within(Duration::from_secs(1200))] {
        assert_eq!(lines(&ask(&log, &within)), ["1 [x, NULL]", "2 [y]"]);
    }
    let states = Query::state_at("s", "2026-01-05 11:00:00").with_columns(["state"]);
    assert_eq!(lines(&ask(&log, &states)), ["buy", "cart"]);
    let runs = Query::runs("s").with_columns(["first_row", "who"]);
    assert_eq!(lines(&ask(&log, &runs)), ["2 1", "0 1", "3 2", "1 2"]);
    let as_stored = Query::paths("s").with_by([""; 0]).with_time(None);
    assert_eq!(lines(&ask(&log, &as_stored)), ["[buy, buy, cart, cart] 1 1.0"]);
}

#[test]
fn wrong_queries_say_what_is_wrong() {
    let folder = tempfile::tempdir().unwrap();
    let log = two_files(folder.path());
    let never = |columns: &[ArrayRef]| Ok(BooleanArray::from(vec![false; columns[0].len()]));
    for (query, parts) in [
        (Query::paths("nope"), &["\"nope\"", "\"coupon\""][..]),
        (Query::paths("t"), &["\"t\"", "Timestamp"]),
        (Query::paths("s").with_within("1 hour"), &["paths takes no argument \"within\""]),
        (Query::paths("s").with_gap(5), &["gap", "must be an interval"]),
        (Query::paths("s").with_gap("1 hour").with_time(None), &["gap needs a time"]),
        (Query::paths("s").with_by(["who", "who"]), &["twice"]),
        (Query::paths("s").with_columns(["who"]), &["no column \"who\""]),
        (Query::runs("s").with_keep(["who"]), &["two columns named \"who\""]),
        (Query::funnel("s", [""; 0]), &["from 1 to 1000"]),
        (Query::funnel("s", [Step::when(["nope"], never)]), &["\"nope\""]),
        (Query::funnel("s", [Step::when([""; 0], never)]), &["one or more columns"]),
        (Query::pattern("s", "a ("), &["never closed"]),
    ] {
        let error = log.ask(&query).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput, "{error}");
        assert_mentions(error, parts);
    }
    let too_many = Step::when(["t"], |_| Ok(BooleanArray::from(vec![true; 9])));
    let mut answer = log.ask(&Query::funnel("s", [too_many])).unwrap();
    assert_mentions(answer.next().unwrap().unwrap_err(), &["[\"t\"]", "9 results for 2 values"]);
    assert!(answer.next().is_none());

    let rows = batch([("s", text(&["a"]))]);
    let plain = write(folder.path().join("plain"), std::slice::from_ref(&rows), &WriteOptions::new());
    assert_mentions(Log::open([plain]).unwrap().ask(&Query::paths("s")).unwrap_err(), &["no log", "with_by"]);
    let other = write(folder.path().join("other"), &[rows], &WriteOptions::new().with_entity("s"));
    assert_mentions(
        Log::open([folder.path().join("late"), other]).unwrap_err(),
        &["late", "other", "entity \"s\""],
    );
    assert_mentions(Log::open([""; 0]).unwrap_err(), &["one or more files"]);
}

#[test]
fn a_writer_that_has_failed_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("log.walk");
    let rows = |time: &str| batch([("who", text(&["x"])), ("t", text(&[time]))]);
    let good = rows("2026-01-05 10:00:00");
    for (bad, parts) in
        [(rows("noon"), ["row 1", "noon"]), (good.project(&[1, 0]).unwrap(), ["expected", "\"who\""])]
    {
        let mut writer = LogWriter::create(&path, good.schema(), &as_log()).unwrap();
        writer.write(&good).unwrap();
        assert_mentions(writer.write(&bad).unwrap_err(), &["log.walk", parts[0], parts[1]]);
        assert_mentions(writer.finish().unwrap_err(), &["has failed"]);
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }
    write(path.clone(), std::slice::from_ref(&good), &as_log());
    assert_mentions(LogWriter::create(&path, good.schema(), &as_log()).unwrap_err(), &["already exists"]);
    assert_eq!(lines(&[read_all(&Reader::open(path).unwrap())]), ["x 2026-01-05T10:00:00"]);
}
