//! Where a file's bytes come from.
//!
//! Reading is written once, as `async` code over [`Fetch`]. Object stores really wait; local sources
//! answer at once, so [`now`] runs the same code for them without a runtime.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use bytes::Bytes;

use crate::error::Result;

pub(crate) trait Fetch: Send + Sync {
    /// How much of a file's end to read when opening it, in the hope of getting the whole footer.
    const TAIL_BYTES: u64;

    /// Reads ranges, which are in file order. Each result holds no more memory than its own bytes need.
    fn fetch(&self, ranges: Vec<Range<u64>>) -> impl Future<Output = Result<Vec<Bytes>>> + Send;

    /// Told of every block that is decoded.
    fn count_blocks(&self) -> impl Fn(usize) + Send + 'static {
        |_| {}
    }
}

/// A source that answers before it returns.
pub(crate) enum LocalFetch {
    File(File),
    Memory(Bytes),
    #[cfg(feature = "cli")]
    Blocking(BlockingFetch),
}

#[cfg(feature = "cli")]
type BlockingFetch = Box<dyn Fn(Vec<Range<u64>>) -> Result<Vec<Bytes>> + Send + Sync>;

impl Fetch for Arc<LocalFetch> {
    const TAIL_BYTES: u64 = 4 << 10;

    async fn fetch(&self, ranges: Vec<Range<u64>>) -> Result<Vec<Bytes>> {
        match &**self {
            LocalFetch::Memory(bytes) => {
                Ok(ranges.iter().map(|range| bytes.slice(range.start as usize..range.end as usize)).collect())
            }
            LocalFetch::File(file) => Ok(read_ranges(file, &ranges)?),
            #[cfg(feature = "cli")]
            LocalFetch::Blocking(read) => read(ranges),
        }
    }
}

pub(crate) fn read_ranges(file: &File, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
    let read = |range: &Range<u64>| {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        read_at(file, &mut bytes, range.start).map(|()| bytes.into())
    };
    ranges.iter().map(read).collect()
}

/// Fills `bytes` without the file's own position, which threads and forked processes share.
#[cfg(unix)]
fn read_at(file: &File, bytes: &mut [u8], start: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, bytes, start)
}

#[cfg(not(unix))]
fn read_at(mut file: &File, bytes: &mut [u8], start: u64) -> io::Result<()> {
    static POSITION: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _held = POSITION.lock();
    io::Seek::seek(&mut file, io::SeekFrom::Start(start))?;
    io::Read::read_exact(&mut file, bytes)
}

/// Runs a future that reads only from a [`LocalFetch`].
pub(crate) fn now<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => unreachable!("local reads never wait"),
    }
}
