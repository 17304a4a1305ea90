//! Time zones, as cells and headers spell them.

use jiff::tz::Offset;

/// Minutes east of Greenwich. CST and IST each mean several zones, and so are left out.
const ABBREVIATIONS: [(&str, i32); 31] = [
    ("WET", 0),
    ("WEST", 60),
    ("BST", 60),
    ("CET", 60),
    ("CEST", 120),
    ("MEZ", 60),
    ("MESZ", 120),
    ("EET", 120),
    ("EEST", 180),
    ("MSK", 180),
    ("SAST", 120),
    ("HKT", 480),
    ("JST", 540),
    ("KST", 540),
    ("AWST", 480),
    ("ACST", 570),
    ("ACDT", 630),
    ("AEST", 600),
    ("AEDT", 660),
    ("NZST", 720),
    ("NZDT", 780),
    ("HST", -600),
    ("AKST", -540),
    ("AKDT", -480),
    ("PST", -480),
    ("PDT", -420),
    ("MST", -420),
    ("MDT", -360),
    ("CDT", -300),
    ("EST", -300),
    ("EDT", -240),
];

/// Words that speak of a zone without settling it.
const UNSETTLED: [&str; 6] = ["CST", "IST", "LST", "LDT", "local", "Local"];

/// `Z`, `+01:00`, `-0500`, `UTC+1` or `CEST`.
pub(super) fn offset(text: &str) -> Option<Offset> {
    if let Some((_, minutes)) = ABBREVIATIONS.iter().find(|(name, _)| *name == text) {
        return Offset::from_seconds(60 * minutes).ok();
    }
    let signed = text.trim_start_matches("UTC").trim_start_matches("GMT").trim_start();
    let (sign, digits) = match signed.chars().next() {
        None if !text.is_empty() => return Some(Offset::UTC),
        Some('Z' | 'z') if signed.len() == 1 => return Some(Offset::UTC),
        Some('+') => (1, &signed[1..]),
        Some(minus @ ('-' | '−')) => (-1, &signed[minus.len_utf8()..]),
        _ => return None,
    };
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() == 4 => digits.split_at_checked(2)?,
        None => (digits, "00"),
    };
    let hours = hours.parse::<u8>().ok().filter(|&hours| hours < 24)?;
    let minutes = minutes.parse::<u8>().ok().filter(|&count| count < 60 && minutes.len() == 2)?;
    Offset::from_seconds(sign * 60 * (60 * i32::from(hours) + i32::from(minutes))).ok()
}

pub(super) const AMERICAN_CST: Offset = Offset::constant(-6);

pub(super) fn is_name_of_zones(name: &str) -> bool {
    let name = super::names::simplified(name);
    name.starts_with("tz") || name == "zone" || name.contains("timezone")
}

/// What a header says about the zone of its dates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stated {
    Nothing,
    Offset(Offset),
    Unclear,
}

/// From what stands above a column of dates: its `names`, and the `notes` at the head of the file.
pub(super) fn stated<'a>(names: impl Iterator<Item = &'a str>, notes: &[String]) -> Stated {
    let of_note = |note: &String| {
        let letters = super::names::simplified(note);
        match named_in(note) {
            Stated::Nothing if letters.starts_with("timezone") => Stated::Unclear,
            found if letters.contains("timezone") || letters.starts_with("zone") => found,
            _ => Stated::Nothing,
        }
    };
    match names.map(named_in).fold(Stated::Nothing, Stated::and) {
        Stated::Nothing => notes
            .windows(2)
            .find_map(in_small_table)
            .unwrap_or_else(|| notes.iter().map(of_note).fold(Stated::Nothing, Stated::and)),
        found => found,
    }
}

/// Weather services put a line of names, and one of values, above the data.
fn in_small_table(lines: &[String]) -> Option<Stated> {
    let (_, seconds) = lines[0]
        .split(',')
        .zip(lines[1].split(','))
        .find(|(name, _)| *name == "utc_offset_seconds")?;
    Offset::from_seconds(seconds.parse().ok()?).ok().map(Stated::Offset)
}

impl Stated {
    fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Nothing, only) | (only, Self::Nothing) => only,
            _ if self == other => self,
            _ => Self::Unclear,
        }
    }
}

pub(super) fn named_in(text: &str) -> Stated {
    // Their signs are the reverse of what they seem.
    if text.contains("Etc/GMT+") || text.contains("Etc/GMT-") {
        return Stated::Unclear;
    }
    let text = text.replace("utc", "UTC").replace("gmt", "GMT");
    let text = text.replace(" +", "+").replace("UTC -", "UTC-").replace("GMT -", "GMT-");
    let of_word = |word: &str| {
        let word = word.trim_matches([':', '.']);
        let is_universal =
            ["UTC+", "UTC-", "GMT+", "GMT-"].iter().any(|start| word.starts_with(start));
        match offset(word) {
            Some(offset) if word != "Z" && word != "z" && !word.starts_with(['+', '-', '−']) => {
                Stated::Offset(offset)
            }
            _ if word.ends_with("UTC") => Stated::Offset(Offset::UTC),
            _ if is_universal || UNSETTLED.contains(&word) => Stated::Unclear,
            _ => Stated::Nothing,
        }
    };
    let words = text.split(|c: char| !(c.is_alphanumeric() || "+-−:.".contains(c)));
    words.map(of_word).fold(Stated::Nothing, Stated::and)
}
