//! Splits a line into JSON values, each with its own text.
//!
//! serde_json would round numbers, and refuses the `NaN` and `Infinity` that Python writes. It only reads escapes here.

use std::borrow::Cow;

use crate::error::{Error, Result};
use crate::file::limits::{MAX_DEPTH, too_deep};
use crate::import::text::is_digits;

const ADVICE: &str = "JSON Lines has one whole object on each line";

pub(super) struct JsonValue<'a> {
    /// As it was written.
    pub(super) text: &'a str,
    pub(super) kind: JsonKind<'a>,
}

pub(super) enum JsonKind<'a> {
    Null,
    Boolean,
    Number,
    String(Cow<'a, str>),
    List(Vec<JsonValue<'a>>),
    Object(JsonMembers<'a>),
}

pub(super) type JsonMembers<'a> = Vec<(Cow<'a, str>, JsonValue<'a>)>;

/// The members of the object that a line is.
pub(super) fn parse_line(line: &str) -> Result<JsonMembers<'_>> {
    let mut parser = JsonParser { line, rest: line };
    if line.trim_ascii_start().starts_with('[') {
        return Err(Error::invalid(format_args!("it starts an array; {ADVICE}")));
    }
    match parser.value(0)?.kind {
        _ if !parser.rest.trim_ascii().is_empty() => Err(parser.fault()),
        JsonKind::Object(members) => Ok(members),
        _ => Err(Error::invalid(format_args!("it is not an object; {ADVICE}"))),
    }
}

fn is_number(text: &str) -> bool {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (number, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, "0"));
    let parts = [whole, fraction, exponent.strip_prefix(['+', '-']).unwrap_or(exponent)];
    parts.into_iter().all(is_digits) && (whole == "0" || !whole.starts_with('0'))
        || unsigned == "Infinity"
        || text == "NaN"
}

struct JsonParser<'a> {
    line: &'a str,
    rest: &'a str,
}

impl<'a> JsonParser<'a> {
    fn fault(&self) -> Error {
        let character = self.line[..self.line.len() - self.rest.trim_ascii_start().len()].chars().count() + 1;
        Error::invalid(format_args!("it is not valid JSON at character {character}; {ADVICE}"))
    }

    /// Passes a character if it comes next.
    fn takes(&mut self, mark: char) -> bool {
        self.rest = self.rest.trim_ascii_start();
        self.rest.strip_prefix(mark).inspect(|rest| self.rest = rest).is_some()
    }

    /// The next value, which is within this many lists and objects.
    fn value(&mut self, depth: usize) -> Result<JsonValue<'a>> {
        self.rest = self.rest.trim_ascii_start();
        let start = self.rest;
        let kind = match start.as_bytes().first() {
            Some(b'[' | b'{') if depth > MAX_DEPTH => return Err(too_deep()),
            Some(b'"') => JsonKind::String(self.string()?),
            _ if self.takes('[') => JsonKind::List(self.items(']', |parser| parser.value(depth + 1))?),
            _ if self.takes('{') => JsonKind::Object(self.items('}', |parser| {
                let key = parser.string()?;
                if parser.takes(':') { Ok((key, parser.value(depth + 1)?)) } else { Err(parser.fault()) }
            })?),
            _ => self.word()?,
        };
        Ok(JsonValue { text: &start[..start.len() - self.rest.len()], kind })
    }

    fn items<T>(&mut self, end: char, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.takes(end) {
            if !items.is_empty() && !self.takes(',') {
                return Err(self.fault());
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn word(&mut self) -> Result<JsonKind<'a>> {
        let len = self
            .rest
            .bytes()
            .take_while(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(byte))
            .count();
        let kind = match &self.rest[..len] {
            "null" => JsonKind::Null,
            "true" | "false" => JsonKind::Boolean,
            word if is_number(word) => JsonKind::Number,
            _ => return Err(self.fault()),
        };
        self.rest = &self.rest[len..];
        Ok(kind)
    }

    fn string(&mut self) -> Result<Cow<'a, str>> {
        self.rest = self.rest.trim_ascii_start();
        let inner = self.rest.strip_prefix('"').ok_or_else(|| self.fault())?;
        let plain = inner.bytes().take_while(|&byte| byte >= b' ' && byte != b'"' && byte != b'\\').count();
        if let Some(rest) = inner[plain..].strip_prefix('"') {
            self.rest = rest;
            return Ok(inner[..plain].into());
        }
        let mut strings = serde_json::Deserializer::from_str(self.rest).into_iter::<String>();
        let string = strings.next().and_then(|string| string.ok()).ok_or_else(|| self.fault())?;
        self.rest = &self.rest[strings.byte_offset()..];
        Ok(string.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_accepts_the_lines_that_serde_json_does() {
        let line = r#"{"a": [1, -0.5e+3, true, null, {}], "é\n": {"b": "x\"\u00e9", "c": []}}"#;
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let mut characters = Vec::from_iter(line.chars());
            let at = rng.usize(..characters.len());
            let other = rng.choice(Vec::from_iter(line.chars())).unwrap();
            characters.splice(at..at + rng.usize(..2), rng.bool().then_some(other));
            let changed = String::from_iter(characters);
            let is_valid =
                serde_json::from_str::<serde_json::Value>(&changed).is_ok_and(|value| value.is_object());
            assert_eq!(parse_line(&changed).is_ok(), is_valid, "{changed}");
        }
    }
}
