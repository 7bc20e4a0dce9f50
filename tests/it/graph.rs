//! `walkstore graph`, and how the binary prints walks.

use fastrand::Rng;
use walkstore::WriteOptions;

use crate::cli::Shell;
use crate::support::{assert_mentions, batch, pack, strings, walk};

#[test]
fn labels_stay_text_in_every_format() {
    let shell = Shell::new();
    shell.write("log.csv", "id,state\n1,\"<b>&\"\"x\"\"\"\n1,\"two\nlines\\\"\n1,\n2,alone\n");
    shell.ok("pack log.csv -o log.walk");
    for (out, parts) in [
        ("g.svg", [r#">&lt;b&gt;&amp;"x"<"#, r">two\nlines\<", ">NULL<"]),
        ("g.dot", [r#"[label="<b>&amp;\"x\""]"#, r#"[label="two\\nlines\\"]"#, r#"[label="1", penwidth"#]),
        ("g.mmd", [r##"("#60;b#62;#38;#34;x#34;")"##, r#"("two#92;nlines#92;")"#, r#"-->|"1"|"#]),
    ] {
        shell.ok(&format!("graph log.walk state --by id -o {out}"));
        assert_mentions(shell.read(out), &parts);
        assert_mentions(shell.read(out), &["3 states, 2 steps"]);
    }
    shell.fails("graph log.walk state -o g.svg", &["g.svg", "--force"]);
    shell.fails("graph log.walk state -o g.png", &[".svg, .dot or .mmd"]);
    shell.fails("graph log.walk nope -o h.svg", &["nope", "state"]);
}

#[test]
fn a_log_flows_down_from_its_start() {
    let shell = Shell::new();
    let states = ["open", "work", "wait", "work", "wait", "work", "wait", "work", "done"];
    let rows = (0..18)
        .rev()
        .map(|row| format!("{},2026-01-01 10:{:02}:00,{}\n", row % 2, row / 2 * 3, states[row / 2]));
    shell.write("log.csv", "id,ts,state\n".to_owned() + &String::from_iter(rows));
    shell.ok("pack log.csv -o log.walk --entity id --time ts");
    shell.ok("graph log.walk state --durations -o g.svg");
    let picture = shell.read("g.svg");
    assert_mentions(&picture, &[">6 (3 min)<", "4 states, 16 steps, 2 starts"]);
    let height = |label: &str| {
        let line = picture.lines().find(|line| line.ends_with(&format!(">{label}</text>"))).unwrap();
        line.split('"').nth(3).unwrap().parse::<i32>().unwrap()
    };
    assert!(["start", "open", "work", "done", "end"].map(height).is_sorted_by(|a, b| a < b));

    shell.ok("graph log.csv state --by id --time ts --durations -o same.svg");
    assert_eq!(shell.read("same.svg"), picture);
    shell.fails("graph log.csv state --by id --durations -o h.svg", &["--durations needs --time"]);
}

#[test]
fn any_number_of_states_can_be_drawn() {
    let shell = Shell::new();
    let mut rng = Rng::with_seed(1);
    for (states, rows, boxes) in [(1, 0, 0), (1, 5, 1), (2, 50, 2), (24, 5000, 24), (3000, 30_000, 25)] {
        let log = batch([("state", strings(&walk(&mut rng, states, rows)))]);
        shell.write("log.walk", pack(&[log], &WriteOptions::new()));
        shell.ok("graph log.walk state --top 25 -o g.svg --force");
        assert_eq!(shell.read("g.svg").matches(r#"rx="8""#).count(), boxes);
    }
}

#[test]
fn walks_print_briefly_in_tables_and_whole_elsewhere() {
    let shell = Shell::new();
    shell.write("q.sql", "SELECT walk_agg(value % 3 ORDER BY value) AS w FROM range(10)");
    assert_mentions(shell.ok("sql -f q.sql"), &["| [0, 1, 2, 0, 1, 2, 0, 1, ... 10 rows] |"]);
    assert_eq!(shell.ok("sql -f q.sql --format jsonl"), "{\"w\":[0,1,2,0,1,2,0,1,2,0]}\n");
    shell.sql("COPY (SELECT walk_agg(value ORDER BY value) AS w FROM range(3)) TO 'w.walk'");
    assert_eq!(shell.ok("get w.walk w 0"), "[0, 1, 2]\n");
}
