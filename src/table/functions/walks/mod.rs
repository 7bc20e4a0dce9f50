//! SQL over columns of walks: `walk_agg` builds them, and `walk_len`, `walk_at` and `walk_to_list` read them.

mod accumulator;
mod aggregate;
mod display;
mod read;

use std::sync::Arc;

use arrow_schema::extension::ExtensionType;
use datafusion::catalog::Session;
use datafusion::error::Result;
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::registry::ExtensionTypeRegistration;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};

#[cfg(feature = "cli")]
pub(crate) use {display::summaries, read::to_list};

use crate::WalkType;

pub(crate) fn register(state: &mut SessionState) -> Result<()> {
    state.register_udaf(Arc::new(AggregateUDF::new_from_impl(aggregate::WalkAgg)))?;
    for function in read::WalkFunction::ALL {
        state.register_udf(Arc::new(ScalarUDF::new_from_impl(function)))?;
    }
    let registration = ExtensionTypeRegistration::new_arc(WalkType::NAME, |storage, metadata| {
        let walk_type = WalkType::try_new(storage, WalkType::deserialize_metadata(metadata)?)?;
        Ok(Arc::new(display::PrintableWalk(walk_type)))
    });
    state.extension_type_registry().add_extension_type_registration(registration).map(drop)
}

/// The signature of a function that checks its own arguments.
fn own_signature() -> &'static datafusion::logical_expr::Signature {
    use datafusion::logical_expr::{Signature, Volatility};
    static SIGNATURE: std::sync::LazyLock<Signature> =
        std::sync::LazyLock::new(|| Signature::user_defined(Volatility::Immutable));
    &SIGNATURE
}
