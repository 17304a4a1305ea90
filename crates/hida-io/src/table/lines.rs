//! Decoding a stream, and cutting it into lines of bounded length.

use std::borrow::Cow;
use std::io::{BufRead, BufReader, Cursor, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::wording::quoted;
use crate::Error;

/// The longest line of a table, in bytes.
pub const MAX_LINE_BYTES: usize = 1 << 20;

const SNIFFED_BYTES: u64 = 1 << 16;

pub(super) struct Lines<'a> {
    source: BufReader<Box<dyn Read + 'a>>,
    pub encoding: &'static Encoding,
    /// Whether a byte-order mark has overruled the caller's encoding.
    pub overruled: bool,
    line: Vec<u8>,
    number: usize,
    after_return: bool,
}

impl<'a> Lines<'a> {
    pub fn new(mut source: impl Read + 'a, label: Option<&str>) -> Result<Self, Error> {
        let mut head = Vec::new();
        source.by_ref().take(SNIFFED_BYTES).read_to_end(&mut head)?;
        let unknown = |label| Error::Unsettled {
            reason: format!("{} is not an encoding such as `windows-1252`", quoted(label)),
            option: "encoding",
        };
        let named = label
            .map(|label| Encoding::for_label(label.as_bytes()).ok_or_else(|| unknown(label)))
            .transpose()?;
        let encoding = detect(&head, named)?;
        let whole = Cursor::new(head).chain(source);
        let decoded: Box<dyn Read> = if encoding == UTF_8 {
            Box::new(whole)
        } else {
            Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(whole))
        };
        Ok(Self {
            source: BufReader::with_capacity(1 << 16, decoded),
            encoding,
            overruled: named.is_some_and(|named| named != encoding),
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

fn detect(head: &[u8], named: Option<&'static Encoding>) -> Result<&'static Encoding, Error> {
    if let Some((encoding, _)) = Encoding::for_bom(head) {
        return Ok(encoding);
    }
    let zeros =
        |first: usize| head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if odd > head.len() / 4 && even < odd / 8 + 1 => return Ok(UTF_16LE),
        (even, odd) if even > head.len() / 4 && odd < even / 8 + 1 => return Ok(UTF_16BE),
        (even, odd) if even + odd > head.len() / 100 => {
            return Err(Error::NotATable {
                reason:
                    "the file is binary, and in no format that can be read; export its table as CSV"
                        .into(),
            });
        }
        _ => {}
    }
    if let Some(named) = named {
        return Ok(named);
    }
    // Other encodings rarely form UTF-8 by chance, so a stray or cut-off byte does not decide.
    let wide: usize = head
        .utf8_chunks()
        .map(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count())
        .sum();
    if head.is_ascii()
        || wide > 0 && wide >= head.utf8_chunks().map(|chunk| chunk.invalid().len()).sum()
    {
        return Ok(UTF_8);
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(head, false);
    let guess = detector.guess(None, Utf8Detection::Allow);
    // The detector is made for prose. In a header, `°C` or `µg` passes for one Chinese character.
    let is_symbol = |byte: &u8| byte.is_ascii() || b"\xb0\xb1\xb2\xb5\x89".contains(byte);
    let stand_alone = head.windows(2).all(|pair| pair[0].is_ascii() || pair[1].is_ascii());
    let is_western = head.iter().all(is_symbol)
        || (!guess.is_single_byte() && !head.iter().any(|byte| (0x80..0xa0).contains(byte)));
    Ok(if stand_alone && is_western { WINDOWS_1252 } else { guess })
}
