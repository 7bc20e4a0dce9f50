//! An array of the extension type.

use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, BinaryViewArray, ByteView, StructArray};
use arrow::buffer::Buffer;
use arrow::datatypes::{DataType, Field, Int32Type, UInt64Type};
use arrow_schema::extension::ExtensionType;
use bytes::Bytes;

use super::export::Exporter;
use super::index::IndexEntry;
use super::shared::SharedModels;
use super::walk_type::WalkType;
use crate::array::{Chunks, Labels, WalkArray};
use crate::error::{Error, Place, Result, check};

/// Once a column keeps this much of parsed labels and models, it parses further ones for each use.
const KEPT_BYTES: usize = 256 << 20;

/// A column of walks: an Arrow array of type [`WalkType`]. It shares its pages with the [`WalkArray`]s that
/// go in and come out.
///
/// ```
/// use arrow::array::{Array, StringArray};
/// use walkstore::{Label, WalkArray, WalkColumn};
///
/// let walk = WalkArray::from_array(&StringArray::from(vec!["new", "paid", "sent"]))?;
/// let column = WalkColumn::from_walks(walk.data_type(), [Some(&walk), None])?;
/// let field = column.field("history");
/// let array = column.to_array();
///
/// // The field and the array can now go wherever Arrow data goes.
/// let column = WalkColumn::try_new(&field, &array)?;
/// assert_eq!(column.get(0)?.unwrap().get(2), Some(Label::Str("sent")));
/// assert!(column.get(1)?.is_none());
/// # Ok::<(), walkstore::Error>(())
/// ```
pub struct WalkColumn {
    walk_type: WalkType,
    storage: StructArray,
    /// Each value of the dictionary of models, parsed when an element first needs it.
    shared: Vec<OnceLock<Arc<SharedModels>>>,
    kept_bytes: AtomicUsize,
}

