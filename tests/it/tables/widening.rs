//! Columns whose types grow.

use crate::cli::Shell;
use crate::support::assert_mentions;

#[test]
fn a_column_grows_only_with_the_flag_and_loses_nothing() {
    let cases = [
        ("10", "1.5", "Float64", "10.0 1.5"),
        (
            "9007199254740993",
            "1.1",
            "Decimal128(38, 18)",
            "9007199254740993.000000000000000000 1.100000000000000000",
        ),
        ("10", "unavailable", "Utf8View", "10 unavailable"),
        ("10", "007", "Utf8View", "10 007"),
        ("2026-01-01", "1.50", "Utf8View", "2026-01-01 1.50"),
        ("true", "maybe", "Utf8View", "true maybe"),
        ("2026-01-01", "2026-01-02 10:00:00.5", "Timestamp", "2026-01-01T00:00:00 2026-01-02T10:00:00.500"),
    ];
    for (old, new, grown, values) in cases {
        let shell = Shell::new();
        shell.append(&format!("u,v\n1,{old}\n"), "--entity u");
        let first = std::fs::read(shell.path().join("t/part-0000000000.walk")).unwrap();
        shell.write("new.csv", format!("u,v\n2,{new}\n"));
        shell.fails("append t new.csv", &["\"v\"", "--widen"]);
        assert_mentions(shell.messages("append t new.csv --widen"), &["\"v\" was"]);
        assert_eq!(std::fs::read(shell.path().join("t/part-0000000000.walk")).unwrap(), first);
        for command in ["verify t", "compact t"] {
            shell.ok(command);
            for table in ["t/", "t/*.walk"] {
                assert_eq!(shell.rows(&format!("SELECT v FROM '{table}' ORDER BY u")), values);
            }
            assert_mentions(shell.rows("SELECT arrow_typeof(v) FROM 't/'"), &[grown]);
        }
    }
}

#[test]
fn a_column_whose_new_values_fit_does_not_grow() {
    let shell = Shell::new();
    shell.sql("COPY (SELECT 1::SMALLINT AS n, 1::SMALLINT AS m) TO 't/' STORED AS WALK");
    shell.append("n,m\n2,70000\n", "--widen");
    shell.sql("COPY (SELECT 3 AS n) TO 't/' STORED AS WALK OPTIONS (widen true)");
    assert_eq!(shell.rows("SELECT sum(n), sum(m) FROM 't/'"), "6,70001");
    let commits = shell.inspect("t/part-0000000001.walk");
    assert_eq!([&commits["columns"][0]["type"], &commits["columns"][1]["type"]], ["Int16", "Int64"]);
}

#[test]
fn fields_and_whole_structs_become_text() {
    let shell = Shell::new();
    shell.append(r#"{"u":1,"p":{"n":1,"m":2},"q":{"a":[1]}}"#, "--entity u");
    shell.append(r#"{"u":2,"p":{"n":"many","m":3},"q":"none"}"#, "--widen");
    assert_eq!(
        shell.rows("SELECT p['n'], p['m'] + 1, q FROM 't/' ORDER BY u"),
        r#"1,3,"{""a"":[1]}" many,4,none"#
    );
    // The column stays text when the only file that stores it so has gone.
    shell.sql("DELETE FROM 't/' WHERE u = 2");
    assert_eq!(shell.rows("SELECT p['n'] || '!' FROM 't/' WHERE q LIKE '{%'"), "1!");
}

#[test]
fn an_entity_that_becomes_text_is_still_one_entity_and_a_time_cannot() {
    let shell = Shell::new();
    shell.append("u,t,s\n9,1,a\n10,1,a\n10,3,c\n", "--entity u --time t");
    shell.append("u,t,s\n10,2,b\nguest,1,z\n", "--widen");
    for command in ["verify t", "compact t"] {
        shell.ok(command);
        assert_eq!(
            shell.rows("SELECT u, array_to_string(states, '') FROM walk_match('t', 's', '.+') ORDER BY u"),
            "10,abc 9,a guest,z"
        );
        assert_eq!(shell.rows("SELECT count(*) FROM 't/' WHERE u < '2'"), "3");
    }
    shell.write("late.csv", "u,t,s\n1,soon,a\n");
    shell.fails("append t late.csv --widen", &["\"t\""]);
    assert_eq!(shell.rows("SELECT sum(t) FROM 't/'"), "8");
}

#[test]
fn a_time_does_not_grow_finer_than_its_old_values_allow() {
    let shell = Shell::new();
    shell.sql(
        "COPY (SELECT arrow_cast(253402300799, 'Timestamp(Second, None)') AS ts) TO 't/' STORED AS WALK",
    );
    let finer = "COPY (SELECT arrow_cast(1, 'Timestamp(Nanosecond, None)') AS ts) TO 't/' STORED AS WALK OPTIONS (widen true)";
    shell.refuses(finer, &["\"ts\"", "9999-12-31"]);
    assert_eq!(
        (shell.rows("SELECT ts FROM 't/'"), shell.walk_files("t").len()),
        ("9999-12-31T23:59:59".to_owned(), 1)
    );
}

#[test]
fn pack_makes_text_of_a_table_s_column_too() {
    let shell = Shell::new();
    shell.append("s\n10\n", "");
    shell.write("new.csv", "s\nunavailable\n");
    shell.ok("pack t new.csv -o all.walk --text s");
    assert_eq!(shell.rows("SELECT s FROM 'all.walk'"), "10 unavailable");
}

#[test]
fn a_column_becomes_text_only_if_every_value_has_one() {
    let text = "COPY (SELECT 'x' AS v) TO 't/' STORED AS WALK OPTIONS (widen true)";
    for value in ["map([1], [2])", "arrow_cast(9223372036854775807, 'Timestamp(Microsecond, None)')"] {
        let shell = Shell::new();
        shell.sql(&format!("COPY (SELECT {value} AS v) TO 't/' STORED AS WALK"));
        shell.refuses(text, &["\"v\""]);
        assert_eq!(shell.walk_files("t").len(), 1);
    }
    let shell = Shell::new();
    shell.sql("COPY (SELECT [1.5, 'NaN'::DOUBLE, '-inf'::DOUBLE, NULL] AS v) TO 't/' STORED AS WALK");
    shell.sql(text);
    assert_eq!(shell.rows("SELECT v FROM 't/' ORDER BY v"), r#""[1.5,""NaN"",""-inf"",null]" x"#);
}
