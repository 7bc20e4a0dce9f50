//! Inputs that are logs, and globs and folders of files, in `pack` and in queries.

use std::fs;

use crate::cli::Shell;
use crate::support::assert_mentions;

/// An XES file of traces, each a name and the hours of its events `a` and `b`. Anything empty is left out.
fn xes(traces: &[(&str, [&str; 2])]) -> String {
    let attribute = |kind: &str, key: &str, value: String, given: &str| match given {
        "" => String::new(),
        " " => format!("<{kind} key='{key}' value=''/>"),
        _ => format!("<{kind} key='{key}' value='{value}'/>"),
    };
    let event = |(state, hour): (&str, &&str)| {
        let time = attribute("date", "time:timestamp", format!("2026-01-01T{hour}:00:00Z"), hour);
        format!("<event><string key='concept:name' value='{state}'/>{time}</event>")
    };
    let trace = |(name, hours): &(&str, [&str; 2])| {
        let name = attribute("string", "concept:name", name.to_string(), name);
        format!("<trace>{name}{}</trace>", String::from_iter(["a", "b"].into_iter().zip(hours).map(event)))
    };
    format!("<log>{}</log>", String::from_iter(traces.iter().map(trace)))
}

fn steps(shell: &Shell, source: &str, state: &str) -> String {
    let query = format!(
        "SELECT from_state || to_state || count FROM walk_transitions('{source}', '{state}') ORDER BY 1"
    );
    Vec::from_iter(shell.sql(&query).lines().skip(1)).join(" ")
}

