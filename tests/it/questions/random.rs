//! Random logs and random calls, each spelled for SQL and for Rust.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, Int64Array, RecordBatch, StringArray};
use arrow::compute::kernels::cmp::{eq, gt};
use arrow::compute::{and_kleene, is_null};
use arrow::datatypes::Int64Type;
use fastrand::Rng;
use walkstore::log::{Query, Step};

use super::brute::{AnswerRow, Meets, Visit, Walks, show};
use crate::support::{batch, lines};

/// Rows in arrival order, with ties and often NULLs. Its entity is `who`, and its time `t`.
pub(crate) fn random_log(rng: &mut Rng) -> (RecordBatch, Vec<Visit>) {
    let rows = rng.choice([1, 30, 120, 120]).unwrap();
    let entities = rng.choice([1, 4, 25]).unwrap();
    let has_nulls = rng.bool();
    let mut numbers = |most: i64| {
        Vec::from_iter((0..rows).map(|_| (!has_nulls || rng.u8(..10) > 0).then(|| rng.i64(0..most))))
    };
    let [who, items, times, states, prices] = [entities, 3, 60, 4, 6].map(&mut numbers);
    let words = |numbers: &[Option<i64>], words: &[&'static str]| {
        StringArray::from_iter(numbers.iter().map(|number| Some(words[(*number)? as usize % words.len()])))
    };
    let columns: [(_, ArrayRef); 6] = [
        ("item", Arc::new(words(&items, &["tea", "an item with a long name", "jam"]))),
        ("who", Arc::new(Int64Array::from(who.clone()))),
        ("t", Arc::new(Int64Array::from(times.clone()))),
        ("s", Arc::new(words(&states, &["a", "b", "b", "c"]))),
        ("price", Arc::new(Int64Array::from(prices.clone()))),
        ("place", Arc::new(words(&who, &["north", "south of the river"]))),
    ];
    let [items, states, places] = [0, 3, 5].map(|column| crate::support::texts(&columns[column].1));
    let visit = |row: usize| Visit {
        who: show(who[row]),
        item: items[row].clone(),
        time: times[row],
        state: states[row].clone(),
        price: prices[row],
        place: places[row].clone(),
    };
    (batch(columns), (0..rows).map(visit).collect())
}

/// A label or a condition.
fn random_choice(rng: &mut Rng) -> (String, Step, Meets) {
    let least = rng.i64(0..5);
    let label = rng.choice(["a", "b", "c"]).unwrap();
    let is_dear = move |prices: &ArrayRef| gt(prices, &Int64Array::new_scalar(least));
    match rng.u8(..8) {
        0 => ("NULL".to_owned(), Step::null(), Box::new(|visit| visit.state == "NULL")),
        1 => (
            format!("price > {least}"),
            Step::when(["price"], move |columns| is_dear(&columns[0])),
            Box::new(move |visit| visit.price > Some(least)),
        ),
        2 => (
            format!("s = '{label}' AND price > {least}"),
            Step::when(["s", "price"], move |columns| {
                and_kleene(&eq(&columns[0], &StringArray::new_scalar(label))?, &is_dear(&columns[1])?)
            }),
            Box::new(move |visit| visit.state == label && visit.price > Some(least)),
        ),
        3 => (
            "item IS NULL".to_owned(),
            Step::when(["item"], |columns| is_null(&columns[0])),
            Box::new(|visit| visit.item == "NULL"),
        ),
        4 => (
            "t % 3 <> 0".to_owned(),
            Step::when(["t"], |columns| {
                Ok(BooleanArray::from_unary(columns[0].as_primitive::<Int64Type>(), |time| time % 3 != 0))
            }),
            Box::new(|visit| visit.time.is_some_and(|time| time % 3 != 0)),
        ),
        _ => (format!("'{label}'"), label.into(), Box::new(move |visit| visit.state == label)),
    }
}

fn random_step(rng: &mut Rng) -> (String, Step, Meets) {
    let (sql, step, meets) = random_choice(rng);
    if rng.bool() {
        return (sql, step, meets);
    }
    let (other_sql, other_step, other_meets) = random_choice(rng);
    (
        format!("[{sql}, {other_sql}]"),
        step.or(other_step),
        Box::new(move |visit| meets(visit) || other_meets(visit)),
    )
}

#[derive(Debug)]
pub(crate) struct RandomCall {
    /// A query in which `$SOURCE` stands for the source, which must be a log unless the call names its keys.
    pub(crate) sql: String,
    pub(crate) query: Query,
    expected: Vec<String>,
}

