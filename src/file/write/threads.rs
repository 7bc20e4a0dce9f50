//! The threads that a writer encodes on.

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, ErrorKind, Result};

pub(super) enum Threads {
    /// The caller's alone.
    One,
    /// The process's shared pool, which has one for each core.
    Shared,
    Own(ThreadPool),
}

impl Threads {
    /// `count` threads, where 0 is one for each core.
    pub(super) fn new(count: usize) -> Result<Self> {
        match count {
            0 => Ok(Self::Shared),
            1 => Ok(Self::One),
            _ => ThreadPoolBuilder::new()
                .num_threads(count)
                .build()
                .map(Self::Own)
                .map_err(|error| Error::new(ErrorKind::Io, error)),
        }
    }

    pub(super) fn are_several(&self) -> bool {
        !matches!(self, Self::One)
    }

    /// What `work` gives for each item, in order.
    pub(super) fn map<T: Send, R: Send>(&self, items: &mut [T], work: impl Fn(&mut T) -> R + Sync) -> Vec<R> {
        match self {
            Self::One => items.iter_mut().map(work).collect(),
            Self::Shared => items.par_iter_mut().with_max_len(1).map(&work).collect(),
            Self::Own(pool) => pool.install(|| items.par_iter_mut().with_max_len(1).map(&work).collect()),
        }
    }
}
