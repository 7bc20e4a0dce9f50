//! The `walkstore` command line. Data goes to standard output, and messages to standard error.

mod bench;
#[cfg(feature = "cluster")]
mod cluster;
mod compact;
mod get;
mod graph;
mod inspect;
mod measure;
mod output;
mod pack;
mod prompt;
mod sql;
mod terminal;
mod unpack;
mod verify;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;
use walkstore::engine::Engine;

/// Stores state columns about as small as xz, and reads any row without decompressing a page.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Pack Parquet, CSV, JSON Lines, Arrow or .walk inputs into one .walk file
    Pack(pack::Pack),
    /// Add inputs to a directory table, in one commit
    Append(pack::Append),
    /// Merge the files of each partition of a directory table into one
    Compact(compact::Compact),
    /// Write a .walk file or directory as Parquet, CSV, JSON Lines or Arrow
    Unpack(unpack::Unpack),
    /// Print the values of some rows of a column, one on each line
    Get(get::Get),
    /// Run SQL statements, or start a prompt
    Sql(sql::Sql),
    /// Show how each column of a file is stored, or a directory's files, partitions and last commits
    Inspect(inspect::Inspect),
    /// Draw which state follows which, and how often
    Graph(graph::GraphCommand),
    /// Check every byte and every row of a file or a directory
    Verify(verify::Verify),
    /// Compare one column's size and speed with Parquet's
    Bench(bench::Bench),
    /// Start the scheduler of a Ballista cluster
    #[cfg(feature = "cluster")]
    Scheduler(cluster::SchedulerCommand),
    /// Start an executor, and join it to a scheduler
    #[cfg(feature = "cluster")]
    Executor(cluster::ExecutorCommand),
    /// Print a script that completes commands and flags in a shell
    Completions {
        /// The shell that will read it
        shell: Shell,
    },
}

/// glibc's allocator keeps twice as much free memory as the largest block that was ever freed, and returns the rest to
/// the system. Without a large block, a scan would return its buffers after each batch, and fault them in again.
fn keep_freed_buffers() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(8 << 20)));
}

fn main() -> ExitCode {
    keep_freed_buffers();
    walkstore::import::hide_guarded_panics();
    let engine = Engine::new(walkstore::import::TextTables).with_progress(terminal::progress_of_engine);
    let result = match Cli::parse().command {
        Command::Pack(command) => command.run(&engine),
        Command::Append(command) => command.run(&engine),
        Command::Compact(command) => command.run(&engine),
        Command::Unpack(command) => command.run(&engine),
        Command::Get(command) => command.run(&engine),
        Command::Sql(command) => command.run(&engine),
        Command::Inspect(command) => command.run(&engine),
        Command::Graph(command) => command.run(&engine),
        Command::Verify(command) => command.run(&engine),
        Command::Bench(command) => command.run(&engine),
        #[cfg(feature = "cluster")]
        Command::Scheduler(command) => command.run(&engine),
        #[cfg(feature = "cluster")]
        Command::Executor(command) => command.run(&engine),
        Command::Completions { shell } => print_completions(shell),
    };
    match result {
        Err(error) if !is_closed_pipe(&error) => {
            terminal::report(&error);
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

fn print_completions(shell: Shell) -> anyhow::Result<()> {
    // The generator panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "walkstore", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

/// Whether the reader of standard output has all that it wants, as `head` does.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
