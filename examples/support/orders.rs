//! A made-up log of orders moving through a shop, in which each order's events are together and in time order.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray, TimestampSecondArray};
use fastrand::Rng;

/// What can follow each status, with its chance in 100. An order ends with a status that is not here.
fn next_statuses(status: &str) -> &'static [(&'static str, u8)] {
    match status {
        "created" => &[("paid", 86), ("payment failed", 10), ("cancelled", 4)],
        "payment failed" => &[("paid", 70), ("cancelled", 30)],
        "paid" => &[("packed", 93), ("back-ordered", 7)],
        "back-ordered" => &[("packed", 85), ("refunded", 15)],
        "packed" => &[("shipped", 100)],
        "shipped" => &[("delivered", 91), ("delivery missed", 9)],
        "delivery missed" => &[("delivered", 75), ("delivery missed", 15), ("returned", 10)],
        "delivered" => &[("closed", 94), ("returned", 6)],
        "returned" => &[("refunded", 100)],
        _ => &[],
    }
}

fn step(rng: &mut Rng, status: &str) -> Option<&'static str> {
    let roll = rng.u8(..100);
    let mut sum = 0;
    let chosen = next_statuses(status).iter().find(|(_, chance)| {
        sum += chance;
        roll < sum
    });
    chosen.map(|&(next, _)| next)
}

/// The columns `order_id`, `ts` and `status`, the same on every call.
pub(crate) fn orders(rows: usize) -> RecordBatch {
    const FIRST_ORDER_AT: i64 = 1_767_225_600;
    let mut rng = Rng::with_seed(1);
    let mut ids = Vec::new();
    let mut times = Vec::new();
    let mut statuses = Vec::new();
    let mut id = 1;
    let mut time = FIRST_ORDER_AT;
    let mut status = "created";
    for _ in 0..rows {
        ids.push(id);
        times.push(time);
        statuses.push(status);
        (id, time, status) = match step(&mut rng, status) {
            Some(next) => (id, time + 60 * rng.i64(1..1000), next),
            None => (id + 1, FIRST_ORDER_AT + 60 * id, "created"),
        };
    }
    let columns: [(&str, ArrayRef); 3] = [
        ("order_id", Arc::new(Int64Array::from(ids))),
        ("ts", Arc::new(TimestampSecondArray::from(times))),
        ("status", Arc::new(StringArray::from(statuses))),
    ];
    RecordBatch::try_from_iter(columns).expect("the columns have one length")
}
