//! `walkstore graph`.

mod picture;
mod svg;
mod text;

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::Path;

use anyhow::{Result, bail};
use arrow::array::AsArray;
use arrow::datatypes::Int64Type;
use clap::Args;
use walkstore::engine::Engine;
use walkstore::import::AtomicFile;

use crate::output::cells;
use crate::pack::check_free;
use crate::terminal::say;
use picture::{Picture, Step};

#[derive(Args)]
pub(crate) struct Graph {
    /// A .walk file or directory, or any other table that SQL can name
    file: String,
    /// The column of states
    column: String,
    /// Leave out the steps between rows that differ in this column
    #[arg(long, value_name = "COLUMN")]
    by: Option<String>,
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

impl Graph {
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
        let mut picture = Picture::new(&self.steps(engine)?, self.top.get());
        if extension == "svg" {
            picture.thin();
        }
        let mut file = AtomicFile::create(path, self.force)?;
        file.write_all(draw(&picture).as_bytes())?;
        file.commit()?;
        say(format_args!("{}: {}", self.output, picture.caption()));
        Ok(())
    }

    fn steps(&self, engine: &Engine) -> Result<Vec<Step>> {
        let arguments = [&self.file, &self.column].into_iter().chain(&self.by);
        let mut steps = Vec::new();
        for batch in engine.call("walk_transitions", arguments.map(String::as_str))? {
            let batch = batch?;
            let counts = batch.column(2).as_primitive::<Int64Type>().values();
            for ((from, to), &count) in cells(batch.column(0))?.zip(cells(batch.column(1))?).zip(counts) {
                steps.push(Step { ends: [from?, to?], count: count as u64 });
            }
        }
        Ok(steps)
    }
}
