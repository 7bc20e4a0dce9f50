//! Takes one change through the two commits of one log.
//!
//! A writer never relies on the answer to a commit, unless that is then the newest. It reads the newest instead. If its
//! write is open there, its second commit had no effect. If the write is gone, it had, since nobody else removes a write.

use std::time::Duration;

use datafusion::common::exec_err;
use datafusion::error::{DataFusionError, Result};
use object_store::ObjectStoreExt;
use object_store::path::Path;

use super::next_commit::NextCommit;
use super::publish::publish;
use super::sweep::sweep;
use super::{Change, Directory, Outcome};
use crate::table::folder::blocking::blocking;
use crate::table::folder::commits::{Commit, CommitLog, Head, OpenWrite, Operation, random_id};
use crate::table::folder::listing::if_found;
use crate::table::folder::overtaken::{MOST_STARTS, beyond_retry, is_overtaken};
use crate::table::notes::note;

/// A local listing can miss the newest commit if the one before is deleted meanwhile, so that one stays for a while.
const KEPT_COMMITS: u64 = 3;
/// A store's client repeats a request that fails, so few more tries are of any use.
const MOST_FAILED_COMMITS: usize = 3;
const LONGEST_PAUSE: Duration = Duration::from_millis(200);

pub(super) struct Transaction {
    directory: Directory,
    log: CommitLog,
    change: Change,
    /// The id of its write.
    write: u64,
    /// Where it has last put its files, or tried to.
    published: Option<Vec<Path>>,
    /// Whether it has sent a second commit, which may have taken effect.
    is_in_doubt: bool,
    /// Why its last commit failed, if that was no mere loss of a race.
    failure: Option<DataFusionError>,
    failed_commits: usize,
    /// How often it has lost the names of its files.
    renamings: usize,
}

/// What a round of looking and committing has come to.
enum Round {
    /// With its commit, if that was the newest.
    Committed(Option<Head>),
    Repeated,
    Advanced,
    LostARace,
}

fn open_write(head: Option<&Head>, id: u64) -> Option<&OpenWrite> {
    head?.commit.writes.iter().find(|write| write.id == id)
}

impl Transaction {
    pub(super) fn new(directory: Directory, log: CommitLog, change: Change) -> Self {
        let write = random_id();
        Self {
            directory,
            log,
            change,
            write,
            published: None,
            is_in_doubt: false,
            failure: None,
            failed_commits: 0,
            renamings: 0,
        }
    }

    pub(super) async fn run(mut self) -> Result<Outcome> {
        let mut races_lost = 0;
        let head = loop {
            let end = match self.round().await {
                Ok(Round::Committed(head)) => break head,
                Ok(Round::Advanced) => continue,
                Ok(Round::LostARace) => {
                    races_lost += 1;
                    pause(races_lost).await?;
                    continue;
                }
                Ok(Round::Repeated) => Ok(Outcome::Repeated),
                // An append has read no file of the table, so a rewrite takes nothing from it.
                Err(error)
                    if is_overtaken(&error) && self.change.removed.is_empty() && races_lost < MOST_STARTS =>
                {
                    races_lost += 1;
                    continue;
                }
                Err(error) => Err(error),
            };
            match self.withdraw().await {
                Ok(true) => break None,
                Err(error) if self.is_in_doubt && end.is_err() => {
                    let url = &self.directory.url;
                    let state = format!(
                        "{url} may or may not have this change; walkstore inspect shows its last commits"
                    );
                    return Err(beyond_retry(state, end.err().unwrap_or(error)));
                }
                Ok(false) | Err(_) => return end,
            }
        };
        self.clean_up(head).await.map(|()| Outcome::Committed)
    }

