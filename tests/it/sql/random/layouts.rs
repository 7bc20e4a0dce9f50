//! Random tables, and the ways to store one.

use std::sync::Arc;

use arrow::array::*;
use arrow::compute::{
    SortColumn, SortOptions, cast, filter_record_batch, lexsort_to_indices, take_record_batch,
};
use arrow::datatypes::{DataType, Int32Type};
use datafusion::datasource::listing::ListingOptions;
use fastrand::Rng;
use walkstore::table::{WalkFormat, WalkTable};
use walkstore::{Code, Reader, Storage, WriteOptions};

use crate::sql::Db;
use crate::support::batch;

const COLUMNS: &str =
    "id BIGINT, k INT, s VARCHAR, c VARCHAR, f DOUBLE, ts TIMESTAMP, d DECIMAL(5, 1), p INT";

/// For each row of a column, which of its values it has, if any.
type Picks = Vec<Option<usize>>;

/// `id` is unique. `s` spells numbers, whose order is not that of its text. `ts` spans days. `p` is never NULL.
pub(super) fn random_table(rng: &mut Rng, layout: Layout, has_odd_floats: bool) -> RecordBatch {
    let few = if rng.u8(..8) == 0 { rng.usize(1..5) } else { rng.usize(20..160) };
    let rows = if layout == EveryStorage { 3000 } else { few };
    let mut ids: Vec<i64> = (0..rows as i64).collect();
    if rng.bool() {
        rng.shuffle(&mut ids);
    }
    let mut columns = [7, 6, 5, 6, 40, 60, 4].map(|choices| -> Picks {
        let nulls = *rng.choice(&[0, 0, 40]).unwrap();
        (0..rows).map(|_| (rng.u8(..) >= nulls).then(|| rng.usize(..choices))).collect()
    });
    if layout == EveryStorage {
        relate(&mut columns, rng);
    }
    let [k, s, c, f, ts, d, p] = columns.map(Vec::into_iter);
    let k: Int32Array = k.map(|k| Some(k? as i32 - 2)).collect();
    let s: StringArray = s.map(|s| Some(["9", "10", "100", "2", "-3", "02"][s?])).collect();
    let c: StringArray = c.map(|c| Some(["a", "B", "", "a_b", "a label that is long"][c?])).collect();
    let floats =
        if has_odd_floats { [-0.0, 0.0, f64::NAN, -1.5, 2.0, 0.5] } else { [3.0, 0.0, 1e9, -1.5, 2.0, 0.5] };
    let f: Float64Array = f.map(|f| Some(floats[f?])).collect();
    let ts: TimestampSecondArray = ts.map(|ts| Some(ts? as i64 * 9000 - 90_000)).collect();
    let d: Decimal128Array = d.map(|d| Some(d? as i128 - 20)).collect();
    let p: Int32Array = p.map(|p| p.unwrap_or(0) as i32 + 8).collect();
    batch([
        ("id", Arc::new(Int64Array::from(ids))),
        ("k", Arc::new(k)),
        ("s", Arc::new(s)),
        ("c", Arc::new(c)),
        ("f", Arc::new(f)),
        ("ts", Arc::new(ts)),
        ("d", Arc::new(d.with_precision_and_scale(5, 1).unwrap())),
        ("p", Arc::new(p)),
    ])
}

