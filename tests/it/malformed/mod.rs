//! Files and arrays that are malformed, but whose checksums are valid.

#[cfg(feature = "cli")]
mod commands;
mod forge;
mod targets;

use fastrand::Rng;
use walkstore::Reader;

use crate::support::assert_mentions;
use forge::{Item, Role, lay_out, numbers, put_together, seal, take_apart, varint};
use targets::{open_element, storage};

const SAMPLE: &[u8] = include_bytes!("../../format1/phrase-balanced.walk");
const PARQUET: &[u8] = include_bytes!("../../format1/parquet-sample.walk");

#[test]
fn random_changes_never_panic() {
    let mut rng = Rng::with_seed(9);
    for target in targets::all() {
        let seeds = (target.seeds)();
        let mut refused = 0;
        assert!(seeds.len() >= 4 && (target.run)(&seeds[0]), "{}", target.name);
        for _ in 0..100 {
            let mut input = rng.choice(&seeds).unwrap().clone();
            let at = rng.usize(..input.len()) >> rng.u32(..3);
            input[at] = *rng.clone().choice(&[0, 127, 255, input[at] ^ 1 << rng.u32(..8)]).unwrap();
            refused += usize::from(!(target.run)(&input));
        }
        assert!(refused > 10, "{}", target.name);
    }
}

/// Each file in `found/` is an input that made some parser panic. Its name starts with that of its target.
#[test]
fn what_the_fuzzer_found_is_refused() {
    for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/it/malformed/found")).unwrap() {
        let file = file.unwrap();
        let target =
            targets::all().find(|target| file.file_name().to_string_lossy().starts_with(target.name));
        assert!(!(target.unwrap().run)(&std::fs::read(file.path()).unwrap()), "{file:?}");
    }
}

#[test]
fn every_extreme_number_in_a_footer_is_refused() {
    let items = take_apart(SAMPLE);
    Reader::from_bytes(put_together(&items)).unwrap().verify().unwrap();
    for position in 0..items.len() {
        for extreme in [1 << 31, 1 << 32, 1 << 48, 1 << 63, u64::MAX] {
            let mut items = items.clone();
            match &mut items[position] {
                Item::Number(number) | Item::Chunk([number, ..], _) => *number = extreme,
                _ => continue,
            }
            assert!(Reader::from_bytes(put_together(&items)).is_err(), "{extreme} as item {position}");
        }
    }
}

/// A bit string, from fields of a value and a width.
fn bits(fields: impl IntoIterator<Item = (u64, u32)>) -> Vec<u8> {
    let bits: Vec<u8> = fields
        .into_iter()
        .flat_map(|(value, width)| (0..width).map(move |bit| (value >> bit & 1) as u8))
        .collect();
    bits.chunks(8).map(|byte| byte.iter().rfold(0, |byte, bit| byte << 1 | bit)).collect()
}

fn gamma(value: u64) -> (u64, u32) {
    let zeros = (value + 1).ilog2();
    (((value + 1 - (1 << zeros)) << 1 | 1) << zeros, 2 * zeros + 1)
}

/// The sample with the first page of a role changed.
fn with_page(file: &[u8], role: Role, change: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut items = take_apart(file);
    let page = items.iter_mut().find_map(|item| match item {
        Item::Page(own, bytes) if *own == role => Some(bytes),
        _ => None,
    });
    change(page.unwrap());
    put_together(&items)
}

fn replace(bytes: &mut Vec<u8>, old: &[u8], new: &[u8]) {
    let at = bytes.windows(old.len()).position(|window| window == old).unwrap();
    bytes.splice(at..at + old.len(), new.iter().copied());
}

/// A file in which every row of a long chunk is an exception, in a few bytes.
fn many_exceptions() -> Vec<Item> {
    const ROWS: u64 = 1 << 22;
    let compressor = pco::wrapped::FileCompressor::default();
    let mut chunk = compressor.chunk_compressor(&[0i64; 9], &Default::default()).unwrap();
    let bins = chunk.write_meta(compressor.write_header(Vec::new()).unwrap()).unwrap();
    let words = [bins, chunk.write_page(0, Vec::new()).unwrap()]
        .map(|part| [varint(part.len() as u64), part].concat());
    let zeros = |count| [varint(count), words.concat()].concat();
    let labels = Item::Page(Role::Labels, b"\0\x01\0a\xff".to_vec());
    vec![
        // Two columns of strings. The first is a walk of one state, in the counted code.
        numbers(&[ROWS, 0, 2, 1, b'p'.into(), 24, 1, b'd'.into(), 24, 0, 0, 0, 1, 1]),
        labels.clone(),
        numbers(&[1, 1]),
        Item::Page(Role::Model, vec![5]),
        numbers(&[1, ROWS, 0]),
        Item::Chunk([0; 3], Vec::new()),
        numbers(&[0, 0, 4, 1]),
        labels,
        numbers(&[0]),
        Item::Page(Role::Values, zeros(1)),
        numbers(&[1, 1]),
        Item::Page(Role::Values, zeros(ROWS).repeat(2)),
        numbers(&[0, 0]),
    ]
}

