//! Turns any bytes into a file or an array with valid checksums, and reads that in every way.
//!
//! The tests and the fuzzer in `fuzz/` share these. A read may fail, but must not panic, hang or take much memory.

use std::sync::{Arc, LazyLock};

use arrow::array::*;
use arrow::datatypes::DataType;
use walkstore::{Code, ColumnInfo, Reader, StreamWriter, WalkArray, WalkColumn, WalkType, WriteOptions};

use super::forge::{Item, Role, lay_out, number, numbers, put_together, seal, take_apart, varint};

/// A file may rightly hold billions of rows in a few bytes, so only this many are read at each end.
pub(crate) const MOST_ROWS: usize = 4000;

pub(crate) struct Target {
    pub(crate) name: &'static str,
    /// Returns whether all of the input was read without an error.
    pub(crate) run: fn(&[u8]) -> bool,
    /// Inputs for which `run` succeeds.
    pub(crate) seeds: fn() -> Vec<Vec<u8>>,
}

const TARGETS: &[Target] = &[
    Target { name: "footer", run: |input| footer(input).is_some_and(read_file), seeds: footers },
    Target { name: "models", run: |input| model(input).is_some_and(|file| read_one(file, 0)), seeds: models },
    Target {
        name: "regular",
        run: |input| regular(input).is_some_and(|file| read_one(file, 0)),
        seeds: regulars,
    },
    Target { name: "pages", run: |input| page(input) == Some(true), seeds: pages },
    Target {
        name: "storages",
        run: |input| storage_item(input).is_some_and(read_file),
        seeds: || [0, 1].map(storage_items).concat(),
    },
    Target { name: "extension", run: |input| element(input).is_some_and(read_element), seeds: elements },
];

/// Every target that the features allow.
pub(crate) fn all() -> impl Iterator<Item = &'static Target> {
    #[cfg(feature = "cli")]
    return TARGETS.iter().chain(super::commands::TARGETS);
    #[cfg(not(feature = "cli"))]
    TARGETS.iter()
}

macro_rules! frozen {
    ($($name:literal),+) => { [$(include_bytes!(concat!("../../format1/", $name, ".walk"))),+] };
}
/// The first few are quick to read whole.
static FILES: [&[u8]; 9] = frozen!(
    "phrase-balanced",
    "described",
    "parquet-sample",
    "phrase-cycles",
    "phrase-fast",
    "labels",
    "counted-designs",
    "counted-steered",
    "pointwise-graphs"
);
const QUICK_FILES: usize = 4;
static SAMPLES: LazyLock<[Vec<Item>; 9]> = LazyLock::new(|| FILES.map(take_apart));

fn read_file(bytes: Vec<u8>) -> bool {
    let Ok(file) = Reader::from_bytes(bytes) else { return false };
    let is_verified = file.rows() > MOST_ROWS || file.verify().is_ok();
    file.columns().iter().fold(is_verified, |whole, column| whole & read_column(&file, column))
}

fn read_one(bytes: Vec<u8>, column: usize) -> bool {
    Reader::from_bytes(bytes).is_ok_and(|file| read_column(&file, &file.columns()[column]))
}

fn read_column(file: &Reader, column: &ColumnInfo) -> bool {
    if !column.parquet {
        return file.column(&column.name).is_ok_and(|walk| read_walk(&walk));
    }
    let scan = file.scan().with_columns([&column.name]);
    let is_scanned = scan.is_ok_and(|scan| scan.with_rows(0..MOST_ROWS).take(8).all(|batch| batch.is_ok()));
    is_scanned & file.take(&column.name, &some_rows(file.rows())).is_ok()
}

/// Enough rows for the vector kernels.
fn some_rows(rows: usize) -> Vec<usize> {
    (0..rows.min(9)).map(|pick| pick * (rows - 1) / 8).collect()
}

