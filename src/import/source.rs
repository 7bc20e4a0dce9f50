//! An input's bytes, in a form that can be read more than once, and the format that they are in.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};

use flate2::bufread::MultiGzDecoder;
use object_store::ObjectStore;
use tempfile::{NamedTempFile, TempPath};

use super::options::InputFormat;
use crate::engine::{Engine, stores};
use crate::error::{Error, Place, Result};

pub(super) type ByteStream = Box<dyn BufRead + Send>;

/// The same bytes, read and decompressed on another thread, a little ahead of their use.
pub(super) fn read_ahead(mut stream: ByteStream) -> ByteStream {
    const PART_BYTES: u64 = 1 << 18;
    struct ChannelReader(mpsc::Receiver<io::Result<Vec<u8>>>, Cursor<Vec<u8>>);
    impl Read for ChannelReader {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            if self.1.fill_buf()?.is_empty() {
                self.1 = Cursor::new(self.0.recv().map_err(io::Error::other)??);
            }
            self.1.read(buffer)
        }
    }
    let (sender, receiver) = mpsc::sync_channel(4);
    let mut next = move || {
        let mut part = Vec::with_capacity(PART_BYTES as usize);
        stream.by_ref().take(PART_BYTES).read_to_end(&mut part).map(|_| part)
    };
    // At the end it sends empty parts, until the reader has gone.
    std::thread::spawn(move || while sender.send(next()).is_ok() {});
    Box::new(BufReader::with_capacity(1 << 16, ChannelReader(receiver, Cursor::default())))
}

#[derive(Clone)]
pub(super) struct InputBytes {
    /// What messages call it.
    pub(super) name: String,
    pub(super) bytes: u64,
    pub(super) path: PathBuf,
    /// The temporary copy of a pipe or a remote object, which lasts as long as any clone.
    _copy: Option<Arc<TempPath>>,
}

impl InputBytes {
    pub(super) fn open(engine: &Engine, location: &str) -> Result<Self> {
        match location {
            "-" => Self::copy("standard input", |file| {
                io::copy(&mut io::stdin().lock(), file).map_err(Into::into)
            }),
            url if Engine::is_url(url) => Self::copy(url, |file| engine.download(url, file)),
            path => Self::local(path),
        }
    }

    pub(super) fn local(path: &str) -> Result<Self> {
        let mut file = File::open(path).at(|| path)?;
        let metadata = file.metadata().at(|| path)?;
        if !metadata.is_file() {
            return Self::copy(path, |copy| io::copy(&mut file, copy).map_err(Into::into));
        }
        Ok(Self { name: path.to_owned(), bytes: metadata.len(), path: path.into(), _copy: None })
    }

    fn copy(name: &str, fill: impl FnOnce(&mut File) -> Result<u64>) -> Result<Self> {
        let mut copy = NamedTempFile::new().at(|| name)?;
        let bytes = fill(copy.as_file_mut()).at(|| name)?;
        Ok(Self::of_copy(name.to_owned(), bytes, copy))
    }

    /// A copy of an object of the store at `root`.
    pub(super) async fn download(
        store: &dyn ObjectStore,
        object: &object_store::path::Path,
        root: &str,
    ) -> Result<Self> {
        let name = format!("{root}{object}");
        let mut copy = NamedTempFile::new().at(|| &name)?;
        let bytes = stores::download(store, object, &mut copy).await.at(|| &name)?;
        Ok(Self::of_copy(name, bytes, copy))
    }

    fn of_copy(name: String, bytes: u64, copy: NamedTempFile) -> Self {
        Self { name, bytes, path: copy.path().to_owned(), _copy: Some(Arc::new(copy.into_temp_path())) }
    }

    pub(super) fn file(&self) -> Result<File> {
        Ok(File::open(&self.path)?)
    }

    /// The bytes from their start, with any gzip or zstd compression undone.
    pub(super) fn stream(&self) -> Result<ByteStream> {
        let mut file = BufReader::with_capacity(1 << 16, self.file()?);
        Ok(match file.fill_buf()? {
            [0x1f, 0x8b, ..] => Box::new(BufReader::new(MultiGzDecoder::new(file))),
            [0x28, 0xb5, 0x2f, 0xfd, ..] => Box::new(BufReader::new(zstd::Decoder::with_buffer(file)?)),
            _ => Box::new(file),
        })
    }

    /// Up to `len` of the first bytes of [`Self::stream`].
    pub(super) fn head(&self, len: usize) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        self.stream()?.take(len as u64).read_to_end(&mut head)?;
        Ok(head)
    }

    /// The format, from the first bytes where they tell and from the name where they do not.
    pub(super) fn format(&self) -> Result<InputFormat> {
        let head = self.head(4096)?;
        // Byte-order marks and the zeros of UTF-16 come before the first character that tells.
        let first = head.iter().find(|&&byte| byte.is_ascii_graphic());
        let is_binary = head.iter().any(|byte| matches!(byte, 1..=8 | 14..=25));
        Ok(match (&head[..], format_by_name(&self.name)) {
            ([b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xff, 0xff, 0xff, 0xff, ..], _) => {
                InputFormat::Arrow
            }
            ([b'P', b'A', b'R', b'1', ..], _) if is_binary => InputFormat::Parquet,
            ([b'W', b'A', b'L', b'K', ..], _) if is_binary => InputFormat::Walk,
            ([b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..], _) => {
                return Err(Error::invalid("it is a workbook or a zip archive; save or extract it as CSV"));
            }
            (_, Some(format)) => format,
            _ if first == Some(&b'{') => InputFormat::Json,
            _ if first == Some(&b'<')
                && [&b"<?xml"[..], b"<log"]
                    .iter()
                    .any(|tag| head.windows(tag.len()).any(|own| own == *tag)) =>
            {
                InputFormat::Xes
            }
            _ => InputFormat::Csv,
        })
    }
}

/// The format that a file's extension names, if it names one.
pub(super) fn format_by_name(name: &str) -> Option<InputFormat> {
    let name = name.to_ascii_lowercase();
    Some(match Path::new(name.trim_end_matches(".gz").trim_end_matches(".zst")).extension()?.to_str()? {
        "parquet" | "pq" => InputFormat::Parquet,
        "arrow" | "arrows" | "feather" | "ipc" => InputFormat::Arrow,
        "walk" => InputFormat::Walk,
        "jsonl" | "ndjson" | "json" => InputFormat::Json,
        "xes" => InputFormat::Xes,
        "csv" | "tsv" => InputFormat::Csv,
        _ => return None,
    })
}
