//! A scheduler and two executors as processes on loopback, against the same queries run locally.

use std::fs::{self, File};
use std::io::Read;
use std::process::Child;
use std::sync::Arc;

use arrow::array::Int64Array;
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::prelude::SessionContext;
use fastrand::Rng;
use walkstore::{Reader, WriteOptions};

use crate::cli::{Shell, succeeded};
use crate::sql::differential;
use crate::support::{assert_mentions, batch, eventually, pack, read_all, strings, walk};

/// A process that ends with the test. Its messages go to a file.
struct Server {
    process: Child,
    home: Shell,
}

impl Server {
    fn start(arguments: &str, ready: &str, like: &Shell) -> Self {
        // Its directory is not the client's, so a relative path that reached it would go astray.
        let mut home = Shell::new();
        home.environment.clone_from(&like.environment);
        let log = File::create(home.path().join("log")).unwrap();
        let process = home.command(arguments).env_remove("RUST_LOG").stderr(log).spawn().unwrap();
        let server = Self { process, home };
        eventually(ready, || server.log().contains(ready));
        server
    }

    fn log(&self) -> String {
        self.home.read("log")
    }

    fn tasks_started(&self) -> usize {
        self.log().matches("Execute task").count()
    }

    fn is_working(&self) -> bool {
        let log = self.log();
        log.matches("Execute task").count() > log.matches("Finished task").count()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

struct Cluster {
    url: String,
    executors: Vec<Server>,
    scheduler: Server,
}

impl Cluster {
    fn start() -> Self {
        Self::start_like(&Shell::new())
    }

    /// Its servers have the environment of a shell.
    fn start_like(shell: &Shell) -> Self {
        let scheduler =
            Server::start("scheduler --port 0 --executor-timeout 8", "the scheduler is at", shell);
        let url =
            scheduler.log().split_whitespace().find(|word| word.starts_with("df://")).unwrap().to_owned();
        assert!(url.starts_with("df://127.0.0.1:"), "{url}");
        let arguments = format!("executor --cluster {url} --threads 1 --work-dir .");
        let executors = (0..2).map(|_| Server::start(&arguments, "registration succeed", shell)).collect();
        Self { url, executors, scheduler }
    }

    fn spawn(&self, shell: &Shell, script: &str) -> Child {
        shell.command(&format!("sql --format csv --cluster {}", self.url)).arg(script).spawn().unwrap()
    }

    #[track_caller]
    fn sql(&self, shell: &Shell, script: &str) -> String {
        succeeded(self.spawn(shell, script).wait_with_output().unwrap())
    }

    /// Whether no step of a script's last statement runs in the client.
    fn runs_all_of(&self, shell: &Shell, script: &str) -> bool {
        let (setup, query) = script.rsplit_once(';').unwrap_or(("", script));
        self.sql(shell, &format!("{setup}; EXPLAIN {query}")).contains("physical_plan,\"WalkRemoteExec")
    }

    /// The same, and checks that every executor took part.
    #[track_caller]
    fn sql_on_all(&self, shell: &Shell, query: &str) -> String {
        let tasks = || Vec::from_iter(self.executors.iter().map(Server::tasks_started));
        let before = tasks();
        let answer = self.sql(shell, query);
        assert!(tasks().iter().zip(before).all(|(after, before)| *after > before), "{query}");
        answer
    }

    fn error(&self, shell: &Shell, script: &str) -> String {
        let output = self.spawn(shell, script).wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(1), "{script}");
        String::from_utf8(output.stderr).unwrap()
    }

    /// Runs a statement, and kills the first executor that is seen to work on it.
    fn lose_an_executor(&mut self, shell: &Shell, script: &str) -> std::process::Output {
        let client = self.spawn(shell, script);
        eventually("a task", || self.executors.iter().any(Server::is_working));
        self.executors.remove(usize::from(!self.executors[0].is_working()));
        client.wait_with_output().unwrap()
    }
}

/// A shell with the directory table `log/`, which is large enough to be split, and two small tables.
fn with_tables() -> Shell {
    let shell = Shell::new();
    let mut rng = Rng::with_seed(8);
    let rows = 140_000;
    fs::create_dir(shell.path().join("log")).unwrap();
    for file in 0..4 {
        let ids = || file * rows..(file + 1) * rows;
        let keyed = DataType::Dictionary(Box::new(DataType::Int8), Box::new(DataType::Utf8));
        let log = batch([
            ("id", Arc::new(Int64Array::from_iter_values(ids()))),
            ("device", Arc::new(Int64Array::from_iter_values(ids().map(|id| id / 30_000)))),
            ("state", strings(&walk(&mut rng, 6 + file as usize, rows as usize))),
            ("mode", cast(&strings(&walk(&mut rng, 3, rows as usize)), &keyed).unwrap()),
        ]);
        shell.write(&format!("log/{file}.walk"), pack(&[log], &WriteOptions::new()));
    }
    shell.sql("COPY (SELECT 's' || value AS state, value % 3 AS kind FROM range(8)) TO 'names.walk'");
    shell.write("modes.csv", "mode,label\ns0,off\ns2,on\n");
    shell
}

#[test]
fn queries_give_what_they_give_locally() {
    let shell = with_tables();
    let cluster = Cluster::start();
    let aggregate =
        "SELECT device, count(*), max(id) FROM 'log' WHERE state = 's2' AND id % 7 > 0 GROUP BY 1 ORDER BY 1";
    assert_eq!(cluster.sql(&shell, aggregate), shell.sql(aggregate));
    assert!(cluster.executors.iter().all(|executor| executor.tasks_started() > 0));

    for query in [
        "SELECT kind, count(*), sum(id) FROM 'log' JOIN 'names.walk' USING (state) GROUP BY 1 ORDER BY 1",
        "SELECT * FROM read_walk('log') WHERE row_id IN (0, 139999, 140000, 400123, 559999) ORDER BY row_id",
        "SELECT row_id, state FROM read_walk('log') ORDER BY row_id DESC LIMIT 3",
        "SELECT id FROM read_walk('log/[12].walk') WHERE row_id BETWEEN 139998 AND 140001 ORDER BY 1",
        "SELECT state, count(*) FROM 'log' GROUP BY 1 ORDER BY 1",
        "SELECT mode, state, min(id) FROM 'log' WHERE id < 200000 GROUP BY 1, 2 ORDER BY 1, 2",
        "SELECT count(*) FROM 'log'",
        "SELECT count(*), sum(id) FROM (SELECT 7 AS id UNION ALL SELECT id FROM 'log' UNION ALL \
         SELECT id FROM read_walk('log') WHERE row_id < 0)",
        "SELECT * FROM (VALUES (1), (2), (3)) LIMIT 1",
        "SELECT label, count(*) FROM 'log' JOIN 'modes.csv' USING (mode) GROUP BY 1 ORDER BY 1",
        "SELECT max(kind) FROM 'names.walk' WHERE state NOT IN (SELECT state FROM 'log/0.walk')",
        "SELECT kind, count(*) FROM 'names.walk' WHERE kind > 0 GROUP BY kind ORDER BY kind",
        "SELECT walk_agg(state ORDER BY id) AS w FROM 'log' WHERE id < 5",
        "SELECT * FROM walk_transitions('log', 'state', 'device') ORDER BY 1, 2",
        "SELECT count(*), max(first_row) FROM walk_runs('log/0.walk', 'mode', 'device', 'id')",
        "SELECT sum(n) FROM (SELECT count AS n FROM walk_transitions('log', 'mode') UNION ALL SELECT device FROM 'log')",
        "SELECT device, walk_len(w), walk_at(w, -1), walk_to_list(w)[2] FROM \
         (SELECT device, walk_agg(state ORDER BY id) AS w FROM 'log' WHERE id % 100 = 0 GROUP BY 1) ORDER BY 1",
        "CREATE VIEW v AS SELECT mode FROM 'log/1.walk'; SELECT * FROM walk_transitions('v', 'mode') ORDER BY 1, 2",
    ] {
        let expected = shell.sql(query);
        assert!(expected.lines().count() > 1, "{query}");
        assert_eq!(cluster.sql(&shell, query), expected, "{query}");
        assert!(cluster.runs_all_of(&shell, query), "{query}");
    }
}

#[test]
fn random_queries_give_what_they_give_locally() {
    let shell = Shell::new();
    let cluster = Cluster::start();
    let mut rng = Rng::with_seed(3);
    let rows = 600;
    let table = differential::table(&mut rng, rows).project(&[0, 1, 2, 3]).unwrap();
    let options = WriteOptions::new().with_columns(["c", "n"]).with_sorted_by(["ts"]);
    (0..2).for_each(|file| {
        shell.write(&format!("{file}.walk"), pack(&[table.slice(300 * file, 300)], &options))
    });
    for strings in ["view", "dictionary"] {
        let queries = (0..20).map(|_| differential::query(&mut rng, rows).replace("{}", "read_walk('./')"));
        let script = format!(
            "SET walk.strings = '{strings}'; SET datafusion.execution.target_partitions = 4;
             SET datafusion.optimizer.repartition_file_min_size = 1; {}",
            queries.collect::<Vec<_>>().join(";\n")
        );
        assert_eq!(cluster.sql(&shell, &script), shell.sql(&script), "{script}");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn random_sql_agrees_with_a_table_in_memory() {
    let cluster = Cluster::start();
    let connect = |ctx: &SessionContext| {
        let partitions = ctx.copied_config().target_partitions();
        walkstore::cluster::connect(ctx, &cluster.url).unwrap();
        ctx.state_ref().write().config_mut().options_mut().execution.target_partitions = partitions;
    };
    crate::sql::random::assert_all_agree(200, connect).await;
    crate::sql::random::times::assert_all_agree(50, connect).await;
}

#[test]
fn joins_without_an_equality_run_on_the_cluster_and_repeat_no_row() {
    let shell = with_tables();
    let cluster = Cluster::start();
    shell.sql("COPY (SELECT * FROM (VALUES (559998), (700000)) v(y)) TO 'few.walk'");
    for (rest, count) in [
        ("LEFT JOIN 'log' ON id > y", 2),
        ("FULL JOIN 'log' ON id > y", 560_001),
        ("WHERE EXISTS (SELECT 1 FROM 'log' WHERE id < y)", 2),
        ("WHERE NOT EXISTS (SELECT 1 FROM 'log' WHERE id > y)", 1),
        ("WHERE y = 0 OR EXISTS (SELECT 1 FROM 'log' WHERE id < y)", 2),
        ("WHERE y > ALL (SELECT id FROM 'log')", 1),
    ] {
        let query = format!("SELECT count(*) AS n FROM 'few.walk' {rest}");
        assert_eq!(cluster.sql(&shell, &query), format!("n\n{count}\n"), "{query}");
        assert!(cluster.runs_all_of(&shell, &query), "{query}");
    }
}

#[test]
fn what_cannot_be_sent_runs_in_the_client() {
    let shell = with_tables();
    let cluster = Cluster::start();
    shell.write("large.csv", format!("text\n{}", format!("{}\n", "x".repeat(999)).repeat(9000)));
    let window = |calls: &str| format!("SELECT {calls} FROM 'log' WHERE id % 70000 = 0 ORDER BY id");
    for query in [
        &window("count(*) FILTER (WHERE state = 's0') OVER (ORDER BY id)"),
        &window("lag(id) OVER (ORDER BY id), rank() OVER (ORDER BY id DESC)"),
        &window("lag(nullif(device, 4)) IGNORE NULLS OVER (PARTITION BY device % 2 ORDER BY id)"),
        "SET datafusion.execution.time_zone = '+05:00'; SELECT to_timestamp(kind) FROM 'names.walk'",
        "SELECT count(*) FROM 'large.csv' JOIN 'names.walk' ON length(text) % 3 = kind",
        "WITH RECURSIVE r AS (SELECT 0 AS n UNION SELECT kind FROM r JOIN 'names.walk' ON kind = n + 1) SELECT sum(n) FROM r",
    ] {
        assert_eq!(cluster.sql(&shell, query), shell.sql(query), "{query}");
        assert!(!cluster.runs_all_of(&shell, query), "{query}");
    }
    let in_memory = "CREATE TABLE own AS VALUES (1); INSERT INTO own SELECT kind FROM 'names.walk'; SELECT count(*) FROM own";
    assert_eq!(cluster.sql(&shell, in_memory), shell.sql(in_memory));
    let plan =
        cluster.sql(&shell, &format!("EXPLAIN ANALYZE {}", window("count(*) FILTER (WHERE id > 0) OVER ()")));
    assert_mentions(plan, &["WindowAggExec", "WalkRemoteExec", "stage 1", "bytes_read"]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn questions_of_logs_have_the_answers_of_brute_force() {
    let cluster = Cluster::start();
    let connect = |ctx: &SessionContext| walkstore::cluster::connect(ctx, &cluster.url).unwrap();
    crate::sql::logs::assert_all_agree(7, connect).await;
    crate::sql::logs::arguments::assert_all_agree(5, connect).await;
}

#[test]
fn each_question_of_a_log_runs_on_both_executors() {
    let shell = with_tables();
    let cluster = Cluster::start();
    shell.ok("pack log -o log.walk --entity device --time id");
    for query in [
        "SELECT * FROM walk_transitions('log.walk', 'state') ORDER BY 1, 2",
        "SELECT device, count(*) FROM walk_runs((SELECT * FROM 'log.walk' WHERE id > 9), 'state') GROUP BY 1 ORDER BY 1",
        "SELECT * FROM walk_funnel('log.walk', 'state', ['s1', 's5', 's8'], 9) ORDER BY 1",
        "SELECT count(*) FROM walk_match('log.walk', 'state', 's1 s3+')",
        "SELECT cardinality(path), entities FROM walk_paths('log.walk', 'mode') ORDER BY 1",
        "SELECT * FROM walk_state_at('log.walk', 'state', 400000) WHERE device > 2 ORDER BY 1",
        "SELECT reached, mode, count(*), max(session) FROM walk_funnel('log.walk', 'state', ['s1', id % 7 = 0 AND state <> 's2'],
         by => ['device', 'mode'], gap => 20) GROUP BY 1, 2 ORDER BY 1, 2",
        "SELECT * FROM walk_transitions('log.walk', 'state', keep => ['mode']) ORDER BY 1, 2, mode",
    ] {
        assert_eq!(cluster.sql_on_all(&shell, query), shell.sql(query), "{query}");
    }
}

#[cfg(feature = "s3")]
#[test]
fn a_funnel_over_a_log_in_s3_runs_on_both_executors() {
    let mut shell = with_tables();
    let store = crate::s3::Server::start();
    shell.environment = store.shell().environment;
    for half in ["=", "<>"] {
        shell.sql(&format!(
            "COPY (SELECT * FROM 'log' WHERE id % 3 {half} 0) TO 's3://logs/log/' STORED AS WALK
             OPTIONS (entity 'device', time 'id')"
        ));
    }
    let funnel = |table: &str| {
        format!(
            "SELECT * FROM walk_funnel('{table}', 'state', ['s1', 's5', 's8'], 9, 'device', 'id') ORDER BY 1"
        )
    };
    let answer = Cluster::start_like(&shell).sql_on_all(&shell, &funnel("s3://logs/log/"));
    assert!(answer.lines().count() > 2 && answer == shell.sql(&funnel("log")), "{answer}");
}

#[test]
fn writes_leave_the_files_that_they_leave_locally() {
    let shell = with_tables();
    let cluster = Cluster::start();
    let script = "
        COPY (SELECT id, state FROM 'log' WHERE id % 5 = 0) TO 'OUT/fifth.walk' OPTIONS (code 'counted', columns 'state');
        COPY (SELECT id, state FROM 'log' WHERE device = 4 ORDER BY id) TO 'OUT/table/' STORED AS WALK;
        CREATE EXTERNAL TABLE t STORED AS WALK LOCATION 'OUT/table/' OPTIONS (profile 'fast');
        INSERT INTO t SELECT id, state FROM 'log' WHERE device = 9;
        COPY (SELECT * FROM 'names.walk') TO 'OUT/kinds/' STORED AS WALK PARTITIONED BY (kind);
        COPY (SELECT * FROM 'names.walk') TO 'OUT/names.csv' OPTIONS (delimiter '|');
        SELECT kind, count(state) AS n, max(state) AS last FROM 'OUT/kinds/' WHERE kind <> '1' GROUP BY 1 ORDER BY 1";
    assert_eq!(
        cluster.sql(&shell, &script.replace("OUT", "there")),
        shell.sql(&script.replace("OUT", "here"))
    );
    let parts =
        ["table/part-0000000000.walk", "table/part-0000000001.walk", "kinds/kind=2/part-0000000000.walk"];
    for file in parts.into_iter().chain(["fifth.walk"]) {
        let [here, there] =
            ["here", "there"].map(|out| Reader::open(shell.path().join(out).join(file)).unwrap());
        assert!(read_all(&here) == read_all(&there), "{file}");
        // How a state column is stored shows whether the options arrived.
        let state = |file: &Reader| format!("{:?} {:?}", file.sorted_by(), file.columns().last());
        assert_eq!(state(&here), state(&there));
    }
    assert_eq!(shell.read("there/names.csv"), shell.read("here/names.csv"));
}

#[test]
fn errors_name_their_cause() {
    let shell = with_tables();
    let cluster = Cluster::start();
    assert_mentions(cluster.error(&shell, "COPY (SELECT 1) TO 'out[1].walk'"), &["out[1].walk", "pattern"]);
    let mut bytes = fs::read(shell.path().join("log/2.walk")).unwrap();
    bytes[100] ^= 1;
    shell.write("log/2.walk", bytes);
    let damaged = "SELECT max(id + device), max(state || mode) FROM 'log'";
    let error = cluster.error(&shell, damaged);
    assert!(!error.contains("DataFusionError") && !error.contains('\\'), "{error}");
    assert_mentions(error, &["2.walk", "checksum"]);

    let Cluster { url, executors, scheduler } = cluster;
    drop(executors);
    eventually("the timeout", || scheduler.log().matches("heartbeat timed out").count() >= 2);
    shell.fails(&format!("sql --cluster {url} SELECT(1)"), &["no executor", &url]);
    drop(scheduler);
    shell.fails(&format!("sql --cluster {url} SELECT(1)"), &["no scheduler", &url]);
    shell.fails("sql --cluster https://localhost SELECT(1)", &["not a scheduler's URL"]);
}

/// Takes each executor seconds, so that one is still at work when it is killed.
const SLOW_ROWS: &str = "SELECT id, state FROM 'log' WHERE md5(CAST(id AS VARCHAR)) < '4'";

#[test]
fn a_query_survives_the_loss_of_an_executor() {
    let shell = with_tables();
    let mut cluster = Cluster::start();
    let query = format!("SELECT state, count(*), sum(id) FROM ({SLOW_ROWS}) GROUP BY 1 ORDER BY 1");
    assert_eq!(succeeded(cluster.lose_an_executor(&shell, &query)), shell.sql(&query));
}

#[test]
fn a_loss_in_a_later_stage_repeats_no_row_and_holds_no_thread() {
    let shell = with_tables();
    let mut cluster = Cluster::start();
    let query = "SELECT count(*), sum(n) FROM (SELECT max(md5(state || id)), count(*) AS n FROM \
                 (SELECT DISTINCT id, state FROM 'log') GROUP BY id % 1000 HAVING max(md5(state || id)) > '')";
    let client = cluster.spawn(&shell, query);
    eventually("the second stage", || {
        cluster.executors.iter().all(|executor| executor.log().contains("/2.0/"))
    });
    cluster.executors.remove(0);
    assert_eq!(succeeded(client.wait_with_output().unwrap()), "count(*),sum(n)\n1000,560000\n");
    assert_eq!(cluster.sql(&shell, "SELECT max(id + 1) AS n FROM 'log'"), "n\n560000\n");
}

#[test]
fn a_result_that_loses_its_executor_ends_in_an_error() {
    let shell = with_tables();
    let mut cluster = Cluster::start();
    let mut client = cluster.spawn(&shell, "SELECT * FROM 'log'");
    // The client then waits for its reader, with most partitions yet to fetch.
    client.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    cluster.executors.clear();
    let output = client.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert_mentions(String::from_utf8_lossy(&output.stderr), &["an executor was lost", "incomplete"]);
}

#[test]
fn an_append_that_loses_its_executor_is_not_run_twice() {
    let shell = with_tables();
    let mut cluster = Cluster::start();
    let output = cluster.lose_an_executor(&shell, &format!("COPY ({SLOW_ROWS}) TO 'out/' STORED AS WALK"));
    assert_eq!(output.status.code(), Some(1));
    assert_mentions(String::from_utf8_lossy(&output.stderr), &["an executor was lost", "out/"]);
    shell.fails("verify out/", &["no .walk file"]);
}

#[test]
fn the_manual_shows_what_its_example_gives() {
    let shell = Shell::new();
    let cluster = Cluster::start();
    let (script, expected) = crate::manual::sql_example(include_str!("../../docs/cluster.md"));
    assert_eq!(Vec::from_iter(cluster.sql(&shell, &script).lines()), expected);
}
