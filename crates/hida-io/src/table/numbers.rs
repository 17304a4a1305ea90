//! Numbers as people write them.

use crate::Decimal;

pub(super) const SPREADSHEET_ERRORS: [&str; 6] =
    ["#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?"];

const MISSING: [&str; 19] = [
    "", "na", "n/a", "n.a.", "nan", "-nan", "+nan", "nat", "<na>", "#n/a", "null", "none",
    "missing", "-", "--", "---", "—", ".", "?",
];

/// Why a cell could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    NotANumber,
    NotFinite,
    EitherMark,
    NotADate,
    OtherOrder,
    OtherPattern,
    PastMidnight,
    NegativeError,
    NegativeExposure,
}

impl Fault {
    pub fn reason(self) -> &'static str {
        match self {
            Self::NotANumber => "is not a number",
            Self::NotFinite => "is not finite",
            Self::EitherMark => {
                "could have a decimal comma or a thousands comma; say which with --decimal comma or --decimal point"
            }
            Self::NotADate => {
                "is not a time in a known spelling; if it is a date, give its pattern with --time-format"
            }
            Self::OtherOrder => "has day and month the other way round from the dates before it",
            Self::OtherPattern => "is not a date in the pattern of --time-format",
            Self::PastMidnight => {
                "is before the time of day above it, and there is no date to tell the days apart"
            }
            Self::NegativeError => "is negative, but errors are standard deviations",
            Self::NegativeExposure => "is negative, but exposures are widths",
        }
    }
}

#[inline]
pub(super) fn is_missing(text: &str) -> bool {
    let ends_in_digit = text.as_bytes().last().is_some_and(u8::is_ascii_digit);
    !ends_in_digit && text.len() < 8 && MISSING.iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// The cell read with a decimal point, and with a decimal comma.
fn readings(text: &str) -> [Option<f64>; 2] {
    let plain = |c: char| match c {
        '−' | '–' => '-',
        '\u{ff01}'..='\u{ff5e}' => char::from((c as u32 - 0xfee0) as u8),
        '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’' => ' ',
        // Fortran's exponent.
        'D' | 'd' => 'e',
        _ => c,
    };
    let text: String = text.chars().map(plain).collect();
    [('.', ','), (',', '.')].map(|(mark, grouping)| {
        let (whole, fraction) = text.split_once(mark).unwrap_or((&text, ""));
        let groups: Vec<&str> =
            whole.trim_start_matches(['-', '+']).split([grouping, ' ']).collect();
        let is_digits = |group: &&str| group.bytes().all(|byte| byte.is_ascii_digit());
        let is_grouped = (1..=3).contains(&groups[0].len())
            && !groups[0].starts_with('0')
            && groups.iter().all(is_digits)
            && groups[1..].iter().all(|group| group.len() == 3);
        let point = if text.contains(mark) { "." } else { "" };
        let joined = || format!("{}{point}{fraction}", whole.replace([grouping, ' '], ""));
        (groups.len() == 1 || is_grouped).then(|| joined().parse().ok()).flatten()
    })
}

pub(super) fn is_number(text: &str) -> bool {
    let is_foreign =
        |byte: u8| byte.is_ascii() && !byte.is_ascii_digit() && !b"+-.,' eEdD".contains(&byte);
    !text.bytes().any(is_foreign)
        && text.bytes().any(|byte| byte.is_ascii_digit() || byte > 0x7f)
        && (text.parse::<f64>().is_ok() || readings(text).iter().any(Option::is_some))
}

/// Such as `<8.4`.
pub(super) fn is_limit(text: &str) -> bool {
    limit(text).is_some()
}

/// The side of the truth, as −1 or 1, and the text of the number.
pub(super) fn limit(text: &str) -> Option<(f64, &str)> {
    let number = text.strip_prefix(['<', '>', '≤', '≥'])?.trim_start_matches(['=', ' ']);
    is_number(number).then_some((if text.starts_with(['<', '≤']) { -1.0 } else { 1.0 }, number))
}

/// 1 for `true` and 0 for `false`, in any case.
pub(super) fn truth(text: &str) -> Option<f64> {
    ["false", "true"]
        .iter()
        .position(|word| text.eq_ignore_ascii_case(word))
        .map(|place| place as f64)
}

/// A number in full, with a point that cannot be taken to group thousands.
pub(super) fn unmistakable(number: f64) -> String {
    let text = format!("{number:?}");
    match text.split_once('.') {
        Some((whole, "0")) => whole.to_owned(),
        Some((_, fraction)) if fraction.len() == 3 && !fraction.contains('e') => text + "0",
        _ => text,
    }
}

/// The decimal mark that most of these cells show beyond doubt.
pub(super) fn shown_mark<'a>(cells: impl Iterator<Item = &'a str>) -> Option<Decimal> {
    let vote = |cell| match readings(cell) {
        [Some(_), None] => 1,
        [None, Some(_)] => -1,
        _ => 0,
    };
    match cells.filter(|cell| cell.contains(['.', ',', '．', '，'])).map(vote).sum::<i64>() {
        0 => None,
        1.. => Some(Decimal::Point),
        _ => Some(Decimal::Comma),
    }
}

/// Reads a finite number. An unknown `mark` is set by the first cell that shows it.
#[inline]
pub(super) fn parse(text: &str, mark: &mut Option<Decimal>) -> Result<f64, Fault> {
    if *mark != Some(Decimal::Comma)
        && let Ok(number) = text.parse::<f64>()
    {
        return if number.is_finite() { Ok(number) } else { Err(Fault::NotFinite) };
    }
    parse_any(text, mark)
}

fn parse_any(text: &str, mark: &mut Option<Decimal>) -> Result<f64, Fault> {
    let with_only_comma = *mark == Some(Decimal::Comma) && !text.contains('.');
    let quick = with_only_comma.then(|| text.replacen(',', ".", 1).parse().ok()).flatten();
    let number: f64 =
        match (quick.map_or_else(|| readings(text), |number| [Some(number); 2]), *mark) {
            ([with_point, _], Some(Decimal::Point)) => with_point,
            ([_, with_comma], Some(Decimal::Comma)) => with_comma,
            ([Some(with_point), Some(with_comma)], None)
                if with_point != with_comma && text.contains(',') =>
            {
                return Err(Fault::EitherMark);
            }
            ([with_point, with_comma], None) => {
                *mark = shown_mark([text].into_iter());
                with_point.or(with_comma)
            }
        }
        .ok_or(Fault::NotANumber)?;
    if number.is_finite() { Ok(number) } else { Err(Fault::NotFinite) }
}
