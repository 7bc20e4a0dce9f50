//! The `walkstore` binary, run as a user runs it.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::sync::Arc;

use arrow::array::{Int64Array, RecordBatch};
use fastrand::Rng;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{assert_mentions, batch, lines, strings, texts, walk};
use crate::types::awkward_dictionaries;

/// A folder to run the binary in.
pub(crate) struct Shell {
    folder: TempDir,
    pub(crate) environment: Vec<(&'static str, String)>,
}

impl Shell {
    pub(crate) fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), environment: Vec::new() }
    }

    pub(crate) fn path(&self) -> &Path {
        self.folder.path()
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path().join(name), contents).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path().join(name)).unwrap()
    }

    /// The command with these space-separated arguments.
    pub(crate) fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_walkstore"));
        command.args(arguments.split_whitespace()).current_dir(self.path()).envs(self.environment.clone());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    #[track_caller]
    pub(crate) fn ok(&self, arguments: &str) -> String {
        succeeded(self.command(arguments).output().unwrap())
    }

    /// The result of a query, as CSV.
    #[track_caller]
    pub(crate) fn sql(&self, query: &str) -> String {
        succeeded(self.command("sql --format csv").arg(query).output().unwrap())
    }

    /// Like [`Self::command`], but under limits, which are `ulimit`'s flags.
    pub(crate) fn limited(&self, limits: &[&str], arguments: &str) -> Command {
        let limits: String = limits.iter().map(|limit| format!("ulimit {limit}; ")).collect();
        let mut command = Command::new("sh");
        // With that signal ignored, a write past the limit on file size fails as it does on a full disk.
        command.args([
            "-c",
            &format!("trap '' XFSZ; {limits} exec \"$0\" \"$@\""),
            env!("CARGO_BIN_EXE_walkstore"),
        ]);
        // Each thread's stack counts as memory, so their number must not depend on the machine.
        command.envs([("RAYON_NUM_THREADS", "2"), ("TOKIO_WORKER_THREADS", "2")]);
        command.args(arguments.split_whitespace()).current_dir(self.path()).stdin(Stdio::null());
        command
    }

    /// Like [`Self::fails`], within 512 MiB of memory and 30 seconds of a processor.
    #[track_caller]
    pub(crate) fn fails_cheaply(&self, arguments: &str, parts: &[&str]) {
        failed(self.limited(&["-d 524288", "-t 30"], arguments).output().unwrap(), parts);
    }

    #[track_caller]
    pub(crate) fn fails(&self, arguments: &str, parts: &[&str]) {
        failed(self.command(arguments).output().unwrap(), parts);
    }
}

/// Checks that a command failed with one line that mentions each of `parts`, and printed nothing else.
#[track_caller]
pub(crate) fn failed(output: Output, parts: &[&str]) {
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!((output.status.code(), output.stdout.len()), (Some(1), 0), "{parts:?}: {message}");
    assert_eq!(message.lines().filter(|line| !line.starts_with("note: ")).count(), 1, "{message}");
    assert_mentions(message, parts);
}

