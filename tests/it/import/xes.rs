//! XES event logs.

use super::{assert_refused, noted, packed};
use crate::cli::Shell;

const LOG: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<!-- A comment -->
<log xes.version="1.0" xmlns="http://www.xes-standard.org/">
  <extension name="Concept" prefix="concept" uri="concept.xesext"/>
  <global scope="trace"><int key="limit" value="5"/></global>
  <global scope="event"><string key="lifecycle:transition" value="complete"/></global>
  <string key="concept:name" value="The log"><int key="size" value="3"/></string>
  <trace>
    <string key="concept:name" value="007"/>
    <event>
      <string key="concept:name" value="pay &amp; &#233;"/>
      <date key="time:timestamp" value="2024-01-01T12:00:00.5+01:00"/>
      <int key="cost" value="2"><string key="unit" value="EUR"/></int>
    </event>
    <event>
      <date key="time:timestamp" value="2024-01-01T10:00:00Z"/>
      <string key="concept:name" value="open"/>
      <string key="lifecycle:transition" value="start"/>
      <float key="cost" value="1.5E0"/>
      <list key="tags"><values><boolean key="new" value="true"/></values></list>
    </event>
    <int key="limit" value="9"/>
  </trace>
  <trace>
    <string key="concept:name" value="1"/>
    <event><date key="time:timestamp" value="2024-01-02T00:00:00Z"/><boolean key="ok" value="True"/></event>
  </trace>
</log>"#;

#[test]
fn events_are_the_rows_of_a_log() {
    let expected = [
        "lifecycle:transition:Utf8 concept:name:Utf8 time:timestamp:Timestamp(µs, \"UTC\") cost:Float64 cost:unit:Utf8 tags:Utf8 ok:Boolean \
         case:limit:Int64 case:concept:name:Utf8",
        r#"start open 2024-01-01T10:00:00Z 1.5 NULL [{"key":"new","value":"true"}] NULL 9 007"#,
        "complete pay & é 2024-01-01T11:00:00.500Z 2.0 EUR NULL NULL 9 007",
        "complete NULL 2024-01-02T00:00:00Z NULL NULL NULL true 5 1",
    ];
    let latin = LOG.replace("UTF-8", "ISO-8859-1").replace("&#233;", "é");
    assert_eq!(noted("t.xes", LOG, "", &[]), expected);
    assert_eq!(noted("t.xml", Vec::from_iter(latin.chars().map(|own| own as u8)), "", &[]), expected);

    let shell = Shell::new();
    shell.write("t.xes", LOG);
    shell.ok("append log t.xes");
    shell.ok("pack log -o t.walk");
    assert_eq!(packed(&shell), expected);
    let steps = shell.sql("SELECT from_state, count FROM walk_transitions('log', 'concept:name')");
    assert_eq!(steps, "from_state,count\nopen,1\n");
}

#[test]
fn what_changes_the_meaning_gets_a_note() {
    let event = |name: &str| format!("<event><string key='concept:name' value='{name}'/></event>");
    let unnamed = format!(
        "<log><trace>{}{}</trace><trace/><trace>{}</trace></log>",
        event("b"),
        event("a"),
        event("c")
    );
    assert_eq!(
        noted("t.xes", unnamed, "", &["no name", "no event"])[1..],
        ["b trace 1", "a trace 1", "c trace 3"]
    );
    noted("t.xes", LOG.replace("\"007\"", "\"1\""), "", &["name of an earlier one"]);
    noted("t.xes", LOG.replace("00:00:00Z", "00:00:00"), "", &["time:timestamp", "UTC"]);
    noted("t.xes", LOG.replace("<float", "<string"), "", &["\"cost\"", "text"]);
    let untimed = LOG.replace(r#"<date key="time:timestamp" value="2024-01-02T00:00:00Z"/>"#, "");
    assert!(noted("t.xes", untimed, "", &["order of the file"])[1].contains("pay"));
}

#[test]
fn a_fault_names_its_line_and_no_entity_is_loaded() {
    assert_refused("t.xes", LOG.replace("\"2\"", "\"two\""), &["line 13", "\"two\"", "--null"]);
    assert_refused("t.xes", LOG.replace("</list>", ""), &["line 21", "XML"]);
    assert_refused("t.xes", &LOG[..LOG.len() - 6], &["ends before"]);
    assert_refused(
        "t.xes",
        b"<log>\n<event><id key='a' value='\xe9'/></event></log>",
        &["line 2", "--encoding"],
    );
    assert_refused("t.xes", "<html/>", &["not an XES log"]);
    let entity = "<!DOCTYPE log [<!ENTITY own SYSTEM 't.xes'>]>\n<log><trace><string key='a' value='&own;'/></trace></log>";
    assert_refused("t.xes", entity, &["line 2", "own"]);
    for element in ["container", "list"] {
        let deep = format!("<log><event>{}", format!("<{element} key='k'>").repeat(100_000));
        assert_refused("t.xes", deep, &["line 1", "deep"]);
    }
}
