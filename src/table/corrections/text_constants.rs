//! Keeps all the digits of text that is compared with a column.
//!
//! DataFusion reads the text as the column's type, so a date equals `'2026-01-01 10:00:00'`, and a price of one
//! decimal equals `'1.54'`. Such a comparison is made in a type that is fine enough for the text.

use arrow::datatypes::{DECIMAL256_MAX_PRECISION, DataType, TimeUnit};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::{Expr, ExprSchemable, cast};

use super::exprs::{operands, text_of, wrap};
use crate::array::value_type;

pub(super) fn keep_digits(expr: &mut Expr, schema: &DFSchema) -> bool {
    let operands = operands(expr);
    let texts = Vec::from_iter(operands.iter().filter_map(|operand| text_of(operand)));
    if texts.is_empty() {
        return false;
    }
    let needed = |column: DataType| {
        let finer = finer_type(value_type(&column))?;
        texts.iter().any(|text| is_cut(text, value_type(&column), &finer) == Some(true)).then_some(finer)
    };
    let Some(finer) = operands.iter().find_map(|operand| needed(operand.get_type(schema).ok()?)) else {
        return false;
    };
    for operand in operands {
        wrap(operand, |operand| cast(operand, finer.clone()));
    }
    true
}

/// Text is always read in nanoseconds for a timestamp, so those need none.
fn finer_type(column: &DataType) -> Option<DataType> {
    match column {
        // Nanoseconds reach only from 1677 to 2262.
        DataType::Date32 | DataType::Date64 => Some(DataType::Timestamp(TimeUnit::Microsecond, None)),
        DataType::Time32(_) | DataType::Time64(_) => Some(DataType::Time64(TimeUnit::Nanosecond)),
        _ if column.is_decimal() => Some(DataType::Decimal256(DECIMAL256_MAX_PRECISION, 38)),
        _ => None,
    }
}

fn is_cut(text: &str, column: &DataType, finer: &DataType) -> Option<bool> {
    let text = ScalarValue::from(text);
    Some(text.cast_to(finer).ok()? != text.cast_to(column).ok()?.cast_to(finer).ok()?)
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::table::corrections::testing::{assert_corrected, assert_right};

    const TABLE: &str =
        "CREATE TABLE t AS SELECT DATE '2026-01-01' AS day, CAST(1.5 AS DECIMAL(5, 1)) AS price,
        arrow_cast('10:00:00', 'Time32(Second)') AS clock;";

    #[test]
    fn datafusion_cuts_text_to_the_type_of_its_column() {
        for condition in [
            "day < '2026-01-01 10:00:00'",
            "day NOT IN ('2026-01-01 10:00:00', '2026-01-02')",
            "price < '1.54'",
            "clock NOT BETWEEN '10:00:00.5' AND '11:00:00'",
        ] {
            let query = format!("SELECT count(*) FROM t WHERE {condition}");
            assert_corrected(&format!("{TABLE} {query}"), "1");
            assert_corrected(&format!("{TABLE} CREATE VIEW v AS {query}; SELECT * FROM v"), "1");
        }
    }

    #[test]
    fn a_cast_that_the_user_wrote_still_cuts() {
        assert_right(&format!("{TABLE} SELECT day = CAST('2026-01-01 10:00:00' AS DATE) FROM t"), "true");
    }
}
