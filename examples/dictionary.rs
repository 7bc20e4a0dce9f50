//! The paper's reduction: a string stored as a walk on its padded Huffman tree.
//!
//! A symbol whose frequency is `2^-length` is a leaf at depth `length`, and a path of its own leads from each
//! leaf down to the tree's full height and back to the root. So every symbol is a lap of the same number of
//! steps, the last vertex of a lap names its symbol, and only the steps at forks cost a bit.

use arrow::datatypes::DataType;
use walkstore::{Code, Label, Result, WalkArray, WalkArrayBuilder};

/// A string that can be read at any position.
struct Dictionary {
    walk: WalkArray,
    /// The lap of each symbol, from the root on.
    laps: Vec<(u8, Vec<u32>)>,
}

impl Dictionary {
    /// Stores `text`, whose symbols have these code lengths, shortest first.
    fn new(text: &[u8], lengths: &[(u8, u32)]) -> Result<Self> {
        let height = lengths.iter().map(|&(_, length)| length).max().unwrap_or(0);
        // Vertices are numbered as in a heap. A leaf's padding is its line of left children.
        let mut bottom = 1 << height;
        let mut lap_of = |&(symbol, length): &(u8, u32)| {
            let lap = (0..=height).map(|depth| bottom >> (height - depth)).collect();
            bottom += 1 << (height - length);
            (symbol, lap)
        };
        let laps: Vec<(u8, Vec<u32>)> = lengths.iter().map(&mut lap_of).collect();
        let edges =
            laps.iter().flat_map(|(_, lap)| lap.iter().copied().zip(lap[1..].iter().copied().chain([1])));

        let mut walk =
            WalkArrayBuilder::new(&DataType::UInt32)?.with_code(Code::Pointwise).with_graph(edges)?;
        for symbol in text {
            let (_, lap) = laps.iter().find(|(own, _)| own == symbol).expect("every symbol has a length");
            lap.iter().try_for_each(|&vertex| walk.push(vertex))?;
        }
        Ok(Self { walk: walk.finish()?, laps })
    }

    /// One symbol, from one lookup in the walk.
    fn get(&self, position: usize) -> Option<u8> {
        let last = self.laps[0].1.len() - 1;
        let vertex = self.walk.get(position * (last + 1) + last)?;
        self.laps.iter().find(|(_, lap)| Label::from(lap[last]) == vertex).map(|&(symbol, _)| symbol)
    }
}

const LENGTHS: [(u8, u32); 4] = [(b'a', 1), (b'b', 2), (b'c', 3), (b'd', 3)];
/// The order-0 entropy of a text with those lengths, in bits for each symbol.
const ENTROPY: f64 = 1.75;

/// A shuffled text with exactly the frequencies 1/2, 1/4, 1/8 and 1/8.
fn sample(symbols: usize) -> Vec<u8> {
    let mut text = b"aaaabbcd".repeat(symbols / 8);
    fastrand::Rng::with_seed(1).shuffle(&mut text);
    text
}

fn main() -> Result<()> {
    let text = sample(1 << 16);
    let dictionary = Dictionary::new(&text, &LENGTHS)?;
    let bits = 8.0 * dictionary.walk.encoded_bytes() as f64 / text.len() as f64;
    println!("{} symbols in {bits:.3} bits each; their order-0 entropy is {ENTROPY}", text.len());
    let read: String = (1000..1032).filter_map(|position| dictionary.get(position)).map(char::from).collect();
    println!("stored: {}\nread:   {read}", String::from_utf8_lossy(&text[1000..1032]));
    Ok(())
}

#[test]
fn every_symbol_reads_back_within_the_stated_excess() {
    let text = sample(1 << 13);
    let dictionary = Dictionary::new(&text, &LENGTHS).unwrap();
    assert_eq!((0..).map_while(|position| dictionary.get(position)).collect::<Vec<_>>(), text);

    // `docs/codes.md` states 20 bits for each tree of 256 steps, and 64 bytes for the model.
    let excess = 20.0 * dictionary.walk.len().div_ceil(256) as f64 + 8.0 * 64.0;
    let bits = 8.0 * dictionary.walk.encoded_bytes() as f64;
    assert!(bits <= ENTROPY * text.len() as f64 + excess, "{bits} bits");
}
