//! A time is a time, or the user is told.

use super::{noted, try_import};
use crate::cli::Shell;
use crate::support::assert_mentions;

/// A file whose steps are in the reverse order of these times.
fn steps(times: &[&str]) -> String {
    let rows = times.iter().enumerate().rev().map(|(step, time)| format!("1|{time}|{step}\n"));
    "case|t|step\n".to_owned() + &String::from_iter(rows)
}

#[test]
fn times_sort_as_times_in_every_known_form() {
    let forms: [(&[&str], &str, &str); 18] = [
        (&["30-12-2010:11.02", "05-01-2011:15.12"], "", "2010-12-30T11:02:00"),
        (&["9:05:00", "10:00:00.5"], "", "09:05:00"),
        (&["12:05 AM", "9:05 am", "1:00 PM"], "", "00:05:00"),
        (&["09.45.00", "18.00.00"], "", "09:45:00"),
        (&["12/31/2023 9:00:00 EST", "1/2/2024 8:00:00 PDT"], "", "2023-12-31T14:00:00Z"),
        (&["2024-10-27 02:30 CEST", "2024-10-27 02:10 CET"], "", "2024-10-27T00:30:00Z"),
        (&["2024-07-01 12:00 Europe/Berlin", "2024-07-01 12:00:00 +0000 UTC"], "", "2024-07-01T10:00:00Z"),
        (&["Wed Jan  3 09:00:00 2024", "Mon Feb 12 08:00:00 2024"], "", "2024-01-03T09:00:00"),
        (&["Wed Oct 10 20:19:24 +0200 2018", "Thu Oct 11 01:00:00 UTC 2018"], "", "2018-10-10T18:19:24Z"),
        (
            &["Fri Jan 05 2024 10:00:00 GMT+0100 (CET)", "Fri Feb 02 2024 10:00:00 GMT+0100 (CET)"],
            "",
            "2024-01-05T09:00:00Z",
        ),
        (&["2024-01-05 9:30:15,120", "2024-01-05 10:30:15,5"], "", "2024-01-05T09:30:15.120"),
        (&["05-JAN-24 10.30.15.000000 AM", "01-FEB-24 01.30.15.000000 PM"], "", "2024-01-05T10:30:15"),
        (&["25-12-99", "01-01-00"], "", "1999-12-25"),
        (&["31.12.99 23:00", "01.01.00 01:00"], "", "1999-12-31T23:00:00"),
        (&["17/06/09 20:10:40", "17/06/10 08:00:00"], "--date-order ymd", "2017-06-09T20:10:40"),
        (&["999999999.123456789", "1700000000.123456788", "1700000000.123456789"], "", "999999999.123456789"),
        (&["31122023", "01012024"], "--time-format %d%m%Y", "2023-12-31"),
        (
            &["2024;1;9 10:00:00.5 CET", "2024;1;10 09:00:00.25 CET"],
            "--time-format %Y;%m;%d_%H:%M:%S.%f_%Z",
            "2024-01-09T09:00:00.500Z",
        ),
    ];
    for (times, flags, first) in forms {
        for order in ["--sort-by case,t", "--entity case --time t"] {
            let table = noted("t.csv", steps(times), &format!("{order} {flags}"), &[]);
            assert_eq!(table[1], format!("1 {first} 0"));
            assert!(
                table[1..].iter().zip(0..).all(|(row, step)| row.ends_with(&format!(" {step}"))),
                "{table:?}"
            );
        }
    }
}

