//! Measures the codes on random walks over known graphs, and prints Markdown tables.
//!
//! `cargo bench --no-default-features --bench codes -- all`, or some of `lengths`, `arities`, `parquet`, `codes`.

#[expect(dead_code, reason = "only some of its figures are shown here")]
#[path = "../src/bin/walkstore/measure.rs"]
mod measure;

use std::hint::black_box;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt8Array};
use arrow::datatypes::DataType;
use fastrand::Rng;
use measure::{MeasuredColumn, Result, fastest};
use walkstore::{Code, WalkArray, WalkArrayBuilder, WriteOptions};

/// The successors of each state.
type Graph = Vec<Vec<u8>>;

/// A directed graph in which every state has `degree` successors and as many predecessors.
fn regular(states: u8, degree: usize) -> Graph {
    let mut rng = Rng::with_seed(1);
    let mut graph = vec![Vec::new(); states.into()];
    let mut targets = Vec::from_iter(0..states);
    while graph[0].len() < degree {
        rng.shuffle(&mut targets);
        if graph.iter().zip(&targets).all(|(known, target)| !known.contains(target)) {
            graph.iter_mut().zip(&targets).for_each(|(known, &target)| known.push(target));
        }
    }
    graph
}

/// A clique of four states with a cycle of twelve through one of them. Most walks stay in the clique, but
/// a random walk spends much of its time on the cycle, where it has no choice.
fn lollipop() -> Graph {
    let successors = |state| match state {
        0 => vec![1, 2, 3, 4],
        1..4 => vec![0, 1, 2, 3],
        _ => vec![(state + 1) % 16],
    };
    (0..16).map(successors).collect()
}

fn random_walk(graph: &Graph, rows: usize) -> UInt8Array {
    let mut rng = Rng::with_seed(2);
    let mut state = 0;
    UInt8Array::from_iter_values((0..rows).map(|_| {
        state = graph[usize::from(state)][rng.usize(..graph[usize::from(state)].len())];
        state
    }))
}

fn build(builder: WalkArrayBuilder, walk: &UInt8Array) -> Result<WalkArray> {
    let mut builder = builder.with_code(Code::Counted);
    builder.append(walk)?;
    Ok(builder.finish()?)
}

fn get_ns(array: &WalkArray, walk: &UInt8Array) -> Result<f64> {
    let mut rng = Rng::with_seed(3);
    let rows: Vec<usize> = (0..100_000).map(|_| rng.usize(..walk.len())).collect();
    if rows.iter().any(|&row| array.get(row) != Some(walk.value(row).into())) {
        return Err("a lookup is wrong".into());
    }
    let (seconds, ()) = fastest(|| {
        rows.iter().for_each(|&row| _ = black_box(array.get(row)));
        Ok(())
    })?;
    Ok(1e9 * seconds / rows.len() as f64)
}

fn lengths() -> Result<()> {
    println!("| rows | get, ns: 64 states, 3-regular | get, ns: lollipop |\n|--:|--:|--:|");
    for rows in (4..=8).map(|power| 10_usize.pow(power)) {
        let [regular, lollipop] = [regular(64, 3), lollipop()].map(|graph| {
            let walk = random_walk(&graph, rows);
            get_ns(&build(WalkArrayBuilder::new(&DataType::UInt8)?, &walk)?, &walk)
        });
        println!("| {rows} | {:.0} | {:.0} |", regular?, lollipop?);
    }
    Ok(())
}

fn arities() -> Result<()> {
    let walk = random_walk(&vec![vec![0, 1], vec![0, 1, 2], vec![0]], 2_000_000);
    println!("| arity, on 3 states | table budget, bytes | get, ns |\n|--:|--:|--:|");
    for arity in 2..=8 {
        let budget = 3_usize.pow(arity + 1) * (40 + 24 * arity as usize);
        let array = build(WalkArrayBuilder::new(&DataType::UInt8)?.with_table_budget(budget), &walk)?;
        println!("| {arity} | {budget} | {:.0} |", get_ns(&array, &walk)?);
    }
    Ok(())
}

fn compare(name: &str, graph: &Graph, rows: usize, codes: &[Code]) -> Result<()> {
    let batches = [RecordBatch::try_from_iter([("state", Arc::new(random_walk(graph, rows)) as ArrayRef)])?];
    let column = MeasuredColumn::new(&batches)?;
    let parquet = column.parquet()?;
    println!("| {name} | bits/row | get, ns | get, × faster | scan, × faster |\n|---|--:|--:|--:|--:|");
    let walks = codes.iter().map(|&code| (code.name(), column.walk(&WriteOptions::new().with_code(code))));
    for (name, figures) in walks.chain([("Parquet", Ok(parquet))]) {
        let figures = figures?;
        println!(
            "| {name} | {:.4} | {:.0} | {:.0} | {:.2} |",
            8.0 * figures.bytes as f64 / rows as f64,
            figures.get_ns,
            parquet.get_ns / figures.get_ns,
            figures.scan_rows_per_s / parquet.scan_rows_per_s,
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    let sections: [(&str, &dyn Fn() -> Result<()>); 4] = [
        ("lengths", &lengths),
        ("arities", &arities),
        ("parquet", &|| {
            compare("64 states, 3-regular", &regular(64, 3), 2_000_000, &[Code::Counted, Code::Phrase])
        }),
        ("codes", &|| {
            compare(
                "lollipop",
                &lollipop(),
                500_000,
                &[Code::Phrase, Code::Regular, Code::Counted, Code::Pointwise],
            )
        }),
    ];
    for (name, section) in sections {
        if std::env::args().any(|argument| argument == name || argument == "all") {
            section()?;
            println!();
        }
    }
    Ok(())
}
