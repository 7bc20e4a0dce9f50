//! General-purpose compression for the parts that are read whole: labels, footers and indexes.

use std::io::Read;

use bytes::Bytes;

use super::varint::{Fields, PutFields};
use crate::error::{Error, Result, check};

const LEVEL: i32 = 7;
/// Starting zstd costs a cold read more than this many bytes are worth.
const LEAST_BYTES: usize = 96;

/// The original length and a zstd frame, or a zero and the bytes themselves, whichever is shorter.
pub(crate) fn squeeze(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut squeezed = Vec::new();
    if bytes.len() >= LEAST_BYTES {
        squeezed.put_varint(bytes.len() as u64);
        squeezed.extend(zstd::bulk::compress(bytes, LEVEL)?);
    }
    if squeezed.is_empty() || squeezed.len() > bytes.len() {
        squeezed = [&[0], bytes].concat();
    }
    Ok(squeezed)
}

/// Undoes [`squeeze`], for an original of at most `most` bytes.
pub(crate) fn unsqueeze(squeezed: Bytes, most: usize) -> Result<Bytes> {
    /// Up to this size, a claimed length is allocated before the frame bears it out.
    const TRUSTED_BYTES: usize = 1 << 20;
    let mut fields = Fields::new(squeezed);
    let len = fields.at_most(most, "its uncompressed size")?;
    let frame = fields.rest();
    let bytes = match len {
        0 => return Ok(frame),
        1..=TRUSTED_BYTES => zstd::bulk::decompress(&frame, len),
        _ => zstd::Decoder::with_buffer(&frame[..]).and_then(|decoder| {
            let mut bytes = Vec::new();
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
            assert!(squeezed.len() <= len.min(1000) + 1);
            assert_eq!(unsqueeze(squeezed.clone(), len).unwrap(), bytes);
            assert_eq!(unsqueeze(squeezed, 999).is_err(), len > 999);
        }
    }
}
