//! Writers that are killed, or whose disk is full, leave old data whole and no part of the new.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, Write};
use std::process::Stdio;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use arrow::array::{Int64Array, RecordBatch};
use fastrand::Rng;
use walkstore::{ErrorKind, Reader, StreamWriter, WriteOptions};

use crate::cli::{Shell, failed, succeeded};
use crate::support::{batch, eventually, pack, read_all, strings, walk};

const ROWS: usize = 40_000;
const INSERT: &str =
    "CREATE EXTERNAL TABLE t STORED AS WALK LOCATION 'log/'; INSERT INTO t SELECT * FROM 'new.walk'";
/// Each writes the rows of `new.walk`: over `out.walk`, or as a new file in `log/`.
const WRITERS: [&str; 4] =
    ["pack new.walk -o out.walk --force", "sql -f copy.sql", "append log new.walk", "sql -f insert.sql"];

fn table(seed: u64, rows: usize) -> RecordBatch {
    let mut rng = Rng::with_seed(seed);
    let noise = Int64Array::from_iter_values((0..rows).map(|_| rng.i64(..)));
    batch([("state", strings(&walk(&mut rng, 5, rows))), ("noise", Arc::new(noise))])
}

/// A shell with an old table as `out.walk` and in `log/`, and the bytes of that table.
fn with_old_data() -> (Shell, Vec<u8>) {
    let shell = Shell::new();
    let old = pack(&[table(1, 100)], &WriteOptions::new());
    fs::create_dir(shell.path().join("log")).unwrap();
    ["out.walk", "log/old.walk"].iter().for_each(|name| shell.write(name, &old));
    shell.write("new.walk", pack(&[table(2, ROWS)], &WriteOptions::new()));
    shell.write("copy.sql", "SET walk.strings = 'stored'; COPY (SELECT * FROM 'new.walk') TO 'out.walk'");
    shell.write("insert.sql", format!("SET walk.strings = 'stored'; {INSERT}"));
    (shell, old)
}

fn names(shell: &Shell, directory: &str) -> Vec<String> {
    let entries = fs::read_dir(shell.path().join(directory)).unwrap();
    entries.map(|entry| format!("{directory}/{}", entry.unwrap().file_name().display())).collect()
}

fn unfinished(shell: &Shell) -> usize {
    [".", "log"]
        .iter()
        .flat_map(|directory| names(shell, directory))
        .filter(|name| name.ends_with(".tmp"))
        .count()
}

#[test]
fn a_killed_writer_leaves_all_of_its_rows_or_none() {
    let mut rng = Rng::with_seed(4);
    let new = table(2, ROWS);
    for writer in WRITERS {
        let (shell, old) = with_old_data();
        let mut writing = Duration::ZERO;
        for round in 0..8 {
            let before = unfinished(&shell);
            let mut child = shell.command(writer).spawn().unwrap();
            eventually("the writer", || unfinished(&shell) > before || child.try_wait().unwrap().is_some());
            // The first run shows how long the writing takes. The second dies at once, and the others at random.
            if round == 0 {
                let start = Instant::now();
                succeeded(child.wait_with_output().unwrap());
                writing = start.elapsed();
            } else {
                std::thread::sleep(writing.mul_f64(if round == 1 { 0.0 } else { 1.2 * rng.f64() }));
                child.kill().and_then(|()| child.wait()).unwrap();
            }
            let files: Vec<_> =
                names(&shell, "log").into_iter().filter(|name| name.ends_with(".walk")).collect();
            for name in files.iter().map(String::as_str).chain(["out.walk"]) {
                let bytes = fs::read(shell.path().join(name)).unwrap();
                assert!(
                    bytes == old || read_all(&Reader::from_bytes(bytes).unwrap()) == new,
                    "{writer}: {name}"
                );
            }
            assert_eq!(fs::read(shell.path().join("log/old.walk")).unwrap(), old);
            // A writer may have named its file, and died before its commit.
            let committed = shell.ok("verify log").lines().count();
            assert_eq!(
                shell.sql("SELECT count(*) AS n FROM 'log'"),
                format!("n\n{}\n", 100 + (committed - 1) * ROWS)
            );
            shell.write("out.walk", &old);
        }
        assert!(unfinished(&shell) > 0, "{writer} was never killed while it wrote");
    }
}

