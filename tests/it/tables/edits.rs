//! `DELETE` and `UPDATE`.

use std::fs;
use std::sync::Arc;

use arrow::array::{Array, AsArray, DictionaryArray, Int8Array, Int64Array, RecordBatch, StringArray};
use arrow::datatypes::{DataType, Field, Schema};
use walkstore::{Reader, WriteOptions};

use super::files_in;
use crate::cli::Shell;
use crate::sql::Db;
use crate::support::{assert_mentions, read_all, texts};

const LOG: &str = "u,t,s,n\n1,1,a,10\n1,2,b,20\n2,1,a,\n3,5,c,40\n";
const LATER: &str = "u,t,s,n\n2,2,b,50\n,1,a,60\n";
const ALL: &str = "SELECT coalesce(n, 30) AS n FROM TABLE ORDER BY 1";

fn log() -> Shell {
    let shell = Shell::new();
    shell.append(LOG, "--entity u --time t");
    shell.append(LATER, "");
    shell
}

#[test]
fn delete_takes_the_rows_that_its_condition_picks_and_no_others() {
    let cases = [
        ("WHERE u = 1", "30 40 50 60"),
        ("WHERE false", "10 20 30 40 50 60"),
        ("WHERE u = NULL", "10 20 30 40 50 60"),
        ("WHERE u <> 1", "10 20 60"),
        ("WHERE n > 0", "30"),
        ("WHERE NOT (n < 45) OR n IS NULL", "10 20 40"),
        ("WHERE u IN (SELECT 2 UNION SELECT 3)", "10 20 60"),
        ("WHERE u NOT IN (SELECT 2 UNION SELECT NULL)", "10 20 30 40 50 60"),
        ("WHERE u IN (SELECT u FROM TABLE WHERE s = 'b') AND t = 1", "20 40 50 60"),
        ("WHERE EXISTS (SELECT 1 FROM (VALUES (1, 2)) v(a, b) WHERE a = u AND b = t)", "10 30 40 50 60"),
        ("WHERE n > (SELECT avg(n) FROM TABLE)", "10 20 30"),
        ("WHERE u IN (SELECT u FROM walk_funnel(TABLE, 's', ['a', 'b']) WHERE reached = 2)", "40 60"),
        ("WHERE u = 3 LIMIT 0", "10 20 30 40 50 60"),
        ("WHERE u = 1 LIMIT 1", "20 30 40 50 60"),
        ("", ""),
    ];
    for (condition, left) in cases {
        let shell = log();
        shell.ok("pack t -o one.walk");
        for table in ["'t/'", "'one.walk'"] {
            let count = 6 - left.split_whitespace().count();
            assert_eq!(
                shell.rows(&format!("DELETE FROM TABLE {condition}").replace("TABLE", table)),
                count.to_string(),
                "{condition}"
            );
            assert_eq!(shell.rows(&ALL.replace("TABLE", table)), left, "{table} {condition}");
        }
        shell.ok("verify t");
    }
}

#[test]
fn only_files_with_matching_rows_are_rewritten_and_keep_their_place() {
    let shell = log();
    assert_eq!(shell.rows("EXPLAIN DELETE FROM 't/' WHERE u = 3").matches("WalkEdit").count(), 1);
    assert_eq!(shell.rows("DELETE FROM 't/' WHERE u = 3"), "1");
    assert_eq!(shell.walk_files("t"), ["merged-0000000000.walk", "part-0000000001.walk"]);
    shell.sql("DELETE FROM 't/' WHERE n = 50");
    shell.sql("UPDATE 't/' SET n = 11 WHERE n = 10");
    assert_eq!(shell.rows("SELECT n FROM read_walk('t') WHERE n > 0 ORDER BY row_id"), "11 20 60");
    shell.refuses("DELETE FROM 't/*.walk'", &["no pattern"]);
    shell.refuses(
        &format!("DELETE FROM 't/{}'", shell.walk_files("t")[0]),
        &["one of the files of the table"],
    );
}

#[test]
fn a_table_without_rows_keeps_its_columns_its_keys_and_its_partitions() {
    let shell = Shell::new();
    shell.sql("COPY (SELECT 1 AS u, 2 AS t, 'x' AS p) TO 't/' STORED AS WALK PARTITIONED BY (p) OPTIONS (entity 'u', time 't')");
    assert_eq!(shell.rows("TRUNCATE TABLE 't/'"), "1");
    assert!(!shell.path().join("t/p=x").exists());
    assert_eq!(shell.rows("SELECT count(u) + count(p) FROM 't/'"), "0");
    for command in ["verify t", "compact t", "inspect t", "unpack t -o none.csv"] {
        shell.ok(command);
    }
    shell.append("u,t,p\n2,1,y\n1,1,y\n", "");
    assert_eq!(shell.inspect("t")["entity"], "u");
    assert_eq!(shell.walk_files("t"), ["p=y/part-0000000001.walk"]);
}