/// Makes `k` an entity that fixes `f`, and within which `d` counts and `ts` drifts. `c` nearly determines `s`.
fn relate([k, s, c, f, ts, d, _]: &mut [Picks; 7], rng: &mut Rng) {
    k.sort_by_key(|k| k.unwrap_or(usize::MAX));
    let mut first = 0;
    for row in 0..k.len() {
        first = if k[row] == k[first] { first } else { row };
        f[row] = f[first];
        d[row] = Some(row - first);
        ts[row] = ts[row].map(|ts| 9 * (row - first) + ts);
        s[row] = if rng.u8(..) == 0 { s[row] } else { c[row].map(|c| c + 1) };
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Layout {
    OneFile,
    Sorted,
    Appended,
    AppendedAndSorted,
    /// By `p`, with sorted files, under declared types.
    Partitioned,
    /// Sorted files, some of which hold narrower types.
    Widened,
    /// Sorted files, found by DataFusion's own listing.
    Listed,
    /// One log, which is long enough and regular enough for each storage.
    EveryStorage,
}

use Layout::*;

pub(super) const LAYOUTS: [Layout; 8] =
    [OneFile, Sorted, Appended, AppendedAndSorted, Partitioned, Widened, EveryStorage, Listed];

impl Layout {
    /// Stores a table as `t`, and returns the columns that its files are sorted by.
    pub(super) async fn store(self, db: &Db, table: &RecordBatch, rng: &mut Rng) -> Vec<&'static str> {
        let keys = if self == EveryStorage { write_log(db, table) } else { self.write(db, table, rng) };
        let strings = rng.choice(["view", "dictionary", "stored"]).unwrap();
        db.rows(&format!("SET walk.strings = '{strings}'")).await;
        self.register(db).await;
        keys
    }

    fn write(self, db: &Db, table: &RecordBatch, rng: &mut Rng) -> Vec<&'static str> {
        let mut keys = vec!["id", "k", "s", "c", "f", "ts", "d"];
        rng.shuffle(&mut keys);
        keys.truncate(if matches!(self, OneFile | Appended) { 0 } else { rng.usize(1..=3) });
        let files = if matches!(self, OneFile | Sorted) { 1 } else { rng.usize(2..=5) };
        let mut cuts: Vec<usize> =
            (1..files).map(|_| rng.usize(..=table.num_rows())).chain([0, table.num_rows()]).collect();
        cuts.sort_unstable();
        for (file, cut) in cuts.windows(2).enumerate() {
            let rows = sorted(&table.slice(cut[0], cut[1] - cut[0]), &keys);
            let walks = ["k", "s", "c"].into_iter().filter(|_| rng.bool()).collect::<Vec<_>>();
            let options = WriteOptions::new().with_sorted_by(keys.clone()).with_columns(walks);
            let options = options.with_code(*rng.choice(&[Code::Auto, Code::Phrase]).unwrap());
            match self {
                Partitioned => (8..12)
                    .for_each(|p| db.write(&format!("t/p={p}/{file}.walk"), &[part(&rows, p)], &options)),
                Widened if file > 0 => db.write(&format!("t/{file}.walk"), &[narrowed(&rows)], &options),
                _ => db.write(&format!("t/{file}.walk"), &[rows], &options),
            }
        }
        keys
    }

    async fn register(self, db: &Db) {
        let folder = format!("{}/t/", db.path().display());
        match self {
            Partitioned => {
                db.rows(&format!("CREATE EXTERNAL TABLE t ({COLUMNS}) STORED AS WALK PARTITIONED BY (p) LOCATION '{folder}'")).await;
            }
            Listed => {
                let options = ListingOptions::new(Arc::new(WalkFormat::default()));
                db.ctx.register_listing_table("t", folder, options, None, None).await.unwrap();
            }
            _ => {
                let table = WalkTable::open(&db.ctx.state(), &folder).await.unwrap();
                db.ctx.register_table("t", Arc::new(table)).unwrap();
            }
        }
    }
}

fn write_log(db: &Db, table: &RecordBatch) -> Vec<&'static str> {
    db.write("t/0.walk", std::slice::from_ref(table), &WriteOptions::new().with_entity("k"));
    let columns = Reader::open(db.path().join("t/0.walk")).unwrap().columns();
    for storage in [Storage::Walk, Storage::Dependent, Storage::Runs, Storage::Numbers] {
        assert!(columns.iter().any(|column| column.storages[0].0 == storage), "no {storage:?}: {columns:?}");
    }
    vec!["k"]
}

fn sorted(rows: &RecordBatch, keys: &[&str]) -> RecordBatch {
    let options = Some(SortOptions { descending: false, nulls_first: false });
    let keys: Vec<_> = keys.iter().map(|key| SortColumn { values: rows[*key].clone(), options }).collect();
    if keys.is_empty() {
        rows.clone()
    } else {
        take_record_batch(rows, &lexsort_to_indices(&keys, None).unwrap()).unwrap()
    }
}

/// The rows of one partition, without its column.
fn part(rows: &RecordBatch, p: i32) -> RecordBatch {
    let own = BooleanArray::from_unary(rows["p"].as_primitive::<Int32Type>(), |value| value == p);
    filter_record_batch(rows, &own).unwrap().project(&Vec::from_iter(0..rows.num_columns() - 1)).unwrap()
}

fn narrowed(rows: &RecordBatch) -> RecordBatch {
    let columns = rows.schema_ref().fields().iter().zip(rows.columns()).map(|(field, column)| {
        let data_type = match field.name().as_str() {
            "id" => DataType::Int16,
            "f" => DataType::Float32,
            "d" => DataType::Decimal128(3, 1),
            _ => field.data_type().clone(),
        };
        (field.name(), cast(column, &data_type).unwrap(), true)
    });
    RecordBatch::try_from_iter_with_nullable(columns).unwrap()
}
