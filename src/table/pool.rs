//! Lets sorts, merges and questions take their memory from a session's pool, and spill where it says.

use std::path::PathBuf;
use std::sync::Arc;

use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnv;

use crate::error::{Error, Result};
use crate::log::{ResourcePool, Workspace};

#[derive(Debug)]
struct SessionPool {
    runtime: Arc<RuntimeEnv>,
    reservation: MemoryReservation,
}

/// The workspace of one step of a plan. DataFusion's errors call it by this name.
pub(crate) fn workspace(context: &TaskContext, name: &str) -> Arc<Workspace> {
    let runtime = context.runtime_env();
    let reservation = MemoryConsumer::new(name).with_can_spill(true).register(&runtime.memory_pool);
    Workspace::new(SessionPool { runtime, reservation })
}

impl ResourcePool for SessionPool {
    fn limit(&self) -> Option<usize> {
        match self.runtime.memory_pool.memory_limit() {
            MemoryLimit::Finite(limit) => Some(limit),
            MemoryLimit::Infinite | MemoryLimit::Unknown => None,
        }
    }

    fn reserved(&self) -> usize {
        self.runtime.memory_pool.reserved()
    }

    fn reserve(&self, bytes: usize) -> Result<()> {
        self.reservation.try_grow(bytes).map_err(|refusal| Error::limit(refusal.strip_backtrace()))
    }

    fn release(&self, bytes: usize) {
        self.reservation.shrink(bytes);
    }

    fn temporary_directory(&self, file_bytes: u64) -> Result<PathBuf> {
        let disk = &self.runtime.disk_manager;
        if !disk.tmp_files_enabled() {
            return Err(Error::limit(
                "the rows do not fit in memory, and the session allows no temporary files",
            ));
        }
        if disk.used_disk_space().saturating_add(file_bytes) > disk.max_temp_directory_size() {
            return Err(Error::limit(
                "the rows fit neither in memory nor in datafusion.runtime.max_temp_directory_size",
            ));
        }
        Ok(disk.temp_dir_paths().into_iter().next().unwrap_or_else(std::env::temp_dir))
    }
}
