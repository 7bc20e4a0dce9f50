//! Random SQL over times, durations and intervals gives the answers of brute force. DataFusion's table in memory is no
//! reference here, as it shares the faults.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, IntervalMonthDayNanoArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, IntervalMonthDayNano, TimeUnit};
use arrow::temporal_conversions::timestamp_s_to_datetime;
use datafusion::prelude::{SessionConfig, SessionContext};
use fastrand::Rng;
use walkstore::WriteOptions;

use super::{QUERIES_ON_A_TABLE, answer, setting};
use crate::sql::Db;
use crate::support::batch;

const SECOND: i128 = 1_000_000_000;
const HOUR: i128 = 3600 * SECOND;
const DAY: i128 = 24 * HOUR;
const UNITS: [(TimeUnit, i128); 4] = [
    (TimeUnit::Second, SECOND),
    (TimeUnit::Millisecond, 1_000_000),
    (TimeUnit::Microsecond, 1000),
    (TimeUnit::Nanosecond, 1),
];
/// Zones, and how far ahead of UTC their clocks always are.
const ZONES: [(Option<&str>, i128); 4] =
    [(None, 0), (Some("UTC"), 0), (Some("Etc/GMT-9"), 9 * HOUR), (Some("-03:30"), -7 * HOUR / 2)];
/// In days from 1970: 1960 and 2026, and then the years 1, 2964 and 9999, which nanoseconds do not reach.
const DAYS: [i128; 6] = [-3653, 20_454, 20_457, -719_100, 363_127, 2_932_800];
const NEAR_DAYS: usize = 3;
const FRACTIONS: [i128; 7] = [0, 0, 0, SECOND / 2, 1_000_000, 1000, 1];
const LENGTHS: [i128; 9] = [0, HOUR, -HOUR, DAY, 36 * HOUR, 3 * DAY, -3 * DAY, 30 * DAY, 31 * DAY];

/// An expression, and its value in each row, in nanoseconds.
#[derive(Clone)]
struct Term {
    sql: String,
    values: Vec<Option<i128>>,
}

struct Table {
    rows: usize,
    zone: (Option<&'static str>, i128),
    times: Vec<Term>,
    durations: Vec<Term>,
    intervals: Term,
}

fn pick<T: Clone>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())].clone()
}

fn random_time(rng: &mut Rng, days: &[i128]) -> i128 {
    pick(rng, days) * DAY + pick(rng, &[0, 0, HOUR, 12 * HOUR]) + pick(rng, &FRACTIONS)
}

/// One of the ways to write a length as months, days and the rest.
fn random_parts(rng: &mut Rng, length: i128) -> IntervalMonthDayNano {
    let months = pick(rng, &[0, 0, length / (30 * DAY), 1]);
    let rest = length - months * 30 * DAY;
    let days = pick(rng, &[0, rest / DAY, rest / DAY, 2]);
    IntervalMonthDayNano::new(months as i32, days as i32, (rest - days * DAY) as i64)
}

fn clock(nanoseconds: i128) -> String {
    let whole = timestamp_s_to_datetime(nanoseconds.div_euclid(SECOND) as i64).unwrap();
    format!("{whole}.{:09}", nanoseconds.rem_euclid(SECOND))
}

