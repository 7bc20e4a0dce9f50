//! CSV that is not quite a table.

use super::{assert_refused, noted};

#[test]
fn quotes_come_out_as_they_were_meant() {
    let file = "case, act, note\n1, \"a, b\" , x\n2,   \"c\"\"d\", y\n";
    assert_eq!(noted("t.csv", file, "", &[])[1..], ["1 a, b x", "2 c\"d y"]);
    let late = format!("n,act\n{}2,\"say \\\"hi\\\", C:\\\\ \\d\\\"\"\n", "1,\"plain\"\n".repeat(9000));
    assert_eq!(noted("t.csv", late, "", &["line 9002", "--quotes"])[9001], "2 say \"hi\", C:\\ \\d\"");
    assert_eq!(noted("t.csv", "n,path\n1,\"C:\\\"\n", "", &[])[1], "1 C:\\");
    assert_eq!(
        noted("t.csv", "n,act\n1,\"tall\" man\n2,5\" nail\n", "", &["line 2", "--quotes"])[1..],
        ["1 \"tall\" man", "2 5\" nail"]
    );
    assert_refused("t.csv", "n,act\n1,x\n2,\"a,b\" c\n", &["line 3", "--quotes"]);
    assert_eq!(noted("t.csv", "n\tact\n1\t\"open\n2\tx\n", "--quotes none", &[])[1..], ["1 \"open", "2 x"]);
}

#[test]
fn a_header_or_a_row_is_never_a_title() {
    for rows in ["a;b\nc;d\ne;f\ng;h", "a,b\nc\nd,e,f", "a;b\na;c\na;d\na;e", "red|1\nblue|2"] {
        let table = noted("t.csv", format!("file path\n{rows}\n"), "", &["line 2", "--delimiter"]);
        assert_eq!(table.join("\n"), format!("file path:Utf8\n{rows}"));
    }
    assert_refused("t.csv", "name,note\nann,a,b\nbob,c,d\ncy,e,f\n", &["line 2"]);
    assert_eq!(noted("t.csv", "id,,,\na,b,c,d\ne,f,g,h\n", "", &["line 1", "--skip-lines"]).len(), 3);
    assert_eq!(noted("t.csv", "Order export,,\na,b,c\nd,e,f\n", "", &["line 2"])[1..], ["d e f"]);
    assert_eq!(
        noted("t.csv", "Report\nname,n\nann,1\n", "", &["line 2", "--skip-lines"]),
        ["name:Utf8 n:Int64", "ann 1"]
    );
    assert_eq!(noted("t.csv", "a,b\nc,d\n", "--delimiter none", &[]), ["a,b:Utf8", "c,d"]);
}

#[test]
fn rows_about_the_data_are_named_and_can_be_dropped() {
    let header = "site,day,load\n";
    let rows = "a,2024-01-01,1.5\nb,2024-01-02,2\n";
    let clean = noted("t.csv", [header, rows].concat(), "", &[]);
    let cases = [
        ([header, ",date,kW\n", rows], "line 2", "--drop-lines 2"),
        ([header, "Ort,Tag,Last\n", rows], "line 2", "--drop-lines 2"),
        ([header, rows, "Total,,3.5\n"], "line 4", "--drop-lines 4"),
        ([header, rows, "ИТОГО (2),,3.5\n"], "line 4", "--drop-lines 4"),
        ([header, rows, ",,3.5\n\n"], "line 4", "--drop-lines 4"),
    ];
    for (parts, line, flag) in cases {
        assert_eq!(noted("t.csv", parts.concat(), "", &[line, flag]).len(), 4);
        assert_eq!(noted("t.csv", parts.concat(), flag, &[]), clean);
        assert_eq!(noted("t.csv", parts.concat(), &flag.replace('4', "last"), &[]), clean);
    }
    assert_eq!(
        noted("t.csv", [header, rows, header, rows].concat(), "", &["line 4", "header"])[3..],
        clean[1..]
    );
}

#[test]
fn one_stray_byte_does_not_change_the_encoding() {
    for file in [&b"a\nx\xe9\ncaf\xc3\xa9\n"[..], b"a\n\xff \xe2\x82\xac\n"] {
        assert_refused("t.csv", file, &["line 2", "UTF-8", "--encoding"]);
    }
}