fn read_walk(walk: &WalkArray) -> bool {
    let rows = some_rows(walk.len());
    let most = walk.len().min(MOST_ROWS);
    assert!(rows.iter().all(|&row| walk.get(row).is_some()));
    let decoded =
        [walk.take(&rows), walk.decode_dictionary(..most), walk.decode_dictionary(walk.len() - most / 3..)];
    decoded
        .into_iter()
        .all(|array| array.is_ok_and(|array| array.to_data().validate_full().map(|()| true).unwrap()))
}

/// A sample's number, and then a footer for its pages.
pub(crate) fn footer(input: &[u8]) -> Option<Vec<u8>> {
    static BODIES: LazyLock<Vec<Vec<u8>>> =
        LazyLock::new(|| SAMPLES[..QUICK_FILES].iter().map(|items| lay_out(items).0).collect());
    let (&sample, footer) = input.split_first()?;
    Some(seal(BODIES.get(usize::from(sample))?, footer))
}

fn footers() -> Vec<Vec<u8>> {
    (0..)
        .zip(&SAMPLES[..QUICK_FILES])
        .map(|(sample, items)| [vec![sample], lay_out(items).1].concat())
        .collect()
}

/// A chunk's pages of these lengths in bits, from `bytes` over and over.
fn chunk(bits: [u64; 2], bytes: &[u8]) -> Option<Item> {
    let len = bits.iter().all(|&bits| bits < 1 << 20).then(|| bits[0].div_ceil(8) + bits[1].div_ceil(8))?;
    let bytes = bytes.iter().chain(&[0]).copied().cycle().take(len as usize);
    Some(Item::Chunk([bits[0], bits[1], 0], bytes.collect()))
}

/// A code, the states, the rows and three lengths, and then a model and one chunk's pages. It makes one column.
fn model(mut input: &[u8]) -> Option<Vec<u8>> {
    let [code, states, rows, model_len, milestone_bits, block_bits] = [(); 6].map(|()| number(&mut input));
    let model = input.split_off(..model_len? as usize)?;
    let states = states?.min(1 << 16);
    let planes = [0, 8].into_iter().flat_map(|shift| (0..states).map(move |label| (label >> shift) as u8));
    let labels = [vec![0], varint(states), vec![0], planes.collect()].concat();
    Some(put_together(&[
        // The short schema of a UInt16 column named c, no sort order, no log, nothing replaced, and a walk part.
        numbers(&[rows?, 0, 1, 1, b'c'.into(), 12, 0, 0, 0, 1, states]),
        Item::Page(Role::Labels, labels),
        numbers(&[1, code?]),
        Item::Page(Role::Model, model.to_vec()),
        numbers(&[1, rows?, 0]),
        chunk([milestone_bits?, block_bits?], input)?,
        numbers(&[0, 0]),
    ]))
}

fn models_in(items: &[Item]) -> Vec<Vec<u8>> {
    use Item::*;
    let seed = |items: &[Item]| match items {
        [
            Number(states),
            _,
            _,
            Number(code),
            Page(Role::Model, model),
            _,
            Number(rows),
            _,
            Chunk(bits, pages),
        ] => {
            let numbers = [*code, *states, *rows, model.len() as u64, bits[0], bits[1]];
            Some([numbers.into_iter().flat_map(varint).collect(), model.clone(), pages.clone()].concat())
        }
        _ => None,
    };
    items.windows(9).filter_map(seed).collect()
}

fn models() -> Vec<Vec<u8>> {
    SAMPLES.iter().flat_map(|items| models_in(items)).collect()
}

/// An input of [`model`] less its code, which is the regular one.
fn regular(input: &[u8]) -> Option<Vec<u8>> {
    model(&[&[3], input].concat())
}

