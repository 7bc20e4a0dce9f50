//! The Python extension module. `walkstore.pyi` has its types, and `docs/python.md` its manual.

mod column;
mod convert;
mod directory;
mod errors;
mod provider;
mod source;
mod sql;
mod table;
mod write;

use pyo3::prelude::*;

/// Stores state columns about as small as xz, and reads any row without decompressing a page.
#[pymodule]
fn walkstore(module: &Bound<'_, PyModule>) -> PyResult<()> {
    // The module has its own copy of the standard library, and so its own hook.
    crate::error::hide_guarded_panics();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(write::write, module)?)?;
    module.add_function(wrap_pyfunction!(write::append, module)?)?;
    module.add_function(wrap_pyfunction!(write::compact, module)?)?;
    module.add_function(wrap_pyfunction!(sql::sql, module)?)?;
    module.add_function(wrap_pyfunction!(table::open, module)?)?;
    module.add_class::<table::PyTable>()?;
    module.add_class::<column::PyColumn>()
}