impl RandomCall {
    #[track_caller]
    pub(crate) fn assert_answer(&self, answer: &[RecordBatch], place: &str) {
        let mut found = lines(answer);
        found.sort();
        assert_eq!(found, self.expected, "{place}: {}", self.sql);
    }
}

/// A call of each question, each with random arguments and a random part of its answer.
pub(crate) fn random_calls(rng: &mut Rng, log: &[Visit], names_keys: bool) -> Vec<RandomCall> {
    let questions = ["funnel", "funnel", "match", "runs", "state_at", "paths", "transitions"];
    questions.into_iter().map(|question| random_call(rng, question, log, names_keys)).collect()
}

fn random_call(rng: &mut Rng, question: &str, log: &[Visit], names_keys: bool) -> RandomCall {
    let by = rng
        .choice([&["who"][..], &["who"], &["who", "item"], &["item", "who"], &["place", "who", "item"]])
        .unwrap();
    let gap = rng.bool().then(|| rng.i64(0..9));
    let mut keep =
        rng.choice([&[][..], &["price"], &["place", "price"], &["s", "t", "item"]]).unwrap().to_vec();
    keep.retain(|column| !by.contains(column));
    let walks = Walks::new(log, by, gap, &keep);

    let at = rng.i64(0..65);
    let (mut arguments, mut query, rows) = match question {
        "funnel" => {
            let (sql, (steps, meets)): (Vec<_>, (Vec<_>, Vec<_>)) = (0..rng.u8(1..4))
                .map(|_| random_step(rng))
                .map(|(sql, step, meets)| (sql, (step, meets)))
                .unzip();
            let within = rng.bool().then(|| rng.i64(0..20));
            let query = within.into_iter().fold(Query::funnel("s", steps), Query::with_within);
            (format!(", [{}], {}", sql.join(", "), show(within)), query, walks.funnel(&meets, within))
        }
        "match" => (", '[a c] b+'".to_owned(), Query::pattern("s", "[a c] b+"), walks.matches()),
        "runs" => (String::new(), Query::runs("s"), walks.runs()),
        "state_at" => (format!(", {at}"), Query::state_at("s", at), walks.state_at(at)),
        "paths" => (String::new(), Query::paths("s"), walks.paths()),
        _ => (String::new(), Query::transitions("s"), walks.transitions()),
    };
    let list = |columns: &[&str]| format!("{columns:?}").replace('"', "'");
    if names_keys || by != ["who"] {
        arguments += &format!(", by => {}", list(by));
        query = query.with_by(by.iter().copied());
    }
    if names_keys {
        arguments += ", time => 't'";
        query = query.with_time(Some("t"));
    }
    if let Some(gap) = gap {
        arguments += &format!(", gap => {gap}");
        query = query.with_gap(gap);
    }
    if !keep.is_empty() {
        arguments += &format!(", keep => {}", list(&keep));
        query = query.with_keep(keep);
    }

    let mut columns = Vec::from_iter(rows.first().into_iter().flatten().map(|(name, _)| *name));
    let mut selected = "*".to_owned();
    if !columns.is_empty() && (question == "runs" || rng.bool()) {
        rng.shuffle(&mut columns);
        columns.truncate(rng.usize(1..=columns.len()));
        selected = Vec::from_iter(columns.iter().map(|name| format!("{name:?}"))).join(", ");
        query = query.with_columns(columns.clone());
    }
    let line = |row: &AnswerRow| {
        let value = |name: &&str| row.iter().find(|(own, _)| own == name).unwrap().1.clone();
        Vec::from_iter(columns.iter().map(value)).join(" ")
    };
    let mut expected = Vec::from_iter(rows.iter().map(line));
    expected.sort();
    RandomCall {
        sql: format!("SELECT {selected} FROM walk_{question}($SOURCE, 's'{arguments})"),
        query,
        expected,
    }
}

/// A table in one to `most` consecutive parts.
pub(crate) fn random_parts(rng: &mut Rng, table: &RecordBatch, most: usize) -> Vec<RecordBatch> {
    let rows = table.num_rows();
    let mut cuts = Vec::from_iter((0..rng.usize(..most)).map(|_| rng.usize(..rows)).chain([0, rows]));
    cuts.sort_unstable();
    cuts.dedup();
    cuts.windows(2).map(|cut| table.slice(cut[0], cut[1] - cut[0])).collect()
}
