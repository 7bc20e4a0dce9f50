//! Lets one thread make batches while another uses them.

use std::sync::mpsc;

use super::Batches;

/// The batches that wait have about this many columns together, if each has more than a few.
const WAITING_COLUMNS: usize = 256;
/// A writer takes about this many batches at once.
const MOST_WAITING_BATCHES: usize = 32;

/// Reads batches of so many columns on another thread, a little ahead of their use.
#[cfg_attr(not(feature = "datafusion"), expect(unreachable_pub, reason = "the binary calls it"))]
pub fn read_ahead(batches: Batches, columns: usize) -> Batches {
    let (sender, receiver) =
        mpsc::sync_channel((WAITING_COLUMNS / columns.max(1)).clamp(2, MOST_WAITING_BATCHES));
    let reader = std::thread::spawn(move || {
        batches.map(|batch| sender.send(batch)).take_while(Result::is_ok).for_each(drop)
    });
    // The channel also closes if the reader panics, which must not pass for the end of the input.
    let end = std::iter::once_with(|| reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
    Box::new(receiver.into_iter().chain(end.filter_map(|()| None)))
}
