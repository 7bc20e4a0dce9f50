//! General-purpose compression for the parts that are read whole: labels, footers and indexes.

use std::cell::RefCell;
use std::io::Read;

use bytes::Bytes;
use zstd::bulk::{Compressor, Decompressor};

use super::varint::{Fields, PutFields};
use crate::error::{Error, Result, check};

const LEVEL: i32 = 7;
/// A frame of fewer bytes than this seldom pays for its header.
const LEAST_BYTES: usize = 96;
/// Up to this size, a claimed length is allocated before the frame bears it out.
const TRUSTED_BYTES: usize = 1 << 20;
/// A larger original is at most this many times its frames, so a small file cannot unfold into a huge one.
const MAX_RATIO: usize = 512;
/// The magic number of a frame that zstd skips.
const PADDING_FRAME: u32 = 0x184D_2A50;
/// The most memory that a frame may ask for to look back in, as a power of two.
const MAX_WINDOW_BITS: u32 = 24;

thread_local! {
    // Making one asks the processor what it can do, which in a virtual machine takes longer than most frames do.
    static COMPRESSOR: RefCell<Compressor<'static>> = RefCell::default();
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

/// One zstd frame.
pub(crate) fn compress(bytes: &[u8], level: i32) -> Result<Vec<u8>> {
    let frame = COMPRESSOR
        .with_borrow_mut(|zstd| zstd.set_compression_level(level).and_then(|()| zstd.compress(bytes)));
    Ok(frame?)
}

/// The original length and a zstd frame, or a zero and the bytes themselves, whichever is shorter.
pub(crate) fn squeeze(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut squeezed = Vec::new();
    if bytes.len() >= LEAST_BYTES {
        squeezed.put_varint(bytes.len() as u64);
        let frame = compress(bytes, LEVEL)?;
        squeezed.extend(&frame);
        if let padding @ 1.. = least_frame_bytes(bytes.len()).saturating_sub(frame.len()) {
            squeezed.extend([PADDING_FRAME, padding as u32].map(u32::to_le_bytes).as_flattened());
            squeezed.resize(squeezed.len() + padding, 0);
        }
    }
    if squeezed.is_empty() || squeezed.len() > bytes.len() {
        squeezed = [&[0], bytes].concat();
    }
    Ok(squeezed)
}

fn least_frame_bytes(len: usize) -> usize {
    if len <= TRUSTED_BYTES { 0 } else { len.div_ceil(MAX_RATIO) }
}

/// Undoes [`squeeze`], for an original of at most `most` bytes.
pub(crate) fn unsqueeze(squeezed: Bytes, most: usize) -> Result<Bytes> {
    let mut fields = Fields::new(squeezed);
    let len = fields.at_most(most, "its uncompressed size")?;
    let frames = fields.rest();
    check!(frames.len() >= least_frame_bytes(len), "it claims {len} bytes, from only {}", frames.len());
    if len == 0 { Ok(frames) } else { decompress(&frames, len) }
}

/// The `len` bytes that zstd frames claim to hold.
pub(crate) fn decompress(frames: &[u8], len: usize) -> Result<Bytes> {
    let bytes = match len {
        ..=TRUSTED_BYTES => DECOMPRESSOR.with_borrow_mut(|zstd| zstd.decompress(frames, len)),
        _ => zstd::Decoder::with_buffer(frames).and_then(|mut decoder| {
            let mut bytes = Vec::new();
            decoder.window_log_max(MAX_WINDOW_BITS)?;
            decoder.take(len as u64 + 1).read_to_end(&mut bytes).map(|_| bytes)
        }),
    };
    let bytes = bytes.map_err(|error| Error::corrupt(format_args!("it does not decompress: {error}")))?;
    check!(bytes.len() == len, "it does not decompress to its stated {len} bytes");
    Ok(bytes.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_read_back_within_their_limit() {
        for len in [0, 5, 1000, 3 << 20] {
            let bytes: Vec<u8> = (0..len).map(|at| (at % 7) as u8).collect();
            let squeezed = Bytes::from(squeeze(&bytes).unwrap());
            assert!(squeezed.len() <= len.min(100) + len / MAX_RATIO + 1);
            assert_eq!(unsqueeze(squeezed.clone(), len).unwrap(), bytes);
            assert_eq!(unsqueeze(squeezed, 999).is_err(), len > 999);
        }
    }
}
