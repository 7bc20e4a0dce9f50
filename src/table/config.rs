//! Session settings and table options.

use std::collections::HashMap;
use std::str::FromStr;

use datafusion::catalog::Session;
use datafusion::common::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::common::{config_datafusion_err, config_err};
use datafusion::error::{DataFusionError, Result};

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

/// The `OPTIONS` of a `COPY` or an external table.
#[derive(Clone, Debug, Default)]
pub(crate) struct TableOptions {
    pub(super) write: WriteOptions,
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
                "strings" => parsed.strings = Some(value.parse()?),
                other => {
                    return config_err!(
                        "WALK has no option {other:?}; its options are entity, time, columns, code, profile, threads and strings"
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
pub(crate) fn options_of(write: &WriteOptions) -> HashMap<String, String> {
    let columns = (!write.columns.is_empty()).then(|| ("columns", write.columns.join(",")));
    let log =
        [("entity", &write.entity), ("time", &write.time)].map(|(key, name)| Some((key, name.clone()?)));
    let options = [
        ("code", write.code.to_string()),
        ("profile", write.profile.to_string()),
        ("threads", write.threads.to_string()),
    ]
    .into_iter();
    let options = options.chain(columns).chain(log.into_iter().flatten());
    options.map(|(key, value)| (format!("format.{key}"), value)).collect()
}
