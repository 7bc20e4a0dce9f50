//! Times the state columns of a folder in walkstore and in Vortex: in memory, on one thread, in one process.
//!
//! `cargo run --release --manifest-path benches/vortex-rs/Cargo.toml -- FOLDER`
//!
//! Vortex is given keys of one or two bytes and returns keys, while walkstore also stores and attaches their labels.
#![allow(dead_code, reason = "it uses a part of the files that it shares")]

#[path = "../../support/manifest.rs"]
mod manifest;
#[path = "../../../src/bin/walkstore/measure.rs"]
mod measure;

use std::hint::black_box;

use arrow::array::{Array, AsArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, UInt16Type};
use measure::{MeasuredColumn, Result, fastest};
use vortex::VortexSessionDefault;
use vortex::array::arrays::PrimitiveArray;
use vortex::array::{ArrayRef, ExecutionCtx, IntoArray, VortexSessionExecute};
use vortex::compressor::BtrBlocksCompressor;
use vortex::dtype::NativePType;
use vortex::session::VortexSession;
use walkstore::{Profile, WriteOptions};

/// Vortex scans in slices of whichever of these lengths is quicker.
const SLICE_ROWS: [usize; 2] = [1 << 13, 1 << 16];

fn main() -> Result<()> {
    let folder = std::env::args().nth(1).ok_or("give a folder that has a MANIFEST.tsv")?;
    let mut all = [("`balanced`", Vec::new()), ("`fast`", Vec::new()), ("Vortex", Vec::new())];
    for entry in manifest::read(folder.as_ref())? {
        let batches = entry.state_column()?;
        let column = MeasuredColumn::new(&batches)?;
        for (profile, (_, rows)) in [Profile::Balanced, Profile::Fast].into_iter().zip(&mut all) {
            let own = column.walk(&WriteOptions::new().with_profile(profile))?;
            let bits = 8.0 * own.bytes as f64 / column.rows() as f64;
            rows.push(vec![bits, own.get_ns, own.take1000_ns / 1e3, own.scan_rows_per_s / 1e9]);
        }
        let keyed =
            DataType::Dictionary(Box::new(DataType::UInt16), Box::new(column.values.data_type().clone()));
        let keyed = cast(&column.values, &keyed)?;
        let keyed = keyed.as_dictionary::<UInt16Type>();
        let keys = Vec::from_iter(keyed.keys().iter().map(|key| key.unwrap_or(keyed.values().len() as u16)));
        all[2].1.push(match keys.iter().map(|&key| u8::try_from(key).ok()).collect::<Option<Vec<_>>>() {
            Some(narrow) => vortex(&narrow, &column)?,
            None => vortex(&keys, &column)?,
        });
    }
    println!("| | Bits a row | `get`, ns | `take` of 1,000, µs | Scan, G rows/s |\n|---|--:|--:|--:|--:|");
    for (name, rows) in all {
        let means = manifest::means(&rows);
        println!("| {name} | {:.2} | {:.0} | {:.1} | {:.2} |", means[0], means[1], means[2], means[3]);
    }
    Ok(())
}

fn vortex<K: NativePType>(keys: &[K], column: &MeasuredColumn<'_>) -> Result<Vec<f64>> {
    let session = VortexSession::default();
    let context = &mut session.create_execution_ctx();
    let plain = PrimitiveArray::from_iter(keys.iter().copied()).into_array();
    let array = BtrBlocksCompressor::from_session(&session).compress(&plain, context)?;
    let decode = |array: ArrayRef, context: &mut ExecutionCtx| array.execute::<PrimitiveArray>(context);

    let mut probe = array.repeated_probe();
    let rows = &column.random_rows;
    let (get, ()) = fastest(|| {
        Ok(rows
            .iter()
            .try_for_each(|&row| probe.execute_scalar(row, context).map(|key| _ = black_box(key)))?)
    })?;

    let takes = column.takes();
    let indices = Vec::from_iter(
        takes.iter().map(|rows| PrimitiveArray::from_iter(rows.iter().map(|&row| row as u32)).into_array()),
    );
    let (take, taken) = fastest(|| {
        indices.iter().map(|rows| Ok(decode(array.take(rows.clone())?, context)?)).collect::<Result<Vec<_>>>()
    })?;

    let mut scan = f64::MAX;
    for step in SLICE_ROWS {
        let slice = |start: usize| array.slice(start..keys.len().min(start + step));
        let mut each = |start| decode(slice(start)?, context).map(|keys| _ = black_box(keys));
        scan = scan.min(fastest(|| Ok((0..keys.len()).step_by(step).try_for_each(&mut each)?))?.0);
    }

    let taken = taken.iter().flat_map(|taken| taken.as_slice::<K>());
    if decode(array.clone(), context)?.as_slice::<K>() != keys
        || !taken.eq(takes.iter().flatten().map(|&row| &keys[row]))
    {
        return Err("Vortex gave other keys than it was given".into());
    }
    let len = keys.len() as f64;
    Ok(vec![
        8.0 * array.nbytes() as f64 / len,
        1e9 * get / rows.len() as f64,
        1e6 * take / takes.len() as f64,
        len / scan / 1e9,
    ])
}
