//! What `EXPLAIN` shows of a scan.

use std::fmt;

use datafusion::physical_expr::conjunction_opt;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::DisplayFormatType;

use super::conditions::PhysicalRef;
use super::order::Order;
use super::piece::Piece;
use super::reading::Reading;
use crate::table::folder::names::EXTENSION;

/// Longer lists are cut short.
const MOST_SHOWN: usize = 5;

pub(super) struct ScanDisplay<'a> {
    pub(super) reading: &'a Reading,
    pub(super) partitions: &'a [Vec<Piece>],
    pub(super) limit: Option<usize>,
    pub(super) order: &'a Order,
    pub(super) hints: &'a [PhysicalRef],
}

fn list<T>(items: &[T], show: impl Fn(&T) -> String) -> String {
    let more = (items.len() > MOST_SHOWN).then(|| "...".to_owned());
    format!("[{}]", Vec::from_iter(items.iter().take(MOST_SHOWN).map(show).chain(more)).join(", "))
}

impl ScanDisplay<'_> {
    pub(super) fn write(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let piece = |piece: &Piece| format!("{}:{:?}", piece.file.object.location, piece.rows.span());
        let count = self.partitions.len();
        let groups = list(self.partitions, |pieces| list(pieces, piece));
        let outputs =
            self.reading.projection.iter().map(|output| match output.expr.downcast_ref::<Column>() {
                Some(column) if column.name() == output.alias => output.alias.clone(),
                _ => format!("{} as {}", output.expr, output.alias),
            });
        let all = |exprs: &[PhysicalRef]| conjunction_opt(exprs.iter().cloned()).map(|all| all.to_string());
        let sorted =
            if let Order::Sorted { keys, .. } = self.order { Some(format!("[{keys}]")) } else { None };
        let entries = [
            (
                "file_groups",
                Some(format!("{{{count} group{}: {groups}}}", if count == 1 { "" } else { "s" })),
            ),
            ("projection", Some(format!("[{}]", Vec::from_iter(outputs).join(", ")))),
            ("limit", self.limit.map(|limit| limit.to_string())),
            ("output_ordering", sorted),
            ("file_type", Some(EXTENSION.to_owned())),
            ("predicate", all(&self.reading.filters)),
            ("hints", all(self.hints)),
            ("backwards", self.order.is_backwards().then(|| true.to_string())),
        ];
        let entries = entries.into_iter().filter_map(|(key, value)| Some(format!("{key}={}", value?)));
        f.write_str(&Vec::from_iter(entries).join(if format == DisplayFormatType::TreeRender {
            "\n"
        } else {
            ", "
        }))
    }
}