/// `WALKSTORE_KILLS` sets how many processes are killed.
#[test]
fn killed_appends_and_compactions_beside_a_reader_and_a_writer_lose_and_double_nothing() {
    const DAY_ROWS: usize = 300;
    let kills = std::env::var("WALKSTORE_KILLS").map_or(8, |kills| kills.parse().unwrap());
    let shell = Shell::new();
    // The days that were acknowledged or seen, which must stay.
    let stored = Mutex::new(BTreeSet::new());
    let append = |day: usize| {
        let rows = (0..DAY_ROWS).map(|row| format!("{},{row},{day}\n", row % 7));
        shell.write(&format!("{day}.csv"), "who,t,day\n".to_owned() + &String::from_iter(rows));
        shell.command(&format!("append log {day}.csv --entity who --time t"))
    };
    let append_whole = |day| {
        succeeded(append(day).output().unwrap());
        stored.lock().unwrap().insert(day);
    };
    let check = || {
        let query = "SELECT day, count(*), count(DISTINCT t) FROM 'log' GROUP BY day";
        let before = stored.lock().unwrap().clone();
        let mut days = BTreeSet::new();
        for line in shell.sql(query).lines().skip(1) {
            days.insert(line.strip_suffix(&format!(",{DAY_ROWS},{DAY_ROWS}")).expect(line).parse().unwrap());
        }
        assert!(days.is_superset(&before), "{days:?} after {before:?}");
        stored.lock().unwrap().extend(days);
    };
    append_whole(0);
    std::thread::scope(|scope| {
        let killer = scope.spawn(|| {
            let mut rng = Rng::with_seed(5);
            // Each wait follows how long its command takes, so that kills fall all through it.
            let mut waits = [Duration::from_millis(100); 2];
            let mut killed = 0;
            for round in 1.. {
                let kind = round % 2;
                let day = 2 * round;
                let mut child =
                    if kind == 0 { append(day) } else { shell.command("compact log") }.spawn().unwrap();
                std::thread::sleep(waits[kind].mul_f64(rng.f64()));
                child.kill().unwrap();
                let output = child.wait_with_output().unwrap();
                let was_killed = output.status.code().is_none();
                waits[kind] = waits[kind].mul_f64(if was_killed { 1.1 } else { 0.7 });
                if !was_killed {
                    succeeded(output);
                    stored.lock().unwrap().extend((kind == 0).then_some(day));
                }
                killed += usize::from(was_killed);
                if killed == kills {
                    break;
                }
            }
        });
        let killer = Arc::new(killer);
        let watched = Arc::clone(&killer);
        scope.spawn(move || (0..).take_while(|_| !watched.is_finished()).for_each(|_: usize| check()));
        (0..).take_while(|_| !killer.is_finished()).for_each(|round| append_whole(2 * round + 1));
    });
    for command in ["verify log", "compact log"] {
        shell.ok(command);
        check();
    }
}

#[test]
fn a_full_disk_is_an_error_that_changes_nothing() {
    let (shell, old) = with_old_data();
    shell.write("out.csv", "old");
    let last_block = (fs::metadata(shell.path().join("new.walk")).unwrap().len() - 1) / 512;
    for writer in WRITERS.into_iter().chain(["unpack new.walk -o out.csv --force"]) {
        for blocks in [0, 100, last_block] {
            let output = shell.limited(&[&format!("-f {blocks}")], writer).output().unwrap();
            failed(
                output,
                &[
                    if writer.contains("out.") || writer.contains("copy") { "out." } else { "log" },
                    "too large",
                ],
            );
            assert_eq!((names(&shell, "log").len(), unfinished(&shell)), (1, 0), "{writer}");
            assert_eq!(
                (fs::read(shell.path().join("out.walk")).unwrap(), shell.read("out.csv")),
                (old.clone(), "old".into())
            );
        }
    }
}

#[cfg(target_os = "linux")]
#[test]
fn output_that_cannot_be_written_is_an_error() {
    let (shell, _) = with_old_data();
    for command in ["get out.walk state 0", "inspect out.walk", "sql SELECT(1)", "completions bash"] {
        let full = Stdio::from(fs::File::options().write(true).open("/dev/full").unwrap());
        failed(shell.command(command).stdout(full).output().unwrap(), &["No space"]);
    }
}

#[test]
fn a_sink_that_fails_once_fails_the_file() {
    /// Fails the write that would pass so many bytes, and no other.
    struct Failing(Option<usize>);

    impl Write for Failing {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            let had_room = self.0.is_some();
            self.0 = self.0.and_then(|room| room.checked_sub(bytes.len()));
            if had_room && self.0.is_none() {
                Err(io::ErrorKind::StorageFull.into())
            } else {
                Ok(bytes.len())
            }
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let table = table(3, 60);
    for room in (0..pack(std::slice::from_ref(&table), &WriteOptions::new()).len()).step_by(13) {
        let writer = StreamWriter::new(Failing(Some(room)), table.schema(), &WriteOptions::new());
        let error =
            writer.and_then(|mut writer| writer.write(&table).and(writer.finish().map(drop))).unwrap_err();
        assert_eq!((error.kind(), error.io_kind()), (ErrorKind::Io, Some(io::ErrorKind::StorageFull)));
    }
}

#[test]
fn a_file_can_be_packed_onto_itself() {
    let (shell, _) = with_old_data();
    shell.fails("pack new.walk -o new.walk", &["--force"]);
    shell.ok("pack new.walk -o new.walk --force --code counted");
    shell.sql("SET walk.strings = 'stored'; COPY (SELECT * FROM 'new.walk') TO 'new.walk'");
    assert!(read_all(&Reader::open(shell.path().join("new.walk")).unwrap()) == table(2, ROWS));
    shell.ok("append log log");
    assert_eq!(shell.sql("SELECT count(*) AS n FROM 'log'"), "n\n200\n");
}

#[test]
fn force_does_not_replace_what_is_not_a_file() {
    let (shell, _) = with_old_data();
    let _socket = std::os::unix::net::UnixListener::bind(shell.path().join("socket.walk")).unwrap();
    shell.fails("pack out.walk -o socket.walk --force", &["socket.walk", "not a regular file"]);
}

#[test]
fn an_output_that_looks_like_a_pattern_adds_nothing_to_its_directory() {
    let (shell, _) = with_old_data();
    failed(
        shell.command("sql").arg("COPY (SELECT 1) TO 'log/out[1].walk'").output().unwrap(),
        &["out[1].walk", "pattern"],
    );
    shell.fails("append log/day[1] out.walk", &["day[1]", "pattern"]);
    assert_eq!(names(&shell, "log"), ["log/old.walk"]);
}
