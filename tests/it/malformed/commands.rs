//! Gives any bytes to the parsers behind the command line: those of text files, patterns and commits, and SQL's reads of a file.
//!
//! The tests and the fuzzer in `fuzz/` share these.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{LazyLock, Mutex};

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::Int64Type;
use tempfile::{NamedTempFile, TempDir};
use walkstore::Reader;
use walkstore::engine::Engine;
use walkstore::import::{ImportOptions, InputFormat, Table, TextTables};

use super::targets::{MOST_ROWS, Target, storage_item, storage_items};

pub(crate) const TARGETS: &[Target] = &[
    Target {
        name: "queries",
        run: |input| storage_item(input).is_some_and(query_log),
        seeds: || storage_items(0),
    },
    Target { name: "commit", run: read_commit, seeds: || TABLE.1.clone() },
    Target { name: "patterns", run: search, seeds: || seeds(PATTERNS) },
    Target { name: "xes", run: |input| import(input, InputFormat::Xes), seeds: || seeds(XES) },
    Target { name: "json", run: |input| import(input, InputFormat::Json), seeds: || seeds(JSON) },
    Target { name: "csv", run: |input| import(input, InputFormat::Csv), seeds: || seeds(CSV) },
];

const PATTERNS: &[&str] =
    &["a+ b $", r#"^ (a | "b ""c""")*? [^ a NULL]{2,3}"#, "a .* b | a", "(a{,2}? [a b]){2,} é?"];

const XES: &[&str] = &[
    r#"<log><trace><string key="concept:name" value="1"/><event><int key="n" value="2"/></event></trace></log>"#,
    r#"<?xml version="1.0" encoding="UTF-8"?><!-- c --><log><global scope="event"><string key="s" value="é"/></global>
       <trace><event><date key="time:timestamp" value="2024-01-01T12:00:00.5+01:00"/></event><event/></trace></log>"#,
    r#"<log><trace><event><float key="f" value="1.5E0"><id key="u" value="&amp;&#233;"/></float></event></trace></log>"#,
    r#"<log><trace><event><list key="l"><values><boolean key="b" value="true"/></values></list>
       <container key="c"><int key="i" value="-1"/></container></event></trace></log>"#,
];

const JSON: &[&str] = &[
    "{\"a\":1,\"b\":\"x\"}\n{\"a\":2.5e3,\"b\":null}\n",
    "{\"t\":\"2024-01-01T10:00:00.123+02:00\",\"d\":\"2024-02-29\"}\n",
    "{\"s\":{\"x\":[1,2],\"y\":true}}\n{\"s\":{\"z\":[{\"k\":\"\\u00e9\"}]}}\n",
    "{\"m\":18446744073709551615,\"v\":1}\n{\"m\":-1,\"v\":\"one\"}\n",
];

const CSV: &[&str] = &[
    "a,b\n1,\"x \"\"y\"\"\"\n2,\n",
    "n;d\r\n1.234,5;31.01.2024\r\n-7,25;01.02.2024\r\n",
    "t\tc\tu\n2024-01-01 10:00:00.5 +0200\t10:30 PM\t1/13/24 9:05\n",
    "Report\n\nwhen,size,ok\n\"Mon, 1 Jan 2024 10:00:00 GMT\",1e3,true\n",
];

static ENGINE: LazyLock<Engine> = LazyLock::new(|| Engine::new(TextTables));

fn seeds(texts: &[&str]) -> Vec<Vec<u8>> {
    texts.iter().map(|text| text.as_bytes().to_vec()).collect()
}

/// A file of these bytes, and its path.
fn saved(bytes: &[u8], suffix: &str) -> (NamedTempFile, String) {
    let file = NamedTempFile::with_suffix(suffix).unwrap();
    std::fs::write(&file, bytes).unwrap();
    let path = file.path().display().to_string();
    (file, path)
}

fn sql(query: &str) -> Option<Vec<RecordBatch>> {
    ENGINE.block_on(async { ENGINE.context().sql(query).await.ok()?.collect().await.ok() })
}

/// Asks a changed `storages.walk` for its bounds, its order, its runs and its entities.
fn query_log(bytes: Vec<u8>) -> bool {
    const QUERIES: [&str; 4] = [
        "SELECT * FROM FILE WHERE entity >= '100400' AND level < 15000 AND kind <> '1' ORDER BY entity",
        "SELECT kind, amount, count(*), sum(level), max(time) FROM FILE GROUP BY 1, 2",
        "SELECT * FROM walk_funnel(FILE, 'kind', ['0', '1'], INTERVAL '1 hour')",
        "SELECT * FROM walk_transitions(FILE, 'kind')",
    ];
    let (_file, path) = saved(&bytes, ".walk");
    let ask = |query: &str| sql(&query.replace("FILE", &format!("'{path}'"))).is_some();
    Reader::from_bytes(bytes).is_ok_and(|file| file.rows() <= MOST_ROWS) && QUERIES.map(ask) == [true; 4]
}

/// A table, and each commit that it has had, without its checksum.
static TABLE: LazyLock<(TempDir, Vec<Vec<u8>>)> = LazyLock::new(|| {
    let folder = TempDir::new().unwrap();
    let copy = |value: &str, options: &str| {
        let rows = format!(
            "SELECT value % 3 AS u, DATE '2026-01-01' + 9 * value AS t, {value} AS n, value % 2 AS p FROM range(8)"
        );
        format!(
            "COPY ({rows}) TO 'DIR' STORED AS WALK PARTITIONED BY (p) OPTIONS (entity 'u', time 't', {options})"
        )
    };
    let statements = ["id 'a', partition_by 'month'", "id 'b'"].map(|options| copy("value", options));
    let more = [copy("'x'", "widen true"), copy("'y'", "id 'c'")];
    let commit = |statement: &String| {
        sql(&statement.replace("DIR", &format!("{}/", folder.path().display()))).unwrap();
        let commits = folder.path().join("_commits").read_dir().unwrap().map(|entry| entry.unwrap().path());
        let bytes = std::fs::read(commits.max().unwrap()).unwrap();
        bytes[..bytes.len() - 4].to_vec()
    };
    let mut commits = Vec::from_iter(statements.iter().chain(&more).map(commit));
    // The earlier ones do not know the later files, which only the last can read.
    commits.reverse();
    (folder, commits)
});

/// Makes some bytes the newest commit of that table, and asks for its bounds, its order and its rows.
fn read_commit(bytes: &[u8]) -> bool {
    static IN_USE: Mutex<()> = Mutex::new(());
    let _turn = IN_USE.lock();
    let directory = format!("{}/", TABLE.0.path().display());
    let sealed = [bytes, &crc32fast::hash(bytes).to_le_bytes()].concat();
    // A new number, so that no cache takes it for the last one.
    static NUMBER: AtomicU32 = AtomicU32::new(100);
    let path = format!("{directory}_commits/{:010}.commit", NUMBER.fetch_add(1, Ordering::Relaxed));
    std::fs::write(&path, sealed).unwrap();
    let queries =
        ["SELECT * FROM 'DIR' WHERE t < '2026-02-01' AND n > '1'", "SELECT * FROM walk_paths('DIR', 'n')"];
    let is_read = queries.map(|query| sql(&query.replace("DIR", &directory)).is_some()) == [true; 2]
        && ENGINE.report(&directory).is_ok()
        && ENGINE.check_commits(&directory).is_ok();
    std::fs::remove_file(path).unwrap();
    is_read
}

/// Checks that a pattern's matches have rows, are in order and do not overlap.
fn search(pattern: &[u8]) -> bool {
    static ROWS: LazyLock<i64> = LazyLock::new(|| {
        let states = r#"['a', 'a', 'b', NULL, 'b "c"', 'é', 'a', 'b', 'b', 'a', 'a', 'b']"#;
        sql(&format!("CREATE TABLE steps AS SELECT unnest({states}) AS state")).unwrap();
        sql("SELECT count(*) FROM steps").unwrap()[0].column(0).as_primitive::<Int64Type>().value(0)
    });
    let rows = *ROWS;
    let Ok(pattern) = str::from_utf8(pattern) else { return false };
    let mut end = 0;
    let call = format!("walk_match('steps', 'state', '{}')", pattern.replace('\'', "''"));
    let Some(batches) = sql(&format!("SELECT position::BIGINT, rows::BIGINT FROM {call}")) else {
        return false;
    };
    for batch in batches {
        let [starts, lengths] = [0, 1].map(|column| batch.column(column).as_primitive::<Int64Type>());
        for (start, length) in starts.values().iter().zip(lengths.values()) {
            assert!(*start >= end && *length > 0 && start + length <= rows, "{pattern}");
            end = start + length;
        }
    }
    true
}

/// Checks that a text file gives valid arrays, and as many rows as it promised.
fn import(bytes: &[u8], format: InputFormat) -> bool {
    let (_file, path) = saved(bytes, "");
    let Ok(table) = Table::open(&ENGINE, &[path], &ImportOptions::of(format)) else { return false };
    let Ok(batches) = table.batches().collect::<Result<Vec<_>, _>>() else { return false };
    batches.iter().flat_map(RecordBatch::columns).for_each(|array| array.to_data().validate_full().unwrap());
    let rows = batches.iter().map(|batch| batch.num_rows() as u64).sum();
    assert_eq!(table.rows().unwrap_or(rows), rows);
    true
}
