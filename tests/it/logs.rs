//! Logs through the binary: packing, appending and compacting.

use std::fmt::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::cli::Shell;
use crate::support::assert_mentions;

const DAYS: [&str; 3] = [
    "who,t,s\n2,5,b\n1,7,b\n2,1,a\n",
    "who,t,s\n1,9,d\n3,2,a\n1,7,c\n",
    // This one comes late.
    "who,t,s\n1,0,a\n",
];
const PATHS: &str = "SELECT array_to_string(path, ' ') AS p FROM walk_paths('log', 's') ORDER BY 1";

/// Appends the days to a log at `directory`, and compacts it.
pub(crate) fn assert_compacts(shell: &Shell, directory: &str) {
    let paths = || shell.sql(&PATHS.replace("'log'", &format!("'{directory}/'")));
    for (day, rows) in DAYS.iter().enumerate() {
        shell.write("day.csv", rows);
        shell.ok(&format!(
            "append {directory} day.csv {}",
            if day == 0 { "--entity who --time t" } else { "" }
        ));
    }
    assert_eq!(paths(), "p\na\na b\na b c d\n");
    assert_mentions(shell.messages(&format!("compact {directory}")), &["before: 3, after: 1"]);
    assert_eq!(paths(), "p\na\na b\na b c d\n");
    shell.ok(&format!("append {directory} day.csv"));
    assert_mentions(
        shell.ok(&format!("verify {directory}/")),
        &["merged-0000000000.walk", "part-0000000003.walk"],
    );
    shell.ok(&format!("compact {directory}"));
    assert_eq!(paths(), "p\na\na a b c d\na b\n");
    let shown: Value =
        serde_json::from_str(&shell.ok(&format!("inspect {directory}/merged-0000000001.walk --json")))
            .unwrap();
    assert_eq!(
        [&shown["entity"], &shown["time"], &shown["entities"], &shown["rows"]],
        [&json!("who"), &json!("t"), &json!(3), &json!(8)]
    );
}

#[test]
fn a_log_takes_late_files_and_compacts() {
    let shell = Shell::new();
    assert_compacts(&shell, "log");
    assert_eq!(shell.walk_files("log").len(), 1);
    assert_eq!(shell.ok("get log s 2"), "b\n");
    shell.fails("append log day.csv --entity s", &["entity \"who\"", "\"s\""]);
    shell.fails("compact day.csv", &["day.csv", "directory"]);
    shell.fails("compact nowhere", &["nowhere", "no .walk files"]);
    shell.ok("pack log -o one.walk");
    assert_mentions(shell.ok("inspect one.walk"), &["entity: who, time: t, entities: 3"]);
    shell.fails("pack day.csv -o two.walk --entity who --sort-by s", &["cannot be sorted by s"]);
    shell.write("bad.csv", "who,t\n1,2026-01-01 10:00:00\n1,soon\n");
    shell.fails("pack bad.csv -o two.walk --entity who --time t", &["\"t\"", "\"soon\""]);

    shell.write("q.sql", "SELECT count(*) FROM walk_funnel('log', 's', ['a', 'B'])");
    assert_eq!(shell.messages("sql -f q.sql"), "note: no row has the label \"B\"; the nearest is \"b\"\n");
}

#[test]
fn likely_mistakes_get_a_note_or_a_remedy() {
    let shell = Shell::new();
    shell.write("day.csv", "n,s\n1,wish list\n");
    shell.ok("append t day.csv");
    shell.write("day.csv", "n,S\n1,b\n");
    assert_mentions(shell.messages("append t day.csv"), &["columns are new", "\"S\""]);
    shell.write("day.csv", "n\n1.5\n");
    shell.fails("append t day.csv", &["1.5", "Int64", "--widen"]);
    let notes = |call: &str| {
        shell.write("q.sql", format!("SELECT * FROM {call}"));
        shell.messages("sql -f q.sql")
    };
    assert_mentions(notes("walk_match('t', 's', 'wish list')"), &["a word of \"wish list\""]);
    assert_mentions(notes("walk_paths('t', 's')"), &["one entity"]);
    assert_eq!(notes("walk_paths('t', 's', NULL)") + &notes("walk_paths('t', 's', 'n')"), "");
}

