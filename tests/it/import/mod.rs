//! CSV, JSON Lines and XES as people save them.

mod csv;
mod json;
mod logs;
mod numbers;
mod times;
mod xes;

use std::io::Write;
use std::process::Stdio;

use walkstore::Reader;

use crate::cli::{Shell, succeeded};
use crate::support::{assert_mentions, lines, read_all};

const CLEAN: &str = "case,état,load,day\n007,café,2.5,2024-01-31\n8,NA,1250.75,2024-02-01\n9,None,,\n";

/// The table in `t.walk`: its names and types on one line, and then its rows.
fn packed(shell: &Shell) -> Vec<String> {
    let file = Reader::open(shell.path().join("t.walk")).unwrap();
    let fields: Vec<_> = file
        .schema()
        .fields()
        .iter()
        .map(|field| format!("{}:{}", field.name(), field.data_type()))
        .collect();
    [vec![fields.join(" ")], lines(&[read_all(&file)])].concat()
}

/// What packing a file gives: its table and its notes, or its error. An underscore in a format stands for a space.
fn try_import(name: &str, contents: impl AsRef<[u8]>, flags: &str) -> Result<(Vec<String>, String), String> {
    let shell = Shell::new();
    shell.write(name, contents);
    let flags = flags
        .split_whitespace()
        .map(|flag| if flag.contains('%') { flag.replace('_', " ") } else { flag.to_owned() });
    let output = shell.command(&format!("pack {name} -o t.walk")).args(flags).output().unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    match output.status.code() {
        Some(0) => {
            Ok((packed(&shell), String::from_iter(said.lines().filter(|line| line.starts_with("note")))))
        }
        Some(1) => Err(said),
        _ => panic!("{said}"),
    }
}

#[track_caller]
fn import(name: &str, contents: impl AsRef<[u8]>, flags: &str) -> Vec<String> {
    try_import(name, contents, flags).unwrap().0
}

/// The table, after notes that mention these parts, or after none if there are none.
#[track_caller]
fn noted(name: &str, contents: impl AsRef<[u8]>, flags: &str, parts: &[&str]) -> Vec<String> {
    let (table, notes) = try_import(name, contents, flags).unwrap();
    assert!(!parts.is_empty() || notes.is_empty(), "{notes}");
    assert_mentions(notes, parts);
    table
}

#[track_caller]
fn assert_refused(name: &str, contents: impl AsRef<[u8]>, parts: &[&str]) {
    let shell = Shell::new();
    shell.write(name, contents);
    shell.fails(&format!("pack {name} -o t.walk"), &[parts, &[name]].concat());
}