impl Table {
    /// Stores a table `t` of an `id`, the times `a`, `b` and `c`, the durations `d` and `e`, and the intervals `i`.
    fn store(db: &Db, rng: &mut Rng) -> Self {
        let rows = rng.usize(10..50);
        let zone = pick(rng, &ZONES);
        let mut arrays: Vec<ArrayRef> = Vec::new();
        let mut column = |rng: &mut Rng, name: &str, (unit, size): (TimeUnit, i128), is_time: bool| {
            let days = if size == 1 { &DAYS[..NEAR_DAYS] } else { &DAYS };
            let mut value = || {
                let value = if is_time {
                    random_time(rng, days)
                } else {
                    pick(rng, &LENGTHS) + pick(rng, &FRACTIONS)
                };
                (rng.u8(..8) > 0).then(|| value - value.rem_euclid(size))
            };
            let values = Vec::from_iter((0..rows).map(|_| value()));
            let ticks =
                Int64Array::from_iter(values.iter().map(|value| value.map(|value| (value / size) as i64)));
            let data_type = if is_time {
                DataType::Timestamp(unit, zone.0.map(Into::into))
            } else {
                DataType::Duration(unit)
            };
            arrays.push(cast(&ticks, &data_type).unwrap());
            Term { sql: name.to_owned(), values }
        };
        let [shared, other, short, long] = [(); 4].map(|()| pick(rng, &UNITS));
        let times = Vec::from(
            [("a", shared), ("b", shared), ("c", other)].map(|(name, unit)| column(rng, name, unit, true)),
        );
        let mut durations =
            Vec::from([("d", short), ("e", long)].map(|(name, unit)| column(rng, name, unit, false)));
        let differences = times[0].values.iter().zip(&times[1].values).map(|(a, b)| Some((*a)? - (*b)?));
        durations.push(Term { sql: "(a - b)".to_owned(), values: differences.collect() });

        let lengths = Vec::from_iter((0..rows).map(|_| (rng.u8(..8) > 0).then(|| pick(rng, &LENGTHS))));
        let intervals = IntervalMonthDayNanoArray::from_iter(
            lengths.iter().map(|length| Some(random_parts(rng, (*length)?))),
        );
        let [a, b, c, d, e] = arrays.try_into().unwrap();
        let ids = Arc::new(Int64Array::from_iter_values(0..rows as i64));
        let table = batch([
            ("id", ids),
            ("a", a),
            ("b", b),
            ("c", c),
            ("d", d),
            ("e", e),
            ("i", Arc::new(intervals)),
        ]);
        let cut = rng.usize(1..rows);
        for (file, rows) in [table.slice(0, cut), table.slice(cut, rows - cut)].into_iter().enumerate() {
            db.write(&format!("t/{file}.walk"), &[rows], &WriteOptions::new());
        }
        Self { rows, zone, times, durations, intervals: Term { sql: "i".to_owned(), values: lengths } }
    }

    fn constant(&self, sql: String, value: i128) -> Term {
        Term { sql, values: vec![Some(value); self.rows] }
    }

    fn time_constant(&self, rng: &mut Rng) -> Term {
        let value = random_time(rng, &DAYS);
        let local = |value| clock(value + self.zone.1);
        // Only text keeps the nanoseconds of a far time.
        let coarse = value - value.rem_euclid(1000);
        let midnight = value - value.rem_euclid(DAY);
        match rng.u8(..6) {
            0 => self.constant(format!("'{}'", local(value)), value),
            1 => self.constant(format!("'{}+02:00'", clock(value + 2 * HOUR)), value),
            2 => self.constant(format!("TIMESTAMP '{}'", local(coarse)), coarse),
            3 => self.constant(format!("TIMESTAMPTZ '{}Z'", clock(coarse)), coarse),
            4 if self.zone.1 == 0 => self.constant(format!("DATE '{}'", &clock(midnight)[..10]), midnight),
            _ => self.constant(format!("(TIMESTAMP '{}' + INTERVAL '1 day')", local(coarse - DAY)), coarse),
        }
    }

    fn length_constant(&self, rng: &mut Rng) -> Term {
        let value = pick(rng, &LENGTHS) + pick(rng, &FRACTIONS);
        let IntervalMonthDayNano { months, days, nanoseconds } = random_parts(rng, value);
        self.constant(format!("INTERVAL '{months} months {days} days {nanoseconds} nanoseconds'"), value)
    }

    fn length_column(&self, rng: &mut Rng) -> Term {
        if rng.u8(..3) == 0 { self.intervals.clone() } else { pick(rng, &self.durations) }
    }

