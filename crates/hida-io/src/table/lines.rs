//! Decoding a stream, and cutting it into lines of bounded length.

use std::borrow::Cow;
use std::io::{BufRead, BufReader, Cursor, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::wording::quoted;
use crate::Error;

/// The longest line of a table, in bytes.
pub const MAX_LINE_BYTES: usize = 1 << 20;

const SNIFFED_BYTES: u64 = 1 << 16;

const OTHER_FORMATS: [(&[u8], &str); 9] = [
    (b"PK\x03\x04", "a spreadsheet or zip archive; save the sheet as CSV"),
    (b"\xd0\xcf\x11\xe0", "a spreadsheet; save the sheet as CSV"),
    (b"\x1f\x8b", "compressed with gzip; pipe it through `gunzip -c` and name the file `-`"),
    (b"PAR1", "a Parquet file; export it as CSV"),
    (b"\x89HDF", "an HDF5 or netCDF file; export it as CSV"),
    (b"\x93NUMPY", "a NumPy array; save it with `numpy.savetxt`"),
    (b"SIMPLE  =", "a FITS file; export its table as CSV"),
    (b"\xff\xfe\0\0", "in UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "in UTF-32; save it as UTF-8"),
];

pub(super) struct Lines<'a> {
    source: BufReader<Box<dyn Read + 'a>>,
    pub encoding: &'static Encoding,
    line: Vec<u8>,
    number: usize,
    after_return: bool,
}

impl<'a> Lines<'a> {
    pub fn new(mut source: impl Read + 'a, label: Option<&str>) -> Result<Self, Error> {
        let mut head = Vec::new();
        source.by_ref().take(SNIFFED_BYTES).read_to_end(&mut head)?;
        let encoding = detect(&head, label)?;
        let whole = Cursor::new(head).chain(source);
        let decoded: Box<dyn Read> = if encoding == UTF_8 {
            Box::new(whole)
        } else {
            Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(whole))
        };
        Ok(Self {
            source: BufReader::with_capacity(1 << 16, decoded),
            encoding,
            line: Vec::new(),
            number: 0,
            after_return: false,
        })
    }

    /// The next line and its number. A line ends in LF, CR LF or CR.
    pub fn next(&mut self) -> Result<Option<(usize, Cow<'_, str>)>, Error> {
        self.line.clear();
        loop {
            let buffer = self.source.fill_buf()?;
            if buffer.is_empty() && self.line.is_empty() {
                return Ok(None);
            }
            if std::mem::take(&mut self.after_return) && buffer.first() == Some(&b'\n') {
                self.source.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let taken = end.unwrap_or(buffer.len());
            let is_whole = end.is_some() || buffer.is_empty();
            self.line.extend_from_slice(&buffer[..taken]);
            self.after_return = buffer.get(taken) == Some(&b'\r');
            self.source.consume(taken + usize::from(end.is_some()));
            if self.line.len() > MAX_LINE_BYTES {
                return Err(Error::BadLine {
                    line: self.number + 1,
                    reason: "is longer than the limit of 1 MiB".into(),
                });
            }
            if is_whole {
                self.number += 1;
                // Joined files have a byte-order mark at each start, and DOS files end in Ctrl-Z.
                let line = self.line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.line);
                let line = line.strip_suffix(b"\x1a").unwrap_or(line);
                return Ok(Some((
                    self.number,
                    std::str::from_utf8(line)
                        .map_or_else(|_| String::from_utf8_lossy(line), Cow::Borrowed),
                )));
            }
        }
    }
}

fn detect(head: &[u8], label: Option<&str>) -> Result<&'static Encoding, Error> {
    if let Some((_, what)) = OTHER_FORMATS.iter().find(|(magic, _)| head.starts_with(magic)) {
        return Err(Error::NotATable { reason: format!("the file is {what}") });
    }
    let unknown = |label| Error::Unsettled {
        reason: format!("{} is not an encoding such as `windows-1252`", quoted(label)),
        option: "encoding",
    };
    let named = label
        .map(|label| Encoding::for_label(label.as_bytes()).ok_or_else(|| unknown(label)))
        .transpose()?;
    if let Some((encoding, _)) = Encoding::for_bom(head) {
        return Ok(encoding);
    }
    let zeros =
        |first: usize| head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if odd > head.len() / 4 && even < odd / 8 + 1 => return Ok(UTF_16LE),
        (even, odd) if even > head.len() / 4 && odd < even / 8 + 1 => return Ok(UTF_16BE),
        (even, odd) if even + odd > head.len() / 100 => {
            return Err(Error::NotATable { reason: "the file is binary, not a text table".into() });
        }
        _ => {}
    }
    // Other encodings rarely form UTF-8 by chance, so a stray or cut-off byte does not decide.
    let wide: usize = head
        .utf8_chunks()
        .map(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count())
        .sum();
    if wide > 0 && wide >= head.utf8_chunks().map(|chunk| chunk.invalid().len()).sum() {
        return Ok(UTF_8);
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(head, false);
    Ok(named.unwrap_or_else(|| detector.guess(None, Utf8Detection::Allow)))
}
