//! Whether a table is a log.

use super::store::StoredFile;
use crate::WriteOptions;
use crate::error::{Error, Result};

/// The options of a table, with the entity and the time that its files have. Any that both name must agree.
pub(crate) fn inherit(options: &WriteOptions, files: &[StoredFile]) -> Result<WriteOptions> {
    let mut logs = files.iter().filter_map(|stored| Some((stored.file.footer.log()?, &stored.file.name)));
    let Some((log, name)) = logs.next() else { return Ok(options.clone()) };
    if let Some((other, other_name)) = logs.find(|(other, _)| other != &log) {
        return Err(Error::invalid(format_args!("{name} is a log with {log}, but {other_name} has {other}")));
    }
    let (entity, time) = (Some(log.entity.clone()), log.time.clone());
    for (key, given, own) in [("entity", &options.entity, &entity), ("time", &options.time, &time)] {
        if let Some(given) = given.as_ref().filter(|_| given != own) {
            let cause =
                format_args!("{name} is a log with {log}, so the {key} of its table cannot be {given:?}");
            return Err(Error::invalid(cause));
        }
    }
    Ok(WriteOptions { entity, time, ..options.clone() })
}
