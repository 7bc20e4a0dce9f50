//! The names of a table's files.

use object_store::path::Path;

pub(crate) const EXTENSION: &str = "walk";
const DIGITS: usize = 10;

fn numbered(kind: &str, number: u64) -> String {
    format!("{kind}-{number:0DIGITS$}.{EXTENSION}")
}

fn number_of(kind: &str, name: &str) -> Option<u64> {
    let digits = name.strip_prefix(kind)?.strip_prefix('-')?.strip_suffix(EXTENSION)?.strip_suffix('.')?;
    digits.parse().ok().filter(|&number| number < u64::MAX && numbered(kind, number) == name)
}

/// The name of the file that the `number`th append adds to a directory.
pub(crate) fn part_name(number: u64) -> String {
    numbered("part", number)
}

/// Undoes [`part_name`].
pub(crate) fn part_number(name: &str) -> Option<u64> {
    number_of("part", name)
}

/// The name of the file that the `generation`th compaction of a directory makes.
#[cfg(feature = "cli")]
pub(crate) fn merged_name(generation: u64) -> String {
    numbered("merged", generation)
}

/// The number in the name of a file that a compaction made.
pub(crate) fn merged_generation(name: &str) -> Option<u64> {
    number_of("merged", name)
}

/// Whether a name is that of a file while it is being written.
#[cfg(feature = "cli")]
pub(crate) fn is_unfinished(name: &str) -> bool {
    name.starts_with(crate::file::HIDDEN_PREFIX)
}

pub(crate) fn directory_of(file: &Path) -> &str {
    file.as_ref().rsplit_once('/').map_or("", |(directory, _)| directory)
}

pub(crate) fn has_extension(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, extension)| extension.eq_ignore_ascii_case(EXTENSION))
}
