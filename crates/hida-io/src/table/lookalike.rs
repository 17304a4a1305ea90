//! Recognising a date that cannot be read, by its shape.

use super::dates;

/// How such dates start. Only the shapes of these examples count.
const EXAMPLES: [&str; 15] = [
    "2024-01-31",
    "31-01-2024",
    "31-01-24",
    "31 mars 2024",
    "31mars2024",
    "mars 31, 2024",
    "2024-mars-31",
    "2024M01",
    "2024-W05",
    "2024-031",
    "2024:031",
    "20240131-1200",
    "20240131-120000",
    "20240131T1200",
    "20240131T120000",
];

/// A run of digits becomes its length, 2 at least; one of letters `a`; and any other `:` or `-`.
fn shape(text: &str) -> String {
    let class = |c: char| (c.is_ascii_digit(), c.is_alphabetic());
    let token = |run: &[char]| match class(run[0]) {
        (true, _) => char::from_digit(run.len().max(2) as u32, 10).unwrap_or('0'),
        (_, true) => 'a',
        _ if run[0] == ':' => ':',
        _ => '-',
    };
    text.chars().collect::<Vec<char>>().chunk_by(|a, b| class(*a) == class(*b)).map(token).collect()
}

/// Whether a person would take it for a date or a time of day.
pub(super) fn is_date(text: &str) -> bool {
    static STARTS: std::sync::LazyLock<[String; EXAMPLES.len()]> =
        std::sync::LazyLock::new(|| EXAMPLES.map(shape));
    if text.len() > 64 {
        return false;
    }
    let own = shape(text);
    let is_decimal = own.starts_with("4-3") && text.contains(['.', ',']);
    let has_clock = own.contains("2:2");
    let is_quarter_or_week = own == "a2-4" && text.starts_with(['Q', 'W']);
    let has_month =
        || text.split(|c: char| !c.is_alphabetic()).any(|word| dates::month(word).is_some());
    (!is_decimal && STARTS.iter().any(|start| own.starts_with(start)))
        || has_clock
        || is_quarter_or_week
        || (own.contains(['2', '4']) && has_month())
}
