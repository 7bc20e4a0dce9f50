//! What users do to a directory without telling its log.

use std::fs;
use std::sync::Arc;

use datafusion::datasource::listing::ListingOptions;
use walkstore::table::{CompactOptions, WalkFormat, compact};

use super::files_in;
use crate::cli::{Shell, succeeded};
use crate::sql::Db;
use crate::support::assert_mentions;

const ALL: &str = "SELECT n FROM read_walk('t') ORDER BY row_id";

fn copy(shell: &Shell, from: &str, to: &str) {
    let from = shell.path().join(from);
    for file in if from.is_dir() { files_in(&from) } else { vec![from.clone()] } {
        let path: std::path::PathBuf =
            shell.path().join(to).join(file.strip_prefix(&from).unwrap()).components().collect();
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::copy(file, path).unwrap();
    }
}

#[test]
fn files_that_are_put_there_replaced_or_removed_count_as_they_are() {
    let shell = Shell::new();
    shell.append("n\n1\n", "");
    copy(&shell, "t/part-0000000000.walk", "t/part-0000000001.walk");
    shell.sql("COPY (SELECT 2 AS n) TO 't/own.walk'");
    shell.append("n\n3\n", "");
    assert_eq!(shell.rows(ALL), "2 1 1 3");
    shell.sql("COPY (SELECT * FROM (VALUES (7), (8)) v(n)) TO 't/own.walk'");
    fs::remove_file(shell.path().join("t/part-0000000001.walk")).unwrap();
    assert_eq!(
        (shell.rows(ALL), shell.rows("SELECT n FROM 't/' WHERE n > 7")),
        ("7 8 1 3".into(), "8".into())
    );
    assert_mentions(shell.messages("verify t"), &["part-0000000001.walk was removed by hand"]);

    // The same bytes under the same name are new rows.
    let own = fs::read(shell.path().join("t/own.walk")).unwrap();
    shell.ok("compact t");
    shell.write("t/own.walk", own);
    shell.ok("compact t");
    assert_eq!(shell.rows(ALL), "7 8 1 3 7 8");
    copy(&shell, "t", "copied");
    assert_eq!(shell.rows("DELETE FROM 'copied/' WHERE n = 7"), "2");

    shell.sql("DELETE FROM 't/' WHERE n = 1");
    shell.walk_files("t").iter().for_each(|name| fs::remove_file(shell.path().join("t").join(name)).unwrap());
    shell.append("n\nafresh\n", "");
    assert_eq!(shell.rows(ALL), "afresh");
}

#[test]
fn a_partition_can_be_read_changed_moved_away_and_brought_back() {
    let shell = Shell::new();
    shell.sql(
        "COPY (SELECT value AS n, value % 2 AS p FROM range(4)) TO 't/' STORED AS WALK PARTITIONED BY (p)",
    );
    shell.write("more.csv", "n\n5\n");
    for command in ["append t/p=1 more.csv --id a", "append t/p=2 more.csv --id a", "compact t/p=1"] {
        shell.ok(command);
    }
    assert_eq!(shell.rows("DELETE FROM 't/p=0/' WHERE n = 0"), "1");
    assert_eq!((shell.rows(ALL), shell.rows("SELECT sum(n) FROM 't/p=1'")), ("2 1 3 5 5".into(), "9".into()));
    assert!(!shell.path().join("t/p=1/_commits").exists());
    fs::rename(shell.path().join("t/p=1"), shell.path().join("away")).unwrap();
    shell.append("n,p\n6,2\n", "");
    assert_eq!(shell.rows(ALL), "2 5 6");
    fs::rename(shell.path().join("away"), shell.path().join("t/p=9")).unwrap();
    assert_eq!(shell.rows(ALL), "2 5 6 1 3 5");
}

#[test]
fn tables_of_their_own_can_be_the_partitions_of_another() {
    let shell = Shell::new();
    shell.write("rows.csv", "n\n1\n2\n");
    for table in ["t/p=a", "t/p=b", "t/p=a"] {
        shell.ok(&format!("append {table} rows.csv"));
    }
    shell.append("n,p\n3,a\n4,c\n", "--id once");
    shell.append("n,p\n3,a\n4,c\n", "--id once");
    assert_eq!(shell.rows("DELETE FROM 't/' WHERE n = 1"), "3");
    shell.ok("compact t");
    assert_eq!(shell.rows("UPDATE 't/' SET n = n * 10"), "5");
    shell.refuses("UPDATE 't/' SET p = 'a'", &["several tables"]);
    assert_eq!((shell.rows(ALL), shell.walk_files("t").len()), ("20 20 30 20 40".into(), 3));
    assert_eq!(shell.rows("SELECT sum(n) FROM 't/*/*.walk'"), "130");
}

