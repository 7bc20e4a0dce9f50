//! Words through the pco crate: one set of *bins*, and pages that each decode without the others.

use pco::data_types::Number;
use pco::errors::PcoError;
use pco::metadata::{DeltaEncoding, Mode};
use pco::wrapped::{ChunkCompressor, ChunkDecompressor, FileCompressor, FileDecompressor};
use pco::{ChunkConfig, DecompressorScratch, DeltaSpec, ModeSpec, PagingSpec};

use super::words::ValueForm;
use crate::error::{Error, Result, check, guard};
use crate::succinct::{Fields, PutFields};

/// The number of pco's dictionary mode. It claims memory that it has no bytes for, and writers never use it.
const DICTIONARY_MODE: u8 = 4;

impl From<PcoError> for Error {
    fn from(error: PcoError) -> Self {
        Self::invalid(error)
    }
}

/// The bins of some words, and a page for each of `lens`, none of which is 0.
pub(crate) fn compress(form: ValueForm, words: &[i64], lens: Vec<usize>) -> Result<(Vec<u8>, Vec<Vec<u8>>)> {
    let pages = lens.len();
    let config = ChunkConfig::default().with_paging_spec(PagingSpec::Exact(lens));
    let mut chunk = match form {
        ValueForm::Float32 => {
            train(&Vec::from_iter(words.iter().map(|&word| f32::from_bits(word as u32))), config)
        }
        ValueForm::Float64 => {
            train(&Vec::from_iter(words.iter().map(|&word| f64::from_bits(word as u64))), config)
        }
        ValueForm::Integer | ValueForm::Bytes => train(words, config),
    }?;
    let bins = chunk.write_meta(FileCompressor::default().write_header(Vec::new())?)?;
    Ok((bins, (0..pages).map(|page| chunk.write_page(page, Vec::new())).collect::<Result<_, _>>()?))
}

/// Only differences between neighbours are used. pco's others clear a large window for every page that is read.
fn is_quick(delta: &DeltaEncoding) -> bool {
    matches!(delta, DeltaEncoding::NoOp | DeltaEncoding::Consecutive { .. })
}

fn train<T: Number>(numbers: &[T], config: ChunkConfig) -> Result<ChunkCompressor> {
    let with =
        |delta| FileCompressor::default().chunk_compressor(numbers, &config.clone().with_delta_spec(delta));
    let chosen = with(DeltaSpec::Auto)?;
    // pco does not promise that its own choice will never be this one.
    if matches!(chosen.meta().mode, Mode::Dict(_)) {
        return train(numbers, config.with_mode_spec(ModeSpec::Classic));
    }
    if is_quick(&chosen.meta().delta_encoding) {
        return Ok(chosen);
    }
    let bytes = |chunk: &ChunkCompressor| {
        chunk.meta_size_hint()
            + (0..chunk.n_per_page().len()).map(|page| chunk.page_size_hint(page)).sum::<usize>()
    };
    Ok(std::cmp::min_by_key(with(DeltaSpec::NoOp)?, with(DeltaSpec::TryConsecutive(1))?, bytes))
}

/// Bins that have been checked.
pub(crate) enum Bins {
    Integer(ChunkDecompressor<i64>),
    Float32(ChunkDecompressor<f32>),
    Float64(ChunkDecompressor<f64>),
}

impl Bins {
    /// About how much memory their tables take.
    pub(crate) const BYTES: usize = 32 << 10;

    pub(crate) fn read(form: ValueForm, bytes: &[u8]) -> Result<Self> {
        fn read<T: Number>(bytes: &[u8]) -> Result<ChunkDecompressor<T>> {
            let (file, rest) = FileDecompressor::new(bytes)?;
            check!(rest.first().is_some_and(|byte| byte % 16 != DICTIONARY_MODE), "it has an unknown mode");
            let (chunk, rest) = file.chunk_decompressor(rest)?;
            check!(rest.is_empty() && is_quick(&chunk.meta().delta_encoding), "it has an unknown form");
            Ok(chunk)
        }
        guard("a set of bins", || match form {
            ValueForm::Float32 => read(bytes).map(Self::Float32),
            ValueForm::Float64 => read(bytes).map(Self::Float64),
            ValueForm::Integer | ValueForm::Bytes => read(bytes).map(Self::Integer),
        })
    }

