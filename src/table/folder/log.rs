//! Whether a table is a log.

use super::store::StoredFile;
use crate::WriteOptions;
use crate::error::{Error, Result};
use crate::file::LogKeys;

/// The options of a table, with the entity and the time that its files have. Any that both name must agree.
pub(crate) fn inherit(options: &WriteOptions, files: &[StoredFile]) -> Result<WriteOptions> {
    let logs = files.iter().map(|stored| (stored.file.footer.log(), stored.file.name.as_str()));
    let Some((log, name)) = LogKeys::common(logs)? else { return Ok(options.clone()) };
    let entity = Some(log.entity.clone());
    let time = log.time.clone();
    for (key, given, own) in [("entity", &options.entity, &entity), ("time", &options.time, &time)] {
        if let Some(given) = given.as_ref().filter(|_| given != own) {
            let cause =
                format_args!("{name} is a log with {log}, so the {key} of its table cannot be {given:?}");
            return Err(Error::invalid(cause));
        }
    }
    Ok(WriteOptions { entity, time, ..options.clone() })
}