fn regulars() -> Vec<Vec<u8>> {
    // The frozen models are large, so a short walk gives one that changes reach all of.
    let states: ArrayRef = Arc::new(Int32Array::from_iter_values((0..600).map(|row| row * row / 7 % 5)));
    let table = RecordBatch::try_from_iter([("c", states)]).unwrap();
    let options = WriteOptions::new().with_columns(["c"]).with_code(Code::Regular);
    let mut writer = StreamWriter::new(Vec::new(), table.schema(), &options).unwrap();
    let short = writer.write(&table).and_then(|()| writer.finish()).unwrap();
    let files: [&[u8]; 2] = [include_bytes!("../../format2/regular.walk"), &short];
    let models = files.into_iter().flat_map(|file| models_in(&take_apart(file)));
    models.filter_map(|input| Some(input.strip_prefix(&[3])?.to_vec())).collect()
}

/// The numbers of a sample and of one of its items, and then the bytes to put there. It reads that item's column.
fn page(mut input: &[u8]) -> Option<bool> {
    let sample = number(&mut input)? as usize;
    let position = number(&mut input)? as usize;
    let mut items = SAMPLES.get(sample)?.clone();
    match items.get_mut(position)? {
        Item::Page(_, bytes) => *bytes = input.to_vec(),
        item @ Item::Chunk(..) => *item = chunk([number(&mut input)?, number(&mut input)?], input)?,
        _ => return None,
    }
    let columns = items[..position].iter().filter(|item| matches!(item, Item::Column(_))).count();
    // Only verification reads counts.
    Some(match items[position] {
        Item::Page(Role::Tally, _) => sample < QUICK_FILES && read_file(put_together(&items)),
        _ => read_one(put_together(&items), columns - 1),
    })
}

fn pages() -> Vec<Vec<u8>> {
    let seed = |sample: u64, position: u64, item: &Item| {
        let (bits, bytes) = match item {
            Item::Page(role, bytes) if *role != Role::Model => (&[][..], bytes),
            Item::Chunk(bits, bytes) => (&bits[..2], bytes),
            _ => return None,
        };
        Some([sample, position].iter().chain(bits).copied().flat_map(varint).chain(bytes.clone()).collect())
    };
    let samples = (0..).zip(SAMPLES.iter());
    samples
        .flat_map(|(sample, items)| (0..).zip(items).filter_map(move |(at, item)| seed(sample, at, item)))
        .collect()
}

/// Files that have every storage between them.
static STORAGES: LazyLock<[Vec<Item>; 2]> = LazyLock::new(|| {
    [&include_bytes!("../../format2/storages.walk")[..], include_bytes!("../../format2/words.walk")]
        .map(take_apart)
});

/// The numbers of one of those files and of one of its items, and then the bytes or the number to put there.
pub(crate) fn storage_item(mut input: &[u8]) -> Option<Vec<u8>> {
    let mut items = STORAGES.get(number(&mut input)? as usize)?.clone();
    match items.get_mut(number(&mut input)? as usize)? {
        Item::Page(_, bytes) => *bytes = input.to_vec(),
        Item::Number(own) => *own = number(&mut input)?,
        Item::Column(parts) => *parts = *input.first()?,
        _ => return None,
    }
    Some(put_together(&items))
}

pub(crate) fn storage_items(sample: u8) -> Vec<Vec<u8>> {
    let seed = |(position, item): (u64, &Item)| {
        let bytes = match item {
            Item::Page(Role::Values | Role::Labels | Role::Tally, bytes) => bytes.clone(),
            Item::Number(number) => varint(*number),
            Item::Column(parts) => vec![*parts],
            _ => return None,
        };
        Some([vec![sample], varint(position), bytes].concat())
    };
    (0..).zip(&STORAGES[usize::from(sample)]).filter_map(seed).collect()
}