#[test]
fn an_update_of_the_entity_or_the_time_leaves_a_log_in_order() {
    let shell = log();
    let paths = "SELECT u || ':' || array_to_string(states, '') FROM walk_match('t', 's', '.+') WHERE u > 0 ORDER BY 1";
    assert_eq!(shell.rows("UPDATE 't/' SET u = 1, t = t - 5 WHERE u = 3"), "1");
    assert_eq!(shell.rows(paths), "1:cab 2:ab");
    assert_eq!(shell.rows("UPDATE 't/' AS x SET t = 10 - x.t, s = upper(s) WHERE x.u IN (SELECT 2)"), "2");
    assert_eq!(shell.rows(paths), "1:cab 2:BA");
    assert_eq!(shell.rows("UPDATE 't/' SET n = t, t = n WHERE u = 1"), "3");
    assert_eq!(shell.rows(paths), "1:abc 2:BA");
    assert_eq!(shell.rows("UPDATE 't/' SET n = n"), "6");
    shell.ok("verify t");
}

#[test]
fn an_update_that_would_change_a_value_changes_nothing() {
    let shell = log();
    shell.refuses("UPDATE 't/' SET n = 1.5", &["\"n\"", "1.5"]);
    shell.refuses("UPDATE 't/' SET n = n / 20.0 WHERE u = 1", &["\"n\"", "0.5"]);
    shell.refuses("UPDATE 't/' SET n = 100 / (n - 50)", &["ivide by zero"]);
    assert_eq!(shell.rows(&ALL.replace("TABLE", "'t/'")), "10 20 30 40 50 60");
    shell.sql("UPDATE 't/' SET n = round(n / 20.0), s = CAST(n AS TEXT) WHERE u = 1");
    assert_eq!(shell.rows("SELECT n, s FROM 't/' WHERE u = 1"), "1,10 1,20");
}

#[test]
fn expiry_opens_no_file_and_a_week_only_its_own() {
    let shell = Shell::new();
    shell.append(
        "u,ts\n1,2026-01-05\n2,2026-01-31\n1,2026-02-01\n2,2026-03-09\n3,\n",
        "--entity u --time ts --partition-by month",
    );
    let [january, february, march, timeless] = [1, 2, 3, 0].map(|file| format!("t/part-{file:010}.walk"));
    [&january, &february, &timeless].into_iter().for_each(|file| shell.garble(file));
    assert_eq!(shell.rows("SELECT u FROM 't/' WHERE ts BETWEEN '2026-03-02' AND '2026-03-09'"), "2");
    assert_eq!(shell.rows("SELECT count(*) FROM 't/'"), "5");
    shell.refuses("SELECT sum(u) FROM 't/'", &["part-", ".walk"]);
    shell.garble(&march);
    assert_eq!(shell.rows("DELETE FROM 't/' WHERE ts < '2026-03-01' OR ts IS NULL"), "4");
    assert_eq!(shell.walk_files("t"), ["part-0000000003.walk"]);
}

#[test]
fn no_trace_of_an_erased_user_is_left() {
    let shell = Shell::new();
    let rows = "VALUES ('ann', 1, 'web'), ('zebedee', 2, 'zebedee-site'), ('zebedee', 3, 'web')";
    for _ in 0..2 {
        shell.sql(&format!("COPY (SELECT * FROM ({rows}) v(u, t, p)) TO 't/' STORED AS WALK PARTITIONED BY (p) OPTIONS (entity 'u')"));
    }
    fs::create_dir(shell.path().join("t/.walkstore-killed.tmp")).unwrap();
    ["t/.walkstore-killed.tmp/.walkstore-a.tmp", "t/_commits/.walkstore-b.tmp"]
        .iter()
        .for_each(|name| shell.write(name, "zebedee"));
    let traces = || {
        let has_one = |path: &std::path::PathBuf| {
            format!("{path:?}{}", String::from_utf8_lossy(&fs::read(path).unwrap())).contains("zebedee")
        };
        files_in(&shell.path().join("t")).into_iter().filter(has_one).count()
    };
    assert!(traces() > 6);
    assert_eq!(shell.rows("DELETE FROM 't/' WHERE u = 'zebedee'"), "4");
    assert_eq!((traces(), shell.path().join("t/p=zebedee-site").exists()), (0, false));
    assert_eq!(shell.rows("SELECT u FROM 't/'"), "ann ann");
}

