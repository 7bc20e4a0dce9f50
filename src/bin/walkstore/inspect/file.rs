//! `walkstore inspect` of a file.

use serde_json::{Value, json};
use walkstore::{ColumnInfo, Reader, Storage};

use crate::terminal::{count, escape, table};

pub(super) fn as_json(file: &Reader) -> Value {
    let columns = file.columns().into_iter().zip(file.schema().fields()).map(|(column, field)| {
        let mut entry = json!({
            "name": column.name,
            "type": field.data_type().to_string(),
            "storage": column.storages.last().map(|(storage, _)| storage.name()),
            "depends_on": column.depends_on,
            "bytes": column.bytes,
        });
        match column.walk {
            Some(walk) if column.parquet => entry["walk_rows"] = json!(walk.rows),
            Some(walk) => {
                entry["codes"] = walk.codes.iter().map(|code| code.name()).collect();
                entry["states"] = json!(walk.states);
                entry["chunks"] = json!(walk.chunks);
                entry["label_bytes"] = json!(walk.label_bytes);
                entry["model_bytes"] = json!(walk.model_bytes);
                entry["milestone_bits"] = json!(walk.milestone_bits);
                entry["block_bits"] = json!(walk.block_bits);
                entry["offset_bits"] = json!(walk.offset_bits);
            }
            None => {}
        }
        entry
    });
    json!({
        "rows": file.rows(),
        "bytes": file.bytes(),
        "sorted_by": file.sorted_by(),
        "entity": file.entity(),
        "time": file.time(),
        "entities": file.entities(),
        "columns": columns.collect::<Value>(),
    })
}

fn storage(column: &ColumnInfo) -> String {
    let parts = column.storages.iter().enumerate().map(|(position, &(storage, first_row))| {
        let detail = match (&column.walk, &column.depends_on) {
            (Some(walk), _) if storage == Storage::Walk && !walk.codes.is_empty() => {
                format!(" ({})", Vec::from_iter(walk.codes.iter().map(|code| code.name())).join(", "))
            }
            (_, Some(parent)) if storage == Storage::Dependent => format!(" on {parent}"),
            (_, Some(other)) if storage == Storage::Runs && position == 0 => format!(" of {other}"),
            _ if position > 0 => format!(" from row {}", count(first_row)),
            _ => String::new(),
        };
        format!("{}{detail}", storage.name())
    });
    Vec::from_iter(parts).join(", ")
}

pub(super) fn as_table(file: &Reader) -> String {
    let rows = file.columns().into_iter().zip(file.schema().fields()).map(|(column, field)| {
        let bits_per_row = if file.rows() == 0 {
            String::new()
        } else {
            format!("{:.3}", 8.0 * column.bytes as f64 / file.rows() as f64)
        };
        let mut row = vec![
            column.name.clone(),
            field.data_type().to_string(),
            storage(&column),
            count(column.bytes),
            bits_per_row,
        ];
        let parts = column.walk.map(|walk| {
            [
                walk.states as u64,
                walk.label_bytes,
                walk.model_bytes,
                walk.milestone_bits.div_ceil(8),
                walk.block_bits.div_ceil(8),
            ]
        });
        row.extend(parts.map_or_else(Default::default, |parts| parts.map(count)));
        row
    });
    let header = [
        "column",
        "type",
        "storage",
        "bytes",
        "bits/row",
        "states",
        "label bytes",
        "model bytes",
        "milestone bytes",
        "block bytes",
    ];
    let order = if file.sorted_by().is_empty() {
        String::new()
    } else {
        format!(", sorted by {}", file.sorted_by().join(", "))
    };
    let title = format!("{}: {} rows, {} bytes{order}", file.name(), count(file.rows()), count(file.bytes()));
    let log = file.entity().zip(file.entities()).map_or_else(String::new, |(entity, entities)| {
        let time = file.time().map_or_else(String::new, |time| format!(", time: {}", escape(time)));
        format!("entity: {}{time}, entities: {}\n", escape(entity), count(entities))
    });
    format!("{}\n{log}{}", escape(&title), table(&header, rows, |column| column >= 3))
}
