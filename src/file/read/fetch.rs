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

    /// Reads that are at most this far apart are made as one. `None` if reads cost nothing.
    fn max_gap(&self) -> Option<u64>;

    fn fetch(&self, ranges: Vec<Range<u64>>) -> impl Future<Output = Result<Vec<Bytes>>> + Send;

    /// Told of every block that is decoded.
    fn count_blocks(&self) -> impl Fn(usize) + Send + 'static {
        |_| {}
    }
}

/// A source that answers before it returns.
pub(crate) enum Local {
    File(File),
    Memory(Bytes),
    #[cfg(feature = "cli")]
    Blocking(Box<dyn Fn(Range<u64>) -> Result<Bytes> + Send + Sync>),
}

impl Fetch for Arc<Local> {
    const TAIL_BYTES: u64 = 4 << 10;

    fn max_gap(&self) -> Option<u64> {
        (!matches!(**self, Local::Memory(_))).then_some(0)
    }

    async fn fetch(&self, ranges: Vec<Range<u64>>) -> Result<Vec<Bytes>> {
        let read = |range: Range<u64>| match &**self {
            Local::Memory(bytes) => Ok(bytes.slice(range.start as usize..range.end as usize)),
            Local::File(file) => {
                let mut bytes = vec![0; (range.end - range.start) as usize];
                read_at(file, &mut bytes, range.start)?;
                Ok(bytes.into())
            }
            #[cfg(feature = "cli")]
            Local::Blocking(read) => read(range),
        };
        ranges.into_iter().map(read).collect()
    }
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

/// Runs a future that reads only from a [`Local`].
pub(crate) fn now<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => unreachable!("local reads never wait"),
    }
}
