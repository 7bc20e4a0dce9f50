//! The names of a table's files.

pub(crate) const EXTENSION: &str = "walk";
const PART_DIGITS: usize = 10;

/// The name of the file that the `number`th append adds to a directory.
pub(crate) fn part_name(number: u64) -> String {
    format!("part-{number:0PART_DIGITS$}.{EXTENSION}")
}

/// Undoes [`part_name`].
pub(crate) fn part_number(name: &str) -> Option<u64> {
    let digits = name.strip_prefix("part-")?.strip_suffix(EXTENSION)?.strip_suffix('.')?;
    digits.parse().ok().filter(|&number| part_name(number) == name)
}

pub(crate) fn has_extension(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, extension)| extension.eq_ignore_ascii_case(EXTENSION))
}
