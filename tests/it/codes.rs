//! Choosing a code, giving a graph, and reading while building.

use std::sync::Arc;

use arrow::array::{ArrayRef, UInt16Array};
use arrow::datatypes::DataType;
use fastrand::Rng;
use walkstore::{Code, ErrorKind, Label, Profile, Reader, StreamWriter, WalkArrayBuilder, WriteOptions};

use crate::support::{CHUNK_ROWS, assert_mentions, batch, pack, read_all, strings, walk};

fn random_walk(rows: usize, successors: impl Fn(u16) -> Vec<u16>) -> ArrayRef {
    let mut rng = Rng::with_seed(1);
    let mut state = 0;
    Arc::new(UInt16Array::from_iter_values((0..rows).map(|_| {
        state = rng.choice(successors(state)).unwrap();
        state
    })))
}

/// The file of one column, which must read back equal.
fn stored(values: &ArrayRef, options: WriteOptions) -> Reader {
    let table = [batch([("state", values.clone())])];
    let file = Reader::from_bytes(pack(&table, &options.with_columns(["state"]))).unwrap();
    assert_eq!(read_all(&file), table[0]);
    file
}

#[test]
fn auto_counts_even_steps_and_learns_skewed_ones() {
    let codes = |values| stored(&values, WriteOptions::new()).columns()[0].walk.clone().unwrap().codes;
    assert_eq!(codes(random_walk(60_000, |_| vec![0, 1, 2, 3])), [Code::Counted]);
    assert_eq!(
        codes(random_walk(60_000, |state| (1..4).map(|step| (state + step) % 5).collect())),
        [Code::Counted]
    );
    assert_eq!(codes(strings(&walk(&mut Rng::with_seed(1), 9, 60_000))), [Code::Phrase]);
}

#[test]
fn balanced_buys_the_quick_code_only_with_what_other_columns_afford() {
    let mut rng = Rng::with_seed(1);
    let rows = 40_000;
    let states = [(); 6].map(|()| strings(&walk(&mut rng, 9, rows)));
    let names = ["a", "b", "c", "d", "e", "f"];
    let mut quick_counts = Vec::new();
    for noise_bits in [0, 16, 63] {
        let noise =
            arrow::array::UInt64Array::from_iter_values((0..rows).map(|_| rng.u64(..1 << noise_bits)));
        let columns = names.into_iter().zip(states.clone()).chain([("noise", Arc::new(noise) as ArrayRef)]);
        let table = [arrow::array::RecordBatch::try_from_iter(columns).unwrap()];
        let file =
            |options: WriteOptions| Reader::from_bytes(pack(&table, &options.with_columns(names))).unwrap();
        let quick = |file: &Reader| {
            file.columns()[..6]
                .iter()
                .filter(|column| column.walk.as_ref().unwrap().codes == [Code::Regular])
                .count()
        };
        let [balanced, small, fast] = [Profile::Balanced, Profile::Small, Profile::Fast]
            .map(|each| file(WriteOptions::new().with_profile(each)));
        let least = file(WriteOptions::new().with_code(Code::Phrase)).bytes();
        assert_eq!(read_all(&balanced), table[0]);
        assert!(balanced.bytes() as f64 <= 1.03 * least as f64, "{} bytes against {least}", balanced.bytes());
        assert_eq!([quick(&small), quick(&fast)], [0, 6]);
        quick_counts.push(quick(&balanced));
    }
    assert!(quick_counts[0] == 0 && quick_counts.is_sorted() && quick_counts[2] >= 3, "{quick_counts:?}");
}

#[test]
fn pointwise_beats_counted_where_a_random_walk_is_not_a_typical_walk() {
    let values = random_walk(20_000, |state| match state {
        0 => vec![1, 2, 3, 4],
        1..4 => vec![0, 1, 2, 3],
        _ => vec![(state + 1) % 16],
    });
    let [pointwise, counted] = [Code::Pointwise, Code::Counted]
        .map(|code| stored(&values, WriteOptions::new().with_code(code)).bytes());
    assert!(pointwise < counted * 4 / 5, "{pointwise} bytes against {counted}");
}

#[test]
fn a_code_past_its_budget_says_so_and_auto_passes_over_it() {
    let values = random_walk(30_000, |state| (1..4).map(|step| (state * 7 + step) % 2000).collect());
    for code in [Code::Counted, Code::Pointwise] {
        let table = batch([("state", values.clone())]);
        let options = WriteOptions::new().with_code(code);
        let mut writer =
            StreamWriter::new(Vec::new(), table.schema(), &options.with_columns(["state"])).unwrap();
        let error = writer.write(&table).and_then(|()| writer.finish()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Limit);
        assert_mentions(error, &["\"state\"", code.name()]);
    }
    assert_eq!(stored(&values, WriteOptions::new()).columns()[0].walk.clone().unwrap().codes, [Code::Phrase]);
}

#[test]
fn a_step_off_the_given_graph_is_named_and_the_builder_goes_on() {
    for code in crate::support::CODES {
        let builder = WalkArrayBuilder::new(&DataType::Utf8).unwrap().with_code(code);
        let mut builder = builder.with_graph([("off", "on"), ("on", "off"), ("on", "on")]).unwrap();
        builder.push("off").unwrap();
        assert_mentions(builder.push("off").unwrap_err(), &["row 1", r#"from "off" to "off""#]);
        assert_mentions(builder.push("new").unwrap_err(), &["row 1", r#"from "off" to "new""#]);
        builder.push("on").unwrap();
        assert_eq!(Vec::from_iter(&builder.finish().unwrap()), [Label::Str("off"), Label::Str("on")]);
    }
}

#[test]
fn rows_read_back_between_pushes_as_the_tail_is_sealed_and_new_states_come() {
    const TAIL_ROWS: usize = 16 * CHUNK_ROWS;
    let value = |row: usize| (row % if row < TAIL_ROWS + 10 { 3 } else { 5 }) as u16;
    let first = UInt16Array::from_iter_values((0..TAIL_ROWS - 50).map(value));
    for code in [Code::Phrase, Code::Counted] {
        let builder = WalkArrayBuilder::new(&DataType::UInt16).unwrap();
        let mut builder = builder.with_code(code).with_profile(Profile::Fast);
        builder.append(&first).unwrap();
        for row in first.len()..TAIL_ROWS + 50 {
            builder.push(value(row)).unwrap();
            [row, row - 40, row / 3]
                .iter()
                .for_each(|&row| assert_eq!(builder.get(row), Some(value(row).into())));
            assert_eq!(builder.get(row + 1), None);
        }
        assert_eq!(builder.finish().unwrap().get(TAIL_ROWS + 44), Some(value(TAIL_ROWS + 44).into()));
    }
}

#[test]
fn profiles_order_the_sizes_and_threads_change_no_byte() {
    let values = strings(&walk(&mut Rng::with_seed(2), 30, 40_000));
    let sizes = [Profile::Small, Profile::Balanced, Profile::Fast]
        .map(|profile| stored(&values, WriteOptions::new().with_profile(profile)).bytes());
    assert!(sizes.is_sorted_by(|a, b| a < b), "{sizes:?}");

    let [a, b] = [3, 4].map(|seed| strings(&walk(&mut Rng::with_seed(seed), 7, CHUNK_ROWS + 999)));
    let table = [batch([("a", a), ("b", b)])];
    let [one, four] = [1, 4].map(|threads| pack(&table, &WriteOptions::new().with_threads(threads)));
    assert!(one == four);
}
