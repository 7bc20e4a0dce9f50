//! What users do to a directory without telling its log.

use std::fs;
use std::sync::Arc;

use datafusion::datasource::listing::ListingOptions;
use walkstore::table::{CompactOptions, WalkFormat, compact};

use super::files_in;
use crate::cli::Shell;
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