#[test]
fn a_key_that_would_sort_as_text_is_refused() {
    let cases: [(&[&str], &[&str]); 12] = [
        (&["9 AM", "10 AM"], &["line 2", "--time-format"]),
        (&["5 März 2024", "5 Dezember 2024"], &["line 2", "--time-format"]),
        (&["1/2024", "10/2024"], &["line 2", "--time-format"]),
        (&["$9", "$10"], &["line 2", "--text"]),
        (&["NA", "12/31/2023 9:00", "1/2/2024 8:00"], &["line 4", "--null \"NA\""]),
        (&["-", "-", "-", "9", "10"], &["line 4", "--null \"-\""]),
        (&["9", "ten", "11"], &["line 3", "\"ten\"", "--text"]),
        (&["1/2/2024 8:00 CST", "1/2/2024 10:00 CST"], &["line 2", "--time-format"]),
        (&["2024-10-27 02:30 Europe/Berlin", "2024-10-26 02:30 Europe/Berlin"], &["line 3", "--time-format"]),
        (&["2024-01-02 10:00", "Jan 3, 2024"], &["line 3", "--time-format"]),
        (&["17/06/09", "17/06/10", "17/07/01"], &["--date-order ymd"]),
        (&["10.11.12", "10.11.13"], &["--date-order", "--time-format"]),
    ];
    for (times, parts) in cases {
        for order in ["--sort-by case,t", "--entity case --time t"] {
            assert_mentions(
                try_import("t.csv", steps(times), order).unwrap_err(),
                &[parts, &["t.csv", "\"t\""]].concat(),
            );
        }
        assert!(try_import("t.csv", steps(times), "--sort-by t --text t").is_ok());
    }
    assert_eq!(
        noted("t.csv", steps(&["9", "10", "-"]), "--sort-by t --null -", &[])[1..],
        ["1 9 0", "1 10 1", "1 NULL 2"]
    );
    assert_eq!(noted("t.csv", steps(&["007", "010", "100"]), "--sort-by t", &[])[1], "1 007 0");
    assert_eq!(noted("t.csv", steps(&["MAR-101", "MAR-102"]), "--sort-by t", &[])[1], "1 MAR-101 0");
    let misfit = try_import("t.csv", steps(&["2024x01", "soon", "2024x02"]), "--time-format %Yx%m");
    assert_mentions(misfit.unwrap_err(), &["line 3", "soon", "--time-format"]);
}

#[test]
fn json_keys_sort_as_what_they_say() {
    let lines = "{\"t\": \"10\"}\n{\"t\": 9}\n{\"t\": \"NA\"}\n";
    assert_mentions(try_import("t.jsonl", lines, "--sort-by t").unwrap_err(), &["line 3", "--null"]);
    assert_eq!(
        noted("t.jsonl", lines, "--sort-by t --null NA", &["line 1", "--text"]),
        ["t:Int64", "9", "10", "NULL"]
    );
}

#[test]
fn a_guess_or_a_column_that_stays_text_gets_a_note() {
    assert_eq!(noted("t.csv", "d\n13/01/24\n28/01/24\n", "", &["--date-order ymd"])[1], "2024-01-13");
    assert_eq!(noted("t.csv", "d\n01-02-03\n01-02-04\n", "", &["line 2", "--date-order"])[1], "01-02-03");
    assert_eq!(noted("t.csv", "d\n15.01.24\n16.02.24\n", "--sort-by d", &["--time-format"])[1], "2024-01-15");
    assert_eq!(noted("t.csv", "d\n1:10\n2:15\n", "", &["--time-format"])[1], "1:10");
    for flag in ["--entity d", "--columns d"] {
        assert_eq!(noted("t.csv", "d\n09:30:00\n9:30:00\n", flag, &[]), ["d:Utf8", "09:30:00", "9:30:00"]);
    }
    assert_eq!(noted("t.csv", "d\n2024-01-02\nNA\n", "", &["line 3", "--null"])[0], "d:Utf8");
    assert_eq!(
        noted("t.csv", "d\nJan  5 10:00\n", "--time-format %b_%e_%H:%M", &["no year"])[1],
        "2000-01-05T10:00:00"
    );
    assert_eq!(noted("t.csv", "a,b,c\n1.2.10,10.0.0.1,3:1\n", "", &[])[1], "1.2.10 10.0.0.1 3:1");
}

#[test]
fn a_log_of_times_of_day_answers_questions() {
    let shell = Shell::new();
    shell.write("t.csv", "case,t,act\n1,10:00,b\n1,9:05,a\n");
    shell.ok("pack t.csv -o t.walk --entity case --time t");
    let funnel = |within| {
        shell.sql(&format!(
            "SELECT reached FROM walk_funnel('t.walk', 'act', ['a', 'b'], INTERVAL '{within} minutes')"
        ))
    };
    assert_eq!([funnel(54), funnel(55)], ["reached\n1\n", "reached\n2\n"]);
    assert_eq!(
        shell.sql("SELECT max_duration = INTERVAL '55 minutes' AS ok FROM walk_transitions('t.walk', 'act')"),
        "ok\ntrue\n"
    );
    assert_eq!(
        shell.sql("SELECT state, since FROM walk_state_at('t.walk', 'act', '09:30:00')"),
        "state,since\na,09:05:00\n"
    );
}
