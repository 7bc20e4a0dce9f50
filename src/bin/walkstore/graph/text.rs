//! Writes a picture in the languages of other drawing tools.

use super::picture::{NodeKind, Picture};

pub(super) fn dot(picture: &Picture) -> String {
    let mut lines = vec![
        "digraph walk {".to_owned(),
        format!("  label=\"{}\";", picture.caption()),
        "  node [shape=box, style=rounded];".to_owned(),
    ];
    for number in picture.flow_order() {
        let node = &picture.nodes[number];
        // Graphviz reads entities and backslashes even in plain labels.
        let label = node.label.replace('&', "&amp;").replace('\\', r"\\").replace('"', "\\\"");
        let mark = |rank, color| {
            format!(
                "  {{ rank={rank}; n{number} [label=\"{label}\", shape=oval, style=filled, fillcolor=\"{color}\"]; }}"
            )
        };
        lines.push(match node.kind {
            NodeKind::State => format!("  n{number} [label=\"{label}\"];"),
            NodeKind::Null => format!("  n{number} [label=\"{label}\", style=\"rounded,dashed\"];"),
            NodeKind::Start => mark("source", "#cdeccd"),
            NodeKind::End => mark("sink", "#f6d9c4"),
        });
    }
    for edge in &picture.edges {
        let from = edge.from;
        let to = edge.to;
        let width = picture.width(edge);
        let style = if edge.is_step { "" } else { ", style=dashed" };
        lines.push(format!("  n{from} -> n{to} [label=\"{}\", penwidth={width:.1}{style}];", edge.label));
    }
    lines.join("\n") + "\n}\n"
}

pub(super) fn mermaid(picture: &Picture) -> String {
    let mut lines = vec!["flowchart TD".to_owned(), format!("  %% {}", picture.caption())];
    for number in picture.flow_order() {
        let node = &picture.nodes[number];
        // Mermaid reads HTML, Markdown and directives in labels, so punctuation is written as entities.
        let plain = |c: char| match c.is_ascii_punctuation() && !matches!(c, '_' | '-' | '.' | ',' | '/') {
            true => format!("#{};", u32::from(c)),
            false => c.to_string(),
        };
        let label = String::from_iter(node.label.chars().map(plain));
        lines.push(match node.kind {
            NodeKind::State | NodeKind::Null => format!("  n{number}(\"{label}\")"),
            NodeKind::Start | NodeKind::End => format!("  n{number}((\"{label}\"))"),
        });
        lines.extend((node.kind == NodeKind::Null).then(|| format!("  style n{number} stroke-dasharray:4")));
    }
    for (number, edge) in picture.edges.iter().enumerate() {
        let arrow = if edge.is_step { "-->" } else { "-.->" };
        lines.push(format!("  n{} {arrow}|\"{}\"| n{}", edge.from, edge.label, edge.to));
        lines.push(format!("  linkStyle {number} stroke-width:{:.1}px", picture.width(edge)));
    }
    lines.join("\n") + "\n"
}
