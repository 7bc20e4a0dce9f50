//! Declaring a table a log in SQL.

use walkstore::Reader;

use crate::sql::Db;
use crate::support::{assert_mentions, lines, read_all};

#[tokio::test]
async fn inserts_inherit_the_log_and_sort_stably() {
    let db = Db::new();
    let create = |name: &str, options: &str| {
        format!(
            "CREATE EXTERNAL TABLE {name} (who VARCHAR, t INT, s VARCHAR) STORED AS WALK LOCATION '$DIR/t/' {options}"
        )
    };
    db.rows(&create("declared", "OPTIONS (entity 'who', time 't')")).await;
    db.rows(&create("plain", "")).await;
    for (file, table) in ["declared", "plain"].into_iter().enumerate() {
        let rows = "(NULL, 1, 'e'), ('y', NULL, 'd'), ('y', 2, 'c'), ('x', 9, 'b'), ('x', 9, 'a')";
        db.rows(&format!("INSERT INTO {table} VALUES {rows}")).await;
        let file = Reader::open(db.path().join(format!("t/part-000000000{file}.walk"))).unwrap();
        assert_eq!((file.entity(), file.time(), file.entities()), (Some("who"), Some("t"), Some(3)));
        assert_eq!(lines(&[read_all(&file)]), ["x 9 b", "x 9 a", "y 2 c", "y NULL d", "NULL 1 e"]);
    }
    for (statement, parts) in [
        (create("other", "OPTIONS (entity 's')"), &["entity \"who\"", "cannot be \"s\""][..]),
        (
            "COPY plain TO '$DIR/t/' STORED AS WALK OPTIONS (time 's')".into(),
            &["time \"t\"", "cannot be \"s\""],
        ),
        ("COPY plain TO '$DIR/a.walk' OPTIONS (time 't')".into(), &["needs an entity"]),
        ("COPY plain TO '$DIR/a.walk' OPTIONS (entity 'nope')".into(), &["a.walk", "nope"]),
        ("COPY plain TO '$DIR/a.walk' OPTIONS (entity 't', time 't')".into(), &["both"]),
        ("COPY plain TO '$DIR/a.walk' OPTIONS (entity 'who', time 's')".into(), &["\"b\" is not a time"]),
        (
            "COPY (SELECT 1.5 AS x) TO '$DIR/a.walk' OPTIONS (entity 'x')".into(),
            &["must be an integer", "Float64"],
        ),
    ] {
        assert_mentions(db.run(&statement).await.unwrap_err(), parts);
    }
    db.rows(&create("ordered", "WITH ORDER (s)")).await;
    let insert = db.run("INSERT INTO ordered VALUES ('x', 1, 'a')").await;
    assert_mentions(insert.unwrap_err(), &["cannot be sorted by s"]);
    assert_eq!(db.rows("SELECT count(*) FROM plain").await, ["10"]);
}

#[tokio::test]
async fn a_time_that_is_text_is_sorted_as_a_time() {
    let db = Db::new();
    let copy = |times: &str| {
        format!(
            "COPY (SELECT 1 AS who, column1 AS t FROM VALUES {times}) TO '$DIR/t.walk' OPTIONS (entity 'who', time 't')"
        )
    };
    db.rows(&copy("('2026-01-01T10:00:00+00:00'), (NULL), ('2026-01-01T11:00:00+02:00')")).await;
    assert_eq!(
        db.rows("SELECT t FROM '$DIR/t.walk'").await,
        ["2026-01-01T09:00:00Z", "2026-01-01T10:00:00Z", "NULL"]
    );
    assert_mentions(
        db.run(&copy("('2026-01-01'), ('2026-13-01')")).await.unwrap_err(),
        &["row 1", "2026-13-01"],
    );
}

#[tokio::test]
async fn a_log_can_be_partitioned_by_its_entity_or_its_time() {
    for column in ["who", "t"] {
        let db = Db::new();
        let rows = "SELECT * FROM (VALUES (1, 10, 'b'), (2, 9, 'c'), (1, 9, 'a')) AS v(who, t, s)";
        let options = format!("PARTITIONED BY ({column}) OPTIONS (entity 'who', time 't')");
        db.rows(&format!("COPY ({rows}) TO '$DIR/t/' STORED AS WALK {options}")).await;
        let paths = "SELECT path FROM walk_paths('$DIR/t/', 's') ORDER BY 1";
        assert_eq!(db.rows(paths).await, ["[a, b]", "[c]"]);
        db.rows("CREATE EXTERNAL TABLE t STORED AS WALK LOCATION '$DIR/t/'").await;
        db.rows("INSERT INTO t (who, t, s) VALUES (2, 100, 'd')").await;
        assert_eq!(db.rows(paths).await, ["[a, b]", "[c, d]"]);
    }
}