fn notes(shell: &Shell, arguments: &str, last: &str) -> String {
    let output = shell.command(arguments).arg(last).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn an_xes_file_in_a_query_is_the_log_that_pack_makes() {
    let shell = Shell::new();
    shell.write("t.xes", xes(&[("2", ["10", "11"]), ("1", ["10", "11"]), ("3", ["12", "11"])]));
    shell.ok("pack t.xes -o packed.walk");
    shell.sql("COPY (SELECT * FROM 't.xes' WHERE \"concept:name\" IN (SELECT 'a' UNION SELECT 'b')) TO 'copied.walk'");
    assert_eq!(steps(&shell, "t.xes", "concept:name"), "ab2 ba1");
    for query in ["SELECT * FROM '$'", "SELECT * FROM walk_runs('$', 'concept:name') ORDER BY first_row"] {
        let [named, packed, copied] =
            ["t.xes", "packed.walk", "copied.walk"].map(|file| shell.sql(&query.replace('$', file)));
        assert_eq!([&named, &copied], [&packed; 2]);
    }
}

#[test]
fn xes_files_together_keep_each_trace_apart_and_in_its_order() {
    let shell = Shell::new();
    shell.write("timed.xes", xes(&[("1", ["10", "11"]), ("2", ["12", "11"])]));
    shell.write("untimed.xes", xes(&[("3", ["", "11"])]));
    shell.write("blank.xes", xes(&[("4", [" ", "11"])]));
    for name in ["unnamed1.xes", "unnamed2.xes"] {
        shell.write(name, xes(&[("", ["10", "11"])]));
        shell.ok(&format!("append appended {name}"));
    }
    for (inputs, expected) in [
        ("timed.xes untimed.xes", "ab2 ba1"),
        ("untimed.xes timed.xes", "ab2 ba1"),
        ("blank.xes", "ab1"),
        ("unnamed1.xes unnamed2.xes", "ab2"),
    ] {
        shell.ok(&format!("pack {inputs} -o t.walk --force"));
        assert_eq!(steps(&shell, "t.walk", "concept:name"), expected, "{inputs}");
    }
    assert_eq!(steps(&shell, "appended", "concept:name"), "ab2");
    assert_eq!(steps(&shell, "*.xes", "concept:name"), "ab5 ba1");
}

#[test]
fn a_log_that_is_packed_with_other_inputs_stays_a_log() {
    let shell = Shell::new();
    shell.write("old.csv", "u,ts,e,n\n1,2026-02-02,b,1\n1,2026-02-01,a,1\n");
    shell.write("new.csv", "u,ts,e,n\n2,2026-02-02,b,1.5\n2,2026-02-01,a,1\n");
    shell.ok("append log old.csv --entity u --time ts");
    shell.ok("pack log -o log.walk");
    for inputs in ["log new.csv", "new.csv log", "new.csv log.walk"] {
        shell.ok(&format!("pack {inputs} -o t.walk --force"));
        assert_eq!(steps(&shell, "t.walk", "e"), "ab2", "{inputs}");
    }
    shell.ok("pack new.csv -o other.walk --entity e");
    assert_mentions(
        notes(&shell, "pack log other.walk -o", "both.walk"),
        &["other.walk", "no log", "--entity"],
    );
}

#[test]
fn every_question_without_an_entity_gets_a_note() {
    let shell = Shell::new();
    shell.write("t.csv", "u,ts,e\n1,1,a\n1,2,b\n");
    shell.ok("append log t.csv --entity u --time ts");
    let setup = "CREATE TABLE copy AS SELECT * FROM 'log';";
    let has_note = |call: String| {
        notes(&shell, "sql", &format!("{setup} SELECT * FROM walk_{call}")).contains("one entity")
    };
    for (function, argument) in [
        ("transitions", ""),
        ("runs", ""),
        ("paths", ""),
        ("match", ", 'a'"),
        ("funnel", ", ['a']"),
        ("state_at", ", 1"),
    ] {
        let call =
            |source: &str, by: &str| format!("{function}('{source}', 'e'{argument}, time => 'ts'{by})");
        assert_eq!(
            [call("copy", ""), call("copy", ", by => NULL"), call("log", "")].map(has_note),
            [true, false, false]
        );
    }
    let onto_itself = "COPY (SELECT * FROM 'log' WHERE ts = 1) TO 'log/' STORED AS WALK";
    assert_mentions(notes(&shell, "sql", onto_itself), &["adds rows to log/", "DELETE"]);
}

#[test]
fn a_glob_or_a_folder_is_read_as_its_files_are() {
    let shell = Shell::new();
    for (folder, extension, rows) in [
        ("csv", "csv", ["u;n\n007;1\n", "u;n\n7;2.5\n"]),
        ("json", "jsonl", ["{\"u\":\"007\",\"n\":1}\n", "{\"u\":7,\"n\":2.5}\n"]),
    ] {
        for (day, rows) in [9, 10].into_iter().zip(rows) {
            fs::create_dir_all(shell.path().join(format!("{folder}/day={day}"))).unwrap();
            shell.write(&format!("{folder}/day={day}/part.{extension}"), rows);
        }
        shell.write(&format!("{folder}/_SUCCESS"), "");
        shell.write(&format!("{folder}/README.md"), "Not rows.");
        for table in [folder.to_owned(), format!("{folder}/"), format!("{folder}/*/*.{extension}")] {
            assert_eq!(
                shell.sql(&format!("SELECT * FROM '{table}'")),
                "u,n,day\n007,1.0,9\n7,2.5,10\n",
                "{table}"
            );
        }
    }
    assert_eq!(shell.sql("CREATE TABLE json AS VALUES (5); SELECT * FROM json"), "column1\n5\n");
    shell.sql("COPY (SELECT * FROM 'csv') TO 'parquet/' STORED AS PARQUET PARTITIONED BY (day)");
    for table in ["parquet/", "parquet/*/*.parquet"] {
        assert_eq!(
            shell.sql(&format!("SELECT u, day FROM '{table}' ORDER BY n")),
            "u,day\n007,9\n7,10\n",
            "{table}"
        );
    }
}

#[test]
fn a_folder_of_several_formats_gives_only_the_commonest() {
    let shell = Shell::new();
    for file in ["a.csv", "b.parquet", "c.parquet"] {
        shell.sql(&format!("COPY (SELECT '{file}' AS file) TO 'out/{file}'"));
    }
    for query in ["SELECT * FROM 'out/'", "SELECT * FROM 'out/*'"] {
        assert_eq!(shell.sql(query), "file\nb.parquet\nc.parquet\n");
        assert_mentions(notes(&shell, "sql", query), &["commonest format", "a.csv"]);
    }
}