    /// A column, and three more terms that it can be compared with.
    fn comparable(&self, rng: &mut Rng) -> [Term; 4] {
        let are_times = rng.bool();
        [0, 1, 2, 3].map(|position| match (are_times, position == 0 || rng.u8(..5) == 0) {
            (true, true) => pick(rng, &self.times),
            (true, false) => self.time_constant(rng),
            (false, true) => self.length_column(rng),
            (false, false) => self.length_constant(rng),
        })
    }

    /// A condition, and whether each row meets it.
    fn condition(&self, rng: &mut Rng) -> (String, Vec<bool>) {
        let [x, y, z, w] = self.comparable(rng);
        let (operator, holds) = random_operator(rng);
        let compare = |x: &Term, y: &Term, row: usize| Some(x.values[row]?.cmp(&y.values[row]?));
        let is_equal = |other: &Term, row| compare(&x, other, row).map(Ordering::is_eq);
        let (sql, meets): (_, &dyn Fn(usize) -> bool) = match rng.u8(..8) {
            0 | 1 => {
                (format!("{} {operator} {}", x.sql, y.sql), &|row| compare(&x, &y, row).is_some_and(holds))
            }
            2 => (format!("{} {operator} {}", y.sql, x.sql), &|row| compare(&y, &x, row).is_some_and(holds)),
            3 => (format!("{} BETWEEN {} AND {}", x.sql, y.sql, z.sql), &|row| {
                compare(&x, &y, row).is_some_and(Ordering::is_ge)
                    && compare(&x, &z, row).is_some_and(Ordering::is_le)
            }),
            4 => (format!("{0} IN ({1}, {2}, {3}, {1})", x.sql, y.sql, z.sql, w.sql), &|row| {
                [&y, &z, &w].iter().any(|other| is_equal(other, row) == Some(true))
            }),
            5 => (format!("{} NOT IN ({}, {}, {})", x.sql, y.sql, z.sql, w.sql), &|row| {
                [&y, &z, &w].iter().all(|other| is_equal(other, row) == Some(false))
            }),
            6 => (format!("({} IS DISTINCT FROM {})", x.sql, y.sql), &|row| x.values[row] != y.values[row]),
            _ => (format!("CASE {} WHEN {} THEN false WHEN {} THEN true END", x.sql, y.sql, z.sql), &|row| {
                is_equal(&y, row) != Some(true) && is_equal(&z, row) == Some(true)
            }),
        };
        (sql, (0..self.rows).map(meets).collect())
    }

