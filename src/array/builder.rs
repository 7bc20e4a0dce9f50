//! Builds a [`WalkArray`] from rows as they arrive.

use std::fmt;
use std::sync::Arc;

use arrow::array::Array;
use arrow::datatypes::DataType;

use super::chunks::Chunks;
use super::interner::Interner;
use super::label::Label;
use super::walk_array::WalkArray;
use crate::code::{Code, Key, Packer, Profile, WINDOW_ROWS};
use crate::error::Result;

/// Builds a [`WalkArray`] row by row or array by array. Every row can be read at any time.
///
/// The newest rows wait in a tail of at most 4,194,304 keys, two bytes each. When the tail is full it
/// is compressed, so adding a row takes amortised constant time and reading one takes constant time.
///
/// ```
/// use arrow::datatypes::DataType;
/// use walkstore::{Label, WalkArrayBuilder};
///
/// let mut builder = WalkArrayBuilder::new(&DataType::Utf8)?;
/// builder.push("idle")?;
/// builder.push("busy")?;
/// assert_eq!(builder.get(1), Some(Label::Str("busy")));
/// assert_eq!(builder.finish()?.len(), 2);
/// # Ok::<(), walkstore::Error>(())
/// ```
pub struct WalkArrayBuilder {
    interner: Interner,
    packer: Packer,
    sealed: Chunks,
    tail: Vec<Key>,
}

impl WalkArrayBuilder {
    /// Starts a column of a string, binary, integer, boolean or dictionary type.
    pub fn new(data_type: &DataType) -> Result<Self> {
        let interner = Interner::new(data_type)?;
        Ok(Self { interner, packer: Packer::default(), sealed: Chunks::default(), tail: Vec::new() })
    }

    /// Sets the code. The default is [`Code::Auto`].
    #[must_use]
    pub fn with_code(mut self, code: Code) -> Self {
        self.packer.encoding.code = code;
        self
    }

    /// Sets the profile. The default is [`Profile::Balanced`].
    #[must_use]
    pub fn with_profile(mut self, profile: Profile) -> Self {
        self.packer.encoding.profile = profile;
        self
    }

    /// Gives the steps that the walk may take, as `(from, to)` pairs, in place of learning them from the rows.
    ///
    /// A step that is not among them is then an error that names its row and both states. Call this before
    /// adding rows, and after [`Self::with_code`] to learn at once whether that code can take the graph.
    ///
    /// ```
    /// use arrow::datatypes::DataType;
    /// use walkstore::{Code, WalkArrayBuilder};
    ///
    /// let builder = WalkArrayBuilder::new(&DataType::UInt8)?.with_code(Code::Counted);
    /// let mut no_two_ones = builder.with_graph([(0, 0), (0, 1), (1, 0)])?;
    /// no_two_ones.push(1)?;
    /// assert_eq!(no_two_ones.push(1).unwrap_err().to_string(), "row 1: the graph has no step from 1 to 1");
    /// no_two_ones.push(0)?;
    /// # Ok::<(), walkstore::Error>(())
    /// ```
    pub fn with_graph<'a, L: Into<Label<'a>>>(
        mut self,
        edges: impl IntoIterator<Item = (L, L)>,
    ) -> Result<Self> {
        self.packer.encoding.graph =
            Some(self.interner.restrict(edges.into_iter().map(|(from, to)| [from.into(), to.into()]))?);
        self.packer.encoding.check_graph().map(|()| self)
    }

    /// Sets the memory that each splitting table of the counted code may take, which picks its arity. The
    /// default is 1 MiB. `docs/codes.md` gives the arity for each budget and number of states.
    #[must_use]
    pub fn with_table_budget(mut self, bytes: usize) -> Self {
        self.packer.encoding.split_bytes = bytes;
        self
    }

    /// The number of rows so far.
    pub fn len(&self) -> usize {
        self.sealed.end() + self.tail.len()
    }

    /// Whether there are no rows yet.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The value of one row, or `None` past the end.
    pub fn get(&self, row: usize) -> Option<Label<'_>> {
        let key = match row.checked_sub(self.sealed.end()) {
            Some(row) => *self.tail.get(row)?,
            None => self.sealed.get(row),
        };
        Some(self.interner.list().label(key))
    }

    /// Adds one row. After an error the row is not added, and the builder can go on.
    pub fn push<'a>(&mut self, label: impl Into<Label<'a>>) -> Result<()> {
        self.make_room()?;
        self.tail.push(self.interner.push(label.into())?);
        Ok(())
    }

    /// Adds the rows of an array of the builder's type.
    ///
    /// After an error some leading rows may have been added, as [`Self::len`] tells, and the builder can
    /// go on.
    pub fn append(&mut self, array: &dyn Array) -> Result<()> {
        let mut done = 0;
        while done < array.len() {
            self.make_room()?;
            let rows = (array.len() - done).min(WINDOW_ROWS - self.tail.len());
            self.interner.extend(&array.slice(done, rows), &mut self.tail)?;
            done += rows;
        }
        Ok(())
    }

    /// Compresses the tail and returns the array.
    pub fn finish(mut self) -> Result<WalkArray> {
        self.seal()?;
        Ok(WalkArray::new(Arc::new(self.interner.labels()?), self.sealed))
    }

    fn make_room(&mut self) -> Result<()> {
        if self.tail.len() >= WINDOW_ROWS { self.seal() } else { Ok(()) }
    }

    fn seal(&mut self) -> Result<()> {
        if self.tail.is_empty() {
            return Ok(());
        }
        let packed = self.packer.pack(&self.tail)?;
        let chunks = packed.chunks.into_iter().map(|pages| Arc::clone(&packed.model).open(pages));
        for chunk in chunks.collect::<Result<Vec<_>>>()? {
            self.sealed.push(self.sealed.end(), chunk);
        }
        self.tail.clear();
        Ok(())
    }
}

impl fmt::Debug for WalkArrayBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WalkArrayBuilder").field("len", &self.len()).finish_non_exhaustive()
    }
}