#[tokio::test]
async fn a_query_that_is_overtaken_starts_again_and_a_stale_listing_says_so() {
    let db = Db::new();
    for _ in 0..2 {
        db.rows("COPY (SELECT random() AS r, value AS n FROM range(30000)) TO '$DIR/t/' STORED AS WALK")
            .await;
    }
    let directory = format!("{}/t/", db.path().display());
    let options = ListingOptions::new(Arc::new(WalkFormat::default()));
    db.ctx.register_listing_table("listed", &directory, options, None, None).await.unwrap();
    assert_eq!(db.rows("SELECT count(*) FROM listed").await, ["60000"]);
    let query = db.ctx.sql(&format!("SELECT n FROM '{directory}' WHERE r >= 0")).await.unwrap();
    let plan = query.create_physical_plan().await.unwrap();
    compact(&db.ctx.state(), &directory, &CompactOptions::new()).await.unwrap();
    let batches = datafusion::physical_plan::collect(plan, db.ctx.task_ctx()).await.unwrap();
    assert_eq!(batches.iter().map(|batch| batch.num_rows()).sum::<usize>(), 60000);
    match db.run("SELECT count(*) FROM listed").await {
        Ok(batches) => assert_eq!(crate::support::lines(&batches), ["60000"]),
        Err(error) => assert_mentions(error, &["the table changed"]),
    }
}

#[test]
fn a_backup_that_is_refreshed_has_each_row_once() {
    let shell = Shell::new();
    shell.sql("COPY (SELECT 0 AS n) TO 't/own.walk'");
    for n in 1..4 {
        shell.append(&format!("n\n{n}\n"), "");
    }
    copy(&shell, "t", "backup");
    for (command, rows) in [(["compact", "t"], "0 1 2 3"), (["sql", "DELETE FROM 't/' WHERE n = 2"], "0 1 3")]
    {
        succeeded(shell.command(command[0]).arg(command[1]).output().unwrap());
        copy(&shell, "t", "backup");
        assert_eq!(shell.rows("SELECT n FROM 'backup/' ORDER BY n"), rows);
    }
    copy(&shell, "backup/part-0000000001.walk", "t/part-0000000001.walk");
    assert_eq!(shell.rows(ALL), "0 1 3");
    // Once the table's own files have gone, old ones are meant to count.
    fs::remove_file(shell.path().join("t").join(&shell.walk_files("t")[0])).unwrap();
    shell.append("n\n4\n", "");
    assert_eq!(shell.rows(ALL), "2 4");
    shell.ok("compact backup");
    assert_eq!(
        (shell.rows("SELECT sum(n) FROM 'backup/'"), shell.walk_files("backup").len()),
        ("4".into(), 1)
    );
}

#[test]
fn a_partition_that_is_renamed_keeps_its_order_and_its_types() {
    let shell = Shell::new();
    for rows in ["(1, 1)", "(1, 'b'), (2, 'x')"] {
        shell.sql(&format!("COPY (SELECT 'a' AS p, 5 AS t, * FROM (VALUES {rows}) v(u, s)) TO 't/' STORED AS WALK PARTITIONED BY (p) OPTIONS (entity 'u', time 't', widen true)"));
    }
    shell.sql("DELETE FROM 't/' WHERE u = 2");
    fs::rename(shell.path().join("t/p=a"), shell.path().join("t/p=b")).unwrap();
    for command in ["verify t", "compact t"] {
        shell.ok(command);
        assert_eq!(shell.rows("SELECT array_to_string(path, '') FROM walk_paths('t', 's')"), "1b");
    }
}

#[test]
fn a_write_to_one_partition_cannot_break_the_others() {
    let shell = Shell::new();
    shell.sql("COPY (SELECT * FROM (VALUES ('a', 1, 1), ('b', 2, 9007199254740993)) v(p, u, n)) TO 't/' STORED AS WALK PARTITIONED BY (p) OPTIONS (entity 'u')");
    for (rows, command, cause) in [
        ("1,1.5", "t/p=a --widen", "9007199254740993"),
        ("guest,1", "t/p=c", "\"u\""),
        ("1,1", "t/p=c --entity n", "entity"),
    ] {
        shell.write("rows.csv", format!("u,n\n{rows}\n"));
        shell.fails(&format!("append {command} rows.csv"), &[cause]);
    }
    shell.ok("append t/p=c rows.csv");
    assert_eq!(shell.rows(ALL), "1 9007199254740993 1");
    shell.sql("DELETE FROM 't/p=c/'");
    assert!(!shell.path().join("t/p=c").exists());
}

#[test]
fn the_ids_of_a_table_within_another_are_its_own() {
    let shell = Shell::new();
    shell.write("own.csv", "n\n1\n");
    shell.ok("append t/p=a own.csv --id once");
    shell.append("n,p\n2,a\n3,b\n", "--id once");
    assert_eq!(shell.rows(ALL), "1 2 3");
}

#[test]
fn the_commits_of_a_table_nearby_have_no_say() {
    let shell = Shell::new();
    shell.sql("COPY (SELECT 1 AS n) TO 't/own.walk'; COPY (SELECT 2 AS n) TO 't/old/' STORED AS WALK");
    shell.ok("pack t/old/_commits t/old/part-0000000000.walk -o all.walk");
    shell.write("t/old/_commits/0000000009.commit", "damaged");
    for table in ["t/", "t/*.walk", "t*/", "*/*.walk"] {
        assert_eq!(shell.rows(&format!("SELECT n FROM '{table}'")), "1");
    }
    for table in ["t/old/", "t/*/", "t/**/*.walk", "*/o*/*.walk"] {
        shell.refuses(&format!("SELECT n FROM '{table}'"), &["0000000009.commit"]);
    }
}
