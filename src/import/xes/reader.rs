//! Reads the elements of an XES file in turn. It loads no DTD, and knows no entity but XML's own.

use std::io::{Read, Take};

use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use super::value::AttributeKind;
use crate::error::{Error, Result};
use crate::file::limits::{MAX_DEPTH, too_deep};
use crate::import::MAX_ROW_BYTES;
use crate::import::source::{ByteStream, read_ahead};
use crate::import::text::{LineCounter, ValidText};

/// What an attribute belongs to.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum AttributeOwner {
    Trace,
    Event,
    /// It is a default for all traces, or for all events.
    Traces,
    Events,
}

pub(super) enum XesItem<'a> {
    TraceStart,
    TraceEnd,
    EventEnd,
    /// One that is within another has that one's key and a colon before its own. A list is JSON text.
    Attribute {
        owner: AttributeOwner,
        key: &'a str,
        kind: AttributeKind,
        value: &'a str,
    },
}

/// An element that is open.
enum OpenElement {
    Log,
    Owner(AttributeOwner),
    /// An attribute, and the length of the key before it.
    Attribute(usize),
    /// One whose contents are not about any event.
    Ignored,
}

pub(super) struct Elements {
    text: ValidText,
    reader: Reader<Take<ByteStream>>,
    buffer: Vec<u8>,
    open: Vec<OpenElement>,
    has_log: bool,
    key: String,
    value: String,
}

/// An element's start, or else the end of the one that is open.
enum Tag {
    Start(Element),
    End,
    Finished,
}

#[derive(Clone, Copy, Eq, PartialEq)]
enum Element {
    Log,
    Trace,
    Event,
    Global {
        is_of_traces: bool,
    },
    Attribute(AttributeKind),
    List,
    /// It has attributes, but no value.
    Container,
    Other,
}

impl Elements {
    pub(super) fn new(text: &ValidText) -> Result<Self> {
        let mut reader = Reader::from_reader(read_ahead(text.stream()?).take(0));
        reader.config_mut().expand_empty_elements = true;
        reader.config_mut().trim_text(true);
        Ok(Self {
            text: text.clone(),
            reader,
            buffer: Vec::new(),
            open: Vec::new(),
            has_log: false,
            key: String::new(),
            value: String::new(),
        })
    }

    /// The line that it has reached.
    pub(super) fn place(&self) -> String {
        let mut lines = LineCounter::default();
        let bytes = self
            .text
            .stream()
            .into_iter()
            .flat_map(|stream| stream.take(self.reader.buffer_position()).bytes());
        bytes.map_while(|byte| byte.ok()).for_each(|byte| lines.pass(byte));
        format!("line {}", lines.line())
    }

    /// Reads the next tag. Any key goes after `self.key`, and any value replaces `self.value`.
    fn tag(&mut self) -> Result<Tag> {
        loop {
            self.buffer.clear();
            self.reader.get_mut().set_limit(MAX_ROW_BYTES as u64);
            let event = self.reader.read_event_into(&mut self.buffer);
            if self.reader.get_ref().limit() == 0 {
                return Err(Error::limit(format_args!("a tag has at most {} MiB", MAX_ROW_BYTES >> 20)));
            }
            match event.map_err(malformed)? {
                Event::Start(start) => {
                    return element(&start, &mut self.key, &mut self.value).map(Tag::Start);
                }
                Event::End(_) => return Ok(Tag::End),
                Event::Eof if self.open.is_empty() && self.has_log => return Ok(Tag::Finished),
                Event::Eof => return Err(Error::invalid("it ends before its log does")),
                _ => {}
            }
        }
    }

    fn owner(&self) -> Option<AttributeOwner> {
        match self.open.iter().rfind(|open| !matches!(open, OpenElement::Attribute(_)))? {
            OpenElement::Owner(owner) => Some(*owner),
            _ => None,
        }
    }