#[tokio::test]
async fn an_erased_category_leaves_every_file_and_the_others_keep_their_order() {
    let db = Db::new();
    let categorical = DataType::Dictionary(Box::new(DataType::Int8), Box::new(DataType::Utf8));
    let fields = vec![
        Field::new("u", DataType::Int64, true),
        Field::new("c", categorical, true).with_dict_is_ordered(true),
    ];
    for (name, keys) in [("t/a.walk", [3, 1, 2]), ("t/b.walk", [3, 3, 3])] {
        let categories = Arc::new(StringArray::from(vec!["unused", "private", "also", "kept"]));
        let columns = vec![
            Arc::new(Int64Array::from(vec![1, 2, 3])) as _,
            Arc::new(DictionaryArray::new(Int8Array::from(keys.to_vec()), categories)) as _,
        ];
        db.write(
            name,
            &[RecordBatch::try_new(Arc::new(Schema::new(fields.clone())), columns).unwrap()],
            &WriteOptions::new().with_entity("u"),
        );
    }
    let categories = || {
        let files = files_in(&db.path().join("t")).into_iter().filter_map(|path| Reader::open(path).ok());
        Vec::from_iter(files.map(|file| {
            texts(read_all(&file)["c"].as_any_dictionary().values().as_ref() as &dyn Array).join(" ")
        }))
    };
    assert_eq!(db.rows("DELETE FROM '$DIR/t/' WHERE c = 'private'").await, ["1"]);
    assert_eq!(categories(), ["unused also kept"; 2]);
    assert_eq!(db.rows("UPDATE '$DIR/t/' SET c = 'new', u = 0 WHERE c = 'also'").await, ["1"]);
    assert_eq!(categories(), ["unused kept new", "unused kept"]);
    assert_eq!(
        db.rows("SELECT u, c FROM '$DIR/t/' WHERE u < 2 ORDER BY 1").await,
        ["0 new", "1 kept", "1 kept"]
    );
}

#[tokio::test]
async fn a_host_can_edit_a_registered_table_with_parameters() {
    let db = Db::new();
    db.rows("COPY (SELECT value AS u, value AS hidden FROM range(30000)) TO '$DIR/t/' STORED AS WALK").await;
    db.rows("CREATE EXTERNAL TABLE t (u BIGINT, note VARCHAR) STORED AS WALK LOCATION '$DIR/t/'").await;
    db.rows("PREPARE erase(BIGINT) AS DELETE FROM t WHERE u % 10000 = $1").await;
    for user in [1, 2] {
        assert_eq!(db.rows(&format!("EXECUTE erase({user})")).await, ["3"]);
    }
    assert_eq!(db.rows("UPDATE t SET note = 'n' || u WHERE u % 3 = 0").await, ["9998"]);
    let wrong = "(note IS DISTINCT FROM CASE WHEN u % 3 = 0 THEN 'n' || u END) OR hidden <> u";
    assert_eq!(
        db.rows(&format!("SELECT count(*), count(*) FILTER (WHERE {wrong}) FROM '$DIR/t/'")).await,
        ["29994 0"]
    );
    db.rows("CREATE TABLE own AS VALUES (1), (2)").await;
    assert_eq!(db.rows("DELETE FROM own WHERE column1 = 1").await, ["1"]);
    assert_mentions(db.run("DELETE FROM t WHERE missing = 1").await.unwrap_err(), &["missing"]);
}

#[test]
fn edits_of_one_file_at_once_do_not_undo_each_other() {
    let shell = Shell::new();
    shell.sql("COPY (SELECT value AS u, 0 AS n FROM range(2000)) TO 'one.walk'");
    let edit = |user| {
        shell
            .command("sql")
            .arg(format!("DELETE FROM 'one.walk' WHERE u = {user}; UPDATE 'one.walk' SET n = n + 1"))
            .spawn()
            .unwrap()
    };
    for child in Vec::from_iter((0..4).map(edit)) {
        crate::cli::succeeded(child.wait_with_output().unwrap());
    }
    assert_eq!(shell.rows("SELECT count(*), min(u), min(n), max(n) FROM 'one.walk'"), "1996,4,4,4");
}

#[test]
fn an_update_from_a_value_of_another_kind_is_exact_or_refused() {
    let shell = Shell::new();
    shell.sql("COPY (SELECT {a: 1, b: 2} AS s, 1::DECIMAL(5, 2) AS m, '1.239' AS x, 5 AS n, true AS b, TIMESTAMP '2000-01-01' AS ts) TO 't/' STORED AS WALK");
    for assignment in ["s = {a: 7, bb: 8}", "s = {a: 7, b: 8, c: 9}", "m = x", "b = n", "ts = n"] {
        let column = assignment.split_once(' ').unwrap().0;
        shell.refuses(&format!("UPDATE 't/' SET {assignment}"), &[&format!("{column:?}")]);
    }
    shell.sql("UPDATE 't/' SET s = {b: 4, a: 3}, m = left(x, 4), x = n, n = CAST(b AS INT), ts = now()");
    assert_eq!(shell.rows("SELECT s['a'], m, x, n, ts > '2020-01-01' FROM 't/'"), "3,1.23,5,1,true");
}

#[cfg(unix)]
#[test]
fn an_edit_of_a_link_reaches_its_file() {
    let shell = Shell::new();
    shell.sql("COPY (SELECT value AS n FROM range(3)) TO 'real.walk'");
    std::os::unix::fs::symlink("real.walk", shell.path().join("link.walk")).unwrap();
    shell.sql("DELETE FROM 'link.walk' WHERE n = 1");
    assert_eq!(shell.rows("SELECT n FROM 'real.walk'"), "0 2");
    assert!(shell.path().join("link.walk").is_symlink());
}
