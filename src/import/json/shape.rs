//! What the values at each place of the objects have been, and so how to read them.

use std::collections::HashMap;

use foldhash::fast::RandomState;

use super::column::JsonPlan;
use super::value::{JsonKind, JsonMembers, JsonValue};
use crate::error::Result;
use crate::file::limits::check_columns;
use crate::import::options::ImportOptions;
use crate::import::text::{Evidence, TextHints, TextType, for_column};

/// The kinds of value, other than NULL.
const KINDS: [&str; 5] = ["a boolean", "a number", "a string", "a list", "an object"];

pub(super) struct JsonShape {
    /// The first line with each of [`KINDS`].
    firsts: [Option<usize>; KINDS.len()],
    pub(super) scalars: Evidence,
    items: Option<Box<JsonShape>>,
    fields: ObjectShape,
}

/// The keys of some objects, in order of their first appearance.
#[derive(Default)]
pub(super) struct ObjectShape {
    pub(super) shapes: Vec<(String, JsonShape)>,
    positions: HashMap<String, usize, RandomState>,
    /// For each, the last object that had it.
    seen_in: Vec<u64>,
    objects: u64,
}

/// What a pass over a file keeps, beyond the shapes.
pub(super) struct ShapePass<'a> {
    pub(super) options: &'a ImportOptions,
    pub(super) line: usize,
    /// The keys at every depth that have no keys under them, each of which becomes a column or a field of one.
    pub(super) leaves: usize,
    /// Says where an object first had a key twice.
    pub(super) repeat: Option<String>,
}

impl ObjectShape {
    /// Adds an object. The members of a line's own are `columns`.
    pub(super) fn add(
        &mut self,
        members: &JsonMembers<'_>,
        are_columns: bool,
        pass: &mut ShapePass<'_>,
    ) -> Result<()> {
        self.objects += 1;
        for (key, value) in members {
            let position = self
                .positions
                .get(&**key)
                .copied()
                .map_or_else(|| self.insert(key, are_columns, pass), Ok)?;
            if std::mem::replace(&mut self.seen_in[position], self.objects) == self.objects {
                let line = pass.line;
                pass.repeat.get_or_insert_with(|| {
                    format!("line {line}: an object has {key:?} twice, and only its last value is kept")
                });
            }
            if !(are_columns && value.is_one_of(&pass.options.nulls)) {
                self.shapes[position].1.add(value, pass)?;
            }
        }
        Ok(())
    }

    fn insert(&mut self, key: &str, is_column: bool, pass: &mut ShapePass<'_>) -> Result<usize> {
        pass.leaves += usize::from(is_column || !self.shapes.is_empty());
        check_columns(pass.leaves)?;
        let scalars =
            if is_column { Evidence::of_json(pass.options, key) } else { Evidence::of_nested_json() };
        self.positions.insert(key.to_owned(), self.shapes.len());
        self.shapes.push((key.to_owned(), JsonShape::new(scalars)));
        self.seen_in.push(0);
        Ok(self.shapes.len() - 1)
    }
}

impl JsonValue<'_> {
    /// Whether it is a string or a number with one of these texts.
    pub(super) fn is_one_of(&self, texts: &[String]) -> bool {
        self.scalar().is_some_and(|own| texts.iter().any(|text| text == own))
    }

    /// The text of a boolean or a number, or what a string says.
    pub(super) fn scalar(&self) -> Option<&str> {
        match &self.kind {
            JsonKind::String(string) => Some(string),
            JsonKind::Boolean | JsonKind::Number => Some(self.text),
            _ => None,
        }
    }
}

impl JsonShape {
    fn new(scalars: Evidence) -> Self {
        Self { firsts: [None; _], scalars, items: None, fields: ObjectShape::default() }
    }

    fn add(&mut self, value: &JsonValue<'_>, pass: &mut ShapePass<'_>) -> Result<()> {
        let kind = match &value.kind {
            JsonKind::Null => return Ok(()),
            JsonKind::Boolean | JsonKind::Number => {
                self.scalars.add(value.text, pass.line);
                usize::from(matches!(value.kind, JsonKind::Number))
            }
            JsonKind::String(string) => {
                self.scalars.add_string(string, pass.line);
                2
            }
            JsonKind::List(items) => {
                let shape = self.items.get_or_insert_with(|| Self::new(Evidence::of_nested_json()).into());
                items.iter().try_for_each(|item| shape.add(item, pass)).map(|()| 3)?
            }
            JsonKind::Object(members) => self.fields.add(members, false, pass).map(|()| 4)?,
        };
        self.firsts[kind].get_or_insert(pass.line);
        Ok(())
    }

    /// Whether it has had no list and no object.
    pub(super) fn is_flat(&self) -> bool {
        matches!(self.firsts, [.., None, None])
    }

    /// How to read the values at `path`.
    pub(super) fn decide(&self, path: &str, hints: TextHints, notes: &mut Vec<String>) -> Result<JsonPlan> {
        let mut kinds =
            Vec::from_iter(self.firsts.iter().zip(KINDS).filter_map(|(line, kind)| Some(((*line)?, kind))));
        kinds.sort();
        let mixed = |form: &str| match kinds[..] {
            [(first, one), (second, other), ..] => Some(format!(
                "column {path:?}: it is {form}, as line {first} has {one} and line {second} {other}"
            )),
            _ => None,
        };
        Ok(match &self.items {
            _ if self.is_flat() => {
                let text_type = for_column(path, notes, |notes| self.scalars.decide(hints, notes))?;
                notes.extend(match text_type {
                    TextType::AsTyped => mixed("text"),
                    TextType::Number(_) => self.firsts[2].map(|line| {
                        format!("column {path:?}: line {line} has a number as a string, which is sorted as a number; --text keeps it")
                    }),
                    _ => None,
                });
                JsonPlan::Scalar(text_type)
            }
            _ if kinds.len() > 1 => {
                notes.extend(mixed("JSON text"));
                JsonPlan::Json
            }
            Some(items) => JsonPlan::List(items.decide(&format!("{path}[]"), hints, notes)?.into()),
            None => {
                let fields = self.fields.shapes.iter();
                let fields = fields.map(|(key, shape)| {
                    Ok((key.clone(), shape.decide(&format!("{path}.{key}"), hints, notes)?))
                });
                JsonPlan::Struct(fields.collect::<Result<_>>()?)
            }
        })
    }
}