impl WalkColumn {
    /// A column with one element for each walk. All must hold values of `value_type`.
    pub fn from_walks<'a>(
        value_type: &DataType,
        walks: impl IntoIterator<Item = Option<&'a WalkArray>>,
    ) -> Result<Self> {
        let walk_type = WalkType::new(value_type)?;
        let mut exporter = Exporter::default();
        for (element, walk) in walks.into_iter().enumerate() {
            match walk {
                None => exporter.push_null(),
                Some(walk) if walk.data_type() == value_type => exporter.push_walk(walk)?,
                Some(walk) => {
                    let found = walk.data_type();
                    return Err(Error::invalid(format_args!(
                        "walk {element} holds {found}, not {value_type}"
                    )));
                }
            }
        }
        Self::of_type(&exporter.finish(&walk_type)?, walk_type)
    }

    /// Wraps an array from any source. Each element is checked when it is read.
    pub fn try_new(field: &Field, array: &dyn Array) -> Result<Self> {
        Self::of_type(array, WalkType::of(field)?)
    }

    pub(crate) fn of_type(array: &dyn Array, walk_type: WalkType) -> Result<Self> {
        walk_type.supports_data_type(array.data_type())?;
        let storage = array.as_struct().clone();
        let shared = storage.column(1).as_any_dictionary().values().len();
        Ok(Self {
            walk_type,
            storage,
            shared: (0..shared).map(|_| OnceLock::new()).collect(),
            kept_bytes: 0.into(),
        })
    }

    /// The number of elements.
    pub fn len(&self) -> usize {
        self.storage.len()
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The type of the values in each walk.
    pub fn value_type(&self) -> &DataType {
        self.walk_type.value_type()
    }

    /// The field that goes with [`Self::to_array`].
    pub fn field(&self, name: impl Into<String>) -> Field {
        self.walk_type.field(name).with_data_type(self.storage.data_type().clone())
    }

    /// The Arrow array. Nothing is copied.
    pub fn to_array(&self) -> ArrayRef {
        Arc::new(self.storage.clone())
    }

    /// One element, or `None` if it is NULL. It checks the element's pages, but decodes no row.
    pub fn get(&self, element: usize) -> Result<Option<WalkArray>> {
        if self.length(element)?.is_none() {
            return Ok(None);
        }
        let (labels, chunks) = self.open(element, 0..usize::MAX)?;
        Ok(Some(WalkArray::new(labels, chunks)))
    }

    /// The rows in an element, or `None` if it is NULL.
    pub(crate) fn length(&self, element: usize) -> Result<Option<usize>> {
        if element >= self.len() {
            return Err(Error::past_the_end(element, self.len()));
        }
        let length = || Ok(self.entries(element)?.iter().map(|entry| entry.rows).sum());
        (self.storage.is_valid(element).then(length).transpose() as Result<_>)
            .at(|| format!("walk {element}"))
    }

    /// The labels of an element that is not NULL, and those of its chunks that hold any of `rows`.
    pub(crate) fn open(&self, element: usize, rows: Range<usize>) -> Result<(Arc<Labels>, Chunks)> {
        let open = || {
            let entries = self.entries(element)?;
            let shared = self.shared(element).at(|| "model")?;
            let mut chunks = Chunks::default();
            let mut end = 0;
            for (number, entry) in entries.into_iter().enumerate() {
                let start = end;
                end += entry.rows;
                if start < rows.end && rows.start < end {
                    chunks.push(start, entry.open(&shared).at(|| format!("chunk {number}"))?);
                }
            }
            Ok::<_, Error>((Arc::clone(&shared.labels), chunks))
        };
        open().at(|| format!("walk {element}"))
    }

    fn entries(&self, element: usize) -> Result<Vec<IndexEntry>> {
        let parts = self.storage.columns();
        check!(parts.iter().all(|part| part.is_valid(element)), "a part of it is NULL");
        let pages = parts[3].as_list::<i32>();
        let views = pages.values().as_binary_view();
        let bounds = &pages.value_offsets()[element..];
        IndexEntry::read_all(
            parts[0].as_primitive::<UInt64Type>().value(element),
            value_of(parts[2].as_binary(), element),
            (bounds[0] as usize..bounds[1] as usize).map(|page| view_of(views, page)),
        )
    }

    fn shared(&self, element: usize) -> Result<Arc<SharedModels>> {
        let models = self.storage.column(1).as_dictionary::<Int32Type>();
        let key = models.keys().value(element) as usize;
        check!(key < self.shared.len() && models.values().is_valid(key), "it is missing");
        if let Some(shared) = self.shared[key].get() {
            return Ok(Arc::clone(shared));
        }
        let shared = Arc::new(SharedModels::read(
            value_of(models.values().as_binary(), key),
            self.walk_type.value_type(),
        )?);
        if self.kept_bytes.load(Ordering::Relaxed) < KEPT_BYTES
            && self.shared[key].set(Arc::clone(&shared)).is_ok()
        {
            self.kept_bytes.fetch_add(shared.memory_bytes(), Ordering::Relaxed);
        }
        Ok(shared)
    }
}

impl fmt::Debug for WalkColumn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WalkColumn")
            .field("value_type", self.walk_type.value_type())
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}

/// Part of an Arrow buffer, without copying it.
fn share(buffer: &Buffer, start: usize, len: usize) -> Bytes {
    struct BufferOwner(Buffer);

    impl AsRef<[u8]> for BufferOwner {
        fn as_ref(&self) -> &[u8] {
            &self.0
        }
    }
    Bytes::from_owner(BufferOwner(buffer.slice_with_length(start, len)))
}

fn value_of(array: &BinaryArray, row: usize) -> Bytes {
    share(array.values(), array.value_offsets()[row] as usize, array.value_length(row) as usize)
}

/// A page, unless it is NULL or is so short that it would have been in the index.
fn view_of(array: &BinaryViewArray, row: usize) -> Option<Bytes> {
    let view = ByteView::from(array.views()[row]);
    (array.is_valid(row) && view.length > arrow::array::MAX_INLINE_VIEW_LEN).then(|| {
        share(&array.data_buffers()[view.buffer_index as usize], view.offset as usize, view.length as usize)
    })
}
