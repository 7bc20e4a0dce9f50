//! Writes a picture in the languages of other drawing tools.

use super::picture::Picture;
use crate::terminal::count;

pub(super) fn dot(picture: &Picture) -> String {
    let mut lines = vec![
        "digraph walk {".to_owned(),
        format!("  label=\"{}\";", picture.caption()),
        "  node [shape=box, style=rounded];".to_owned(),
    ];
    for (number, node) in picture.nodes.iter().enumerate() {
        // Graphviz reads entities and backslashes even in plain labels.
        let label = node.label.replace('&', "&amp;").replace('\\', r"\\").replace('"', "\\\"");
        let style = if node.is_null { ", style=\"rounded,dashed\"" } else { "" };
        lines.push(format!("  n{number} [label=\"{label}\"{style}];"));
    }
    for edge in &picture.edges {
        let (from, to, width) = (edge.from, edge.to, picture.width(edge));
        lines.push(format!("  n{from} -> n{to} [label=\"{}\", penwidth={width:.1}];", count(edge.count)));
    }
    lines.join("\n") + "\n}\n"
}

pub(super) fn mermaid(picture: &Picture) -> String {
    let mut lines = vec!["flowchart TD".to_owned(), format!("  %% {}", picture.caption())];
    for (number, node) in picture.nodes.iter().enumerate() {
        // Mermaid reads HTML, Markdown and directives in labels, so punctuation is written as entities.
        let plain = |c: char| match c.is_ascii_punctuation() && !matches!(c, '_' | '-' | '.' | ',' | '/') {
            true => format!("#{};", u32::from(c)),
            false => c.to_string(),
        };
        lines.push(format!("  n{number}(\"{}\")", node.label.chars().map(plain).collect::<String>()));
        lines.extend(node.is_null.then(|| format!("  style n{number} stroke-dasharray:4")));
    }
    for (number, edge) in picture.edges.iter().enumerate() {
        lines.push(format!("  n{} -->|\"{}\"| n{}", edge.from, count(edge.count), edge.to));
        lines.push(format!("  linkStyle {number} stroke-width:{:.1}px", picture.width(edge)));
    }
    lines.join("\n") + "\n"
}
