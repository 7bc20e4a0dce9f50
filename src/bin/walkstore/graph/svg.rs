//! Draws a picture as SVG. The layout crate places the shapes, and they are written here because its own
//! writer fixes the fonts and the sizes of arrowheads.

use layout::core::base::Orientation;
use layout::core::format::{ClipHandle, RenderBackend};
use layout::core::geometry::Point;
use layout::core::style::StyleAttr;
use layout::std_shapes::shapes::{Arrow, Element, ShapeKind};
use layout::topo::layout::VisualGraph;

use super::picture::{NodeKind, Picture, PictureNode};

/// Laying out many more takes minutes, and nobody could read the result.
pub(super) const MOST_STATES: usize = 80;
const NODE_FONT: usize = 14;
const CHAR_WIDTH: f64 = 8.6;
const MARGIN: f64 = 16.0;

pub(super) fn draw(picture: &Picture) -> String {
    let mut graph = VisualGraph::new(Orientation::TopToBottom);
    let mut handles = vec![None; picture.nodes.len()];
    for number in picture.flow_order() {
        handles[number] = Some(graph.add_node(element(&picture.nodes[number])));
    }
    for edge in &picture.edges {
        let mut arrow = Arrow::simple(&edge.label);
        let dashes = if edge.is_step { "" } else { r#" stroke-dasharray="6 4""# };
        arrow.properties = Some(format!(r#"stroke-width="{:.1}"{dashes}"#, picture.width(edge)));
        if let (Some(from), Some(to)) = (handles[edge.from], handles[edge.to]) {
            graph.add_edge(arrow, from, to);
        }
    }
    let mut canvas = Canvas::default();
    if !picture.nodes.is_empty() {
        graph.do_it(false, false, false, &mut canvas);
    }
    canvas.finish(&picture.caption())
}

fn element(node: &PictureNode) -> Element {
    let look = StyleAttr { font_size: NODE_FONT, ..StyleAttr::simple() };
    let size = Point::new(text_width(&node.label) + 24.0, 34.0);
    let mut element = Element::create(ShapeKind::new_box(&node.label), look, Orientation::LeftToRight, size);
    let style = match node.kind {
        NodeKind::State => r#"rx="8""#,
        NodeKind::Null => r#"rx="8" stroke-dasharray="4""#,
        NodeKind::Start => r##"rx="17" fill="#cdeccd""##,
        NodeKind::End => r##"rx="17" fill="#f6d9c4""##,
    };
    element.properties = Some(style.to_owned());
    element
}

/// Characters outside the European scripts are taken to be twice as wide.
fn text_width(text: &str) -> f64 {
    CHAR_WIDTH * text.chars().map(|c| if c < '\u{1100}' { 1.0 } else { 2.0 }).sum::<f64>()
}

#[derive(Default)]
struct Canvas {
    edges: Vec<String>,
    boxes: Vec<String>,
    texts: Vec<String>,
    /// The top left and bottom right corners of what has been drawn.
    bounds: Option<[Point; 2]>,
}

impl Canvas {
    fn cover(&mut self, point: Point) {
        let [low, high] = self.bounds.get_or_insert([point; 2]);
        *low = Point::new(low.x.min(point.x), low.y.min(point.y));
        *high = Point::new(high.x.max(point.x), high.y.max(point.y));
    }

    fn finish(self, caption: &str) -> String {
        let [low, high] = self.bounds.unwrap_or([Point::zero(); 2]);
        let left = low.x - MARGIN;
        let top = low.y - MARGIN;
        let width = (high.x - low.x).max(text_width(caption)) + 2.0 * MARGIN;
        let height = high.y - low.y + 4.0 * MARGIN;
        let [edges, boxes, texts] = [self.edges, self.boxes, self.texts].map(|shapes| shapes.join("\n"));
        format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0}" height="{height:.0}" viewBox="{left:.0} {top:.0} {width:.0} {height:.0}" font-family="monospace" font-size="{NODE_FONT}">
<defs><marker id="head" markerUnits="userSpaceOnUse" markerWidth="14" markerHeight="14" refX="12" refY="7" orient="auto-start-reverse"><path d="M0 0L14 7L0 14z" fill="#44607c"/></marker></defs>
<rect x="{left:.0}" y="{top:.0}" width="{width:.0}" height="{height:.0}" fill="white"/>
<g fill="none" stroke="#8fa8c0">
{edges}
</g>
<g fill="#eef4fa" stroke="#44607c">
{boxes}
</g>
<g text-anchor="middle" fill="#14202c">
{texts}
</g>
<text x="{:.0}" y="{:.0}" fill="#667">{caption}</text>
</svg>
"##,
            low.x,
            high.y + 2.0 * MARGIN,
        )
    }
}

impl RenderBackend for Canvas {
    fn draw_rect(
        &mut self,
        at: Point,
        size: Point,
        _: &StyleAttr,
        style: Option<String>,
        _: Option<ClipHandle>,
    ) {
        self.cover(at);
        self.cover(at.add(size));
        let Point { x, y } = at;
        let Point { x: width, y: height } = size;
        let style = style.unwrap_or_default();
        self.boxes.push(format!(
            r#"<rect x="{x:.0}" y="{y:.0}" width="{width:.0}" height="{height:.0}" {style}/>"#
        ));
    }

    fn draw_text(&mut self, at: Point, text: &str, look: &StyleAttr) {
        let half = Point::new(text_width(text) / 2.0, 8.0);
        self.cover(at.sub(half));
        self.cover(at.add(half));
        let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        let style = if look.font_size == NODE_FONT { r#"xml:space="preserve""# } else { r#"font-size="12""# };
        self.texts.push(format!(r#"<text x="{:.0}" y="{:.0}" {style}>{text}</text>"#, at.x, at.y + 5.0));
    }

    /// The first pair is a point and its control point, and each later pair a control point and its point.
    fn draw_arrow(
        &mut self,
        path: &[(Point, Point)],
        _: bool,
        (head_at_start, _): (bool, bool),
        _: &StyleAttr,
        style: Option<String>,
        _: &str,
    ) {
        let mut commands = String::new();
        for (number, &(a, b)) in path.iter().enumerate() {
            self.cover(a);
            self.cover(b);
            let (before, between) = [("M", "C"), (" ", " "), ("S", " ")][number.min(2)];
            commands += &format!("{before}{:.0} {:.0}{between}{:.0} {:.0}", a.x, a.y, b.x, b.y);
        }
        let end = if head_at_start { "start" } else { "end" };
        let style = style.unwrap_or_default();
        self.edges.push(format!(r#"<path d="{commands}" {style} marker-{end}="url(#head)"/>"#));
    }

    // Boxes and arrows need none of these.
    fn draw_line(&mut self, _: Point, _: Point, _: &StyleAttr, _: Option<String>) {}

    fn draw_circle(&mut self, _: Point, _: Point, _: &StyleAttr, _: Option<String>) {}

    fn create_clip(&mut self, _: Point, _: Point, _: usize) -> ClipHandle {
        0
    }
}
