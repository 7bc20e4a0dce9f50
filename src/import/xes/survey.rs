//! The first pass over an XES file, which finds its columns.

use std::collections::{HashMap, HashSet};
use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use super::reader::{AttributeOwner, Elements, XesItem};
use super::spool::{SpoolEntry, SpoolWriter};
use super::value::{AttributeKind, SeenValues};
use super::{CASE, NAME, TIME};
use crate::error::Result;
use crate::file::limits::check_columns;
use crate::import::options::ImportOptions;

/// The most traces whose names are remembered, to notice any that share one.
const MOST_NAMES: usize = 1 << 20;

/// The keys of traces, or those of events.
#[derive(Clone, Default)]
pub(super) struct AttributeKeys {
    pub(super) positions: HashMap<String, usize, RandomState>,
    pub(super) keys: Vec<AttributeKey>,
}

#[derive(Clone, Default)]
pub(super) struct AttributeKey {
    /// That of its column.
    pub(super) name: String,
    pub(super) seen: SeenValues,
    pub(super) default: Option<String>,
    is_text: bool,
    /// How many traces or events have it, and the number of the last.
    count: u64,
    last: Option<u64>,
}

#[derive(Clone, Default)]
pub(super) struct XesSurvey {
    pub(super) of_events: AttributeKeys,
    pub(super) of_traces: AttributeKeys,
    /// The attributes that come after a trace's first event, by the trace's number.
    pub(super) late: HashMap<u64, Vec<(usize, String)>>,
    pub(super) events: u64,
    traces: u64,
    empty_traces: u64,
    shared_names: u64,
    /// A key that some trace or event has twice.
    repeat: Option<String>,
}

impl AttributeKeys {
    fn entry(
        &mut self,
        prefix: &str,
        key: &str,
        options: &ImportOptions,
    ) -> Result<(usize, &mut AttributeKey)> {
        let position = self.positions.get(key).copied().unwrap_or(self.keys.len());
        if position == self.keys.len() {
            check_columns(position + 1)?;
            let name = format!("{prefix}{key}");
            self.positions.insert(key.to_owned(), position);
            self.keys.push(AttributeKey { is_text: options.is_text(&name), name, ..AttributeKey::default() });
        }
        Ok((position, &mut self.keys[position]))
    }

    fn get(&self, key: &str) -> Option<&AttributeKey> {
        self.positions.get(key).map(|&position| &self.keys[position])
    }
}

impl XesSurvey {
    pub(super) fn new(
        elements: &mut Elements,
        spool: &mut SpoolWriter,
        options: &ImportOptions,
    ) -> Result<Self> {
        let mut survey = Self::default();
        let mut first_event = 0;
        let mut names = HashSet::<u64, RandomState>::default();
        let hasher = RandomState::default();
        while let Some(item) = elements.next()? {
            let (owner, key, kind, value) = match item {
                XesItem::Attribute { owner, key, kind, value } => (owner, key, kind, value),
                XesItem::TraceStart => {
                    survey.traces += 1;
                    first_event = survey.events;
                    spool.push(SpoolEntry::TraceStart)?;
                    continue;
                }
                XesItem::TraceEnd => {
                    survey.empty_traces += u64::from(survey.events == first_event);
                    spool.push(SpoolEntry::TraceEnd)?;
                    continue;
                }
                XesItem::EventEnd => {
                    survey.events += 1;
                    spool.push(SpoolEntry::EventEnd)?;
                    continue;
                }
            };
            let ((position, own), number) = match owner {
                AttributeOwner::Event | AttributeOwner::Events => {
                    (survey.of_events.entry("", key, options)?, survey.events)
                }
                AttributeOwner::Trace | AttributeOwner::Traces => {
                    (survey.of_traces.entry(CASE, key, options)?, survey.traces)
                }
            };
            let kept = Some(value).filter(|value| !options.nulls.iter().any(|null| null == value));
            match owner {
                AttributeOwner::Event => spool.push(SpoolEntry::OfEvent(position, kept))?,
                AttributeOwner::Trace => spool.push(SpoolEntry::OfTrace(position, kept))?,
                AttributeOwner::Events | AttributeOwner::Traces => {}
            }
            if kept.is_none() {
                continue;
            }
            own.seen.add(if own.is_text { AttributeKind::Text } else { kind }, value)?;
            // A blank is NULL, unless it is text.
            let is_blank = kind != AttributeKind::Text && value.trim().is_empty();
            match owner {
                AttributeOwner::Events | AttributeOwner::Traces => own.default = Some(value.to_owned()),
                _ if own.last.replace(number) == Some(number) => survey.repeat = Some(own.name.clone()),
                _ => own.count += u64::from(!is_blank),
            }
            if owner == AttributeOwner::Trace && survey.events > first_event {
                survey.late.entry(number).or_default().push((position, value.to_owned()));
            }
            if owner == AttributeOwner::Trace && key == NAME && names.len() < MOST_NAMES {
                survey.shared_names += u64::from(!names.insert(hasher.hash_one(value)));
            }
        }
        if survey.unnamed_traces() > 0 {
            survey.of_traces.entry(CASE, NAME, options)?.1.seen.add(AttributeKind::Text, "")?;
        }
        Ok(survey)
    }

    fn unnamed_traces(&self) -> u64 {
        self.traces - self.of_traces.get(NAME).map_or(0, |name| name.count)
    }

    /// Whether every event has a time of its own. If not, times would not keep the order of the file.
    pub(super) fn is_timed(&self) -> bool {
        self.of_events
            .get(TIME)
            .is_some_and(|time| time.count == self.events && time.seen.data_type().is_temporal())
    }

    pub(super) fn notes(&self, origin: &str) -> Vec<String> {
        let empty = self.empty_traces;
        let shared = self.shared_names;
        let unnamed = self.unnamed_traces();
        let notes = [
            (empty > 0).then(|| format!("{empty} traces have no event, and so no row")),
            (shared > 0).then(|| {
                format!("{shared} traces have the name of an earlier one, and so are one entity with it")
            }),
            (unnamed > 0).then(|| format!("{unnamed} traces have no name, and are named like \"trace 1{origin}\"")),
            (self.of_events.get(TIME).is_some() && !self.is_timed()).then(|| {
                "not every event has a time of the type date, so events keep the order of the file; --time sorts them"
                    .to_owned()
            }),
            self.repeat
                .as_ref()
                .map(|key| format!("a trace or an event has {key:?} twice, and only its last value is kept")),
        ];
        let of_keys = self.of_events.keys.iter().chain(&self.of_traces.keys).filter_map(
            |AttributeKey { name, seen, .. }| match seen {
                SeenValues { is_mixed: true, .. } => {
                    Some(format!("column {name:?}: it is text, as no other type holds all its values"))
                }
                SeenValues { zones: [true, _], .. } => {
                    Some(format!("column {name:?}: its times without a zone were taken as UTC"))
                }
                _ => None,
            },
        );
        notes.into_iter().flatten().chain(of_keys).collect()
    }
}