/// Files that would take a trusting reader gigabytes, each with a part of the error that it must give.
fn bombs() -> Vec<(Vec<u8>, &'static str)> {
    let zeros = [varint(1 << 26), zstd::encode_all(&vec![0; 1 << 26][..], 1).unwrap()].concat();
    // Eight states with every edge, and then in each generation every join there is. Full sets take no bits.
    let joins = |edges: u64, followers: u64| {
        [gamma(edges)].into_iter().chain(std::iter::repeat_n(gamma(followers - 1), edges as usize))
    };
    let steps = [gamma(7), gamma(0)].into_iter().chain([gamma(8); 8]).chain([gamma(3)]);
    let phrases = bits(steps.chain(joins(72, 8)).chain(joins(648, 72)).chain(joins(47_304, 5256)));
    let most = [0xff, 0xff, 0xff, 0xff, 0x07];
    vec![
        (seal(&lay_out(&take_apart(SAMPLE)).0, &zeros), "footer"),
        (with_page(SAMPLE, Role::Labels, |page| *page = zeros), "labels"),
        (with_page(SAMPLE, Role::Model, |page| *page = phrases), "edges"),
        (with_page(SAMPLE, Role::Tally, |page| *page = varint(u64::MAX).repeat(9)), "counts"),
        (put_together(&many_exceptions()), "exceptions"),
        // The list of row groups, that of pages, and a page's size once it is decompressed.
        (
            with_page(PARQUET, Role::ParquetIndex, |page| {
                replace(page, b"\x19\x1c\x19\x1c\x26", &[b"\x19\xfc", &most[..], b"\x19\x1c\x26"].concat());
                let at = page.len() - 8;
                let len = u32::from_le_bytes(*page[at..].first_chunk().unwrap()) + most.len() as u32;
                page[at..at + 4].copy_from_slice(&len.to_le_bytes());
            }),
            "Parquet index",
        ),
        (
            with_page(PARQUET, Role::ParquetIndex, |page| {
                let at = page.windows(3).position(|window| window == b"\x19\x1c\x16").unwrap();
                page[at + 1..at + 7].copy_from_slice(&[&[0xfc], &most[..]].concat());
            }),
            "Parquet index",
        ),
        (
            with_page(PARQUET, Role::ParquetData, |page| {
                page[7..13].copy_from_slice(&[0xfe, 0xff, 0xff, 0xff, 0x0f, 0]);
            }),
            "Parquet row group 0",
        ),
    ]
}

#[cfg(all(unix, feature = "cli"))]
#[test]
fn huge_claims_are_refused_in_little_memory() {
    let shell = crate::cli::Shell::new();
    for (file, place) in bombs() {
        shell.write("t.walk", file);
        shell.fails_cheaply("verify t.walk", &["t.walk", place]);
    }
}

#[cfg(feature = "cli")]
#[test]
fn a_panic_in_another_crate_is_one_line_of_error() {
    let shell = crate::cli::Shell::new();
    shell.write("t.walk", targets::footer(include_bytes!("found/footer-convert")).unwrap());
    shell.fails("verify t.walk", &["t.walk", "schema is malformed"]);
}

#[test]
fn huge_claims_are_corrupt() {
    for (file, place) in bombs() {
        let error = Reader::from_bytes(file).and_then(|file| file.verify()).unwrap_err();
        assert_eq!(error.kind(), walkstore::ErrorKind::Corrupt, "{place}: {error}");
    }
}

/// The `model` of a walk over the one label `a`, with this phrase model so many times.
fn shared(model: &[u8], copies: usize) -> Vec<u8> {
    let one = [&[0, model.len() as u8], model].concat();
    [b"\x04Utf8\x05\x00\x01\x00a\xff".to_vec(), varint(copies as u64), one.repeat(copies)].concat()
}

/// One state with no edge of its own, so that every row goes round by the escape and the hub, on no bits at all.
fn only_escapes() -> Vec<u8> {
    bits([gamma(0), gamma(0), gamma(0), gamma(0), gamma(0), (0, 3)])
}

/// A chunk of one block, whose milestone page is empty.
fn one_block(rows: u64) -> Vec<u8> {
    [varint(rows), vec![0; 6], vec![34], bits([(rows - 1, 13), (0, 21)])].concat()
}

#[test]
fn a_cycle_of_escapes_still_gives_rows() {
    let walk =
        open_element(&storage(5000, &shared(&only_escapes(), 1), &one_block(5000), &[])).unwrap().unwrap();
    assert_eq!(walk.get(4999), Some("a".into()));
    assert_eq!(walk.iter().filter(|&label| label == "a".into()).count(), 5000);
}

#[test]
fn an_array_of_many_tiny_models_is_refused() {
    let error = open_element(&storage(9, &shared(&only_escapes(), 5000), &one_block(9), &[])).unwrap_err();
    assert_mentions(error, &["walk 0", "memory"]);
}
