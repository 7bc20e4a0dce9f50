//! The examples in the manual, run through the binary.

use crate::cli::Shell;

#[test]
fn the_sql_reference_shows_what_its_examples_give() {
    let blocks = include_str!("../../docs/sql.md").split("```sql\n").skip(1);
    let script: String = blocks.filter_map(|block| block.split("```").next()).collect();
    let expected: Vec<_> = script.lines().filter_map(|line| line.strip_prefix("-- ")).collect();
    assert!(expected.len() > 20);
    assert_eq!(Vec::from_iter(Shell::new().sql(&script).lines()), expected);
}
