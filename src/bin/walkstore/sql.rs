//! `walkstore sql`.

use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use arrow::array::AsArray;
use clap::Args;
use datafusion::error::DataFusionError;
use datafusion::sql::parser::{DFParser, Statement};
use walkstore::engine::{Batches, Engine};

use crate::output::{self, CsvOptions, Format};
use crate::prompt::prompt;
use crate::terminal::escape;

#[derive(Args)]
pub(crate) struct Sql {
    /// Statements, separated by semicolons. Files can be named as tables: SELECT * FROM 'events.walk'
    query: Option<String>,
    /// Run the statements in this file, before any QUERY
    #[arg(short, long, value_name = "FILE.sql")]
    file: Option<PathBuf>,
    /// How to print results
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    csv: CsvOptions,
    /// Run the queries on the cluster whose scheduler is at this URL, such as df://127.0.0.1:50050
    #[arg(long, value_name = "URL")]
    cluster: Option<String>,
}

impl Sql {
    pub(crate) fn run(self, engine: &Engine) -> Result<()> {
        if let Some(url) = &self.cluster {
            #[cfg(feature = "cluster")]
            crate::cluster::connect(engine, url)?;
            #[cfg(not(feature = "cluster"))]
            anyhow::bail!(
                "{url}: this walkstore was built without a cluster; install it with --features cluster"
            );
        }
        if let Some(path) = &self.file {
            let place = || path.display().to_string();
            let bytes = std::fs::read(path).with_context(place)?;
            self.run_script(engine, &decode(&bytes).with_context(place)?).with_context(place)?;
        }
        match (&self.query, &self.file) {
            (Some(query), _) => self.run_script(engine, query),
            (None, Some(_)) => Ok(()),
            (None, None) if io::stdin().is_terminal() => prompt(|script| self.run_script(engine, script)),
            (None, None) => {
                let mut bytes = Vec::new();
                io::stdin().read_to_end(&mut bytes)?;
                self.run_script(engine, &decode(&bytes).context("standard input")?)
            }
        }
    }

    /// Runs statements in turn, up to the first that fails.
    fn run_script(&self, engine: &Engine, script: &str) -> Result<()> {
        let mut closed = None;
        for statement in DFParser::parse_sql(script).map_err(plain)? {
            match self.run_statement(engine, statement) {
                // Nobody reads the results any more, but later statements may still have files to write.
                Err(error) if crate::is_closed_pipe(&error) => closed = Some(error),
                result => result?,
            }
        }
        closed.map_or(Ok(()), Err)
    }

    fn run_statement(&self, engine: &Engine, statement: Statement) -> Result<()> {
        let is_plan = matches!(statement, Statement::Explain(_));
        let plan = engine.prepare(statement)?;
        let schema = plan.schema();
        let mut out = BufWriter::new(io::stdout().lock());
        let mut batches = engine.run(plan)?.peekable();
        // A query that fails at once prints nothing, not even a header.
        batches.next_if(Result::is_err).transpose()?;
        match self.format {
            _ if schema.fields().is_empty() => batches.try_for_each(|batch| batch.map(drop))?,
            Format::Table if is_plan => write_plans(Box::new(batches), &mut out)?,
            format => output::write(format, self.csv, &schema, Box::new(batches), &mut out)?,
        }
        Ok(out.flush()?)
    }
}

/// Writes the rows of an `EXPLAIN` as text, since their line breaks are meant.
fn write_plans(batches: Batches, out: &mut impl Write) -> Result<()> {
    for batch in batches {
        let batch = batch?;
        let [titles, plans] = [0, 1].map(|column| batch.column(column).as_string::<i32>().iter().flatten());
        for (title, plan) in titles.zip(plans) {
            writeln!(out, "{title}")?;
            plan.lines().try_for_each(|line| writeln!(out, "  {}", escape(line)))?;
        }
    }
    Ok(())
}

/// A script's text, which is UTF-8 unless a byte-order mark says otherwise.
fn decode(bytes: &[u8]) -> Result<String> {
    let (text, _, malformed) = encoding_rs::UTF_8.decode(bytes);
    anyhow::ensure!(!malformed, "it is not UTF-8 text");
    Ok(text.into_owned())
}

/// An error without the chain of causes that only repeat it.
pub(crate) fn plain(error: DataFusionError) -> anyhow::Error {
    walkstore::Error::from(error).into()
}
