//! The stored form of a phrase model, which `docs/format.md` specifies.

use std::hint::select_unpredictable;

use super::edges::{EdgeId, Edges, MAX_JOINED_ROWS, MAX_LEARNED_EDGES, MAX_PHRASE_ROWS, UNCODED};
use super::huffman::{Codeword, FilledCodeSpace, MAX_CODE_BITS, canonical, code_lengths};
use crate::code::{Key, MAX_STATES};
use crate::error::{Result, check};
use crate::succinct::{BitReader, BitWriter, PEEK_BITS};

/// Code lengths are stored as symbols: 0 for no code, else 1 + how far below its vertex's longest it is.
const LENGTH_SYMBOLS: usize = MAX_CODE_BITS as usize + 2;
/// The longest code for one of those symbols.
const LENGTH_SYMBOL_BITS: u8 = 7;

/// The edges that can follow `first` in a phrase: those out of the vertex where it ends, but the escape.
fn followers(edges: &Edges, first: EdgeId) -> &[EdgeId] {
    &edges.out().of(edges[first as usize].to)[1..]
}

/// Writes the vertices and the needed edges: the single steps, then the joined edges in generations, each
/// of which joins only edges of earlier ones. Returns them in stored order, with the id that each had.
pub(super) fn write_edges(edges: &Edges, lengths: &[u8], stream: &mut BitWriter) -> (Edges, Vec<EdgeId>) {
    let states = edges.states();
    let hub = edges.hub();
    stream.write_gamma(states as u32 - 1);
    stream.write_gamma(hub - states as u32);
    edges.emits()[states..].iter().for_each(|&state| stream.write_below(state.into(), states as u32));

    let mut stored = Edges::new(states, &edges.emits()[states..]);
    let mut original: Vec<EdgeId> = (0..stored.len() as EdgeId).collect();
    let mut stored_id = original.clone();
    stored_id.resize(edges.len(), 0);
    let mut generations = generations(edges, lengths).into_iter();

    let mut steps = generations.next().unwrap_or_default();
    steps.sort_unstable_by_key(|&id| (edges[id as usize].from, edges[id as usize].to));
    let mut rest = &steps[..];
    for from in 0..hub {
        let (own, later) = rest.split_at(rest.partition_point(|&id| edges[id as usize].from == from));
        stream.write_set(&own.iter().map(|&id| edges[id as usize].to).collect::<Vec<_>>(), hub);
        own.iter().for_each(|&id| stored_id[id as usize] = stored.add_step(from, edges[id as usize].to));
        rest = later;
    }
    original.extend(steps);

    stream.write_gamma(generations.len() as u32);
    for generation in generations {
        let mut joins: Vec<([EdgeId; 2], EdgeId)> = generation
            .into_iter()
            .map(|id| (edges[id as usize].parts.map(|part| stored_id[part as usize]), id))
            .collect();
        joins.sort_unstable();
        let families = || joins.chunk_by(|a, b| a.0[0] == b.0[0]);
        stream.write_set(
            &families().map(|family| family[0].0[0] - hub).collect::<Vec<_>>(),
            stored.len() as u32 - hub,
        );
        for family in families() {
            let options = followers(&stored, family[0].0[0]);
            let ranks: Vec<_> =
                family.iter().map(|(parts, _)| options.partition_point(|&id| id < parts[1]) as u32).collect();
            stream.write_filled_set(&ranks, options.len() as u32);
        }
        for (parts, id) in joins {
            stored_id[id as usize] = stored.join(parts);
            original.push(id);
        }
    }
    (stored, original)
}

/// The learned edges that have a code or are a part of one that has, by the depth of their parts.
fn generations(edges: &Edges, lengths: &[u8]) -> Vec<Vec<EdgeId>> {
    let mut needed: Vec<bool> = lengths.iter().map(|&len| len != UNCODED).collect();
    for (id, edge) in edges.iter().enumerate().rev() {
        if needed[id] && edge.is_joined() {
            edge.parts.iter().for_each(|&part| needed[part as usize] = true);
        }
    }
    let mut depths = vec![0; edges.len()];
    let mut generations = vec![Vec::new()];
    for (id, edge) in edges.iter().enumerate().skip(edges.first_learned()).filter(|&(id, _)| needed[id]) {
        if edge.is_joined() {
            depths[id] = 1 + depths[edge.parts[0] as usize].max(depths[edge.parts[1] as usize]);
        }
        generations.resize(generations.len().max(depths[id] + 1), Vec::new());
        generations[depths[id]].push(id as EdgeId);
    }
    generations
}

