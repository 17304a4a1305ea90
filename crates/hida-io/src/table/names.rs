//! What the names of columns usually mean.

const TIMES: [&str; 15] = [
    "x",
    "t",
    "time",
    "date",
    "datetime",
    "timestamp",
    "epoch",
    "jd",
    "bjd",
    "mjd",
    "hjd",
    "jdb",
    "rjd",
    "lag",
    "tau",
];
const WORDS_OF_TIME: [&str; 9] =
    ["time", "date", "datetime", "timestamp", "jd", "bjd", "mjd", "hjd", "btjd"];

/// Within a group no name has priority. Kepler and TESS give their corrected flux beside the raw one.
pub(super) const VALUES: [&[&str]; 3] = [
    &["pdcsapflux"],
    &["flux", "mag", "magnitude", "rv", "vrad", "vel", "mnvel", "value"],
    &["sapflux"],
];

const ERRORS: [&str; 11] = [
    "err",
    "error",
    "sigma",
    "sig",
    "sd",
    "std",
    "stddev",
    "stderr",
    "standarderror",
    "unc",
    "uncertainty",
];

const LABELS: [&str; 13] = [
    "band",
    "filter",
    "passband",
    "inst",
    "instrument",
    "tel",
    "telescope",
    "station",
    "site",
    "sensor",
    "channel",
    "object",
    "variable",
];

/// Lower-case letters and digits only.
pub(super) fn simplified(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Simplified, and without a unit in brackets.
pub(super) fn stem(name: &str) -> String {
    simplified(name.split(['(', '[', '（']).next().unwrap_or(name))
}

pub(super) fn is_time(name: &str) -> bool {
    TIMES.contains(&stem(name).as_str())
}

/// Such as `obs_date` or `BJD-2457000`, but not `time zone` or `mjd_err`.
pub(super) fn mentions_time(name: &str) -> bool {
    let name = name.to_lowercase();
    let mut words = name.split(|c: char| !c.is_alphanumeric());
    words.clone().any(|word| WORDS_OF_TIME.contains(&word))
        && !words.any(|word| ERRORS.contains(&word) || ["zone", "exp", "exposure"].contains(&word))
}

/// Whether `name` is that of the errors of `value`, as are `flux_err`, `e_flux` and `svrad`.
pub(super) fn is_error_of(name: &str, value: &str) -> bool {
    let (name, value) = (stem(name), stem(value));
    let before = name
        .strip_suffix(&value)
        .is_some_and(|rest| ["e", "s"].contains(&rest) || ERRORS.contains(&rest));
    let after = name.strip_prefix(&value).is_some_and(|rest| ERRORS.contains(&rest));
    let is_known_pair =
        [("errvel", "mnvel"), ("dy", "y")].contains(&(name.as_str(), value.as_str()));
    !value.is_empty() && (before || after || is_known_pair)
}

/// An error that does not say of what.
pub(super) fn is_error(name: &str) -> bool {
    ERRORS.contains(&stem(name).as_str())
}

/// Whether it tells several series in one table apart.
pub(super) fn is_label(name: &str) -> bool {
    LABELS.contains(&stem(name).as_str())
}

pub(super) fn is_quality(name: &str) -> bool {
    ["quality", "sapquality"].contains(&stem(name).as_str())
}

pub(super) fn is_row_number(name: &str) -> bool {
    ["", "index", "indexlevel0", "no", "nr", "row", "record", "id", "unnamed0"]
        .contains(&stem(name).as_str())
}