    /// Decodes at least the first `wanted` of the `len` words of a page into `words`. Other bytes may follow the page.
    pub(crate) fn decode(
        &self,
        page: &[u8],
        len: usize,
        wanted: usize,
        scratch: &mut DecompressorScratch,
        words: &mut Vec<i64>,
    ) -> Result<()> {
        fn read<T: Number>(
            chunk: &ChunkDecompressor<T>,
            page: &[u8],
            len: usize,
            scratch: &mut DecompressorScratch,
            into: &mut [T],
        ) -> Result<()> {
            Ok(chunk.page_decompressor_with_scratch(page, len, scratch)?.read(into).map(drop)?)
        }
        let count = len.min(wanted.next_multiple_of(pco::FULL_BATCH_N));
        words.resize(count, 0);
        guard("a page of numbers", || match self {
            Self::Integer(chunk) => read(chunk, page, len, scratch, words),
            Self::Float32(chunk) => {
                let mut floats = vec![0.0; count];
                read(chunk, page, len, scratch, &mut floats)?;
                words
                    .iter_mut()
                    .zip(floats)
                    .for_each(|(word, float)| *word = float.to_bits().cast_signed().into());
                Ok(())
            }
            Self::Float64(chunk) => {
                let mut floats = vec![0.0; count];
                read(chunk, page, len, scratch, &mut floats)?;
                words.iter_mut().zip(floats).for_each(|(word, float)| *word = float.to_bits().cast_signed());
                Ok(())
            }
        })
    }
}

/// Appends words that are always read together: their bins and their one page, or nothing if there are none.
pub(crate) fn put_words(out: &mut Vec<u8>, form: ValueForm, words: &[i64]) -> Result<()> {
    if !words.is_empty() {
        let (bins, pages) = compress(form, words, vec![words.len()])?;
        [&bins, &pages[0]].into_iter().for_each(|bytes| out.put_string(bytes));
    }
    Ok(())
}

/// Undoes [`put_words`].
pub(crate) fn read_words(fields: &mut Fields, form: ValueForm, len: usize) -> Result<Vec<i64>> {
    let mut words = Vec::new();
    if len > 0 {
        Bins::read(form, &fields.string()?)?.decode(
            &fields.string()?,
            len,
            len,
            &mut DecompressorScratch::default(),
            &mut words,
        )?;
    }
    Ok(words)
}

/// Appends a count, and that many integers.
pub(crate) fn put_integers(out: &mut Vec<u8>, integers: impl IntoIterator<Item = usize>) -> Result<()> {
    let words = Vec::from_iter(integers.into_iter().map(|integer| integer as i64));
    out.put_varint(words.len() as u64);
    put_words(out, ValueForm::Integer, &words)
}

/// Undoes [`put_integers`], for at most `most` integers that are each below `bound`, which fits 32 bits.
pub(crate) fn read_integers(fields: &mut Fields, most: usize, bound: usize) -> Result<Vec<u32>> {
    let len = fields.at_most(most, "a count")?;
    let words = read_words(fields, ValueForm::Integer, len)?;
    check!(
        words.iter().all(|word| (0..bound as i64).contains(word)),
        "it has a number that is not below {bound}"
    );
    Ok(words.into_iter().map(|word| word as u32).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pco_writes_the_version_that_the_format_names() {
        assert_eq!(compress(ValueForm::Integer, &[1], vec![1]).unwrap().0[..2], [4, 1]);
    }
}
