//! Seeded histories of a table, against a plain list of rows, with a fault at every request of every kind of statement.
//!
//! `WALKSTORE_HISTORIES` sets how many seeds are run. Five of them give each request each fault.

use std::sync::Arc;

use datafusion::prelude::{SessionConfig, SessionContext};
use fastrand::Rng;
use futures::channel::oneshot;
use futures::future::{Either, select};
use futures::{FutureExt, TryStreamExt};
use object_store::local::LocalFileSystem;
use object_store::{ObjectStore, ObjectStoreExt};
use walkstore::Reader;
use walkstore::table::{CompactOptions, compact};

use super::faults::{Fault, FaultyStore};
use super::files_in;
use crate::support::{lines, read_all};

#[derive(Clone, Debug, PartialEq)]
struct Row {
    id: u32,
    user: u32,
    day: u32,
    site: u32,
    level: u32,
}

impl Row {
    /// No other row has this value, and a file's bounds often do.
    fn secret(&self) -> String {
        format!("secret-{:05}", self.id)
    }
}

#[derive(Clone, Debug)]
enum Statement {
    Append(Vec<Row>),
    DeleteUser(u32),
    DeleteBefore(u32),
    /// A user gets another id and later times.
    Rename(u32, u32),
    /// Rows with even ids go to the next site, and their level rises.
    Move(u32),
    Compact,
    Read,
}

const KINDS: usize = 7;
const SITES: u32 = 2;
const FIRST_DAY: &str = "DATE '2026-01-01'";

impl Statement {
    /// Changes the rows, which are in the order that they arrived, and returns what the statement should.
    fn apply(&self, rows: &mut Vec<Row>) -> Vec<String> {
        let before = rows.len();
        let mut update = |picks: &dyn Fn(&Row) -> bool, change: &dyn Fn(&mut Row)| {
            rows.iter_mut().filter(|row| picks(row)).map(change).count()
        };
        let count = match *self {
            Self::Append(ref new) => {
                rows.extend_from_slice(new);
                new.len()
            }
            Self::DeleteUser(user) => {
                rows.retain(|row| row.user != user);
                before - rows.len()
            }
            Self::DeleteBefore(day) => {
                rows.retain(|row| row.day >= day);
                before - rows.len()
            }
            Self::Rename(from, to) => {
                update(&|row| row.user == from, &|row| (row.user, row.day) = (to, row.day + 20))
            }
            Self::Move(user) => update(&|row| row.user == user && row.id % 2 == 0, &|row| {
                row.site = (row.site + 1) % SITES;
                row.level += 1;
            }),
            Self::Compact => return Vec::new(),
            // Both scans must see one snapshot.
            Self::Read => return vec![format!("{before} {}", rows.iter().map(|row| row.id).sum::<u32>())],
        };
        vec![count.to_string()]
    }
}

#[derive(Clone)]
struct Client {
    ctx: SessionContext,
    store: FaultyStore,
    table: Table,
}

#[derive(Clone)]
struct Table {
    url: String,
    /// The clause that partitions it by site, or the option that cuts it by month, or neither.
    partitions: &'static str,
    options: &'static str,
}