    pub(super) fn next(&mut self) -> Result<Option<XesItem<'_>>> {
        loop {
            let before = self.key.len();
            let element = match self.tag()? {
                Tag::Finished => return Ok(None),
                Tag::Start(_) if self.open.len() > MAX_DEPTH => return Err(too_deep()),
                Tag::Start(element) => element,
                Tag::End => match self.open.pop() {
                    Some(OpenElement::Owner(AttributeOwner::Trace)) => return Ok(Some(XesItem::TraceEnd)),
                    Some(OpenElement::Owner(AttributeOwner::Event)) => return Ok(Some(XesItem::EventEnd)),
                    Some(OpenElement::Attribute(len)) => {
                        self.key.truncate(len);
                        continue;
                    }
                    _ => continue,
                },
            };
            let open = match (element, self.open.last(), self.owner()) {
                (Element::Log, None, _) => OpenElement::Log,
                (_, None, _) => return Err(Error::invalid("it is XML, but not an XES log")),
                (Element::Trace, Some(OpenElement::Log), _) => OpenElement::Owner(AttributeOwner::Trace),
                (Element::Event, Some(OpenElement::Log | OpenElement::Owner(AttributeOwner::Trace)), _) => {
                    OpenElement::Owner(AttributeOwner::Event)
                }
                (Element::Trace | Element::Event, ..) => {
                    return Err(Error::invalid("a trace or an event is out of place"));
                }
                (Element::Global { is_of_traces }, Some(OpenElement::Log), _) => {
                    OpenElement::Owner(if is_of_traces {
                        AttributeOwner::Traces
                    } else {
                        AttributeOwner::Events
                    })
                }
                (Element::Attribute(kind), _, Some(owner)) => {
                    self.open.push(OpenElement::Attribute(before));
                    return Ok(Some(XesItem::Attribute { owner, key: &self.key, kind, value: &self.value }));
                }
                (Element::List, _, Some(owner)) => {
                    let list = serde_json::Value::from(self.items(self.open.len(), &mut 0)?).to_string();
                    // Its end has been read, so its key has to go elsewhere.
                    self.value = format!("{}{list}", self.key);
                    let (key, value) = self.value.split_at(self.key.len());
                    self.key.truncate(before);
                    return Ok(Some(XesItem::Attribute { owner, key, kind: AttributeKind::Text, value }));
                }
                (Element::Container, _, Some(_)) => OpenElement::Attribute(before),
                (_, _, Some(_)) => return Err(Error::invalid("it has an element that is no XES attribute")),
                _ => OpenElement::Ignored,
            };
            if !matches!(open, OpenElement::Attribute(_)) {
                self.key.truncate(before);
            }
            self.has_log = true;
            self.open.push(open);
            if element == Element::Trace {
                return Ok(Some(XesItem::TraceStart));
            }
        }
    }

    /// The attributes up to the end of the open element, each as an object. They add their bytes to `bytes`.
    fn items(&mut self, depth: usize, bytes: &mut usize) -> Result<Vec<serde_json::Value>> {
        let outer = std::mem::take(&mut self.key);
        let mut items = Vec::new();
        while let Tag::Start(element) = self.tag()? {
            let key = std::mem::take(&mut self.key);
            let value = std::mem::take(&mut self.value);
            *bytes += 256 + key.len() + value.len();
            if depth > MAX_DEPTH || *bytes > MAX_ROW_BYTES {
                return Err(if depth > MAX_DEPTH { too_deep() } else { Error::limit("a list is too long") });
            }
            let children = self.items(depth + 1, bytes)?;
            let mut item = serde_json::json!({ "key": key });
            match element {
                // `<values>` only wraps the items.
                Element::Other => {
                    items.extend(children);
                    continue;
                }
                Element::Attribute(_) => item["value"] = value.into(),
                _ => {}
            }
            if !children.is_empty() {
                item["children"] = children.into();
            }
            items.push(item);
        }
        self.key = outer;
        Ok(items)
    }
}

fn not_utf8(_: std::str::Utf8Error) -> Error {
    Error::invalid("it is not valid UTF-8; mend the line, or name the file's encoding with --encoding")
}

fn malformed(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format_args!("it is not well-formed XML: {cause}"))
}

fn element(start: &BytesStart<'_>, key: &mut String, value: &mut String) -> Result<Element> {
    let mut element = match start.local_name().as_ref() {
        b"string" | b"id" => Element::Attribute(AttributeKind::Text),
        b"date" => Element::Attribute(AttributeKind::Date),
        b"int" => Element::Attribute(AttributeKind::Integer),
        b"float" => Element::Attribute(AttributeKind::Float),
        b"boolean" => Element::Attribute(AttributeKind::Boolean),
        b"list" => Element::List,
        b"container" => Element::Container,
        b"event" => return Ok(Element::Event),
        b"trace" => return Ok(Element::Trace),
        b"log" => return Ok(Element::Log),
        b"global" => Element::Global { is_of_traces: false },
        _ => return Ok(Element::Other),
    };
    value.clear();
    for attribute in start.attributes().with_checks(false) {
        let attribute = attribute.map_err(malformed)?;
        let text = unescape(str::from_utf8(&attribute.value).map_err(not_utf8)?).map_err(malformed)?;
        match (attribute.key.as_ref(), &mut element) {
            (b"key", _) => key.extend([if key.is_empty() { "" } else { ":" }, &text]),
            (b"value", _) => value.push_str(&text),
            (b"scope", Element::Global { is_of_traces }) => *is_of_traces = text == "trace",
            _ => {}
        }
    }
    Ok(element)
}
