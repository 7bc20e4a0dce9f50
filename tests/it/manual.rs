//! The examples in the manual, run through the binary.

use crate::cli::Shell;

/// The SQL blocks of a page as one script, and the lines that their comments say it prints.
pub(crate) fn sql_example(page: &str) -> (String, Vec<&str>) {
    let blocks = || page.split("```sql\n").skip(1).filter_map(|block| block.split("```").next());
    let expected: Vec<_> =
        blocks().flat_map(str::lines).filter_map(|line| line.strip_prefix("-- ")).collect();
    assert!(!expected.is_empty());
    (blocks().collect(), expected)
}

#[test]
fn the_manual_shows_what_its_examples_give() {
    for page in [
        include_str!("../../docs/sql.md"),
        include_str!("../../docs/logs.md"),
        include_str!("../../docs/tables.md"),
    ] {
        let (script, expected) = sql_example(page);
        assert_eq!(Vec::from_iter(Shell::new().sql(&script).lines()), expected);
    }
}