/// The storage of one walk over strings. The checksums in `index` are filled in as far as it can be parsed.
pub(crate) fn storage(length: u64, shared: &[u8], index: &[u8], apart: &[u8]) -> StructArray {
    let seed = crc32fast::hash(shared);
    let mut pages = ListBuilder::new(BinaryViewBuilder::new());
    let mut at = 0;
    let mut sealed = index.to_vec();
    let mut apart = apart;
    let mut seal_chunk = || {
        let mut rest = &index[at..];
        let mut numbers = vec![number(&mut rest)?, number(&mut rest)?];
        let mut contents = Vec::<u8>::new();
        let checksum = index.len() - rest.len();
        rest.split_off(..4)?;
        for _ in 0..2 {
            numbers.push(number(&mut rest)?);
            let len = numbers[numbers.len() - 1].div_ceil(8) as usize;
            let page = if len <= 64 { &mut rest } else { &mut apart }.split_off(..len)?;
            pages.values().extend((len > 64).then_some(Some(page)));
            contents.extend(page);
        }
        let mut hasher = crc32fast::Hasher::new_with_initial(seed);
        hasher.update(&numbers.into_iter().flat_map(u64::to_le_bytes).chain(contents).collect::<Vec<_>>());
        at = index.len() - rest.len();
        sealed[checksum..][..4].copy_from_slice(&hasher.finalize().to_le_bytes());
        Some(())
    };
    while seal_chunk().is_some() {}
    pages.append(true);
    let models = BinaryArray::from_iter_values([[&seed.to_le_bytes(), shared].concat()]);
    let parts: Vec<ArrayRef> = vec![
        Arc::new(UInt64Array::from(vec![length])),
        Arc::new(DictionaryArray::new(Int32Array::from(vec![0]), Arc::new(models))),
        Arc::new(BinaryArray::from_iter_values([sealed])),
        Arc::new(pages.finish()),
    ];
    let field = WalkType::new(&DataType::Utf8).unwrap().field("w");
    let DataType::Struct(fields) = field.data_type() else { unreachable!("walks are stored as structs") };
    StructArray::new(fields.clone(), parts, None)
}

/// A walk's length and two more lengths, and then its `model`, its `index` and its `pages`.
fn element(mut input: &[u8]) -> Option<StructArray> {
    let [length, shared, index] = [(); 3].map(|()| number(&mut input));
    let shared = input.split_off(..shared? as usize)?;
    let index = input.split_off(..index? as usize)?;
    Some(storage(length?, shared, index, input))
}

pub(crate) fn open_element(storage: &StructArray) -> walkstore::Result<Option<WalkArray>> {
    WalkColumn::try_new(&WalkType::new(&DataType::Utf8)?.field("w"), storage)?.get(0)
}

fn read_element(storage: StructArray) -> bool {
    let Ok(Some(walk)) = open_element(&storage) else { return false };
    // A slice is encoded afresh, from whatever keys the pages gave.
    let slice = walk.slice(walk.len() / 2, walk.len().min(60) / 2).unwrap();
    read_walk(&walk) & WalkColumn::from_walks(&DataType::Utf8, [Some(&slice)]).is_ok()
}

fn elements() -> Vec<Vec<u8>> {
    let files = FILES.map(|file| Reader::from_bytes(file).unwrap());
    let walks = files
        .iter()
        .flat_map(|file| file.columns().into_iter().filter_map(|info| file.column(&info.name).ok()));
    let seed = |walk: WalkArray| {
        let array = WalkColumn::from_walks(&DataType::Utf8, [Some(&walk)]).ok()?.to_array();
        let parts = array.as_struct();
        let shared = &parts["model"].as_any_dictionary().values().as_binary::<i32>().value(0)[4..];
        let index = parts["index"].as_binary::<i32>().value(0);
        let pages = parts["pages"].as_list::<i32>().values().as_binary_view().iter().flatten().flatten();
        let lengths = [walk.len(), shared.len(), index.len()].into_iter().flat_map(|len| varint(len as u64));
        Some(lengths.chain(shared.iter().chain(index).chain(pages).copied()).collect())
    };
    walks.filter_map(seed).collect()
}
