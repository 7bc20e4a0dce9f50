//! Ids, periods, duplicates, and what the commands show of a directory.

use std::fs;

use serde_json::json;

use super::files_in;
use crate::cli::{Shell, succeeded};
use crate::sql::Db;
use crate::support::assert_mentions;

fn partitions(shell: &Shell) -> Vec<String> {
    let shown = shell.inspect("t");
    let line = |own: &serde_json::Value| {
        format!("{}:{}:{}", own["partition"].as_str().unwrap(), own["files"], own["rows"])
    };
    let mut lines = Vec::from_iter(shown["partitions"].as_array().unwrap().iter().map(line));
    lines.sort();
    lines
}

#[test]
fn an_append_with_an_id_happens_once_even_if_several_run_at_once() {
    let shell = Shell::new();
    shell.write("day.csv", "n\n1\n");
    for child in Vec::from_iter(
        (0..6).map(|job| shell.command(&format!("append t day.csv --id {}", job % 2)).spawn().unwrap()),
    ) {
        succeeded(child.wait_with_output().unwrap());
    }
    assert_eq!(shell.walk_files("t").len(), 2);
    shell.ok("compact t");
    assert_mentions(shell.messages("append t gone.csv --id 1"), &["note: ", "\"1\"", "nothing was added"]);
    assert_eq!(shell.rows("SELECT count(*) FROM 't/'"), "2");
    shell.refuses("COPY (SELECT 1) TO 'one.walk' OPTIONS (id 'a')", &["options of a directory"]);
    shell.refuses("CREATE EXTERNAL TABLE x STORED AS WALK LOCATION 't/' OPTIONS (id 'a')", &["one COPY"]);
}

#[tokio::test]
async fn ids_are_kept_for_good_and_commits_do_not_grow_with_them() {
    let db = Db::new();
    let append = async |id| {
        db.rows(&format!("COPY (SELECT 1 AS n) TO '$DIR/t/' STORED AS WALK OPTIONS (id 'day {id:03}')")).await
    };
    let mut sizes = Vec::new();
    for id in 0..100 {
        assert_eq!(append(id).await, ["1"]);
        if id % 32 == 31 {
            assert_eq!(db.rows("DELETE FROM '$DIR/t/'").await, ["32"]);
            let commits = files_in(&db.path().join("t"))
                .into_iter()
                .filter(|path| path.extension().unwrap() == "commit");
            sizes.extend(commits.map(|path| fs::metadata(path).unwrap().len()));
        }
    }
    assert!(sizes.len() == 3 && sizes[2] < sizes[0] + 50, "{sizes:?}");
    for id in [0, 31, 32, 70, 99] {
        assert_eq!(append(id).await, ["0"]);
    }
}

#[test]
fn periods_follow_the_zone_of_the_time_and_later_writes_inherit_them() {
    let shell = Shell::new();
    let copy = |times: &str, options: &str| {
        let time = "arrow_cast(column1, 'Timestamp(Second, Some(\"Asia/Tokyo\"))')";
        shell.sql(&format!(
            "COPY (SELECT 1 AS u, {time} AS ts FROM (VALUES {times})) TO 't/' STORED AS WALK {options}"
        ))
    };
    copy("('2025-12-31T14:59:59Z'), ('2025-12-31T15:00:00Z'), (NULL)", "OPTIONS (entity 'u', time 'ts')");
    shell.append("u,ts\n1,2026-02-01T00:00:00Z\n", "--partition-by month");
    copy("('2026-02-02T00:00:00Z'), ('2026-03-01T00:00:00Z')", "");
    assert_eq!(partitions(&shell), ["2026-02:2:2", "2026-03:1:1", ":1:3"]);
    shell.fails("append t rows.csv --partition-by day", &["partitioned by month", "compact"]);
    let march = shell.walk_files("t").pop().unwrap();
    assert_mentions(shell.messages("compact t"), &["before: 4, after: 5"]);
    assert_eq!(partitions(&shell), ["2025-12:1:1", "2026-01:1:1", "2026-02:1:2", "2026-03:1:1", ":1:1"]);
    assert!(shell.walk_files("t").contains(&march));
    shell.ok("compact t --partition-by year");
    shell.sql("UPDATE 't/' SET ts = ts + INTERVAL '1 year' WHERE ts >= '2026-03-01'");
    assert_eq!(partitions(&shell), ["2025:1:1", "2026:1:3", "2027:1:1", ":1:1"]);
    assert_eq!(shell.sql("SELECT * FROM 't/' LIMIT 0"), "u,ts\n");

    shell.write("numbers.csv", "u,t\n1,2\n");
    shell.fails("append n numbers.csv --partition-by day", &["must be a log"]);
    shell.fails("append n numbers.csv --entity u --time t --partition-by day", &["\"t\" is Int64"]);
}

