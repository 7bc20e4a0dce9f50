//! Turns a column's values into keys, giving each new value the next one.

use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::{AnyDictionaryArray, Array, ArrayAccessor, ArrayRef, AsArray, downcast_dictionary_array};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{ArrowNativeType, DataType};
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::label::{Kind, Label, value_type};
use super::label_list::LabelList;
use super::labels::Labels;
use super::recent::{RecentLabels, ShortLabel};
use crate::code::{Key, MAX_STATES};
use crate::error::{Error, Place, Result};
use crate::graph::{Graph, MAX_EDGES};

pub(crate) struct Interner {
    data_type: DataType,
    list: LabelList,
    table: HashTable<Key>,
    hasher: RandomState,
    recent: RecentLabels,
    /// The last label that was too long for `recent`.
    last_long: Option<Key>,
    /// The last dictionary seen, and the key of each of its values that a row has used.
    dictionary: Option<(ArrayRef, Vec<Option<Key>>)>,
    /// The graph that every step must be on, if there is one.
    graph: Option<Arc<Graph>>,
    /// The rows so far, and the key of the last.
    rows: usize,
    last: Option<Key>,
}

impl Interner {
    pub(crate) fn new(data_type: &DataType) -> Result<Self> {
        Ok(Self::of_kind(data_type, Kind::of(data_type)?))
    }

    /// Like [`Self::new`], and also for floats, times and decimals.
    pub(crate) fn of_any_values(data_type: &DataType) -> Result<Self> {
        Kind::of_any_values(data_type)
            .map_or_else(|| Self::new(data_type), |kind| Ok(Self::of_kind(data_type, kind)))
    }

    fn of_kind(data_type: &DataType, kind: Kind) -> Self {
        Self {
            data_type: data_type.clone(),
            list: LabelList::new(kind),
            table: HashTable::new(),
            hasher: RandomState::default(),
            recent: RecentLabels::default(),
            last_long: None,
            dictionary: None,
            graph: None,
            rows: 0,
            last: None,
        }
    }

    pub(crate) fn list(&self) -> &LabelList {
        &self.list
    }

    /// The labels so far.
    pub(crate) fn labels(&self) -> Result<Labels> {
        Labels::new(self.data_type.clone(), self.list.clone())
    }

    /// Forgets all but the first `len` labels.
    pub(crate) fn truncate(&mut self, len: usize) {
        if len < self.list.len() {
            self.table.retain(|key| usize::from(*key) < len);
            self.list.truncate(len);
            self.recent = RecentLabels::default();
            self.last_long = None;
            self.dictionary = None;
        }
    }