#[track_caller]
pub(crate) fn succeeded(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// A shell with a log as `log.parquet` and `log.walk`.
fn with_log() -> (Shell, RecordBatch) {
    let shell = Shell::new();
    let rows = 30_000;
    let log = batch([
        ("id", Arc::new(Int64Array::from_iter_values(0..rows as i64))),
        ("state", strings(&walk(&mut Rng::with_seed(1), 9, rows))),
    ]);
    let mut writer = ArrowWriter::try_new(Vec::new(), log.schema(), None).unwrap();
    writer.write(&log).unwrap();
    shell.write("log.parquet", writer.into_inner().unwrap());
    let output = shell.command("pack log.parquet -o log.walk").output().unwrap();
    assert_mentions(
        String::from_utf8_lossy(&output.stderr),
        &["30,000 rows", "bytes before", "bytes after", "state"],
    );
    assert_eq!(succeeded(output), "");
    (shell, log)
}

#[test]
fn a_table_comes_back_equal_through_every_format() {
    let (shell, log) = with_log();
    for format in ["parquet", "csv", "jsonl", "arrow", "arrows"] {
        shell.ok(&format!("unpack log.walk -o out.{format}"));
        shell.ok(&format!("pack out.{format} -o again.walk --force"));
        shell.ok("unpack again.walk -o back.parquet --force");
        let file = fs::File::open(shell.path().join("back.parquet")).unwrap();
        let reader =
            ParquetRecordBatchReaderBuilder::try_new(file).unwrap().with_batch_size(1 << 20).build().unwrap();
        assert!(reader.map(Result::unwrap).eq([log.clone()]), "{format}");
    }
}

#[test]
fn dictionaries_that_change_between_batches_come_back_through_arrow() {
    let shell = Shell::new();
    for (arrays, format) in
        awkward_dictionaries().into_iter().zip(["arrow", "arrow", "arrow", "arrow", "arrow", "arrows"])
    {
        let batches: Vec<_> = arrays.into_iter().map(|array| batch([("c", array)])).collect();
        let mut writer = arrow::ipc::writer::StreamWriter::try_new(Vec::new(), &batches[0].schema()).unwrap();
        batches.iter().for_each(|batch| writer.write(batch).unwrap());
        shell.write("in.arrows", writer.into_inner().unwrap());
        shell.ok("pack in.arrows -o t.walk --force");
        shell.ok(&format!("unpack t.walk -o out.{format} --force"));
        shell.ok(&format!("pack out.{format} -o t.walk --force"));
        let file = walkstore::Reader::open(shell.path().join("t.walk")).unwrap();
        assert_eq!(lines(&file.scan().map(Result::unwrap).collect::<Vec<_>>()), lines(&batches));
    }
}

#[test]
fn get_inspect_verify_and_bench_describe_the_file() {
    let (shell, log) = with_log();
    let states = texts(log.column(1));
    assert_eq!(
        shell.ok("get log.walk state 29999 0 7"),
        format!("{}\n{}\n{}\n", states[29_999], states[0], states[7])
    );
    assert_eq!(shell.ok("get log.walk id 12"), "12\n");
    assert_mentions(shell.ok("verify log.walk"), &["ok"]);
    assert_mentions(shell.ok("inspect log.walk"), &["bits/row", "walk (phrase)", "runs"]);

    let report: Value = serde_json::from_str(&shell.ok("inspect log.walk --json")).unwrap();
    let bytes = fs::metadata(shell.path().join("log.walk")).unwrap().len();
    let state = &report["columns"][1];
    assert_eq!(
        (&report["rows"], &report["bytes"], &report["columns"][0]["storage"]),
        (&json!(30_000), &json!(bytes), &json!("runs"))
    );
    assert_eq!(
        [&state["name"], &state["storage"], &state["codes"], &state["chunks"]],
        [&json!("state"), &json!("walk"), &json!(["phrase"]), &json!(1)]
    );
    let [milestones, blocks, total] =
        ["milestone_bits", "block_bits", "bytes"].map(|key| state[key].as_u64().unwrap());
    assert!(milestones > 0 && blocks > milestones && (milestones + blocks) / 8 < total && total < bytes);

    shell.write("small.csv", format!("state\n{}\n", states[..500].join("\n")));
    let bench: Value = serde_json::from_str(&shell.ok("bench small.csv --column state --json")).unwrap();
    assert_eq!(bench["rows"], 500);
    for key in ["bytes", "get_ns", "take1000_ns", "scan_rows_per_s", "write_rows_per_s"] {
        assert!(["walk", "parquet"].iter().all(|format| bench[format][key].as_f64().unwrap() > 0.0), "{key}");
    }
}

#[test]
fn mistakes_get_one_line() {
    let (shell, _) = with_log();
    shell.fails("pack nothing.csv -o x.walk", &["nothing.csv"]);
    shell.fails("pack log.parquet -o log.walk", &["log.walk", "--force"]);
    shell.fails("pack log.parquet -o x.walk --columns status", &["\"status\"", "\"id\", \"state\""]);
    shell.fails("pack log.parquet -o x.walk --sort-by when", &["\"when\"", "\"id\", \"state\""]);
    shell.fails("get log.walk status 0", &["log.walk", "\"status\"", "\"id\", \"state\""]);
    shell.fails("get log.walk state 0 30000", &["row 30000", "30000 rows"]);
    shell.fails("get log.walk state -1", &["-1"]);
    shell.fails("inspect log.parquet", &["log.parquet", "not a .walk file"]);
    shell.fails("unpack log.parquet -o x.csv", &["log.parquet", "not a .walk file"]);
    shell.fails("unpack log.walk -o x.txt", &["x.txt", ".parquet"]);
    shell.fails("bench log.parquet --column status", &["\"status\"", "\"state\""]);
    for (query, cause) in [
        ("SELECT * FROM 'nothing.walk'", "nothing.walk: no such file"),
        ("SELECT status FROM 'log.walk'", "status"),
        ("SELEC 1", "SELEC"),
    ] {
        shell.write("bad.sql", query);
        shell.fails("sql -f bad.sql", &["bad.sql", cause]);
    }
    assert_eq!(fs::read_dir(shell.path()).unwrap().count(), 3);
}

#[test]
fn sorting_is_stable_and_recorded_and_a_file_packs_onto_itself() {
    let shell = Shell::new();
    shell.write("a.csv", "device,state\nb,1\n,2\na,3\n");
    shell.write(
        "b.jsonl",
        "{\"state\":4,\"device\":\"b\"}\n{\"device\":\"a\",\"state\":5,\"note\":\"new\"}\n",
    );
    shell.ok("pack a.csv b.jsonl -o t.walk");
    shell.ok("pack t.walk -o t.walk --force --sort-by device");
    assert_eq!(shell.sql("SELECT * FROM 't.walk'"), "device,state,note\na,3,\na,5,new\nb,1,\nb,4,\n,2,\n");
    assert_mentions(shell.ok("inspect t.walk"), &["sorted by device"]);
}

#[test]
fn appends_make_a_table_that_pack_compacts() {
    let shell = Shell::new();
    shell.write("1.csv", "code,n\nx,1\n");
    shell.write("2.csv", "n,code,extra\n2,007,0.5\n3,8,\n");
    shell.write("bad.csv", "code,n\ny,1.5\n");
    shell.ok("append t 1.csv");
    shell.ok("append t/ 2.csv --sort-by n");
    for (table, inside) in
        [("t", "t/all.walk"), ("./t/", "t/part-0000000000.walk"), ("t/*.walk", "t/all.walk")]
    {
        shell.fails(&format!("pack {table} -o {inside} --force"), &[inside, "twice"]);
    }
    shell.fails("append t bad.csv", &["bad.csv", "\"n\"", "1.5", "Int64"]);
    let expected = "code,n,extra,row_id\nx,1,,0\n007,2,0.5,1\n8,3,,2\n";
    assert_eq!(shell.sql("SELECT * FROM read_walk('t') ORDER BY row_id"), expected);
    shell.ok("pack t -o all.walk");
    assert_eq!(shell.sql("SELECT * FROM read_walk('all.walk')"), expected);
    assert_eq!(shell.ok("verify t").lines().count(), 2);

    shell.sql("COPY (SELECT 1 AS n, 'a' AS day) TO 'days/' STORED AS WALK PARTITIONED BY (day)");
    shell.write("day.csv", "day,n\nb,2\na,3\n");
    shell.ok("append days day.csv");
    shell.fails("append days 1.csv", &["\"day\""]);
    assert_eq!(shell.sql("SELECT * FROM 'days' ORDER BY n"), "n,day\n1,a\n2,b\n3,a\n");
}

#[test]
fn sql_runs_scripts_in_each_format_and_reads_other_files() {
    let (shell, _) = with_log();
    shell.write("q.sql", "\u{feff}CREATE VIEW v AS SELECT id FROM 'log.parquet' WHERE id < 2; -- a comment;\nSELECT id, ';' AS s FROM v ORDER BY id;");
    assert_eq!(shell.ok("sql -f q.sql --format csv"), "id,s\n0,\";\"\n1,\";\"\n");
    assert_eq!(shell.ok("sql -f q.sql --format json"), "[{\"id\":0,\"s\":\";\"},{\"id\":1,\"s\":\";\"}]\n");
    assert_eq!(
        shell.ok("sql -f q.sql"),
        "+----+---+\n| id | s |\n+----+---+\n|  0 | ; |\n|  1 | ; |\n+----+---+\n"
    );
    shell.write("codes.csv", "code\n007\n");
    assert_eq!(shell.sql("SELECT * FROM 'codes.csv'"), "code\n007\n");

    let mut child = shell.command("sql --format json").stdin(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(b"SELECT id FROM 'log.walk' WHERE id < 0").unwrap();
    assert_eq!(succeeded(child.wait_with_output().unwrap()), "[]\n");
}

#[test]
fn text_stays_text() {
    let shell = Shell::new();
    shell.write("t.jsonl", "{\"c\":\"=1+1\",\"n\":-1}\n{\"c\":\"a\\u001b[2J\\nb\"}\n{\"c\":\"\"}\n");
    shell.ok("pack t.jsonl -o t.walk");
    assert_eq!(shell.ok("get t.walk c 0 1"), "=1+1\na\\u{1b}[2J\\nb\n");
    assert_mentions(
        succeeded(shell.command("sql").arg("SELECT c FROM 't.walk'").output().unwrap()),
        &["| a\\u{1b}[2J\\nb |"],
    );
    shell.ok("unpack t.walk -o exact.csv");
    shell.ok("unpack t.walk -o safe.csv --escape-formulas");
    assert_eq!(shell.read("exact.csv"), "c,n\n=1+1,-1\n\"a\u{1b}[2J\nb\",\n\"\",\n");
    assert_eq!(shell.read("safe.csv"), shell.read("exact.csv").replace('=', "'="));
}

#[test]
fn a_closed_pipe_is_no_error() {
    let (shell, _) = with_log();
    for format in ["table", "csv", "json", "jsonl"] {
        let query = "SELECT *, '' AS a_long_name FROM 'log.walk'; COPY (SELECT 1) TO 'after.walk'";
        let mut child = shell.command(&format!("sql --format {format}")).arg(query).spawn().unwrap();
        BufReader::new(child.stdout.take().unwrap()).fill_buf().unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
        fs::remove_file(shell.path().join("after.walk")).unwrap();
    }
}

#[test]
fn completions_know_the_commands_and_their_flags() {
    for shell in ["bash", "zsh", "fish", "powershell"] {
        assert_mentions(Shell::new().ok(&format!("completions {shell}")), &["unpack", "sort-by"]);
    }
}
