//! Directory tables as each release stored them, which must still answer, grow and compact.

use std::fs;
use std::path::Path;

use super::{is_to_be_added, path};
use crate::cli::Shell;

/// The inputs of the frozen logs. Their times overlap and tie, one is NULL, and the last has a new column.
const DAYS: [&str; 4] = [
    "who,t,s\n2,5,b\n1,7,b\n2,1,a\n,3,a\n",
    "who,t,s\n1,9,d\n3,,b\n3,2,a\n1,7,c\n",
    "who,t,s\n1,0,a\n2,4,a\n",
    "who,t,s,note\n3,8,c,late\n",
];

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
    }
}

fn append(shell: &Shell, days: &[&str]) {
    for day in days {
        shell.write("day.csv", day);
        shell.ok("append t day.csv --entity who --time t");
    }
}

/// A shell with a copy of a frozen directory as `t`.
fn thawed(name: &str, write: impl FnOnce(&Shell)) -> Shell {
    if is_to_be_added(name) {
        let shell = Shell::new();
        write(&shell);
        copy(&shell.path().join("t"), &path(name));
    }
    let shell = Shell::new();
    copy(&path(name), &shell.path().join("t"));
    shell
}

/// Checks the log of [`DAYS`], and that it takes another day and compacts.
fn assert_log_lives_on(shell: &Shell, times_in_order: &str) {
    let times = "SELECT string_agg(coalesce(t::TEXT, '-'), ' ' ORDER BY row_id) AS t FROM read_walk('t')";
    let paths = "SELECT who, array_to_string(states, '') AS p FROM walk_match('t', 's', '.+') ORDER BY 1";
    assert_eq!(shell.sql(times), format!("t\n{times_in_order}\n"));
    assert_eq!(shell.sql(paths), "who,p\n1,abcd\n2,aab\n3,acb\n,a\n");
    shell.write("day.csv", "who,t,s\n2,4,e\n");
    for command in ["append t day.csv", "compact t", "verify t"] {
        shell.ok(command);
        assert_eq!(shell.sql(paths), "who,p\n1,abcd\n2,aaeb\n3,acb\n,a\n");
        assert_eq!(shell.sql("SELECT t FROM 't' WHERE note = 'late'"), "t\n8\n");
    }
    assert_eq!(shell.walk_files("t").len(), 1);
}

#[test]
fn a_log_of_several_files_lives_on() {
    assert_log_lives_on(&thawed("format2/log", |shell| append(shell, &DAYS)), "7 1 5 3 7 9 2 - 0 4 8");
}

/// Its compaction was killed before it had removed the first file, and two more were appended.
#[test]
fn a_compacted_log_lives_on() {
    let write = |shell: &Shell| {
        append(shell, &DAYS[..2]);
        let first = fs::read(shell.path().join("t/part-0000000000.walk")).unwrap();
        shell.ok("compact t");
        shell.write("t/part-0000000000.walk", first);
        append(shell, &DAYS[2..]);
    };
    let shell = thawed("format2/compacted", write);
    assert_eq!(shell.messages("verify t").matches("part-0000000000.walk is a leftover").count(), 1);
    assert_log_lives_on(&shell, "7 7 9 1 5 2 - 3 0 4 8");
}

#[test]
fn a_folder_of_format_1_takes_appends_answers_every_question_and_compacts() {
    const QUESTIONS: [&str; 6] = [
        "walk_funnel(T, 'state', ['s1', 's2', 's7'], 30, by => 'who', time => 't')",
        "walk_match(T, 'state', 's1+ s2 [^ s3]', by => 'who', time => 't')",
        "walk_paths(T, 'state', by => 'who', time => 't')",
        "walk_state_at(T, 'state', 2000, by => 'who', time => 't')",
        "walk_transitions(T, 'state', by => 'who', time => 't')",
        "walk_runs(T, 'state', by => 'who', time => 't')",
    ];
    let shell = Shell::new();
    fs::create_dir(shell.path().join("t")).unwrap();
    for name in ["counted-fast.walk", "phrase-small.walk", "pointwise-balanced.walk"] {
        fs::copy(path("format1").join(name), shell.path().join("t").join(name)).unwrap();
    }
    shell.ok("unpack t -o old.csv");
    shell.write("new.csv", "state,who,t,day\ns1,1,5,2\ns2,1,6,2\ns0,2,1,2\ns7,1,9,2\n");
    shell.ok("append t new.csv");
    // The same rows, from text alone. The old ones have no entity and no time.
    let old = String::from_iter(
        shell.read("old.csv").lines().skip(1).map(|state| state.replace('"', "") + ",,,1\n"),
    );
    shell.write("all.csv", shell.read("new.csv").replacen('\n', &format!("\n{old}"), 1));
    let answers = |table: &str| {
        let ask = |question: &str| format!("SELECT * FROM {};", question.replace('T', table));
        let mut lines = Vec::from_iter(shell.sql(&QUESTIONS.map(ask).concat()).lines().map(str::to_owned));
        lines.sort();
        lines
    };
    let expected = answers("'all.csv'");
    assert!(expected.len() > 5000 && answers("'t'") == expected);
    shell.ok("compact t");
    assert!(answers("'t'") == expected);
    assert_eq!(shell.walk_files("t").len(), 1);
}
