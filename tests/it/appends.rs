//! Tables of several inputs or files, made by the binary.

use std::sync::Arc;

use arrow::array::{ArrayRef, Date32Array, Int64Array, ListArray, RecordBatch};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field};
use walkstore::WriteOptions;

use crate::cli::{Shell, succeeded};
use crate::support::{batch, pack};

fn write(shell: &Shell, name: &str, rows: RecordBatch) {
    shell.write(name, pack(&[rows], &WriteOptions::new()));
}

#[test]
fn fields_match_by_name_at_every_depth() {
    let shell = Shell::new();
    let inputs =
        [r#"{"x":1,"y":2}"#, r#"{"y":4,"x":3}"#, r#"{"x":5,"z":[{"k":6}]}"#, r#"{"w":7,"z":[{"j":8}]}"#];
    for (number, value) in inputs.into_iter().enumerate() {
        shell.write(&format!("{number}.jsonl"), format!("{{\"s\":{value}}}\n"));
        shell.ok(&format!("append t {number}.jsonl"));
    }
    shell.ok("pack 0.jsonl 1.jsonl 2.jsonl 3.jsonl -o all.walk");
    for table in ["t/", "all.walk"] {
        let fields = "s['x'] AS x, s['y'] AS y, s['w'] AS w, s['z'][1]['k'] AS k, s['z'][1]['j'] AS j";
        assert_eq!(
            shell.sql(&format!("SELECT {fields} FROM '{table}'")),
            "x,y,w,k,j\n1,2,,,\n3,4,,,\n5,,,6,\n,,7,,8\n"
        );
    }
}

#[test]
fn lists_fit_whatever_their_items_are_called() {
    let shell = Shell::new();
    for (name, value) in [("item", 1), ("element", 2)] {
        let item = Field::new(name, DataType::Int64, true);
        let values = Arc::new(Int64Array::from(vec![value]));
        let lists: ArrayRef =
            Arc::new(ListArray::new(item.into(), OffsetBuffer::from_lengths([1]), values, None));
        write(&shell, &format!("{name}.walk"), batch([("l", lists)]));
        shell.ok(&format!("append t {name}.walk"));
    }
    shell.ok("pack item.walk element.walk -o both.walk");
    for table in ["t/", "both.walk", "[ie]*.walk"] {
        assert_eq!(shell.sql(&format!("SELECT sum(l[1]) AS n FROM '{table}'")), "n\n3\n");
    }
}

#[test]
fn a_value_keeps_its_kind() {
    let shell = Shell::new();
    shell.write("first.csv", "n,at\n1,2024-01-01T00:00:00Z\n");
    shell.ok("append t first.csv");
    shell.write("date.csv", "n\n2024-01-01\n");
    shell.fails("append t date.csv", &["date.csv", "\"n\"", "2024-01-01", "Int64"]);
    write(&shell, "date.walk", batch([("n", Arc::new(Date32Array::from(vec![19723])))]));
    shell.fails("append t date.walk", &["date.walk", "\"n\"", "Date32", "Int64"]);
    shell.fails("pack t/ date.walk -o all.walk", &["date.walk", "\"n\"", "Date32", "Int64"]);
    shell.write("zoneless.csv", "at\n2024-01-01 10:00:00\n");
    shell.fails("append t zoneless.csv", &["zoneless.csv", "\"at\"", "has no zone"]);
    shell.write("fits.csv", "at,n\n2024-01-01T10:00:00+02:00,2.0\n");
    shell.ok("append t fits.csv");
    assert_eq!(shell.sql("SELECT * FROM 't/'"), "n,at\n1,2024-01-01T00:00:00Z\n2,2024-01-01T08:00:00Z\n");
}

#[test]
fn an_empty_column_gets_its_type_from_a_later_file() {
    for (name, days) in [
        ("day.csv", ["u,v\n1,\n", "u,v\n1,9.5\n2,120.5\n"]),
        ("day.jsonl", ["{\"u\":1,\"v\":null}\n", "{\"u\":1,\"v\":9.5}\n{\"u\":2,\"v\":120.5}\n"]),
    ] {
        let shell = Shell::new();
        for day in [0, 0, 1, 0] {
            shell.write(name, days[day]);
            shell.ok(&format!("append t {name} --entity u"));
        }
        for command in ["verify t", "compact t"] {
            shell.ok(command);
            assert_eq!(shell.sql("SELECT max(v) AS v, count(*) AS n FROM 't'"), "v,n\n120.5,5\n");
        }
    }
}

#[test]
fn text_is_parsed_as_the_tables_types() {
    let shell = Shell::new();
    shell.sql("COPY (SELECT 0.5::FLOAT AS f, 1.5::DECIMAL(4, 1) AS m, '007' AS code) TO 't/' STORED AS WALK");
    shell.write("fits.csv", "f,m,code\n0.1,2.5,1.50\n");
    shell.ok("append t fits.csv");
    shell.write("finer.csv", "m\n2.55\n");
    shell.fails("append t finer.csv", &["finer.csv", "\"m\"", "2.55"]);
    assert_eq!(shell.sql("SELECT * FROM 't/'"), "f,m,code\n0.5,1.5,007\n0.1,2.5,1.50\n");
}

#[cfg(unix)]
#[test]
fn more_partitions_than_file_handles_can_be_written() {
    let shell = Shell::new();
    let rows = "SELECT value % 150 AS device, value AS n FROM range(20000)";
    let copy =
        format!("COPY ({rows}) TO 't/' STORED AS WALK PARTITIONED BY (device); SELECT sum(n) FROM 't/'");
    let output = succeeded(shell.limited(&["-n 100"], "sql --format csv").arg(copy).output().unwrap());
    assert!(output.ends_with("\n199990000\n"), "{output}");
    assert_eq!(shell.walk_files("t").len(), 150);
}

#[test]
fn partition_names_and_values_come_back_as_they_were() {
    for name in ["région", "\"Day No\"", "\"a=b/c%41\"", "\"say \"\"hi\"\"\""] {
        let shell = Shell::new();
        let value = "é/=%41 ..";
        let printed = shell.sql(&format!(
            "COPY (SELECT '{value}' AS {name}, 1 AS id) TO 't/' STORED AS WALK PARTITIONED BY ({name});
             CREATE EXTERNAL TABLE found STORED AS WALK PARTITIONED BY ({name}) LOCATION 't/';
             CREATE EXTERNAL TABLE declared (id INT, {name} TEXT) STORED AS WALK PARTITIONED BY ({name}) LOCATION 't/';
             INSERT INTO found VALUES (2, '{value}');
             INSERT INTO declared VALUES (3, '{value}');
             SELECT sum(id) AS n FROM 't/' WHERE {name} = '{value}'"
        ));
        assert!(printed.ends_with("n\n6\n"), "{name}: {printed}");
    }
}
