//! Rows of one entity and one time keep the order of their arrival, whatever partitions they are in.

use walkstore::Reader;

use crate::cli::Shell;

#[test]
fn ties_keep_their_order_through_every_way_to_read_or_copy_a_log() {
    for keys in ["entity 'u'", "entity 'u', time 't'"] {
        let shell = Shell::new();
        let table = format!(
            "CREATE EXTERNAL TABLE x (u INT, t INT, s VARCHAR, p VARCHAR) STORED AS WALK PARTITIONED BY (p) LOCATION 't/' OPTIONS ({keys});"
        );
        for rows in [
            "(1, 5, 'a', 'web'), (1, 5, 'b', 'app'), (1, 5, 'c', 'web')",
            "(1, 5, 'd', 'app')",
            "(1, 5, 'e', 'web')",
        ] {
            shell.sql(&format!("{table} INSERT INTO x VALUES {rows}"));
        }
        let path = |source: &str| {
            shell.rows(&format!("{table} SELECT array_to_string(path, '') FROM walk_paths({source}, 's')"))
        };
        for round in 0..2 {
            shell.ok(&format!("pack t -o packed{round}.walk"));
            shell.sql(&format!(
                "COPY (SELECT * FROM 't/') TO 'copied{round}.walk';
                 CREATE EXTERNAL TABLE y (u INT, t INT, s VARCHAR) STORED AS WALK LOCATION 'inserted{round}/' OPTIONS ({keys});
                 INSERT INTO y SELECT u, t, s FROM 't/'"
            ));
            let sources = [
                "x",
                "'t/'",
                "'t/*/*.walk'",
                "(SELECT u, t, lower(s) AS s FROM x WHERE s <> 'z')",
                "(SELECT x.* FROM x JOIN (VALUES (1)) v(u) USING (u))",
                "(SELECT * FROM x UNION ALL SELECT * FROM x WHERE u = 2)",
                &format!("'packed{round}.walk'"),
                &format!("'copied{round}.walk'"),
                &format!("'inserted{round}/'"),
            ];
            sources
                .iter()
                .for_each(|source| assert_eq!(path(source), "abcde", "{source}, {keys}, round {round}"));
            assert_eq!(
                shell.rows("SELECT reached FROM walk_funnel('t', 's', ['a', p = 'app', 'c', 'd'])"),
                "4"
            );
            assert_eq!(shell.rows("SELECT string_agg(s, '' ORDER BY row_id) FROM read_walk('t')"), "bdace");
            shell.ok("compact t");
        }
        shell.sql("UPDATE 't/' SET p = 'new' WHERE s = 'c'; DELETE FROM 't/' WHERE s = 'b'");
        assert_eq!(path("x"), "acde");
        for name in shell.walk_files("t") {
            let file = Reader::open(shell.path().join("t").join(name)).unwrap();
            assert_eq!((file.schema().fields().len(), file.verify().is_ok()), (3, true));
        }
    }
}
