//! Session settings and table options.

use std::collections::HashMap;
use std::str::FromStr;

use datafusion::catalog::Session;
use datafusion::common::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::common::{config_datafusion_err, config_err};
use datafusion::error::{DataFusionError, Result};

use super::folder::period::Period;
use crate::WriteOptions;

/// The Arrow type in which string and binary columns flow through a plan.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub(crate) enum Strings {
    /// `Utf8View` or `BinaryView`, as DataFusion reads Parquet.
    #[default]
    View,
    /// Dictionaries for state columns, and views for the others.
    Dictionary,
    /// The types that the columns were written with.
    Stored,
}

impl Strings {
    const ALL: [Self; 3] = [Self::View, Self::Dictionary, Self::Stored];

    fn name(self) -> &'static str {
        match self {
            Self::View => "view",
            Self::Dictionary => "dictionary",
            Self::Stored => "stored",
        }
    }
}

impl FromStr for Strings {
    type Err = DataFusionError;

    fn from_str(name: &str) -> Result<Self> {
        let found = Self::ALL.into_iter().find(|form| form.name().eq_ignore_ascii_case(name));
        found.ok_or_else(|| {
            config_datafusion_err!("strings can be 'view', 'dictionary' or 'stored', not {name:?}")
        })
    }
}

/// Which statements get the corrections of DataFusion's faults.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub(crate) enum Corrections {
    /// Those that use a walk table or ask a question of a log.
    #[default]
    Walk,
    All,
}

impl Corrections {
    pub(crate) fn of(options: &ConfigOptions) -> Self {
        options.extensions.get::<WalkConfig>().map(|config| config.corrections).unwrap_or_default()
    }

    /// Has a session correct all its statements.
    pub(crate) fn extend(options: &mut ConfigOptions) {
        if let Some(config) = options.extensions.get_mut::<WalkConfig>() {
            config.corrections = Self::All;
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Walk => "walk",
            Self::All => "all",
        }
    }
}

impl FromStr for Corrections {
    type Err = DataFusionError;

    fn from_str(name: &str) -> Result<Self> {
        let found = [Self::Walk, Self::All].into_iter().find(|scope| scope.name().eq_ignore_ascii_case(name));
        found.ok_or_else(|| config_datafusion_err!("corrections can be 'walk' or 'all', not {name:?}"))
    }
}

/// The settings under `walk.`.
#[derive(Clone, Debug, Default)]
pub(super) struct WalkConfig {
    strings: Strings,
    corrections: Corrections,
}

impl ConfigExtension for WalkConfig {
    const PREFIX: &'static str = "walk";
}

impl ExtensionOptions for WalkConfig {
    fn as_any(&self) -> &dyn std::any::Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn std::any::Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(self.clone())
    }

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        match key {
            "strings" => value.parse().map(|strings| self.strings = strings),
            "corrections" => value.parse().map(|corrections| self.corrections = corrections),
            _ => config_err!("there is no setting walk.{key}; there are walk.strings and walk.corrections"),
        }
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        vec![
            ConfigEntry {
                key: "walk.strings".to_owned(),
                value: Some(self.strings.name().to_owned()),
                description: "The form of string columns read from .walk files: view, dictionary or stored",
            },
            ConfigEntry {
                key: "walk.corrections".to_owned(),
                value: Some(self.corrections.name().to_owned()),
                description: "Which statements get walkstore's corrections: walk, those that use its tables, or all",
            },
        ]
    }
}

/// How rows are added to a directory.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[cfg_attr(not(feature = "cli"), expect(unreachable_pub, reason = "the binary names it"))]
pub struct AppendOptions {
    /// The append does nothing if another has had this id.
    pub id: Option<String>,
    /// The period that the table keeps in files of its own, from now on.
    pub period: Option<Period>,
    /// Whether the table's columns grow to hold the new values.
    pub widens: bool,
}

impl AppendOptions {
    /// What to tell the user if a table has had the id.
    #[cfg_attr(not(feature = "cli"), expect(unreachable_pub, reason = "the binary calls it"))]
    pub fn repeat_note(&self, table: &dyn std::fmt::Display) -> String {
        let id = self.id.as_deref().unwrap_or_default();
        format!("{table} has already had an append with the id {id:?}, so nothing was added")
    }
}

/// The `OPTIONS` of a `COPY` or an external table.
#[derive(Clone, Debug, Default)]
pub(crate) struct TableOptions {
    pub(super) write: WriteOptions,
    pub(super) append: AppendOptions,
    strings: Option<Strings>,
}

impl TableOptions {
    pub(super) fn parse(options: &HashMap<String, String>) -> Result<Self> {
        let mut parsed = Self::default();
        // Keys with another prefix are DataFusion's or an object store's.
        for (key, value) in options.iter().filter(|(key, _)| key.starts_with("format.") || !key.contains('.'))
        {
            match key.trim_start_matches("format.") {
                "columns" => parsed.write = parsed.write.with_columns(value.split(',').map(str::trim)),
                "code" => parsed.write = parsed.write.with_code(value.parse()?),
                "profile" => parsed.write = parsed.write.with_profile(value.parse()?),
                "entity" => parsed.write = parsed.write.with_entity(value),
                "time" => parsed.write = parsed.write.with_time(value),
                "threads" => match value.parse::<u16>() {
                    Ok(threads) => parsed.write = parsed.write.with_threads(threads.into()),
                    Err(_) => {
                        return config_err!("threads must be a number from 0 to {}, not {value:?}", u16::MAX);
                    }
                },
                "id" if value.is_empty() => return config_err!("an append's id cannot be empty"),
                "id" => parsed.append.id = Some(value.clone()),
                "partition_by" => parsed.append.period = Some(value.parse()?),
                "widen" => match value.to_ascii_lowercase().parse() {
                    Ok(widens) => parsed.append.widens = widens,
                    Err(_) => return config_err!("widen must be true or false, not {value:?}"),
                },
                "strings" => parsed.strings = Some(value.parse()?),
                other => {
                    return config_err!(
                        "WALK has no option {other:?}; its options are \
                         entity, time, id, partition_by, widen, columns, code, profile, threads and strings"
                    );
                }
            }
        }
        Ok(parsed)
    }

    /// The table's own choice, or else the session's.
    pub(super) fn strings(&self, session: &dyn Session) -> Strings {
        let setting = || session.config_options().extensions.get::<WalkConfig>().map(|config| config.strings);
        self.strings.or_else(setting).unwrap_or_default()
    }
}

/// The `OPTIONS` that [`TableOptions::parse`] reads as these.
#[cfg(feature = "cli")]
pub(crate) fn options_of(write: &WriteOptions, append: &AppendOptions) -> HashMap<String, String> {
    let options = [
        ("code", Some(write.code.to_string())),
        ("profile", Some(write.profile.to_string())),
        ("threads", Some(write.threads.to_string())),
        ("columns", (!write.columns.is_empty()).then(|| write.columns.join(","))),
        ("entity", write.entity.clone()),
        ("time", write.time.clone()),
        ("id", append.id.clone()),
        ("partition_by", append.period.map(|period| period.to_string())),
        ("widen", Some(append.widens.to_string())),
    ];
    options.into_iter().filter_map(|(key, value)| Some((format!("format.{key}"), value?))).collect()
}
