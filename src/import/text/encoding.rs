//! Finds a text file's character encoding, and reads the file as UTF-8.

use std::io::{BufRead, BufReader, Read};

use chardetng::EncodingDetector;
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::error::{Error, Result};
use crate::import::source::{ByteStream, InputBytes};

/// The most bytes outside ASCII lines that a legacy encoding is guessed from.
const GUESS_BYTES: usize = 1 << 20;
const MEND: &str = "mend the line, or name the file's encoding with --encoding";

/// A source all of whose bytes are valid in its encoding.
#[derive(Clone)]
pub(in crate::import) struct ValidText {
    source: InputBytes,
    encoding: &'static Encoding,
}

/// Where a file stops being valid in an encoding.
struct EncodingFault {
    line: usize,
    /// Whether it had characters outside ASCII before that.
    after_others: bool,
}

impl ValidText {
    pub(in crate::import) fn open(
        source: InputBytes,
        given: Option<&'static Encoding>,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let head = source.head(4096)?;
        let known = Encoding::for_bom(&head)
            .map(|(encoding, _)| encoding)
            .or(given)
            .or_else(|| unmarked_utf16(&head));
        if known.is_none() && head.contains(&0) {
            return Err(Error::invalid("it is not text, and not a Parquet, Arrow or .walk file"));
        }
        let mut text = Self { source, encoding: known.unwrap_or(UTF_8) };
        let Some(EncodingFault { line, after_others }) = text.first_fault()? else { return Ok(text) };
        let refuse = |advice: &str| {
            Err(Error::invalid(format_args!(
                "line {line}: it is not valid {}; {advice}",
                text.encoding.name()
            )))
        };
        if known.is_some() || after_others {
            return refuse(MEND);
        }
        // Code pages share their bytes, so only the commonest is ever assumed, and only where it is likeliest.
        let sample = text.lines_outside_ascii()?;
        // Other code pages seldom have a sequence that is valid UTF-8, so one stray byte is the likelier cause.
        let (characters, strays) = sample.utf8_chunks().fold((0, 0), |(characters, strays), chunk| {
            let own = chunk.valid().chars().filter(|character| !character.is_ascii()).count();
            (characters + own, strays + usize::from(!chunk.invalid().is_empty()))
        });
        if characters >= strays {
            return refuse(MEND);
        }
        let mut detector = EncodingDetector::new();
        detector.feed(&sample, true);
        let guess = detector.guess(None, false);
        if guess.decode(&sample).0 != WINDOWS_1252.decode(&sample).0 {
            return refuse(&format!(
                "name its encoding with --encoding, which may be {} or windows-1252",
                guess.name().to_lowercase()
            ));
        }
        notes.push(format!(
            "line {line} is not UTF-8, so the file was read as windows-1252; --encoding names another"
        ));
        text.encoding = WINDOWS_1252;
        Ok(text)
    }

    /// The same for a reader that itself checks the UTF-8 that it uses, which spares a pass over the file.
    pub(in crate::import) fn of_markup(
        source: InputBytes,
        given: Option<&'static Encoding>,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        match given.unwrap_or(UTF_8) == UTF_8 && !source.head(4096)?.contains(&0) {
            true => Ok(Self { source, encoding: UTF_8 }),
            false => Self::open(source, given, notes),
        }
    }

    /// The text from its start, as UTF-8 without a byte-order mark.
    pub(in crate::import) fn stream(&self) -> Result<ByteStream> {
        let mut builder = DecodeReaderBytesBuilder::new();
        builder
            .encoding(Some(self.encoding).filter(|&encoding| encoding != UTF_8))
            .utf8_passthru(true)
            .strip_bom(true);
        Ok(Box::new(BufReader::with_capacity(1 << 16, builder.build(self.source.stream()?))))
    }

    fn first_fault(&self) -> Result<Option<EncodingFault>> {
        let mut stream = self.source.stream()?;
        let mut decoder = self.encoding.new_decoder_with_bom_removal();
        let mut decoded = vec![0; 1 << 16];
        let mut lines = LineCounter::default();
        let mut after_others = false;
        loop {
            let bytes = stream.fill_buf()?;
            let last = bytes.is_empty();
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(bytes, &mut decoded, last);
            stream.consume(read);
            lines.pass_all(&decoded[..written]);
            after_others |= !decoded[..written].is_ascii();
            match result {
                DecoderResult::Malformed(..) => {
                    return Ok(Some(EncodingFault { line: lines.line(), after_others }));
                }
                DecoderResult::InputEmpty if last => return Ok(None),
                _ => {}
            }
        }
    }

    fn lines_outside_ascii(&self) -> Result<Vec<u8>> {
        let mut stream = self.source.stream()?;
        let mut sample = Vec::new();
        while sample.len() < GUESS_BYTES {
            let start = sample.len();
            if stream.by_ref().take(GUESS_BYTES as u64).read_until(b'\n', &mut sample)? == 0 {
                break;
            }
            if sample[start..].is_ascii() {
                sample.truncate(start);
            }
        }
        Ok(sample)
    }
}

/// Delimiters and line ends are ASCII, so UTF-16 has zeros in every other byte and almost none between.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let zeros = [0, 1].map(|parity| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count());
    let stands_out = |many: usize, few: usize| many > head.len() / 8 && few <= many / 16;
    [(UTF_16LE, zeros[1], zeros[0]), (UTF_16BE, zeros[0], zeros[1])]
        .into_iter()
        .find(|&(_, many, few)| stands_out(many, few))
        .map(|found| found.0)
}

/// Counts lines, which may end in LF, CR or CR LF.
#[derive(Clone, Copy, Default)]
pub(in crate::import) struct LineCounter {
    ended: usize,
    after_return: bool,
}

impl LineCounter {
    #[inline]
    pub(in crate::import) fn pass(&mut self, byte: u8) {
        self.ended += usize::from(byte == b'\r' || (byte == b'\n' && !self.after_return));
        self.after_return = byte == b'\r';
    }

    /// The same for many bytes, and much quicker.
    fn pass_all(&mut self, bytes: &[u8]) {
        let Some((&first, later)) = bytes.split_first() else { return };
        self.pass(first);
        // Sums of bytes vectorise.
        for (before, own) in bytes.chunks(128).zip(later.chunks(128)) {
            let ends = before
                .iter()
                .zip(own)
                .map(|(&before, &byte)| (byte == b'\r') | (byte == b'\n') & (before != b'\r'));
            self.ended += usize::from(ends.map(u8::from).sum::<u8>());
        }
        self.after_return = bytes.ends_with(b"\r");
    }

    /// The line of the next character, counted from 1.
    pub(in crate::import) fn line(&self) -> usize {
        self.ended + 1
    }
}
