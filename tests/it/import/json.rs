//! JSON as programs write it.

use super::{assert_refused, noted};
use crate::cli::Shell;

#[test]
fn keys_lists_and_nan_come_as_they_like() {
    let lines = r#"{"l": [], "p": {"x": 1, "y": 2}, "v": NaN, "e": {}}
{"v": -Infinity, "p": {"z": [[null]], "y": 4}, "l": [{"a": 1}, null]}
{"new": "\u00e9", "l": null, "p": null, "v": 1, "e": {}}"#;
    let rows = [
        "[] {x: 1, y: 2, z: NULL} NaN {} NULL",
        "[{a: 1}, NULL] {x: NULL, y: 4, z: [[NULL]]} -inf NULL NULL",
        "NULL NULL 1.0 {} é",
    ];
    assert_eq!(noted("t.jsonl", lines, "", &[])[1..], rows);
}

#[test]
fn mixed_shapes_become_json_text() {
    let lines = "{\"d\": {\"k\": 1.10}, \"p\": {\"q\": [1]}}\n{\"d\": \"timeout\", \"p\": {\"q\": 2}}\n";
    let table = noted("t.jsonl", lines, "", &["\"d\"", "\"p.q\"", "JSON text", "line 2"]);
    assert_eq!(table[1..], ["{\"k\": 1.10} {q: [1]}", "\"timeout\" {q: 2}"]);
    assert_eq!(
        noted("t.jsonl", "{\"v\": 1}\n{\"v\": \"1\"}", "", &["\"v\"", "line 2"]),
        ["v:Utf8", "1", "1"]
    );
    assert_eq!(noted("t.jsonl", "{\"v\": 1, \"v\": 2}", "", &["line 1", "twice"]), ["v:Int64", "2"]);
}

#[test]
fn shapes_may_differ_between_files() {
    let shell = Shell::new();
    shell.write("a.jsonl", "{\"d\": {\"k\": 1}, \"l\": [], \"p\": {\"n\": \"x\"}}\n");
    shell.write("b.jsonl", "{\"d\": 5, \"l\": [2.5], \"p\": {\"n\": 1.10}}\n");
    let rows = "d,l,n\n\"{\"\"k\"\": 1}\",0,x\n5,1,1.10\n";
    let query = |table| shell.sql(&format!("SELECT d, cardinality(l) AS l, p['n'] AS n FROM '{table}'"));
    shell.ok("pack a.jsonl b.jsonl -o t.walk");
    assert_eq!(query("t.walk"), rows);
    shell.ok("append log a.jsonl --text d");
    shell.ok("append log b.jsonl");
    assert_eq!(query("log"), rows);
}

#[test]
fn a_fault_names_its_line() {
    for line in ["{\"a\": 01}", "{\"a\": 1,}", "{\"a\": \"\\ud83d\"}", "{\"a\": 1} x", "{'a': 1}", "[1]"] {
        assert_refused("t.jsonl", format!("{{\"a\": 1}}\n{line}\n"), &["line 2", "JSON Lines"]);
    }
}
