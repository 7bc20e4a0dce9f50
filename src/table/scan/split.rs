//! Splits a scan into partitions.
//!
//! DataFusion describes a piece of a file as a range of bytes. Here that range stands for the same share
//! of the file's rows, since a small file can hold a great many of them.

use std::ops::Range;

use datafusion::datasource::listing::PartitionedFile;
use datafusion_datasource::file_groups::FileGroup;
use datafusion_datasource::file_scan_config::FileScanConfig;

use crate::code::CHUNK_ROWS;

/// The rows that a piece of a file of `rows` rows stands for. Pieces meet at chunk edges where there are some.
pub(super) fn rows_of(file: &PartitionedFile, rows: usize) -> Range<usize> {
    let ((start, end), bytes) = (file.range(), file.object_meta.size);
    let unit = if rows >= 2 * CHUNK_ROWS { CHUNK_ROWS } else { 1 };
    let row_at = |byte: u64| {
        let row = (u128::from(byte) * rows as u128 / u128::from(bytes.max(1))) as usize;
        if byte >= bytes { rows } else { ((row + unit / 2) / unit * unit).min(rows) }
    };
    row_at(start)..row_at(end)
}

/// Cuts each group of files into consecutive pieces, which keeps any order that the group has.
pub(super) fn split(config: &FileScanConfig, partitions: usize, min_bytes: usize) -> Option<FileScanConfig> {
    let bytes_of = |group: &FileGroup| group.iter().map(PartitionedFile::effective_size).sum::<u64>();
    let total: u64 = config.file_groups.iter().map(bytes_of).sum();
    // The settings speak of Parquet bytes, and a row of Parquet seldom takes less than one.
    let work = config.statistics().num_rows.get_value().map_or(total, |&rows| rows as u64);
    // A bare limit wants the first rows, and finds them at once.
    let wants_first_rows = config.limit.is_some() && config.file_source.filter().is_none();
    if wants_first_rows
        || config.file_groups.len() >= partitions
        || work < (min_bytes as u64).min(2 * CHUNK_ROWS as u64).max(2)
    {
        return None;
    }
    let mut groups = Vec::new();
    for group in &config.file_groups {
        let pieces = (bytes_of(group) * partitions as u64 / total.max(1)).max(1);
        let (piece_bytes, mut room) = (bytes_of(group).div_ceil(pieces), 0);
        for file in group.iter() {
            let (mut start, end) = file.range();
            while start < end {
                if room == 0 {
                    groups.push(FileGroup::default());
                    room = piece_bytes;
                }
                let len = room.min(end - start);
                groups.last_mut()?.push(file.clone().with_range(start as i64, (start + len) as i64));
                (start, room) = (start + len, room - len);
            }
        }
    }
    let mut config = config.clone();
    config.file_groups = groups;
    Some(config)
}
