//! A compressed state column that reads any row without decoding its neighbours.

use std::fmt;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::{Arc, OnceLock};

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;

use super::builder::WalkArrayBuilder;
use super::chunks::Chunks;
use super::iter::{Dictionaries, Iter};
use super::keys::Keys;
use super::label::Label;
use super::labels::Labels;
use super::shaper::Shaper;
use crate::error::{Error, Result};

/// An immutable, compressed state column. Clones and slices share its pages.
///
/// ```
/// use arrow::array::StringArray;
/// use walkstore::{Label, WalkArray};
///
/// let status = StringArray::from(vec![Some("new"), Some("paid"), None, Some("new")]);
/// let walk = WalkArray::from_array(&status)?;
///
/// assert_eq!(walk.get(1), Some(Label::Str("paid")));
/// assert_eq!(walk.get(2), Some(Label::Null));
/// assert_eq!(walk.get(4), None);
/// assert_eq!(walk.decode(..)?.as_ref(), &status);
/// # Ok::<(), walkstore::Error>(())
/// ```
#[derive(Clone)]
pub struct WalkArray {
    shared: Arc<WalkData>,
    offset: usize,
    len: usize,
}

struct WalkData {
    labels: Arc<Labels>,
    chunks: Chunks,
    to_original: OnceLock<Shaper>,
    to_dictionary: OnceLock<Shaper>,
}

impl WalkArray {
    /// Compresses a string, binary, integer, boolean or dictionary array, with default options.
    ///
    /// It fails on any other type, and on more than 65,536 distinct values counting NULL.
    pub fn from_array(array: &dyn Array) -> Result<Self> {
        let mut builder = WalkArrayBuilder::new(array.data_type())?;
        builder.append(array)?;
        builder.finish()
    }

    /// The array of all rows of `chunks`, which have no gaps.
    pub(crate) fn new(labels: Arc<Labels>, chunks: Chunks) -> Self {
        let len = chunks.end();
        let shared =
            WalkData { labels, chunks, to_original: OnceLock::new(), to_dictionary: OnceLock::new() };
        Self { shared: Arc::new(shared), offset: 0, len }
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The Arrow type that the rows had, and that [`Self::decode`] and [`Self::take`] give.
    pub fn data_type(&self) -> &DataType {
        self.shared.labels.data_type()
    }

    /// The value of each state. Some may have no row, as in a slice.
    pub fn labels(&self) -> &ArrayRef {
        self.shared.labels.values()
    }

    /// The bytes of the pages and models that hold its rows, without the labels. A slice counts whole chunks.
    pub fn encoded_bytes(&self) -> usize {
        let chunks = || self.shared.chunks.overlapping(self.chunks().1).map(|(_, chunk)| chunk);
        let mut models: Vec<_> = chunks().map(|chunk| chunk.model()).collect();
        models.dedup_by(|a, b| Arc::ptr_eq(a, b));
        chunks()
            .map(|chunk| chunk.pages().byte_len())
            .chain(models.iter().map(|model| model.bytes().len()))
            .sum()
    }

    /// The value of one row, or `None` past the end. It decodes part of one block and allocates nothing.
    #[inline]
    pub fn get(&self, row: usize) -> Option<Label<'_>> {
        (row < self.len).then(|| self.shared.labels.label(self.shared.chunks.get(self.offset + row)))
    }

    /// The given rows, which may repeat and be in any order, in the original type.
    pub fn take(&self, rows: &[usize]) -> Result<ArrayRef> {
        self.original_shaper()?.shape(self.take_keys(rows)?)
    }

    /// Like [`Self::take`], but as a dictionary array, as from [`Self::decode_dictionary`].
    pub fn take_dictionary(&self, rows: &[usize]) -> Result<ArrayRef> {
        self.dictionary_shaper()?.shape(self.take_keys(rows)?)
    }

    /// A range of rows, in the original type.
    ///
    /// If that is a dictionary type, the range must hold no more distinct values than its keys can tell
    /// apart. Rows that came from one Arrow array always do.
    pub fn decode(&self, rows: impl RangeBounds<usize>) -> Result<ArrayRef> {
        self.original_shaper()?.shape(self.keys(self.resolve(rows)?))
    }

    /// A range of rows as a dictionary array, which is much quicker than building strings.
    ///
    /// Keys are `UInt8` for up to 256 states and `UInt16` for more. NULL rows have null keys.
    pub fn decode_dictionary(&self, rows: impl RangeBounds<usize>) -> Result<ArrayRef> {
        self.dictionary_shaper()?.shape(self.keys(self.resolve(rows)?))
    }

    /// All rows, as dictionary arrays of at most `batch_rows` rows that share one dictionary.
    pub fn dictionaries(&self, batch_rows: usize) -> Dictionaries<'_> {
        Dictionaries::new(self, batch_rows)
    }

    /// A view of `len` rows from `offset`, which copies nothing.
    pub fn slice(&self, offset: usize, len: usize) -> Result<Self> {
        let rows = self.resolve(offset..offset.saturating_add(len))?;
        Ok(Self { shared: Arc::clone(&self.shared), offset: self.offset + rows.start, len })
    }

    /// The value of each row, in order.
    pub fn iter(&self) -> Iter<'_> {
        Iter::new(self)
    }

    pub(crate) fn label_set(&self) -> &Arc<Labels> {
        &self.shared.labels
    }

    /// The chunks, and the rows of them that this array covers.
    pub(crate) fn chunks(&self) -> (&Chunks, Range<usize>) {
        (&self.shared.chunks, self.offset..self.offset + self.len)
    }

    pub(super) fn keys(&self, rows: Range<usize>) -> Keys {
        let rows = self.offset + rows.start..self.offset + rows.end;
        self.shared.chunks.gather(&[rows], self.shared.labels.len()).0
    }

    fn take_keys(&self, rows: &[usize]) -> Result<Keys> {
        match rows.iter().find(|&&row| row >= self.len) {
            Some(row) => Err(Error::past_the_end(row, self.len)),
            None => Ok(Keys::Wide(self.shared.chunks.take(rows, self.offset).into())),
        }
    }

    fn resolve(&self, rows: impl RangeBounds<usize>) -> Result<Range<usize>> {
        let start = match rows.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match rows.end_bound() {
            Bound::Included(&last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => self.len,
        };
        if start > end || end > self.len {
            return Err(Error::invalid(format_args!("rows {start}..{end} are not within 0..{}", self.len)));
        }
        Ok(start..end)
    }

    fn original_shaper(&self) -> Result<&Shaper> {
        self.shaper(&self.shared.to_original, |labels| labels.data_type().clone())
    }

    pub(super) fn dictionary_shaper(&self) -> Result<&Shaper> {
        self.shaper(&self.shared.to_dictionary, Shaper::narrowest_dictionary)
    }

    fn shaper<'a>(&self, cell: &'a OnceLock<Shaper>, target: fn(&Labels) -> DataType) -> Result<&'a Shaper> {
        if let Some(shaper) = cell.get() {
            return Ok(shaper);
        }
        let shaper = Shaper::new(&self.shared.labels, &target(&self.shared.labels))?;
        Ok(cell.get_or_init(|| shaper))
    }
}

impl<'a> IntoIterator for &'a WalkArray {
    type Item = Label<'a>;
    type IntoIter = Iter<'a>;

    fn into_iter(self) -> Iter<'a> {
        self.iter()
    }
}

impl fmt::Debug for WalkArray {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WalkArray")
            .field("data_type", self.data_type())
            .field("len", &self.len)
            .field("states", &self.labels().len())
            .finish_non_exhaustive()
    }
}
