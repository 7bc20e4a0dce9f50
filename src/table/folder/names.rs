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

/// The name of the `number`th file that appends add to a directory.
pub(crate) fn part_name(number: u64) -> String {
    numbered("part", number)
}

/// Undoes [`part_name`].
pub(crate) fn part_number(name: &str) -> Option<u64> {
    number_of("part", name)
}

/// The name of the `generation`th file that is made of a directory's other files.
pub(crate) fn merged_name(generation: u64) -> String {
    numbered("merged", generation)
}

/// Undoes [`merged_name`].
pub(crate) fn merged_generation(name: &str) -> Option<u64> {
    number_of("merged", name)
}

/// Whether a name is of the kind that a log gives out, and only once.
pub(crate) fn is_numbered(name: &str) -> bool {
    part_number(name).or(merged_generation(name)).is_some()
}

/// Whether a name is that of a file while it is being written.
pub(crate) fn is_unfinished(name: &str) -> bool {
    name.starts_with(crate::file::HIDDEN_PREFIX)
}

pub(crate) fn directory_of(file: &Path) -> &str {
    file.as_ref().rsplit_once('/').map_or("", |(directory, _)| directory)
}

pub(crate) fn name_of(file: &Path) -> &str {
    file.filename().unwrap_or_default()
}

/// A folder, and then each table that it could be a partition of, from the nearest outward.
pub(crate) fn enclosing_tables(folder: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(folder), |folder| {
        let (above, name) = folder.rsplit_once('/').unwrap_or(("", folder));
        name.contains('=').then_some(above)
    })
}

/// The path from a folder to something in it, or to the folder itself.
pub(crate) fn relative<'a>(folder: &str, path: &'a str) -> Option<&'a str> {
    let rest = path.strip_prefix(folder)?;
    if folder.is_empty() || rest.is_empty() { Some(rest) } else { rest.strip_prefix('/') }
}

/// Undoes [`relative`].
pub(crate) fn joined(folder: &str, path: &str) -> crate::Result<Path> {
    Path::parse(format!("{folder}/{path}")).map_err(crate::Error::invalid)
}

pub(crate) fn has_extension(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, extension)| extension.eq_ignore_ascii_case(EXTENSION))
}