impl Client {
    async fn new(store: &Arc<dyn ObjectStore>, table: &Table) -> Self {
        let ctx = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(2));
        walkstore::table::register(&ctx).unwrap();
        let store = FaultyStore::new(Arc::clone(store));
        let url = url::Url::parse(&table.url).unwrap();
        ctx.register_object_store(&url, Arc::new(store.clone()));
        let client = Self { ctx, store, table: table.clone() };
        let columns = r#"id INT, "user" INT, ts DATE, level INT, secret VARCHAR, site INT"#;
        let Table { url, partitions, .. } = table;
        client
            .sql(&format!("CREATE EXTERNAL TABLE t ({columns}) STORED AS WALK {partitions} LOCATION '{url}'"))
            .await
            .unwrap();
        client
    }

    async fn sql(&self, query: &str) -> Result<Vec<String>, String> {
        let run = async { self.ctx.sql(query).await?.collect().await };
        run.await.map(|batches| lines(&batches)).map_err(|error| error.to_string())
    }

    async fn run(self, statement: Statement) -> Result<Vec<String>, String> {
        let Table { url, partitions, options } = &self.table;
        let query = match statement {
            Statement::Append(rows) => {
                let values = rows.iter().map(|row @ Row { id, user, day, site, level }| {
                    format!("({id}, {user}, {day}, {level}, '{}', {site})", row.secret())
                });
                let columns = format!(
                    r#"a::INT AS id, b::INT AS "user", {FIRST_DAY} + c AS ts, d::INT AS level, e AS secret, f::INT AS site"#
                );
                format!(
                    "COPY (SELECT {columns} FROM (VALUES {}) v(a, b, c, d, e, f)) TO '{url}' STORED AS WALK {partitions}
                     OPTIONS (entity 'user', time 'ts', id 'rows from {}' {options})",
                    Vec::from_iter(values).join(", "),
                    rows[0].id
                )
            }
            Statement::DeleteUser(user) => {
                format!(r#"DELETE FROM t WHERE id IN (SELECT id FROM t WHERE "user" = {user})"#)
            }
            Statement::DeleteBefore(day) => format!("DELETE FROM t WHERE ts < {FIRST_DAY} + {day}"),
            Statement::Rename(from, to) => {
                format!(r#"UPDATE t SET user = {to}, ts = ts + 20 WHERE "user" = {from}"#)
            }
            Statement::Move(user) => {
                format!(
                    r#"UPDATE t SET site = (site + 1) % {SITES}, level = level + 1 WHERE "user" = {user} AND id % 2 = 0"#
                )
            }
            Statement::Read => {
                "SELECT (SELECT count(secret) FROM t WHERE level < 999), coalesce(sum(id), 0) FROM t"
                    .to_owned()
            }
            Statement::Compact => {
                let done = compact(&self.ctx.state(), url, &CompactOptions::new()).await;
                return done.map(|_| Vec::new()).map_err(|error| error.to_string());
            }
        };
        self.sql(&query).await
    }

    /// Its rows, in the order of the log.
    async fn rows(&self) -> Vec<String> {
        let rows = r#"walk_match(t, 'secret', '.', keep => ['id', 'site', 'level'])"#;
        let query = format!(
            r#"SELECT id, "user", start - {FIRST_DAY}, site, level FROM {rows} ORDER BY "user", position"#
        );
        self.sql(&query).await.unwrap()
    }
}

fn in_log_order(rows: &[Row]) -> Vec<String> {
    let mut rows = rows.to_vec();
    rows.sort_by_key(|row| (row.user, row.day));
    rows.iter()
        .map(|Row { id, user, day, site, level }| format!("{id} {user} {day} {site} {level}"))
        .collect()
}

struct History {
    rng: Rng,
    store: Arc<dyn ObjectStore>,
    table: Table,
    /// It meets no fault, and keeps its caches.
    reader: Client,
    rows: Vec<Row>,
    next_id: u32,
    /// Runs between any two statements.
    disturb: Box<dyn Fn()>,
}

impl History {
    fn statement(&mut self, kind: usize) -> Statement {
        let known = self.rng.choice(&self.rows).cloned();
        let user = known.as_ref().map_or(0, |row| row.user);
        match kind {
            1 => Statement::DeleteUser(user),
            2 => Statement::DeleteBefore(known.map_or(0, |row| row.day.min(40) + 1)),
            3 => {
                self.next_id += 1;
                Statement::Rename(user, 100 + self.next_id)
            }
            4 => Statement::Move(user),
            5 => Statement::Compact,
            6 => Statement::Read,
            _ => Statement::Append(Vec::from_iter((0..self.rng.u32(2..7)).map(|_| {
                self.next_id += 1;
                Row {
                    id: self.next_id,
                    user: self.rng.u32(..3),
                    day: 25 * self.rng.u32(..3),
                    site: self.rng.u32(..SITES),
                    level: 0,
                }
            }))),
        }
    }

    async fn run_whole(&mut self, statement: Statement) {
        let answer = self.reader.clone().run(statement.clone()).await;
        assert_eq!(answer, Ok(statement.apply(&mut self.rows)), "{statement:?}");
    }

    /// Runs a statement with a fault at some request, and returns whether it has that many.
    async fn run_with_fault(&mut self, statement: Statement, request: usize, fault: usize) -> bool {
        let writer = Client::new(&self.store, &self.table).await;
        let other = self.rng.usize(..KINDS - 1);
        let other = self.statement(other);
        let (kill, killed) = oneshot::channel();
        let overtaking = self.reader.clone().run(other.clone()).map(|answer| _ = answer.unwrap());
        let is_overtaken = fault == 4;
        let faults = [
            Fault::Refusal,
            Fault::LostAnswer,
            Fault::Outage,
            Fault::Kill(kill),
            Fault::Overtaking(overtaking.boxed()),
        ];
        writer.store.plan(request, faults.into_iter().nth(fault).unwrap());
        let killed = killed.then(|signal| {
            if signal.is_ok() { std::future::ready(()).boxed() } else { std::future::pending().boxed() }
        });
        let answer = match select(writer.clone().run(statement.clone()).boxed(), killed).await {
            Either::Left((answer, _)) => answer,
            Either::Right((_, running)) => {
                self.kill(running);
                Err("it may or may not have been committed".to_owned())
            }
        };
        let has_struck = writer.store.has_struck();
        let context = format!(
            "{statement:?} with fault {fault} at request {request}, perhaps by {other:?}: {answer:?}"
        );

        // Each is what the statement gives, if it takes effect, and the rows after that.
        let after = |statements: &[&Statement]| {
            let mut rows = self.rows.clone();
            let answers = Vec::from_iter(statements.iter().map(|own| own.apply(&mut rows)));
            (
                statements
                    .iter()
                    .position(|own| std::ptr::eq(*own, &statement))
                    .map(|own| answers[own].clone()),
                rows,
            )
        };
        let possible = match &answer {
            Ok(_) if is_overtaken && has_struck => {
                vec![after(&[&statement, &other]), after(&[&other, &statement])]
            }
            Ok(_) => vec![after(&[&statement])],
            Err(_) if is_overtaken || !has_struck => panic!("{context}"),
            Err(error) if error.contains("may or may not") => vec![after(&[]), after(&[&statement])],
            Err(error) if error.contains("has this change") => vec![after(&[&statement])],
            Err(_) => vec![after(&[])],
        };
        if !is_overtaken
            && answer.is_ok()
            && matches!(statement, Statement::DeleteUser(_) | Statement::DeleteBefore(_))
        {
            self.assert_erased(&possible[0].1, &context).await;
        }
        (self.disturb)();
        let found = self.reader.rows().await;
        let matches = |(own, rows): &(Option<Vec<String>>, Vec<Row>)| {
            in_log_order(rows) == found
                && answer.as_ref().ok().is_none_or(|answer| Some(answer) == own.as_ref())
        };
        let expected = in_log_order(&possible[0].1);
        self.rows = possible
            .into_iter()
            .find(matches)
            .unwrap_or_else(|| panic!("{context}\n{found:?}\n{expected:?}"))
            .1;

        if let Statement::Append(new) = &statement {
            let is_there = self.rows.contains(&new[0]) || answer.is_ok();
            let expected = if is_there { vec!["0".to_owned()] } else { statement.apply(&mut self.rows) };
            assert_eq!(
                self.reader.clone().run(statement.clone()).await,
                Ok(expected),
                "the retry of {context}"
            );
        }
        has_struck
    }

    /// Drops a writer, and puts back the hidden files that it would have left if it had been killed.
    fn kill(&self, writer: impl Future) {
        let folder = url::Url::parse(&self.table.url).unwrap().to_file_path();
        let hidden = folder
            .iter()
            .flat_map(|folder| files_in(folder))
            .filter(|path| path.extension().is_some_and(|own| own == "tmp"));
        let hidden = Vec::from_iter(hidden.filter_map(|path| Some((std::fs::read(&path).ok()?, path))));
        drop(writer);
        for (bytes, path) in hidden {
            std::fs::create_dir_all(path.parent().unwrap())
                .and_then(|()| std::fs::write(path, bytes))
                .unwrap();
        }
    }

    /// Checks that no file in the directory has a secret of a row that the last statement has deleted.
    async fn assert_erased(&self, left: &[Row], context: &str) {
        let secrets = Vec::from_iter(self.rows.iter().filter(|row| !left.contains(row)).map(Row::secret));
        let prefix = url::Url::parse(&self.table.url).unwrap().path().into();
        for object in self.store.list(Some(&prefix)).try_collect::<Vec<_>>().await.unwrap() {
            let bytes = self.store.get(&object.location).await.unwrap().bytes().await.unwrap();
            let rows = Reader::from_bytes(bytes.clone()).map(|file| lines(&[read_all(&file)]).concat());
            let text = rows.unwrap_or_default() + &String::from_utf8_lossy(&bytes);
            assert!(
                !secrets.iter().any(|secret| text.contains(secret)),
                "{} after {context}",
                object.location
            );
        }
    }

    async fn run(mut self, seed: usize, kinds: &[usize]) {
        for &kind in kinds {
            for request in 0.. {
                // Each statement meets a small table of several files.
                if self.rows.len() > 40 {
                    self.run_whole(Statement::DeleteBefore(9999)).await;
                }
                if kind != 5 && request % 4 == 3 {
                    self.run_whole(Statement::Compact).await;
                }
                if kind != 0 || self.rows.is_empty() {
                    let append = self.statement(0);
                    self.run_whole(append).await;
                }
                let statement = self.statement(kind);
                if !self.run_with_fault(statement, request, (request + seed) % 5).await && request > 10 {
                    break;
                }
            }
        }
    }
}

/// Each seed gives each kind of statement to one layout.
async fn run_histories(open: impl Fn(u64) -> (Arc<dyn ObjectStore>, String, Box<dyn Fn()>)) {
    let layouts = [("", ""), ("PARTITIONED BY (site)", ""), ("", ", partition_by 'month'")];
    for seed in 0..std::env::var("WALKSTORE_HISTORIES").map_or(1, |seeds| seeds.parse().unwrap()) {
        for (position, (partitions, options)) in layouts.into_iter().enumerate() {
            let own_seed = (3 * seed + position) as u64;
            let (store, url, disturb) = open(own_seed);
            let table = Table { url, partitions, options };
            let reader = Client::new(&store, &table).await;
            let history = History {
                rng: Rng::with_seed(own_seed),
                store,
                table,
                reader,
                rows: Vec::new(),
                next_id: 0,
                disturb,
            };
            history.run(seed, &Vec::from_iter((0..KINDS).filter(|kind| (kind + seed) % 3 == position))).await;
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_local_table_loses_and_doubles_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let url = |seed| format!("file://{}/{seed}/", folder.path().display());
    run_histories(|seed| (Arc::new(LocalFileSystem::new()), url(seed), Box::new(|| {}))).await;
}

#[cfg(feature = "s3")]
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_table_on_s3_loses_and_doubles_nothing() {
    run_histories(|seed| {
        let mock = super::mock_s3::MockS3::start(seed);
        (mock.client(), "s3://logs/t/".to_owned(), Box::new(move || mock.repeat_old_uploads()))
    })
    .await;
}
