//! Tables and helpers that the tests share.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, StringArray};
use arrow::compute::concat_batches;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use fastrand::Rng;
use walkstore::{Code, Reader, StreamWriter, WriteOptions};

/// The rows in a full chunk, as `docs/format.md` gives it.
pub(crate) const CHUNK_ROWS: usize = 1 << 18;
pub(crate) const CODES: [Code; 5] = [Code::Auto, Code::Phrase, Code::Regular, Code::Counted, Code::Pointwise];

/// A walk over `states` states that favours a few successors of each.
pub(crate) fn walk(rng: &mut Rng, states: usize, rows: usize) -> Vec<usize> {
    let mut state = 0;
    let mut step = || {
        state = (state * 3 + rng.u8(1..).leading_zeros() as usize) % states;
        state = if rng.u8(..) < 12 { rng.usize(..states) } else { state };
        state
    };
    (0..rows).map(|_| step()).collect()
}

/// The labels `s0`, `s1`, ... of a walk.
pub(crate) fn strings(walk: &[usize]) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(walk.iter().map(|state| format!("s{state}"))))
}

pub(crate) fn batch<const N: usize>(columns: [(&str, ArrayRef); N]) -> RecordBatch {
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, column)| (name, column, true))).unwrap()
}

pub(crate) fn pack(batches: &[RecordBatch], options: &WriteOptions) -> Vec<u8> {
    let mut writer = StreamWriter::new(Vec::new(), batches[0].schema(), options).unwrap();
    batches.iter().for_each(|batch| writer.write(batch).unwrap());
    writer.finish().unwrap()
}

pub(crate) fn read_all(file: &Reader) -> RecordBatch {
    concat_batches(file.schema(), &file.scan().collect::<Result<Vec<_>, _>>().unwrap()).unwrap()
}

/// Each value as text, so that arrays can be compared whatever their encoding.
pub(crate) fn texts(array: &dyn Array) -> Vec<String> {
    let formatter = ArrayFormatter::try_new(array, &FormatOptions::new().with_null("NULL")).unwrap();
    (0..array.len()).map(|row| formatter.value(row).to_string()).collect()
}

/// Each row as its values with spaces between them.
pub(crate) fn lines(batches: &[RecordBatch]) -> Vec<String> {
    let lines_of = |batch: &RecordBatch| {
        let columns: Vec<_> = batch.columns().iter().map(|column| texts(column)).collect();
        let line =
            |row: usize| columns.iter().map(|column| column[row].as_str()).collect::<Vec<_>>().join(" ");
        (0..batch.num_rows()).map(line).collect::<Vec<_>>()
    };
    batches.iter().flat_map(lines_of).collect()
}

#[track_caller]
pub(crate) fn assert_mentions(message: impl ToString, parts: &[&str]) {
    let message = message.to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "{message:?} lacks one of {parts:?}");
}

/// Waits until something holds, for longer than a busy machine needs.
#[cfg(feature = "cli")]
#[track_caller]
pub(crate) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = std::time::Instant::now();
    while !holds() {
        assert!(start.elapsed().as_secs() < 120, "waited in vain for {what}");
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
}