#[test]
fn unique_keeps_the_first_row_to_arrive_in_any_partition() {
    let shell = Shell::new();
    for rows in [
        "(1, 9, 'z', 'first'), (NULL, 9, 'z', 'first'), (2, 1, 'z', 'first')",
        "(1, 1, 'a', 'late'), (NULL, 1, 'z', 'late'), (3, 1, 'a', 'first')",
    ] {
        shell.sql(&format!("COPY (SELECT 7 AS u, * FROM (VALUES {rows}) v(id, t, p, came)) TO 't/' STORED AS WALK PARTITIONED BY (p) OPTIONS (entity 'u', time 't')"));
    }
    assert_mentions(shell.messages("compact t --unique p,id"), &["duplicate rows removed: 1"]);
    assert_mentions(shell.messages("compact t --unique id"), &["duplicate rows removed: 1"]);
    assert_eq!(shell.rows("SELECT came, count(*) FROM 't/' GROUP BY 1"), "first,4");
    shell.fails("compact t --unique ids", &["\"ids\""]);
    shell.append("u,t,p\n1,1,a\n2,2,a\n", "");
    shell.fails("compact t --unique u,id", &["no column \"id\"", "count as one"]);
}

#[test]
fn a_compaction_that_fails_in_one_partition_changes_none() {
    for (first, second) in
        [("2026-01-01 10:00:00", "unknown"), ("2026-01-01 10:00:00", "2026-01-02T10:00:00Z")]
    {
        let shell = Shell::new();
        shell.sql(&format!("COPY (SELECT * FROM (VALUES ('a', 1, '{first}'), ('b', 1, '{second}')) v(p, u, ts)) TO 't/' STORED AS WALK PARTITIONED BY (p)"));
        let files = shell.walk_files("t");
        shell.fails("compact t --entity u --time ts", &["\"ts\""]);
        shell.fails("compact t --entity u --time tss", &["\"tss\""]);
        shell.fails("compact t --entity p", &["\"p\"", "folders"]);
        assert_eq!(
            (shell.rows("SELECT max(ts) FROM 't/'"), shell.walk_files("t")),
            (second.to_owned(), files)
        );
    }
}

#[test]
fn a_declared_order_is_not_taken_for_that_of_a_merged_file() {
    let shell = Shell::new();
    let table = "CREATE EXTERNAL TABLE x (n INT) STORED AS WALK WITH ORDER (n) LOCATION 't/';";
    shell.sql(&format!("{table} INSERT INTO x VALUES (5), (6); INSERT INTO x VALUES (1), (2)"));
    shell.ok("compact t");
    assert_eq!(shell.rows(&format!("{table} SELECT n FROM x ORDER BY n LIMIT 2")), "1 2");
}

#[test]
fn inspect_get_and_verify_take_any_directory() {
    let shell = Shell::new();
    shell.sql("COPY (SELECT value AS n, value % 2 AS p FROM range(5)) TO 't/' STORED AS WALK PARTITIONED BY (p) OPTIONS (id 'monday')");
    assert_eq!(shell.ok("get t n 4 0 4") + &shell.ok("get t p 3"), "3\n0\n3\n1\n");
    shell.fails("get t n 5", &["row 5", "5 rows"]);
    shell.fails("get t m 0", &["\"m\""]);
    assert_mentions(
        shell.ok("inspect t"),
        &["5 rows", "2 files", "p=1/part-0000000000.walk", "append", "monday"],
    );
    let shown = shell.inspect("t");
    assert_eq!(
        [&shown["rows"], &shown["commits"][0]["id"], &shown["commits"][0]["rows_added"]],
        [&json!(5), &json!("monday"), &json!(5)]
    );
    assert_eq!(partitions(&shell), ["p=0:1:3", "p=1:1:2"]);

    let name = "t/_commits/0000000001.commit";
    let commit = fs::read(shell.path().join(name)).unwrap();
    let sealed = |mut bytes: Vec<u8>| {
        bytes.truncate(bytes.len() - 4);
        [&bytes[..], &crc32fast::hash(&bytes).to_le_bytes()].concat()
    };
    let changed = |at: usize, byte| [&commit[..at], &[byte], &commit[at + 1..]].concat();
    shell.write(name, changed(20, !commit[20]));
    shell.fails("verify t", &[name, "damaged"]);
    shell.refuses("SELECT * FROM 't'", &[name, "damaged"]);
    shell.write(name, sealed(changed(4, 2)));
    shell.refuses("SELECT * FROM 't'", &[name, "version 2", "upgrade"]);
    let greatest = commit.windows(9).position(|bound| bound == [8, 4, 0, 0, 0, 0, 0, 0, 0]).unwrap();
    shell.write(name, sealed(changed(greatest + 1, 2)));
    let output = shell.command("verify t").output().unwrap();
    assert_mentions(String::from_utf8_lossy(&output.stderr), &[name, "p=0/part-0000000000.walk is not true"]);
}

#[test]
fn appends_never_fail_beside_compactions_and_deletes() {
    let shell = Shell::new();
    shell.append("u,t\n1,1\n0,0\n", "--entity u --time t");
    std::thread::scope(|scope| {
        let writers = [0, 1].map(|_| scope.spawn(|| (0..8).for_each(|_| _ = shell.ok("append t rows.csv"))));
        scope.spawn(|| (0..8).for_each(|_| _ = shell.sql("DELETE FROM 't/' WHERE u = 0")));
        while !writers.iter().all(|writer| writer.is_finished()) {
            shell.ok("compact t");
        }
    });
    assert_eq!(shell.rows("SELECT sum(u) FROM 't/'"), "17");
}