#[test]
fn every_way_of_saving_a_table_gives_the_same_table() {
    let expected = [
        "case:Utf8 état:Utf8 load:Float64 day:Date32",
        "007 café 2.5 2024-01-31",
        "8 NA 1250.75 2024-02-01",
        "9 None NULL NULL",
    ];
    let utf16 = |bom: &str, bytes: fn(u16) -> [u8; 2]| {
        format!("{bom}{CLEAN}").encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(CLEAN.as_bytes()).unwrap();
    let numbered = |header: &str| {
        header.to_owned()
            + &CLEAN
                .lines()
                .zip(0..)
                .map(|(line, n)| if n == 0 { format!("{line}\n") } else { format!("\"{n}\",{line}\n") })
                .collect::<String>()
    };
    let texts = [
        CLEAN.to_owned(),
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', ", "),
        CLEAN.replace(',', ";").replace("2.5", "2,5").replace("1250.75", "1.250,75"),
        CLEAN.replace("1250.75", "\"1,250.75\""),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().to_owned(),
        format!("sep=;\r\n{}", CLEAN.replace(',', ";")),
        format!("Cases, by day\n\n{CLEAN}"),
        format!("Cases,,,\n,,,\n{CLEAN},,,\n\n"),
        CLEAN.replace('\n', ",,\n"),
        CLEAN.replace("2024-01-31", "31/01/2024").replace("2024-02-01", "01/02/2024"),
        CLEAN.replace("2024-01-31", "1/31/2024").replace("2024-02-01", "2/1/2024"),
        CLEAN.replace("2024-01-31", "31.01.2024").replace("2024-02-01", "01.02.2024"),
        CLEAN.replace("2024-01-31", "\"Jan 31, 2024\"").replace("2024-02-01", "\"February 1, 2024\""),
        numbered(""),
        numbered("\"\","),
    ];
    let bytes = [
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into_owned(),
        gzip.finish().unwrap(),
    ];
    for contents in texts.map(String::into_bytes).into_iter().chain(bytes) {
        assert_eq!(import("IN.CSV", &contents, ""), expected, "{:?}", String::from_utf8_lossy(&contents));
    }

    let shell = Shell::new();
    let mut child = shell.command("pack - -o t.walk").stdin(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(CLEAN.as_bytes()).unwrap();
    succeeded(child.wait_with_output().unwrap());
    assert_eq!(packed(&shell), expected);
}

#[test]
fn no_value_is_changed_to_fit_a_type() {
    let cases = [
        ("1\n-20", "Int64"),
        ("1\n18446744073709551615", "UInt64"),
        ("1\n01", "Utf8"),
        ("+4420\n1", "Utf8"),
        ("1e5\n2E3", "Utf8"),
        ("1\nNA", "Utf8"),
        ("0.5\n9007199254740993", "Utf8"),
        ("123456789012345678901234567890", "Utf8"),
        ("10.100.200.250", "Utf8"),
        ("true\nfalse", "Boolean"),
        ("true\nFALSE", "Utf8"),
        ("1-2-3", "Utf8"),
        ("2024-02-30", "Utf8"),
    ];
    for (values, data_type) in cases {
        let expected: Vec<_> =
            [format!("c:{data_type}")].into_iter().chain(values.lines().map(str::to_owned)).collect();
        assert_eq!(import("t.csv", format!("c\n{values}\n"), ""), expected);
    }
    let late = import("t.csv", format!("c\n{}idle\n", "1.50\n".repeat(100_000)), "");
    assert_eq!([&late[0], &late[1], &late[100_001]], ["c:Utf8", "1.50", "idle"]);
    assert_eq!(
        import("t.csv", "a,b\n1.10,2\n1.1,NA\n", "--text a --null NA"),
        ["a:Utf8 b:Int64", "1.10 2", "1.1 NULL"]
    );
    assert_eq!(import("t.csv", "c\n2,5\n3,25\n", ""), ["c:Float64", "2.5", "3.25"]);
}

#[test]
fn times_become_timestamps() {
    for (text, expected) in [
        ("2024-03-05T14:07:09.25", "2024-03-05T14:07:09.250"),
        ("2024/03/05 14:07", "2024-03-05T14:07:00"),
        ("3/25/24 2:07:09 PM", "2024-03-25T14:07:09"),
        ("05-Mar-2024 14:07:09.000000001", "2024-03-05T14:07:09.000000001"),
        ("2024-03-05 14:07:09+02:00", "2024-03-05T12:07:09Z"),
        ("2024-03-05T14:07:09Z", "2024-03-05T14:07:09Z"),
        ("05/Mar/2024:14:07:09 -0100", "2024-03-05T15:07:09Z"),
        ("Tue, 05 Mar 2024 14:07:09 GMT", "2024-03-05T14:07:09Z"),
        ("05.03.2024 14:07", "2024-03-05T14:07:00"),
    ] {
        for table in [
            import("t.csv", format!("at\n\"{text}\"\n"), ""),
            import("t.jsonl", format!("{{\"at\":\"{text}\"}}"), ""),
        ] {
            assert!(table[0].starts_with("at:Timestamp") && table[1] == expected, "{text}: {table:?}");
        }
    }
}

#[test]
fn what_is_ambiguous_names_the_flag_that_settles_it() {
    let dates = "day\n01/02/2024\n";
    let numbers = "a;n\nx;1,250\n";
    let fields = "a,b;c\nd,e;f\n";
    assert_refused("t.csv", dates, &["\"day\"", "01/02/2024", "--date-order"]);
    assert_eq!(import("t.csv", dates, "--date-order dmy")[1], "2024-02-01");
    assert_eq!(import("t.csv", dates, "--date-order mdy")[1], "2024-01-02");
    assert_eq!(import("t.csv", "day\n01.02.2024\n", "--date-order mdy")[1], "2024-01-02");
    assert_eq!(import("t.csv", "a,b\n01.02.2024,1/31/2024\n", "")[1], "2024-02-01 2024-01-31");
    assert_refused("t.csv", numbers, &["\"n\"", "1,250", "--decimal"]);
    assert_eq!(import("t.csv", numbers, "--decimal comma")[1], "x 1.25");
    assert_eq!(import("t.csv", numbers, "--decimal point")[1], "x 1250");
    assert_refused("t.csv", fields, &["--delimiter"]);
    assert_eq!(import("t.csv", fields, "--delimiter ;")[1], "d,e f");
    let russian = encoding_rs::WINDOWS_1251.encode("state\nожидание оплаты\nотправлен\n").0;
    assert_refused("t.csv", &russian, &["line 2", "--encoding"]);
    assert_eq!(import("t.csv", &russian, "--encoding windows-1251")[2], "отправлен");
}

#[test]
fn headers_are_made_distinct_or_supplied() {
    assert_eq!(import("t.csv", "a,,a,a_2\n1,2,3,4\n", "")[0], "a:Int64 column_2:Int64 a_3:Int64 a_2:Int64");
    assert_eq!(import("t.csv", "1,x\n2,y\n", "--no-header"), ["column_1:Int64 column_2:Utf8", "1 x", "2 y"]);
    assert_eq!(import("t.csv", "a,b\n", ""), ["a:Utf8 b:Utf8"]);
    assert_eq!(import("t.csv", "note,x\r\nb,c\r\n1,2\r\n", "--skip-lines 1"), ["b:Int64 c:Int64", "1 2"]);
    assert_eq!(
        import("t.csv", "\"mpg\",\"cyl\"\n\"Fiat\",32,4\n\"Volvo\",21,4\n", "")[..2],
        ["row_name:Utf8 mpg:Int64 cyl:Int64", "Fiat 32 4"]
    );
}

#[test]
fn a_broken_row_is_reported_with_its_line() {
    for end in ["\n", "\r\n", "\r"] {
        let file = |row: &str| {
            format!("Title\n\na,b,c\n1,\"two\nlines\",3\n\n4,5,6\n{row}\n7,8,9\n").replace('\n', end)
        };
        assert_refused("t.csv", file("1,2"), &["line 8", "2 fields"]);
        assert_refused("t.csv", file("1,2,3,4"), &["line 8", "4 fields"]);
        assert_refused("t.csv", file("1,2,\"3"), &["line 8", "quoted"]);
        assert_refused("t.jsonl", "{\"a\":1}\n\n{\"a\":\n".replace('\n', end), &["line 3"]);
    }
    assert_refused("t.csv", "a,b\n1,\"x\n2,\"y\n", &["line 2", "quoted"]);
    assert_refused("t.csv", "a,b\n1,2,3\n", &["line 2", "3 fields"]);
    assert_refused("t.csv", [b"a\ncaf\xc3\xa9\n".as_slice(), b"\xff\n"].concat(), &["line 3", "UTF-8"]);
    assert_refused("t.csv", "", &["empty"]);
    assert_refused("t.json", "[{\"a\":1}]", &["line 1", "object"]);
    assert_refused("t.parquet", "a,b\n1,2\n", &["Parquet"]);
}

#[test]
fn json_keeps_its_types_and_nesting() {
    let json = "\u{feff}{\"id\":\"007\",\"big\":18446744073709551615,\"mixed\":1,\"tags\":[\"a\"]}\r\n{\"mixed\":\"x\",\"big\":1,\"on\":true}";
    let expected = [
        "id:Utf8 big:UInt64 mixed:Utf8 tags:List(Utf8) on:Boolean",
        "007 18446744073709551615 1 [a] NULL",
        "NULL 1 x NULL true",
    ];
    assert_eq!(import("events.log", json, ""), expected);
}

#[test]
fn quotes_tell_the_empty_string_from_null_unless_every_field_has_them() {
    for end in ["\n", "\r\n", "\r"] {
        let text = "n,a,b\n1,\"\",\"\"\n\"\",,\"\"\"\"\n3,x,\n4,\"y\",\"\"".replace('\n', end);
        assert_eq!(
            import("t.csv", text, ""),
            ["n:Int64 a:Utf8 b:Utf8", "1  ", "NULL NULL \"", "3 x NULL", "4 y "]
        );
    }
    assert_eq!(import("t.csv", "a,b\n\"1\",\"\"\n\"2\",\"x\"\n", "")[1..], ["1 NULL", "2 x"]);
    assert_eq!(import("t.csv", "a\n\"\"\nx\n", "")[1..], ["NULL", "x"]);
    assert_eq!(import("t.csv", "a,b\n1,\"\"\n2,x\n", "--null=")[1..], ["1 NULL", "2 x"]);
}

#[test]
fn blank_lines_in_a_single_column_get_a_note() {
    let shell = Shell::new();
    shell.write("t.csv", "state\r\nidle\r\n\r\n\r\n\"two\r\n\r\nlines\"\r\nrun\r\n\r\n");
    let output = shell.command("pack t.csv -o t.walk").output().unwrap();
    assert_mentions(String::from_utf8_lossy(&output.stderr), &["skipped 2 blank lines", "3 rows"]);
}

#[test]
fn inputs_that_cannot_share_a_column_say_why() {
    let shell = Shell::new();
    shell.write("a.csv", "n,at\n0.5,2024-01-31 10:00\n");
    shell.write("b.csv", "n\n9007199254740993\n");
    shell.write("c.csv", "at\n2024-01-31 10:00+02:00\n");
    shell.fails("pack a.csv b.csv -o t.walk", &["b.csv", "9007199254740993", "--text"]);
    shell.ok("append log a.csv");
    shell.fails("append log c.csv", &["c.csv", "\"at\"", "zone"]);
}

#[test]
fn int96_times_keep_their_year_and_their_digits() {
    use parquet::data_type::{Int96, Int96Type};
    use parquet::file::writer::SerializedFileWriter;

    let shell = Shell::new();
    let write = |name: &str, times: &[[u32; 3]]| {
        let schema = parquet::schema::parser::parse_message_type("message m { required int96 t; }").unwrap();
        let mut file = SerializedFileWriter::new(Vec::new(), schema.into(), Default::default()).unwrap();
        let mut group = file.next_row_group().unwrap();
        let mut column = group.next_column().unwrap().unwrap();
        let times: Vec<Int96> = times.iter().map(|words| words.to_vec().into()).collect();
        column.typed::<Int96Type>().write_batch(&times, None, None).unwrap();
        column.close().unwrap();
        group.close().unwrap();
        shell.write(name, file.into_inner().unwrap());
    };
    let far = [0, 0, 5_373_484];
    let fine = [1, 0, 2_440_588];
    for (times, shown) in [(far, "9999-12-31T00:00:00\n"), (fine, "1970-01-01T00:00:00.000000001\n")] {
        write("t.parquet", &[times]);
        shell.ok("pack t.parquet -o t.walk --force");
        assert_eq!(shell.ok("get t.walk t 0"), shown);
    }
    write("both.parquet", &[far, fine]);
    shell.fails("pack both.parquet -o both.walk", &["both.parquet", "\"t\"", "INT96"]);
}
