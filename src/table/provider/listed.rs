//! Finds the walk table behind a provider.

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::catalog::TableProvider;
use datafusion::datasource::listing::ListingTable;

use super::format::WalkFormat;
use super::table::WalkTable;
use crate::schema::Conversion;
use crate::table::config::TableOptions;
use crate::table::folder::location::Location;
use crate::table::folder::names::EXTENSION;
use crate::table::folder::store::Files;

impl WalkTable {
    /// The walk table behind a provider, which may also be DataFusion's own listing of `.walk` files.
    pub(crate) fn behind(provider: &dyn TableProvider) -> Option<Self> {
        if let Some(table) = provider.downcast_ref::<Self>() {
            return Some(table.clone());
        }
        let listing = provider
            .downcast_ref::<ListingTable>()
            .filter(|table| table.options().format.is::<WalkFormat>())?;
        let schema = listing.schema();
        let partitions = listing.options().table_partition_cols.len();
        let (stored, partitions) = schema.fields().split_at(schema.fields().len() - partitions);
        let location =
            Location { partitions: partitions.into(), ..Location::new(listing.table_paths().clone()) };
        let file_schema = Arc::new(Schema::new_with_metadata(stored, schema.metadata().clone()));
        // It reads globs in a way of its own, and may go by another extension.
        let same_files = listing.options().file_extension.trim_start_matches('.') == EXTENSION
            && !location.urls.is_empty()
            && !location.has_glob();
        same_files.then(|| {
            Self::new(location, file_schema, Conversion::Cast, Files::new(), TableOptions::default())
        })
    }
}
