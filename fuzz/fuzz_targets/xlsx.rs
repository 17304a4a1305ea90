//! Workbooks. Checksums would stop most changes, so any input but an archive is packed first: up to
//! its first two null bytes it is the sheet and the shared strings, and then the styles.
#![no_main]

use std::io::{Cursor, Write};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

const FRAME: [(&str, &str); 4] = [
    ("[Content_Types].xml", "<Types/>"),
    (
        "_rels/.rels",
        r#"<Relationships><Relationship Id="a" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument" Target="xl/workbook.xml"/></Relationships>"#,
    ),
    (
        "xl/workbook.xml",
        r#"<workbook><sheets><sheet name="s" sheetId="1" r:id="a"/></sheets></workbook>"#,
    ),
    (
        "xl/_rels/workbook.xml.rels",
        r#"<Relationships><Relationship Id="a" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet" Target="worksheets/sheet1.xml"/></Relationships>"#,
    ),
];
const FUZZED: [&str; 3] = ["xl/worksheets/sheet1.xml", "xl/sharedStrings.xml", "xl/styles.xml"];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if bytes.starts_with(b"PK") {
        return hida_fuzz::check(bytes, bytes.len());
    }
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    let stored = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    let fuzzed = FUZZED.into_iter().zip(bytes.splitn(3, |&byte| byte == 0));
    for (name, content) in
        FRAME.map(|(name, text)| (name, text.as_bytes())).into_iter().chain(fuzzed)
    {
        archive.start_file(name, stored).unwrap();
        archive.write_all(content).unwrap();
    }
    hida_fuzz::check(archive.finish().unwrap().get_ref(), bytes.len());
});
