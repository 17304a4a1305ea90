//! Formats that are not read, each with a way to convert it.

const SPREADSHEET: &str =
    "an old Excel spreadsheet, or one with a password; save it as xlsx or CSV";
const UTF_32: &str = "in UTF-32; save it as UTF-8";
const PICTURE: &str = "a picture, not a table; export the numbers as CSV";

/// Bytes at an offset, and what they mark.
const MAGIC: [(usize, &[u8], &str); 29] = [
    (0, b"\xd0\xcf\x11\xe0", SPREADSHEET),
    (30, b"mimetypeapplication/vnd.oasis", "an OpenDocument spreadsheet; save it as xlsx or CSV"),
    (
        0,
        b"\x89HDF",
        "an HDF5 or netCDF file; export it as CSV, as with `xarray.open_dataset(path).to_dataframe().to_csv(new)`",
    ),
    (
        0,
        b"CDF\x01",
        "a netCDF file; export it with `xarray.open_dataset(path).to_dataframe().to_csv(new)`",
    ),
    (
        0,
        b"CDF\x02",
        "a netCDF file; export it with `xarray.open_dataset(path).to_dataframe().to_csv(new)`",
    ),
    (0, b"\x93NUMPY", "a NumPy array; save it with `numpy.savetxt`"),
    (
        0,
        b"ARROW1",
        "an Arrow or Feather file; convert it with `pandas.read_feather(path).to_parquet(new)`",
    ),
    (0, b"PARE\x15", "an encrypted Parquet file; save it without encryption"),
    (0, b"\x80\x04\x95", "a Python pickle; save its table with `to_csv`"),
    (0, b"\x80\x05\x95", "a Python pickle; save its table with `to_csv`"),
    (0, b"MATLAB 5.0", "a MATLAB file; save its table with `writematrix`"),
    (0, b"MATLAB 7.3", "a MATLAB file; save its table with `writematrix`"),
    (0, b"RDX3\n", "an R data file; save its table with `write.csv`"),
    (0, b"X\n\0\0\0", "an R data file; save its table with `write.csv`"),
    (0, b"<stata_dta>", "a Stata file; save it with `export delimited`"),
    (0, b"SQLite format 3\0", "an SQLite database; export a table with `sqlite3 -header -csv`"),
    (0, b"TDSm", "a LabVIEW TDMS file; export it as CSV"),
    (8, b"WAVEfmt", "a WAV recording; export its samples as CSV"),
    (4, b"1AY&SY", "compressed with bzip2; pipe it through `bunzip2 -c` and name the file `-`"),
    (0, b"\xfd7zXZ\0", "compressed with xz; pipe it through `unxz -c` and name the file `-`"),
    (
        0,
        b"\x28\xb5\x2f\xfd",
        "compressed with Zstandard; pipe it through `zstd -dc` and name the file `-`",
    ),
    (0, b"7z\xbc\xaf", "a 7z archive; unpack it first"),
    (257, b"ustar\0", "a tar archive; unpack it first"),
    (257, b"ustar  \0", "a tar archive; unpack it first"),
    (0, b"%PDF-", "a PDF document; export its table as CSV"),
    (0, b"\x89PNG", PICTURE),
    (0, b"\xff\xd8\xff", PICTURE),
    (0, b"\xff\xfe\0\0", UTF_32),
    (0, b"\0\0\xfe\xff", UTF_32),
];

/// What a file that starts with `head` is, if that is known and cannot be read.
pub(super) fn describe(head: &[u8]) -> Option<&'static str> {
    let has = |&&(offset, magic, _): &&(usize, &[u8], &str)| {
        head.get(offset..).is_some_and(|rest| rest.starts_with(magic))
    };
    MAGIC.iter().find(has).map(|&(_, _, what)| what).or_else(|| markup(head))
}

fn markup(head: &[u8]) -> Option<&'static str> {
    let head = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head).trim_ascii();
    // Some tables have such markup above their rows.
    let ends_in_row = head
        .rsplit(|&byte| byte == b'\n')
        .take(2)
        .any(|line| line.first().is_some_and(|first| first.is_ascii_digit() || *first == b'-'));
    if ends_in_row {
        return None;
    }
    let start = String::from_utf8_lossy(&head[..head.len().min(2000)]).to_lowercase();
    match head {
        [b'<', ..] if start.contains("<votable") => {
            Some("a VOTable; convert it with `astropy.table.Table.read(path).write('table.ecsv')`")
        }
        [b'<', ..] if start.contains("<html") || start.starts_with("<table") => Some(
            "a web page in HTML; download the data themselves, or convert it with `pandas.read_html`",
        ),
        _ if start.starts_with("<?xml") => Some("XML; export its table as CSV"),
        [b'{' | b'[', rest @ ..]
            if matches!(rest.trim_ascii_start(), [b'"' | b'{' | b'[' | b'-' | b'0'..=b'9', ..]) =>
        {
            Some("JSON; convert it with `pandas.read_json(path).to_csv(new)`")
        }
        _ => None,
    }
}
