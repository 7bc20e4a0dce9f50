//! The stored form of a regular model, which `docs/format.md` specifies. Reading it takes two loads for each phrase.

use bytes::Bytes;

use super::phrases::{MAX_PHRASE_ROWS, MAX_TEXT_ROWS, MAX_WIDTH, PhraseSlot, Phrases};
use crate::code::Key;
use crate::error::{Result, check};
use crate::succinct::{BitReader, BitWriter, bit_width};

/// The bits that store the width, less one.
const WIDTH_BITS: u32 = MAX_WIDTH.ilog2();

/// Writes the shape, the single states of several tables, and the joined phrases in generations, each of which joins
/// only phrases of earlier ones. That order gives the phrases new codes.
pub(super) fn write(phrases: &Phrases) -> Bytes {
    let mut stream = BitWriter::default();
    let states = phrases.states as u32;
    let width = phrases.width;
    stream.write_gamma(states - 1);
    stream.write((width - 1).into(), WIDTH_BITS);
    stream.write_set(&phrases.owners, states);

    let mut generations = Vec::new();
    let mut depths = vec![0; phrases.end()];
    let mut codes = Vec::from_iter(0..phrases.end() as u32);
    let mut filled = Vec::new();
    for table in 0..phrases.tables() {
        let (mut singles, joined): (Vec<_>, Vec<_>) =
            phrases.slots_of(table).partition(|&slot| phrases[slot as usize].rows <= 1);
        if !phrases.is_one_table() {
            singles[1..].sort_unstable_by_key(|&slot| phrases[slot as usize].parts[0]);
            (0..).zip(&singles).for_each(|(code, &slot)| codes[slot as usize] = code);
            stream.write_set(
                &Vec::from_iter(singles[1..].iter().map(|&slot| phrases[slot as usize].parts[0])),
                states,
            );
        }
        filled.push(singles.len() as u32);
        for slot in joined {
            let depth = depth_of(phrases, slot, &mut depths);
            generations.resize(generations.len().max(depth), vec![Vec::new(); phrases.tables()]);
            generations[depth - 1][table].push(slot);
        }
    }

    stream.write_gamma(generations.len() as u32);
    for generation in generations {
        let before = filled.clone();
        for (slots, filled) in generation.into_iter().zip(&mut filled) {
            let parts = |slot: PhraseSlot| phrases[slot as usize].parts;
            let mut joins = Vec::from_iter(
                slots.into_iter().map(|slot| (parts(slot).map(|part| codes[part as usize]), slot)),
            );
            joins.sort_unstable();
            stream.write_gamma(joins.len() as u32);
            let mut last = 0;
            for ([first, second], slot) in joins {
                stream.write_gamma(first - std::mem::replace(&mut last, first));
                stream.write(
                    second.into(),
                    second_bits(before[usize::from(phrases[parts(slot)[0] as usize].next)]),
                );
                codes[slot as usize] = *filled;
                *filled += 1;
            }
        }
    }
    stream.finish().bytes().clone()
}

fn depth_of(phrases: &Phrases, slot: PhraseSlot, depths: &mut [usize]) -> usize {
    let phrase = phrases[slot as usize];
    if phrase.rows > 1 && depths[slot as usize] == 0 {
        depths[slot as usize] =
            1 + depth_of(phrases, phrase.parts[0], depths).max(depth_of(phrases, phrase.parts[1], depths));
    }
    depths[slot as usize]
}

/// The bits of a second part, from a table that has `filled` codes.
fn second_bits(filled: u32) -> u32 {
    bit_width((filled - 1).into())
}

pub(super) fn read(bytes: &[u8], labels: usize) -> Result<Phrases> {
    check!(labels > 0, "its column has no labels");
    let mut stream = BitReader::new(bytes);
    let mut set = Vec::new();
    let states = stream.read_gamma(labels as u32 - 1)? + 1;
    let width = stream.read(WIDTH_BITS) as u32 + 1;
    stream.read_set(states, &mut set)?;
    let mut phrases = Phrases::new(states as usize, width, set.clone())?;
    for table in 0..if phrases.is_one_table() { 0 } else { phrases.tables() } {
        stream.read_set(states, &mut set)?;
        check!(set.len() < 1 << width, "table {table} has more states than codes");
        set.iter().for_each(|&key| _ = phrases.add_single(table, key as Key));
    }
    for _ in 0..stream.read_gamma(MAX_PHRASE_ROWS as u32)? {
        let before = phrases.filled().to_vec();
        for (table, &own) in (0..).zip(&before) {
            let mut first = 0;
            for _ in 0..stream.read_gamma((1 << width) - own)? {
                first += stream.read_gamma(own - 1 - first)?;
                let next = phrases[(table << width | first) as usize].next;
                let theirs = before.get(usize::from(next)).copied().unwrap_or(1);
                let second = stream.read(second_bits(theirs)) as u32;
                let parts = [table << width | first, PhraseSlot::from(next) << width | second];
                check!(
                    second < theirs && phrases.can_join(parts),
                    "it joins what is no phrase, or its phrases pass {MAX_PHRASE_ROWS} rows each or {MAX_TEXT_ROWS} together"
                );
                phrases.join(parts);
            }
        }
    }
    stream.finish().map(|()| phrases)
}