#[test]
fn leftovers_are_never_read_and_later_files_always_are() {
    let shell = Shell::new();
    for (day, rows) in DAYS.iter().enumerate() {
        shell.write("day.csv", rows);
        shell.ok(if day == 1 { "pack day.csv -o t/z.walk" } else { "append t day.csv" });
    }
    let all = || shell.sql("SELECT * FROM read_walk('t')");
    let rows = all();
    shell.write("t/.walkstore-0123456789abcdef.tmp", "");
    assert_eq!(shell.messages("verify t").matches("leftover").count(), 1);
    assert_mentions(shell.messages("compact t"), &["before: 3, after: 1", "removed: 1"]);
    assert_eq!(all(), rows);
    assert_eq!(shell.sql("SELECT count(*) AS n FROM 't/*.walk'"), "n\n7\n");

    // Other rows under an old name are new rows.
    shell.ok("pack day.csv -o t/z.walk");
    assert_eq!(all(), rows.clone() + "1,0,a,7\n");
    assert_mentions(shell.messages("compact t"), &["before: 2, after: 1"]);
    assert_eq!(all(), rows + "1,0,a,7\n");
    assert_eq!((shell.walk_files("t").len(), shell.messages("verify t")), (1, String::new()));
}

#[test]
fn each_partition_becomes_one_file_with_all_the_columns() {
    let shell = Shell::new();
    for rows in ["SELECT value % 2 AS p, value AS a FROM range(6)", "SELECT 1 AS p, 'x' AS b"] {
        shell.sql(&format!("COPY ({rows}) TO 't/' STORED AS WALK PARTITIONED BY (p)"));
    }
    let all = || shell.sql("SELECT row_id, p, a, b FROM read_walk('t')");
    let rows = all();
    assert_mentions(shell.messages("compact t"), &["before: 3, after: 2"]);
    assert_eq!((all(), shell.walk_files("t/p=1").len()), (rows, 1));
}

#[test]
fn appends_reads_and_killed_compactions_at_once_lose_and_double_nothing() {
    let shell = Shell::new();
    let is_done = AtomicBool::new(false);
    let mut rng = Rng::with_seed(1);
    let appends = std::env::var("WALKSTORE_APPENDS").map_or(12, |appends| appends.parse().unwrap());
    // Every append has the same bytes, which is the hardest case for telling files apart.
    shell.write("day.csv", DAYS[0]);
    (0..2).for_each(|_| _ = shell.ok("append log day.csv --entity who --time t"));
    let start = Instant::now();
    shell.ok("compact log");
    let compacting = start.elapsed();
    let query = "SELECT count(t) AS n FROM 'log' WHERE s = 'a'";
    std::thread::scope(|scope| {
        let writers =
            [0, 1].map(|_| scope.spawn(|| (0..appends).for_each(|_| _ = shell.ok("append log day.csv"))));
        scope.spawn(|| {
            let mut last = 2;
            while !is_done.load(Ordering::Relaxed) {
                let count = shell.sql(query).lines().nth(1).unwrap().parse().unwrap();
                assert!((last..=2 + 2 * appends).contains(&count), "{count} after {last}");
                last = count;
            }
        });
        while !writers.iter().all(|writer| writer.is_finished()) {
            let mut compactions = [0, 1].map(|_| shell.command("compact log").spawn().unwrap());
            std::thread::sleep(compacting.mul_f64(4.0 * rng.f64()));
            compactions[0].kill().unwrap();
            compactions.iter_mut().for_each(|compaction| _ = compaction.wait().unwrap());
        }
        is_done.store(true, Ordering::Relaxed);
    });
    assert_eq!(shell.sql(query), format!("n\n{}\n", 2 + 2 * appends));
    shell.ok("compact log");
    assert_eq!(shell.sql(query), format!("n\n{}\n", 2 + 2 * appends));
}

#[test]
fn pack_hints_at_the_entity_of_an_interleaved_log_only() {
    let shell = Shell::new();
    let mut rng = Rng::with_seed(2);
    let mut states = [0; 50];
    let mut log = "case id,kind,state\n".to_owned();
    let mut noise = "case id,kind,state\n".to_owned();
    for _ in 0..5000 {
        let case = rng.usize(..states.len());
        states[case] = (states[case] + 1) % 6;
        writeln!(log, "{case},k{},s{}", case % 10, states[case]).unwrap();
        writeln!(noise, "{case},k{},s{}", case % 10, rng.u8(..6)).unwrap();
    }
    shell.write("log.csv", log);
    shell.write("noise.csv", noise);
    assert_mentions(shell.messages("pack log.csv -o a.walk"), &["\nhint: ", "--entity 'case id'"]);
    assert!(!shell.messages("pack noise.csv -o b.walk").contains("hint"));
    assert!(!shell.messages("pack log.csv -o c.walk --entity kind").contains("hint"));
}