    /// Allows only these steps from now on. It must come before any row.
    pub(crate) fn restrict<'a>(&mut self, edges: impl Iterator<Item = [Label<'a>; 2]>) -> Result<Arc<Graph>> {
        if self.rows > 0 {
            return Err(Error::invalid("a graph must be given before any row"));
        }
        let edges = edges.map(|[from, to]| Ok((self.key_of(from)?, self.key_of(to)?)));
        let edges = edges.collect::<Result<Vec<_>>>().at(|| "the graph")?;
        let graph = Graph::new(self.list.len(), edges);
        if !(1..=MAX_EDGES).contains(&graph.edges().len()) {
            return Err(Error::limit(format_args!("a graph must have from 1 to {MAX_EDGES} edges")));
        }
        Ok(Arc::clone(self.graph.insert(Arc::new(graph))))
    }

    /// The key of the next row. After an error, nothing has changed.
    pub(crate) fn push(&mut self, label: Label<'_>) -> Result<Key> {
        let labels = self.list.len();
        let row = self.rows;
        let key = self.key_of(label).at(|| format!("row {row}"))?;
        self.accept(&[key]).inspect_err(|_| self.truncate(labels)).map(|()| key)
    }

    /// Counts rows, if the graph allows them.
    fn accept(&mut self, keys: &[Key]) -> Result<()> {
        if let Some(graph) = &self.graph {
            let mut last = self.last;
            for (row, &key) in (self.rows..).zip(keys) {
                let name = |key| self.list.label(key).quoted();
                let fault = match last.replace(key) {
                    Some(from) if !graph.has_edge(from, key) => {
                        format!("no step from {} to {}", name(from), name(key))
                    }
                    None if usize::from(key) >= graph.len() => format!("no state {}", name(key)),
                    _ => continue,
                };
                return Err(Error::invalid(format_args!("row {row}: the graph has {fault}")));
            }
        }
        self.rows += keys.len();
        self.last = keys.last().copied().or(self.last);
        Ok(())
    }

    fn key_of(&mut self, label: Label<'_>) -> Result<Key> {
        if label == Label::Null {
            return self.null_key();
        }
        match self.list.kind.bytes(label, &mut [0; 16]) {
            Some(bytes) => self.intern(bytes),
            None => Err(Error::invalid(format_args!(
                "{} is not a value of type {}",
                label.quoted(),
                self.data_type
            ))),
        }
    }

    /// Appends the key of each row of `array`. After an error, nothing has changed.
    pub(crate) fn extend(&mut self, array: &dyn Array, keys: &mut Vec<Key>) -> Result<()> {
        if value_type(array.data_type()) != value_type(&self.data_type) {
            let expected = &self.data_type;
            let found = array.data_type();
            return Err(Error::invalid(format_args!(
                "expected values of type {expected}, but found {found}"
            )));
        }
        let labels = self.list.len();
        let rows = keys.len();
        keys.resize(rows + array.len(), 0);
        let result = match array.as_any_dictionary_opt() {
            Some(dictionary) => self.dictionary_keys(dictionary, &mut keys[rows..]),
            None => self.value_keys(array, &mut keys[rows..]),
        };
        result.and_then(|()| self.accept(&keys[rows..])).inspect_err(|_| {
            self.truncate(labels);
            keys.truncate(rows);
        })
    }

    fn value_keys(&mut self, array: &dyn Array, keys: &mut [Key]) -> Result<()> {
        match array.data_type() {
            DataType::Utf8 => self.string_keys(array.as_string::<i32>(), keys),
            DataType::LargeUtf8 => self.string_keys(array.as_string::<i64>(), keys),
            DataType::Utf8View => self.string_keys(array.as_string_view(), keys),
            DataType::Binary => self.string_keys(array.as_binary::<i32>(), keys),
            DataType::LargeBinary => self.string_keys(array.as_binary::<i64>(), keys),
            DataType::BinaryView => self.string_keys(array.as_binary_view(), keys),
            DataType::Boolean => {
                let values = array.as_boolean();
                self.fill(array.nulls(), keys, |this, row| this.intern(&[values.value(row).into()]))
            }
            _ => {
                let data = array.to_data();
                let width = self.list.kind.width().unwrap_or_default();
                let values = &data.buffers()[0][data.offset() * width..];
                self.fill(array.nulls(), keys, |this, row| this.intern(&values[row * width..][..width]))
            }
        }
    }

    fn string_keys<A: ArrayAccessor<Item: AsRef<[u8]>>>(&mut self, array: A, keys: &mut [Key]) -> Result<()> {
        self.fill(array.nulls(), keys, |this, row| this.intern(array.value(row).as_ref()))
    }

    fn dictionary_keys(&mut self, array: &dyn AnyDictionaryArray, keys: &mut [Key]) -> Result<()> {
        let values = array.values();
        let same =
            |(last, _): &(ArrayRef, _)| Arc::ptr_eq(last, values) || last.to_data().ptr_eq(&values.to_data());
        let mut known =
            self.dictionary.take().filter(same).map_or_else(|| vec![None; values.len()], |last| last.1);
        // The first dictionary is kept whole and in order, as the categories of a categorical column.
        if self.list.len() == 0 && values.len() < MAX_STATES {
            let mut all = vec![0; values.len()];
            match self.value_keys(values, &mut all) {
                Ok(()) => known = all.into_iter().map(Some).collect(),
                Err(_) => self.truncate(0),
            }
        }
        let mut key_of = |this: &mut Self, index: usize| match known[index] {
            Some(key) => Ok(key),
            None => {
                let mut key = [0];
                this.value_keys(&values.slice(index, 1), &mut key)?;
                Ok(*known[index].insert(key[0]))
            }
        };
        let array: &dyn Array = array;
        downcast_dictionary_array! {
            array => {
                let indices = array.keys().values();
                self.fill(array.nulls(), keys, |this, row| key_of(this, indices[row].as_usize()))?;
            }
            other => return Err(Error::invalid(format_args!("{other} is not a dictionary type"))),
        }
        self.dictionary = Some((Arc::clone(values), known));
        Ok(())
    }

    #[inline]
    fn fill(
        &mut self,
        nulls: Option<&NullBuffer>,
        keys: &mut [Key],
        mut key_of: impl FnMut(&mut Self, usize) -> Result<Key>,
    ) -> Result<()> {
        for (row, key) in keys.iter_mut().enumerate() {
            *key = if nulls.is_some_and(|nulls| nulls.is_null(row)) {
                self.null_key()?
            } else {
                key_of(self, row)?
            };
        }
        Ok(())
    }

    fn null_key(&mut self) -> Result<Key> {
        if let Some(key) = self.list.null_key {
            return Ok(key);
        }
        let key = self.list.push(&vec![0; self.list.kind.width().unwrap_or(0)])?;
        Ok(*self.list.null_key.insert(key))
    }

    #[inline(always)]
    fn intern(&mut self, bytes: &[u8]) -> Result<Key> {
        let short = ShortLabel::of(bytes);
        short.and_then(|short| self.recent.get(short)).map_or_else(|| self.find(bytes, short), Ok)
    }

    #[inline(never)]
    fn find(&mut self, bytes: &[u8], short: Option<ShortLabel>) -> Result<Key> {
        // Long labels are slow to hash, and often come in runs.
        if let Some(key) = self.last_long.filter(|&key| short.is_none() && self.list.bytes(key) == bytes) {
            return Ok(key);
        }
        let hash = self.hasher.hash_one(bytes);
        let key = match self.table.find(hash, |&key| self.list.bytes(key) == bytes) {
            Some(&key) => key,
            None => self.add(hash, bytes)?,
        };
        match short {
            Some(short) => self.recent.put(short, key, self.list.len()),
            None => self.last_long = Some(key),
        }
        Ok(key)
    }

    #[cold]
    fn add(&mut self, hash: u64, bytes: &[u8]) -> Result<Key> {
        let key = self.list.push(bytes)?;
        self.table.insert_unique(hash, key, |&key| self.hasher.hash_one(self.list.bytes(key)));
        Ok(key)
    }
}