    async fn round(&mut self) -> Result<Round> {
        let directory = self.directory.clone();
        let log = self.log.clone();
        let next = NextCommit::look(&directory, &log).await?;
        let write = open_write(next.head.as_ref(), self.write);
        if write.is_none() && self.is_in_doubt {
            return Ok(Round::Committed(None));
        }
        if next.has_id(&self.change).await? {
            return Ok(Round::Repeated);
        }
        if let Some((head, write)) = next.head.as_ref().zip(write).filter(|(_, write)| !write.is_revoked) {
            let paths = self.paths(write);
            if self.published.as_ref() != Some(&paths) {
                return self.publish(head, paths).await;
            }
            if let Some(objects) = next.published(self.write, &paths) {
                let commit = next.committing(&self.change, self.write, objects).await?;
                self.is_in_doubt = true;
                let head = self.add(next.number(), commit).await?;
                return Ok(head.map_or(Round::LostARace, |head| Round::Committed(Some(head))));
            }
        }
        // It has no names yet. Or they were revoked, or a file put there by hand has taken one.
        for object in next.written_by(self.write) {
            if_found(directory.store.objects.delete(&object.location).await)?;
        }
        if self.published.take().is_some() {
            self.renamings += 1;
            if self.renamings > MOST_STARTS {
                return exec_err!(
                    "{}: its new files were removed each time before they were committed",
                    directory.url
                );
            }
        }
        let commit = next.reserving(&self.change, self.write).await?;
        let Some(head) = self.add(next.number(), commit).await? else { return Ok(Round::LostARace) };
        let paths = open_write(Some(&head), self.write).map(|write| self.paths(write));
        self.publish(&head, paths.unwrap_or_default()).await
    }

    fn paths(&self, write: &OpenWrite) -> Vec<Path> {
        let files = self.change.added.iter().zip(&write.files);
        files.map(|(file, written)| file.folder.clone().join(written.name.as_str())).collect()
    }

    async fn publish(&mut self, head: &Head, paths: Vec<Path>) -> Result<Round> {
        let paths = self.published.insert(paths);
        for (file, path) in self.change.added.iter().zip(paths) {
            publish(&self.directory.store, file, path, head.stamp_of(path)).await?;
        }
        Ok(Round::Advanced)
    }

    /// Tries to add a commit, and returns it if it is then the newest.
    async fn add(&mut self, number: u64, commit: Commit) -> Result<Option<Head>> {
        match self.log.add(number, commit).await {
            Err(error) if self.failed_commits + 1 < MOST_FAILED_COMMITS => {
                self.failed_commits += 1;
                self.failure = Some(error);
                Ok(None)
            }
            added => added.inspect(|_| self.failure = None),
        }
    }

    /// Makes sure that its write is never committed, and removes its files. Returns whether that came too late.
    async fn withdraw(&mut self) -> Result<bool> {
        loop {
            let head = self.log.head().await?;
            let Some((head, write)) = head.as_ref().zip(open_write(head.as_ref(), self.write)) else {
                return Ok(self.is_in_doubt);
            };
            if write.is_revoked {
                break;
            }
            let mut commit = Commit::clone(&head.commit);
            commit.writes.iter_mut().for_each(|write| write.is_revoked |= write.id == self.write);
            self.add(head.number + 1, commit).await?;
        }
        self.is_in_doubt = false;
        let next = NextCommit::look(&self.directory, &self.log).await?;
        for object in next.written_by(self.write) {
            if_found(self.directory.store.objects.delete(&object.location).await)?;
        }
        // If this loses a race, the revoked write stays, as that of a killed writer does.
        let mut commit = next.up_to_date().await?;
        commit.writes.retain(|write| write.id != self.write);
        self.log.add(next.number(), commit).await?;
        if let Some(head) = self.log.head().await? {
            head.tidy(0).await?;
        }
        Ok(false)
    }

    async fn clean_up(self, head: Option<Head>) -> Result<()> {
        let Self { directory, log, change, failure, .. } = self;
        let operation = change.operation;
        drop(change);
        if let Some(error) = failure.filter(|_| directory.store.is_local) {
            let cause = crate::Error::from(error);
            note(
                &directory.config,
                format!("the change is committed, but a loss of power could undo it: {cause}"),
            );
        }
        if operation != Operation::Append {
            return sweep(&directory).await.map(drop).map_err(|error| {
                let url = &directory.url;
                beyond_retry(
                    format_args!("{url} has this change, but still has old files, which compact removes"),
                    error,
                )
            });
        }
        // The rows are stored, so a failure here must not make the caller add them again.
        let head = if head.is_some() { head } else { log.head().await.ok().flatten() };
        if let Some(head) = head {
            _ = head.tidy(KEPT_COMMITS).await;
        }
        Ok(())
    }
}

/// Waits for a random while, which grows with the races that were lost, so that writers fall out of step.
async fn pause(races_lost: usize) -> Result<()> {
    let longest = LONGEST_PAUSE.min(Duration::from_millis(1 << races_lost.min(16)));
    let pause = longest.mul_f64(random_id() as f64 / u64::MAX as f64);
    blocking(move || std::thread::sleep(pause)).await
}