/// The model has this many `bytes`, and an edge seldom takes less than one.
pub(super) fn read_edges(stream: &mut BitReader<'_>, labels: usize, bytes: usize) -> Result<Edges> {
    check!(labels > 0, "its column has no labels");
    let states = stream.read_gamma(labels as u32 - 1)? + 1;
    let extra: Vec<Key> = (0..stream.read_gamma(MAX_STATES as u32 - states)?)
        .map(|_| stream.read_below(states) as Key)
        .collect();
    let mut edges = Edges::new(states as usize, &extra);
    let mut set = Vec::new();
    let mut ranks = Vec::new();
    let mut joins = Vec::new();
    edges.reserve(bytes.min(MAX_LEARNED_EDGES));
    let hub = edges.hub();
    let check_room = |edges: &Edges, more: usize| {
        check!(edges.learned() + more <= MAX_LEARNED_EDGES, "it has more than {MAX_LEARNED_EDGES} edges");
        Ok(())
    };
    for from in 0..hub {
        stream.read_set(hub, &mut set)?;
        check_room(&edges, set.len())?;
        set.iter().for_each(|&to| _ = edges.add_step(from, to));
    }
    for _ in 0..stream.read_gamma(MAX_PHRASE_ROWS as u32)? {
        stream.read_set(edges.len() as u32 - hub, &mut set)?;
        for first in set.iter().map(|&rank| rank + hub) {
            let options = followers(&edges, first);
            stream.read_filled_set(options.len() as u32, &mut ranks)?;
            joins.extend(ranks.iter().map(|&rank| [first, options[rank as usize]]));
            check_room(&edges, joins.len())?;
        }
        for parts in joins.drain(..) {
            check!(
                edges.can_join(parts),
                "its phrases pass {MAX_PHRASE_ROWS} rows each, or {MAX_JOINED_ROWS} together"
            );
            edges.join(parts);
        }
    }
    Ok(edges)
}

/// Writes a Huffman code for length symbols, then each vertex's longest length and its edges' symbols.
pub(super) fn write_lengths(edges: &Edges, lengths: &[u8], stream: &mut BitWriter) {
    let vertices: Vec<(u8, Vec<usize>)> = (edges.out().iter().filter(|ids| ids.len() > 1))
        .map(|ids| {
            let lengths = || ids.iter().map(|&id| lengths[id as usize]);
            let longest = lengths().filter(|&len| len != UNCODED).max().unwrap_or(0);
            (
                longest,
                lengths()
                    .map(|len| if len == UNCODED { 0 } else { usize::from(1 + longest - len) })
                    .collect(),
            )
        })
        .collect();
    let mut counts = [0; LENGTH_SYMBOLS];
    vertices.iter().flat_map(|(_, symbols)| symbols).for_each(|&symbol| counts[symbol] += 1);
    let used = counts.iter().rposition(|&count| count > 0).map_or(1, |last| last + 1);
    let symbol_lengths = code_lengths(&counts[..used], LENGTH_SYMBOL_BITS);
    stream.write_gamma(used as u32 - 1);
    symbol_lengths.iter().for_each(|&len| stream.write(len.into(), 3));

    let mut code = length_code(&symbol_lengths);
    code.sort_by_key(|&(symbol, _)| symbol);
    for (longest, symbols) in vertices {
        stream.write_gamma(longest.into());
        symbols
            .into_iter()
            .for_each(|symbol| stream.write(code[symbol].1.bits.into(), code[symbol].1.len.into()));
    }
}

fn length_code(symbol_lengths: &[u8]) -> Vec<(u8, Codeword)> {
    let mut code = Vec::new();
    canonical((0..).zip(symbol_lengths.iter().copied()), &mut code);
    code
}

pub(super) fn read_lengths(edges: &Edges, stream: &mut BitReader<'_>) -> Result<Vec<u8>> {
    let used = stream.read_gamma(LENGTH_SYMBOLS as u32 - 1)? + 1;
    let symbol_lengths: Vec<u8> = (0..used).map(|_| stream.read(3) as u8).collect();
    FilledCodeSpace::of(&symbol_lengths).check()?;
    let mut table = [(0, 0); 1 << LENGTH_SYMBOL_BITS];
    for (symbol, word) in length_code(&symbol_lengths) {
        table
            .iter_mut()
            .skip(word.bits as usize)
            .step_by(1 << word.len)
            .for_each(|slot| *slot = (symbol, word.len));
    }

    let mut lengths = vec![0; edges.len()];
    for ids in edges.out().iter().filter(|ids| ids.len() > 1) {
        let longest = stream.read_gamma(MAX_CODE_BITS.into())? as u8;
        let mut filled = FilledCodeSpace::default();
        for ids in ids.chunks(PEEK_BITS as usize / usize::from(LENGTH_SYMBOL_BITS)) {
            let ahead = stream.peek();
            let mut taken = 0;
            for &id in ids {
                let (symbol, bits) = table[(ahead >> taken) as usize % table.len()];
                check!(symbol <= longest + 1, "it has a code of negative length");
                let len = select_unpredictable(symbol == 0, UNCODED, longest + 1 - symbol);
                lengths[id as usize] = len;
                taken += u32::from(bits);
                filled.add(len);
            }
            stream.read(taken);
        }
        filled.check()?;
    }
    Ok(lengths)
}
