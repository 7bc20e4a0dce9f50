//! The memory and the temporary file that one sort, merge or question works in.

use std::fmt;
use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;

use crate::error::{Place, Result};
use crate::file::read_ranges;

/// The memory that rows may take while they only wait for their turn, however much the pool has.
const WAITING_BYTES: usize = 192 << 20;
/// Work may take this much without the pool's leave, or a full pool would stop it altogether.
const UNREFUSED_BYTES: usize = 256 << 10;

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The memory and the disk that a host, such as DataFusion, shares out among its work.
pub(crate) trait ResourcePool: fmt::Debug + Send + Sync {
    /// The bytes that all its users may take together, if it has a limit.
    fn limit(&self) -> Option<usize>;

    /// The bytes that all its users have now.
    fn reserved(&self) -> usize;

    fn reserve(&self, bytes: usize) -> Result<()>;

    fn release(&self, bytes: usize);

    /// Where a temporary file of this size goes. It fails if the host allows none so large.
    fn temporary_directory(&self, file_bytes: u64) -> Result<PathBuf>;
}

#[derive(Debug)]
struct Unlimited;

impl ResourcePool for Unlimited {
    fn limit(&self) -> Option<usize> {
        None
    }

    fn reserved(&self) -> usize {
        0
    }

    fn reserve(&self, _: usize) -> Result<()> {
        Ok(())
    }

    fn release(&self, _: usize) {}

    fn temporary_directory(&self, _: u64) -> Result<PathBuf> {
        Ok(std::env::temp_dir())
    }
}

#[derive(Debug)]
pub(crate) struct Workspace {
    pool: Box<dyn ResourcePool>,
    waiting_bytes: AtomicUsize,
    /// The file, once there is one, and its size. It has no name, so nothing is left if the process is killed.
    file: Mutex<Option<(Arc<File>, u64)>>,
}

impl Workspace {
    pub(crate) fn new(pool: impl ResourcePool + 'static) -> Arc<Self> {
        Arc::new(Self { pool: Box::new(pool), waiting_bytes: 0.into(), file: Mutex::default() })
    }

    pub(crate) fn without_limit() -> Arc<Self> {
        Self::new(Unlimited)
    }

    /// One of so many equal parts of the pool's limit, if it has one.
    pub(super) fn part_of_limit(&self, parts: usize) -> Option<usize> {
        self.pool.limit().map(|limit| (limit / parts).max(UNREFUSED_BYTES))
    }

    /// Reserves memory that its user could do without. Half the pool is left for work that cannot spill.
    fn try_reserve(&self, bytes: usize) -> bool {
        self.pool.limit().is_none_or(|limit| self.pool.reserved().saturating_add(bytes) <= limit / 2)
            && self.pool.reserve(bytes).is_ok()
    }

    /// Memory for rows that could also wait on disk, if there is room.
    pub(super) fn try_wait(self: &Arc<Self>, bytes: usize) -> Option<WaitingRoom> {
        let add = |waiting: usize| waiting.checked_add(bytes).filter(|&sum| sum <= WAITING_BYTES);
        self.waiting_bytes.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).ok()?;
        let mut room = WaitingRoom { reservation: Reservation::new(self), bytes };
        self.try_reserve(bytes).then(|| {
            room.reservation.bytes = bytes;
            room
        })
    }

    /// Adds bytes to the temporary file.
    pub(super) fn spill(&self, bytes: &[u8]) -> Result<SpilledBytes> {
        let spilled = lock(&self.file).as_ref().map_or(0, |(_, end)| *end);
        let directory = self.pool.temporary_directory(spilled + bytes.len() as u64)?;
        let append = || {
            let mut held = lock(&self.file);
            let (file, start) = match held.clone() {
                Some(open) => open,
                None => (Arc::new(tempfile::tempfile_in(&directory)?), 0),
            };
            // A read may have moved the file's position.
            (&*file).seek(SeekFrom::Start(start))?;
            (&*file).write_all(bytes)?;
            let end = start + bytes.len() as u64;
            *held = Some((Arc::clone(&file), end));
            Ok::<_, std::io::Error>(SpilledBytes { file, range: start..end })
        };
        append().at(|| format!("a temporary file in {}", directory.display()))
    }
}

pub(super) struct SpilledBytes {
    file: Arc<File>,
    range: Range<u64>,
}

impl SpilledBytes {
    pub(super) fn read(self) -> Result<Bytes> {
        Ok(read_ranges(&self.file, &[self.range]).at(|| "a temporary file")?.remove(0))
    }
}

/// Some of the pool's memory, until this is dropped.
pub(super) struct Reservation {
    workspace: Arc<Workspace>,
    bytes: usize,
}

impl Reservation {
    pub(super) fn new(workspace: &Arc<Workspace>) -> Self {
        Self { workspace: Arc::clone(workspace), bytes: 0 }
    }

    /// Says whether its user may go on holding so many bytes. If not, the user must spill them.
    #[must_use]
    pub(super) fn try_resize(&mut self, bytes: usize) -> bool {
        self.shrink_to(bytes);
        if bytes > self.bytes && self.workspace.try_reserve(bytes - self.bytes) {
            self.bytes = bytes;
        }
        bytes <= self.bytes.max(UNREFUSED_BYTES)
    }

    /// The same for bytes that cannot spill, which may take the whole pool.
    pub(super) fn resize(&mut self, bytes: usize) -> Result<()> {
        self.shrink_to(bytes);
        match self.workspace.pool.reserve(bytes - self.bytes) {
            Ok(()) => self.bytes = bytes,
            Err(_) if bytes <= UNREFUSED_BYTES => {}
            Err(refusal) => return Err(refusal),
        }
        Ok(())
    }

    pub(super) fn shrink_to(&mut self, bytes: usize) {
        if bytes < self.bytes {
            self.workspace.pool.release(self.bytes - bytes);
            self.bytes = bytes;
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

/// A reservation that also counts toward [`WAITING_BYTES`].
pub(super) struct WaitingRoom {
    reservation: Reservation,
    bytes: usize,
}

impl Drop for WaitingRoom {
    fn drop(&mut self) {
        self.reservation.workspace.waiting_bytes.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

/// A pool that refuses everything, so that whatever can spill does.
#[cfg(test)]
#[derive(Debug)]
pub(super) struct FullPool;

#[cfg(test)]
impl ResourcePool for FullPool {
    fn limit(&self) -> Option<usize> {
        Some(0)
    }

    fn reserved(&self) -> usize {
        0
    }

    fn reserve(&self, _: usize) -> Result<()> {
        Err(crate::Error::limit("the pool is full"))
    }

    fn release(&self, _: usize) {}

    fn temporary_directory(&self, _: u64) -> Result<PathBuf> {
        Ok(std::env::temp_dir())
    }
}
