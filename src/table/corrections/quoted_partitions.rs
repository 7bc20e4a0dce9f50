//! Lets `COPY … PARTITIONED BY` take a name in quotes. DataFusion looks for a column with the quotes in its name.

use datafusion::sql::parser::Statement;

use crate::table::folder::partitions::unquoted;

pub(super) fn unquote(statement: &mut Statement) {
    if let Statement::CopyTo(copy) = statement {
        copy.partitioned_by.iter_mut().for_each(|name| *name = unquoted(name));
    }
}

#[cfg(test)]
mod tests {
    use crate::table::corrections::testing::assert_corrected;

    #[test]
    fn datafusion_keeps_the_quotes_of_a_name() {
        assert_corrected(
            r#"COPY (SELECT 1 AS "a b", 2) TO '$DIR/' STORED AS CSV PARTITIONED BY ("a b")"#,
            "1",
        );
    }
}
