//! `walkstore graph`.

mod flow;
mod picture;
mod svg;
mod text;

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::Path;

use anyhow::{Result, bail};
use clap::Args;
use walkstore::engine::Engine;
use walkstore::import::AtomicFile;

use crate::pack::check_free;
use crate::terminal::say;
use flow::Flow;
use picture::Picture;

#[derive(Args)]
pub(crate) struct GraphCommand {
    /// A .walk file or directory, or any other table that SQL can name
    file: String,
    /// The column of states
    column: String,
    /// The column that says whose row each is [default: a log's entity]
    #[arg(long, value_name = "COLUMN")]
    by: Option<String>,
    /// The column that puts each entity's rows in order [default: a log's time]
    #[arg(long, value_name = "COLUMN")]
    time: Option<String>,
    /// Label each step with the mean time that it takes
    #[arg(long)]
    durations: bool,
    /// Draw only this many of the busiest states
    #[arg(long, value_name = "N", default_value = "30")]
    top: NonZeroUsize,
    /// The picture to write: .svg, .dot (Graphviz) or .mmd (Mermaid)
    #[arg(short, long, value_name = "OUT")]
    output: String,
    /// Replace OUT if it exists
    #[arg(long)]
    force: bool,
}

impl GraphCommand {
    pub(crate) fn run(self, engine: &Engine) -> Result<()> {
        let path = Path::new(&self.output);
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        let draw = match extension.as_str() {
            _ if Engine::is_url(&self.output) => bail!("{}: graph writes local files", self.output),
            "svg" if self.top.get() > svg::MOST_STATES => {
                bail!("an .svg shows at most {} states; write .dot for more", svg::MOST_STATES)
            }
            "svg" => svg::draw,
            "dot" | "gv" => text::dot,
            "mmd" => text::mermaid,
            _ => bail!("{}: the output must end in .svg, .dot or .mmd", self.output),
        };
        check_free(engine, &self.output, self.force)?;
        let given =
            [("by", &self.by), ("time", &self.time)].map(|(name, column)| Some((name, column.as_deref()?)));
        let flow =
            Flow::read(engine, [&self.file, &self.column], given.into_iter().flatten(), self.durations)?;
        let mut picture = Picture::new(&flow, self.top.get());
        if extension == "svg" {
            picture.thin();
        }
        let mut file = AtomicFile::create(path, self.force)?;
        file.write_all(draw(&picture).as_bytes())?;
        file.commit()?;
        say(format_args!("{}: {}", self.output, picture.caption()));
        Ok(())
    }
}