    /// A query that sorts its result, and that result.
    fn query(&self, rng: &mut Rng) -> (String, Vec<String>) {
        let (condition, meets) = self.condition(rng);
        let mut ids = Vec::from_iter((0..self.rows).filter(|&row| meets[row]));
        let rest = format!("FROM t WHERE {condition}");
        let Term { sql: length, values: lengths } = self.length_column(rng);
        let mut known = Vec::from_iter(ids.iter().filter_map(|&row| lengths[row]));
        known.sort_unstable();
        let texts = |ids: &[usize]| Vec::from_iter(ids.iter().map(ToString::to_string));
        match rng.u8(..8) {
            0 => {
                ids.sort_by_key(|&row| (lengths[row].is_none(), lengths[row]));
                (format!("SELECT id {rest} ORDER BY {length}, id"), texts(&ids))
            }
            1 => {
                let (function, extreme) = pick(rng, &[("min", known.first()), ("max", known.last())]);
                ids = (0..self.rows)
                    .filter(|&row| extreme.is_some() && lengths[row].as_ref() == extreme)
                    .collect();
                (
                    format!(
                        "SELECT id FROM t WHERE {length} = (SELECT {function}({length}) {rest}) ORDER BY 1"
                    ),
                    texts(&ids),
                )
            }
            2 => {
                known.dedup();
                let groups = format!("SELECT {length} AS g {rest} GROUP BY 1");
                (format!("SELECT count(g) FROM ({groups})"), texts(&[known.len()]))
            }
            3 => {
                let [left, right] = if rng.bool() {
                    [(); 2].map(|()| pick(rng, &self.times))
                } else {
                    [(); 2].map(|()| self.length_column(rng))
                };
                let (operator, holds) =
                    if rng.bool() { ("=", Ordering::is_eq as fn(_) -> _) } else { random_operator(rng) };
                let pairs = ids.iter().filter_map(|&row| left.values[row]);
                let pairs =
                    pairs.flat_map(|x| right.values.iter().flatten().filter(move |y| holds(x.cmp(y))));
                let sides =
                    format!("(SELECT {} AS x {rest}) JOIN (SELECT {} AS y FROM t)", left.sql, right.sql);
                (format!("SELECT count(*) FROM {sides} ON x {operator} y"), texts(&[pairs.count()]))
            }
            4 => {
                // Quarters of the way between two values are exact, to the nearest microsecond.
                let quarters = rng.usize(..=4);
                let position = quarters * known.len().saturating_sub(1);
                let between =
                    |lower: &i128| lower + (known[position.div_ceil(4)] - lower) * (position % 4) as i128 / 4;
                let expected = known.get(position / 4).map(between);
                let call =
                    format!("percentile_cont({}) WITHIN GROUP (ORDER BY {length})", quarters as f64 / 4.0);
                let call = if quarters == 2 { format!("median({length})") } else { call };
                let seconds = expected.unwrap_or(0) as f64 / 1e9;
                let is_near = format!(
                    "abs(extract(epoch FROM {call}) - ({seconds:?})) <= {:e}",
                    2e-6 + seconds.abs() * 1e-15
                );
                (format!("SELECT {is_near} {rest}"), vec![expected.map_or("NULL", |_| "true").to_owned()])
            }
            _ => (format!("SELECT id {rest} ORDER BY 1"), texts(&ids)),
        }
    }
}

fn random_operator(rng: &mut Rng) -> (&'static str, fn(Ordering) -> bool) {
    let all: [(_, fn(_) -> _); 6] = [
        ("=", Ordering::is_eq),
        ("<>", Ordering::is_ne),
        ("<", Ordering::is_lt),
        ("<=", Ordering::is_le),
        (">", Ordering::is_gt),
        (">=", Ordering::is_ge),
    ];
    pick(rng, &all)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn random_queries_of_times_agree_with_brute_force() {
    assert_all_agree(600, |_| {}).await;
}

/// Runs about `count` queries, in sessions that have been through `prepare`.
pub(crate) async fn assert_all_agree(count: u64, prepare: impl Fn(&SessionContext)) {
    let first = setting("WALKSTORE_SEED", 0);
    let mut faults = Vec::new();
    for seed in first..first + setting("WALKSTORE_QUERIES", count).div_ceil(QUERIES_ON_A_TABLE) {
        let mut rng = Rng::with_seed(seed);
        let db = Db::with_config(
            SessionConfig::new().with_target_partitions(rng.usize(1..4)).with_repartition_file_min_size(1),
        );
        prepare(&db.ctx);
        let table = Table::store(&db, &mut rng);
        db.rows("CREATE EXTERNAL TABLE t STORED AS WALK LOCATION '$DIR/t/'").await;
        for _ in 0..QUERIES_ON_A_TABLE {
            let (sql, expected) = table.query(&mut rng);
            let found = answer(&db, &sql, true).await;
            if found.as_ref() != Ok(&expected) {
                faults.push(format!("seed {seed}: {sql}\n{found:?}\n{expected:?}"));
            }
        }
    }
    assert!(faults.is_empty(), "{} wrong answers:\n{}", faults.len(), faults.join("\n\n"));
}
