//! Parses a pattern.

use std::fmt;

use crate::error::{Error, Result};
use crate::log::read::LabelText;

const MAX_DEPTH: usize = 100;
const SIGNS: &str = "()[]{}|*+?.^$\"";

pub(super) enum PatternNode {
    /// One row that has one of these labels, or if it is negated, none of them.
    Row {
        labels: Vec<LabelText>,
        is_negated: bool,
    },
    Start,
    End,
    Sequence(Vec<PatternNode>),
    Choice(Vec<PatternNode>),
    Repeat {
        body: Box<PatternNode>,
        least: usize,
        most: Option<usize>,
        is_greedy: bool,
    },
}

impl PatternNode {
    fn can_be_empty(&self) -> bool {
        match self {
            Self::Row { .. } => false,
            Self::Start | Self::End => true,
            Self::Sequence(parts) => parts.iter().all(Self::can_be_empty),
            Self::Choice(choices) => choices.iter().any(Self::can_be_empty),
            Self::Repeat { least, .. } => *least == 0,
        }
    }
}

pub(super) fn parse(text: &str) -> Result<PatternNode> {
    let mut parser = PatternParser { text, rest: text };
    let node = parser.choice(0)?;
    if parser.peek().is_some() {
        return Err(parser.error("this ) closes no group"));
    }
    if node.can_be_empty() {
        return Err(Error::invalid(format_args!(
            "the pattern {text:?} can match no rows, but must match at least one"
        )));
    }
    Ok(node)
}

#[derive(Clone, Copy)]
struct PatternParser<'a> {
    text: &'a str,
    rest: &'a str,
}

impl PatternParser<'_> {
    fn error(&self, cause: impl fmt::Display) -> Error {
        let place = self.text[..self.text.len() - self.rest.len()].chars().count() + 1;
        let there = match String::from_iter(self.rest.chars().take(20)) {
            there if there.is_empty() => "its end".to_owned(),
            there => format!("{there:?}"),
        };
        Error::invalid(format_args!("the pattern is wrong at character {place}, {there}: {cause}"))
    }

    /// The next character that is not a space.
    fn peek(&mut self) -> Option<char> {
        self.rest = self.rest.trim_start();
        self.rest.chars().next()
    }

    fn take(&mut self, sign: char) -> bool {
        self.peek();
        self.rest.strip_prefix(sign).map(|rest| self.rest = rest).is_some()
    }

    fn choice(&mut self, depth: usize) -> Result<PatternNode> {
        let mut choices = Vec::new();
        while choices.is_empty() || self.take('|') {
            let mut parts = Vec::new();
            while !matches!(self.peek(), None | Some('|' | ')')) {
                parts.push(self.repeat(depth)?);
            }
            choices.push(PatternNode::Sequence(parts));
        }
        Ok(PatternNode::Choice(choices))
    }

    fn repeat(&mut self, depth: usize) -> Result<PatternNode> {
        let body = self.atom(depth)?;
        self.peek();
        let sign = *self;
        let (least, most) = match () {
            () if self.take('*') => (0, None),
            () if self.take('+') => (1, None),
            () if self.take('?') => (0, Some(1)),
            () if self.take('{') => self.counts()?,
            () => return Ok(body),
        };
        if body.can_be_empty() {
            return Err(sign.error("what this repeats can match no rows"));
        }
        if most.is_some_and(|most| most < least) {
            return Err(sign.error("the first count is greater than the second"));
        }
        Ok(PatternNode::Repeat { body: Box::new(body), least, most, is_greedy: !self.take('?') })
    }

    fn counts(&mut self) -> Result<(usize, Option<usize>)> {
        let least = self.count();
        let most = if self.take(',') {
            self.count()
        } else {
            Some(least.ok_or_else(|| self.error("a count must come here"))?)
        };
        if self.take('}') { Ok((least.unwrap_or(0), most)) } else { Err(self.error("} must come here")) }
    }

    fn count(&mut self) -> Option<usize> {
        self.peek();
        let digits;
        (digits, self.rest) =
            self.rest.split_at(self.rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(self.rest.len()));
        (!digits.is_empty()).then(|| digits.parse().unwrap_or(usize::MAX))
    }

    fn atom(&mut self, depth: usize) -> Result<PatternNode> {
        let start = *self;
        match () {
            () if self.take('.') => Ok(PatternNode::Row { labels: Vec::new(), is_negated: true }),
            () if self.take('^') => Ok(PatternNode::Start),
            () if self.take('$') => Ok(PatternNode::End),
            () if self.take('(') => {
                if depth == MAX_DEPTH {
                    return Err(start.error(format_args!("groups nest at most {MAX_DEPTH} deep")));
                }
                let group = self.choice(depth + 1)?;
                if self.take(')') { Ok(group) } else { Err(start.error("this ( is never closed")) }
            }
            () if self.take('[') => {
                let is_negated = self.take('^');
                let mut labels = Vec::new();
                while labels.is_empty() || !self.take(']') {
                    self.peek().ok_or_else(|| start.error("this [ is never closed"))?;
                    labels.push(self.label()?);
                }
                Ok(PatternNode::Row { labels, is_negated })
            }
            () => Ok(PatternNode::Row { labels: vec![self.label()?], is_negated: false }),
        }
    }

    fn label(&mut self) -> Result<LabelText> {
        let start = *self;
        if self.take('"') {
            let mut label = String::new();
            loop {
                let (part, rest) =
                    self.rest.split_once('"').ok_or_else(|| start.error("this quote is never closed"))?;
                label += part;
                // Two quotes stand for one.
                self.rest = rest.strip_prefix('"').unwrap_or(rest);
                if self.rest.len() == rest.len() {
                    return Ok(Some(label));
                }
                label.push('"');
            }
        }
        let word;
        (word, self.rest) = self.rest.split_at(
            self.rest.find(|c: char| c.is_whitespace() || SIGNS.contains(c)).unwrap_or(self.rest.len()),
        );
        // `page.view` would otherwise be three rows, which is never what was meant.
        let joins = self.rest.strip_prefix('.').is_some_and(|after| after.starts_with(char::is_alphanumeric));
        match word {
            "" => Err(start.error("a label must come here")),
            _ if joins => {
                Err(start.error("put a label with a point in double quotes, or spaces around the point"))
            }
            "NULL" => Ok(None),
            word => Ok(Some(word.to_owned())),
        }
    }
}
