//! No value merges or loses digits.

use super::{import, noted};
use crate::cli::Shell;

#[test]
fn a_number_keeps_its_digits_in_csv_and_at_any_depth_of_json() {
    let columns: [(&[&str], &str); 7] = [
        (&["0.5", "0.30000000000000004", "-12345678.25"], "Float64"),
        (&["0.12345678901234567890", "0.12345678901234567891"], "Decimal128(38, 20)"),
        (&["-1700000000.123456789", "0.000000001"], "Decimal128(28, 9)"),
        (&["18446744073709551615", "18446744073709551614"], "UInt64"),
        (&["18446744073709551616", "1"], "Utf8"),
        (&["9007199254740993", "0.5"], "Utf8"),
        (&["1.0e-400", "1.0e+400"], "Utf8"),
    ];
    for (values, data_type) in columns {
        let table = noted("t.csv", format!("v\n{}\n", values.join("\n")), "", &[]);
        assert_eq!(
            (&*table[0], &table[1..]),
            (&*format!("v:{data_type}"), &Vec::from_iter(values.iter().map(ToString::to_string))[..])
        );
        let lines =
            String::from_iter(values.iter().map(|value| format!("{{\"a\": {{\"b\": [{value}]}}}}\n")));
        let table = noted("t.jsonl", lines, "", &[]);
        assert!(table[0].contains(data_type), "{table:?}");
        assert_eq!(table[1..], Vec::from_iter(values.iter().map(|value| format!("{{b: [{value}]}}"))));
    }
}

#[test]
fn a_signed_exponent_among_integers_is_a_number() {
    assert_eq!(
        import("t.csv", "a,b,c\n99999,1,1\n1e+05,1e-05,1e5\n", ""),
        ["a:Int64 b:Float64 c:Utf8", "99999 1.0 1", "100000 0.00001 1e5"]
    );
}

#[test]
fn spellings_that_merge_are_named_and_labels_keep_them_apart() {
    for (codes, first) in
        [("250.1\n250.10\n", "250.1"), ("\"1,2\"\n\"1,20\"\n", "1,2"), ("250\n250.0\n", "250")]
    {
        let file = format!("code\n{codes}");
        assert_eq!(noted("t.csv", &file, "", &["line 3", "--text"])[0], "code:Float64");
        for flag in ["--columns", "--entity", "--text"] {
            assert_eq!(noted("t.csv", &file, &format!("{flag} code"), &[])[..2], ["code:Utf8", first]);
        }
    }
}

#[test]
fn a_short_fraction_joins_a_decimal_column_as_typed() {
    let shell = Shell::new();
    shell.write("a.csv", "t\n1700000000.123456789\n");
    shell.write("b.csv", "t\n1700000000.1\n");
    shell.ok("append log a.csv");
    shell.ok("append log b.csv --threads 1");
    shell.write("c.csv", "t\n7\n007\n");
    shell.fails("append log c.csv", &["c.csv", "\"007\""]);
    assert_eq!(shell.sql("SELECT t FROM 'log'"), "t\n1700000000.123456789\n1700000000.100000000\n");
}
