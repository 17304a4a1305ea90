//! The command line, and its help.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, value_parser};
use hida_filter::PerGroup;
use hida_io::{Condition, DateOrder, Decimal, ExposureUnit, Limits};

use crate::{input, spec};

/// The most times on a grid, steps ahead, draws, and numbers drawn in all.
pub const MOST_GRID_POINTS: usize = 100_000_000;
const MOST_AHEAD: i64 = 10_000_000;
pub const MOST_DRAWS: u32 = 1_000_000;
pub const MOST_DRAWN_VALUES: usize = 200_000_000;

const EXAMPLES: &str = "Examples:
  hida fit data.csv -o model.json --plot fit.png
  hida predict model.json data.csv --grid 2025-01-01,2025-12-31,365
  hida score model.json held_out.csv

Results go to standard output or -o FILE; progress and notices go to standard error.
Exit status: 0 done, 1 bad data or a numerical failure, 2 bad usage.";

fn fit_help() -> String {
    format!("Kernels (SPEC) are terms joined by +:\n{}{FIT_HELP}", spec::kernels_help())
}

const FIT_HELP: &str = "`hida` is a Matérn term that oscillates.
`name=1` holds a value, `name~1` starts there, and `name in 1..5` bounds it. The rest start from the
data. The order is 0 to 32, and 1 if left out. With dates, the unit of time is the day.
A cycle also takes `harmonics=`, which is 6 if left out.

Likelihoods are gaussian, poisson, negative_binomial(dispersion), binomial, binomial(link=probit) and
student_t(degrees). Their parameters are fitted, or are held, started and bounded as a kernel's are.

Priors are log_normal(mean, sd) of the logarithm, normal(mean, sd), uniform(lower, upper),
log_uniform(lower, upper), gamma(shape, rate) and inverse_gamma(shape, scale). They go with
kernel[I].PARAMETER, noise_variance, dispersion, degrees, mean, slope, coefficient[I], and a group's
offset[LABEL], noise_variance[LABEL], scale[LABEL] and lag[LABEL], where the label * stands for each.
Lags are searched for over half the span of the data each way, or within a uniform prior.

The first Ctrl-C ends the fit, and saves the best model so far.

Examples:
  hida fit data.csv -o model.json --plot fit.png
  hida fit star.csv --where band=g -o model.json
  hida fit rv.txt --time 1 --value 2 --error 3 --group 4 -o model.json --draws 1000
  hida fit agn.csv --group band --per-group offset,scale,lag --prior 'lag[*]=uniform(-5, 20)' -o model.json
  hida fit rv.csv --exposure exptime --exposure-unit s -o model.json
  hida fit spikes.txt --bin 0.01 -o model.json --plot rate.png
  hida fit photons.csv --likelihood poisson --value counts --size livetime -o model.json
  hida fit flares.csv --likelihood student_t -o model.json
  hida fit buoy.txt --time 1,2,3,4,5 --value WTMP -o model.json
  hida fit tides.csv --period 0.5175 --max-seconds 10 -o model.json
  hida fit rv.dat --time 1 --value 2 --error 3 --kernel 'hida(order=1, period in 30..50)' -o model.json
  hida fit co2.csv --time 'decimal date' --value average --missing -99.99 \\
      --kernel 'matern(order=2) + hida(order=1, period=1, length_scale~25)' -o model.json";

const SCORE_HELP: &str = "Examples:
  hida score model.json held_out.csv
  hida score model.json held_out.csv --given data.csv";

const PREDICT_HELP: &str = "Examples:
  hida predict model.json data.csv --grid 0,100,1001 --plot forecast.svg
  hida predict model.json data.csv --ahead 12 --with-noise
  hida predict model.json data.csv --at times.txt --with-noise
  hida predict model.json data.csv --component 0 --derivative 1
  hida predict model.json data.csv --grid 0,100,1001 --group-at HARPS --over draws.csv
  hida predict model.json monthly.csv --grid 1990.5,2019.5,30 --exposure-at 1
  hida predict model.json counts.csv --expected
  hida predict model.json data.csv --leave-one-out";

const SAMPLE_HELP: &str = "Examples:
  hida sample model.json --grid 0,100,1001 --draws 5 --seed 1             from the prior
  hida sample model.json data.csv --grid 0,100,1001 --draws 5 --seed 1    from the posterior";

fn approx_help() -> String {
    let head = "A TARGET is a file of lags and covariances, or a sum of these, each with an optional variance:";
    format!("{head}\n{}\n{APPROX_HELP}", spec::targets_help())
}

const APPROX_HELP: &str = "Examples:
  hida approx 'se(length_scale=1)' --terms 4 --order 2 --max-lag 10 -o model.json --plot fit.png
  hida approx 'rq(length_scale=1, alpha=2)' --tolerance 1e-3 --max-lag 30 -o model.json";

/// Exact Gaussian-process regression on time series, in linear time.
#[derive(Parser)]
#[command(name = "hida", version, after_help = EXAMPLES)]
pub enum Command {
    /// Fit a model to a data file
    #[command(after_help = fit_help())]
    Fit(Fit),
    /// Print the log-likelihood of data under a model, as JSON
    #[command(after_help = SCORE_HELP)]
    Score(Score),
    /// Print the posterior mean and standard deviation, as CSV
    #[command(after_help = PREDICT_HELP)]
    Predict(Predict),
    /// Print draws from the prior or the posterior, as CSV
    #[command(after_help = SAMPLE_HELP)]
    Sample(Sample),
    /// Approximate another stationary kernel by a model
    #[command(after_help = approx_help())]
    Approx(Approx),
}

#[derive(Args)]
#[command(next_help_heading = "Reading the data")]
pub struct Reading {
    /// The column of times or dates: a header name, or a position from 1. Several, as in
    /// year,month,day, are the parts of a date
    #[arg(long, value_name = "C")]
    pub time: Option<String>,
    /// In place of a column of times: the rows are this far apart, from 0
    #[arg(long, value_name = "DT", conflicts_with = "time", allow_hyphen_values = true, value_parser = step)]
    pub step: Option<f64>,
    /// The column of values
    #[arg(long, value_name = "C")]
    pub value: Option<String>,
    /// A column of standard deviations, whose squares add to the noise variance
    #[arg(long, value_name = "C")]
    pub error: Option<String>,
    /// A column whose multiple adds to the mean; may be repeated
    #[arg(long, value_name = "C")]
    pub regressor: Vec<String>,
    /// A column of labels, which says what instrument or band each row is from
    #[arg(long, value_name = "C")]
    pub group: Option<String>,
    /// For counts: a column of how long each row counted, or of numbers of trials
    #[arg(long, value_name = "C")]
    pub size: Option<String>,
    /// A column of full widths, in the unit of the times: each value is the mean over that long around its time
    #[arg(long, value_name = "C", group = "widths")]
    pub exposure: Option<String>,
    /// In place of that column, one width for all the rows. 0 lifts what a model remembers
    #[arg(long, value_name = "WIDTH", group = "widths", allow_hyphen_values = true, value_parser = width)]
    pub exposure_width: Option<f64>,
    /// The unit of --exposure or --exposure-width, where the times are dates or count in days
    #[arg(long, value_name = "UNIT", requires = "widths", value_parser = PossibleValuesParser::new(["s", "min", "h", "d"]).map(exposure_unit))]
    pub exposure_unit: Option<ExposureUnit>,
    /// Take each row as an event, and count them in bins this wide; rates are then per unit of time
    #[arg(long, value_name = "WIDTH", conflicts_with_all = ["step", "value", "error", "size", "regressor", "limits"], allow_hyphen_values = true, value_parser = step)]
    pub bin: Option<f64>,
    /// Read only the rows with this value in this column; may be repeated. '' lifts what a model remembers
    #[arg(long = "where", value_name = "C=V", value_parser = input::condition)]
    pub conditions: Vec<Option<Condition>>,
    /// A workbook's sheet or a FITS file's table: a name, or a position from 1
    #[arg(long, value_name = "NAME")]
    pub sheet: Option<String>,
    /// What to do with upper and lower limits, such as <8.4: leave them out, or use them as limits
    #[arg(long, value_name = "WHAT", value_parser = PossibleValuesParser::new(["skip", "censored"]).map(limits))]
    pub limits: Option<Limits>,
    /// A number or word that marks a missing value; may be repeated
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    pub missing: Vec<String>,
    /// How to read dates such as 01/02/2024, if the file does not show it
    #[arg(long, value_name = "ORDER", value_parser = PossibleValuesParser::new(["day-first", "month-first", "year-first"]).map(date_order))]
    pub date_order: Option<DateOrder>,
    /// A strftime pattern that every date must match, such as '%Y %j'; or 'number'
    #[arg(long, value_name = "PATTERN")]
    pub time_format: Option<String>,
    /// The decimal mark in numbers such as 1,234, if the file does not show it
    #[arg(long, value_name = "MARK", value_parser = PossibleValuesParser::new(["point", "comma"]).map(decimal))]
    pub decimal: Option<Decimal>,
    /// The code page of a file that is not Unicode, if it is guessed wrong
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
}

fn date_order(name: String) -> DateOrder {
    match name.as_str() {
        "day-first" => DateOrder::DayFirst,
        "month-first" => DateOrder::MonthFirst,
        _ => DateOrder::YearFirst,
    }
}

fn step(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|step: &f64| *step > 0.0 && step.is_finite())
        .ok_or("expected a positive number")
}

fn width(text: &str) -> Result<f64, &'static str> {
    let width = text.parse().ok().filter(|width| (0.0..=1e150).contains(width));
    width.ok_or("expected a number from 0 to 1e150")
}

fn exposure_unit(name: String) -> ExposureUnit {
    match name.as_str() {
        "s" => ExposureUnit::Seconds,
        "min" => ExposureUnit::Minutes,
        "h" => ExposureUnit::Hours,
        _ => ExposureUnit::Days,
    }
}

fn limits(name: String) -> Limits {
    if name == "skip" { Limits::Skip } else { Limits::Censored }
}

fn decimal(name: String) -> Decimal {
    if name == "point" { Decimal::Point } else { Decimal::Comma }
}

#[derive(Args)]
pub struct Fit {
    /// A table (text, FITS, Parquet or xlsx), or - for standard input
    pub data: PathBuf,
    /// The model file to write
    #[arg(short, long, value_name = "MODEL")]
    pub output: PathBuf,
    /// The kernel; without it, the components are chosen from the data
    #[arg(long, value_name = "SPEC")]
    pub kernel: Option<String>,
    /// How the values scatter [default: gaussian, or with --bin poisson]
    #[arg(long, value_name = "NAME")]
    pub likelihood: Option<String>,
    /// The period of a cycle that is known to be there; may be repeated
    #[arg(
        long,
        value_name = "P",
        conflicts_with = "kernel",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    pub period: Vec<f64>,
    /// Choose at most this many components; a cycle with its harmonics is one [default: 12]
    #[arg(long, value_name = "N", conflicts_with = "kernel")]
    pub max_terms: Option<usize>,
    /// Stop soon after this many seconds, with the best model so far
    #[arg(long, value_name = "S", allow_hyphen_values = true)]
    pub max_seconds: Option<f64>,
    /// A prior, such as 'kernel[0].period=normal(7, 0.1)'; may be repeated
    #[arg(long, value_name = "NAME=PRIOR")]
    pub prior: Vec<String>,
    /// Hold the noise variance at this value
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    pub noise_variance: Option<f64>,
    /// Hold the mean at this value
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    pub mean: Option<f64>,
    /// Fit a linear trend as well as the mean
    #[arg(long, conflicts_with = "mean")]
    pub trend: bool,
    /// Fit no trend; without --kernel, a shrunken one may otherwise be kept
    #[arg(long, conflicts_with = "trend")]
    pub no_trend: bool,
    /// What each group has of its own [default: offset,noise_variance; for counts, offset]
    #[arg(long, value_name = "WHAT", requires = "group", value_delimiter = ',', value_parser = per_group)]
    pub per_group: Vec<PerGroup>,
    /// The group that the others' offsets, scales and lags count from [default: the first in sorted order]
    #[arg(long, value_name = "LABEL", requires = "group", allow_hyphen_values = true, value_parser = label)]
    pub reference: Option<String>,
    /// Draw data, band, folds, spectrum, components and residuals into a .png or .svg file
    #[arg(long, value_name = "FILE")]
    pub plot: Option<PathBuf>,
    #[command(flatten)]
    pub sampling: Sampling,
    #[command(flatten)]
    pub reading: Reading,
}

fn per_group(name: &str) -> Result<PerGroup, &'static str> {
    let kind = PerGroup::from_name(&name.trim().replace('-', "_"));
    kind.ok_or("expected some of offset, noise_variance, scale and lag, with commas between")
}

#[derive(Args)]
#[command(next_help_heading = "Sampling the parameters after the fit")]
pub struct Sampling {
    /// Take this many draws in each chain, by NUTS
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(4..=100_000))]
    pub draws: Option<u32>,
    /// Write the draws to this CSV file, for `predict --over` and other programs
    #[arg(long, value_name = "FILE", requires = "draws")]
    pub save_draws: Option<PathBuf>,
    /// The number of chains, which run in parallel [default: 4]
    #[arg(long, value_name = "N", requires = "draws", value_parser = value_parser!(u8).range(1..=64))]
    pub chains: Option<u8>,
    /// The draws in which each chain first adapts [default: 500]
    #[arg(long, value_name = "N", requires = "draws", value_parser = value_parser!(u32).range(50..=50_000))]
    pub warmup: Option<u32>,
    /// A higher rate takes shorter steps, which diverge less [default: 0.85]
    #[arg(long, value_name = "RATE", requires = "draws", value_parser = rate)]
    pub target_acceptance: Option<f64>,
    /// The same seed gives the same draws [default: 0]
    #[arg(long, value_name = "S", requires = "draws")]
    pub seed: Option<u64>,
}

fn rate(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|rate| 0.0 < *rate && *rate < 1.0)
        .ok_or("expected a number between 0 and 1")
}

#[derive(Args)]
pub struct Score {
    /// A model file
    pub model: PathBuf,
    /// A table (text, FITS, Parquet or xlsx), or - for standard input
    pub data: PathBuf,
    /// Also sum each row's log predictive density, given the rows of this file
    #[arg(long, value_name = "FILE")]
    pub given: Option<PathBuf>,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
pub struct Predict {
    /// A model file
    pub model: PathBuf,
    /// A table (text, FITS, Parquet or xlsx), or - for standard input
    pub data: PathBuf,
    /// Predict at the times in this file, one a line, or a table with any regressors, labels and exposures too [default: at the data's times]
    #[arg(long, value_name = "FILE", conflicts_with = "grid")]
    pub at: Option<PathBuf>,
    /// Predict at N evenly spaced times or dates, both ends included
    #[arg(long, value_name = "START,STOP,N", allow_hyphen_values = true)]
    pub grid: Option<String>,
    /// Forecast this many steps past the end of the data
    #[arg(long, value_name = "N", conflicts_with_all = ["at", "grid"], value_parser = value_parser!(u32).range(1..=MOST_AHEAD))]
    pub ahead: Option<u32>,
    /// Predict the mean over a window this wide around each of those times, in their unit; 0 is an instant
    #[arg(long, value_name = "WIDTH", allow_hyphen_values = true, value_parser = width)]
    pub exposure_at: Option<f64>,
    /// Predict what this group would see at those times
    #[arg(long, value_name = "LABEL", allow_hyphen_values = true, value_parser = label)]
    pub group_at: Option<String>,
    /// Average over the parameters' draws in this file, from `fit --save-draws`
    #[arg(long, value_name = "FILE")]
    pub over: Option<PathBuf>,
    /// Only this component, counted from 0 as in the fit's summary, without the mean
    #[arg(long, value_name = "I")]
    pub component: Option<usize>,
    /// Add the mean and any trend to the component; a slow one has a far narrower band with them
    #[arg(long, requires = "component")]
    pub with_mean: bool,
    /// This derivative with respect to time
    #[arg(long, value_name = "K")]
    pub derivative: Option<usize>,
    /// Include the noise in sd, as for a new observation
    #[arg(long, conflicts_with_all = ["component", "derivative"])]
    pub with_noise: bool,
    /// Print the rate or the probability, with its 95 % band, in place of the latent process
    #[arg(long, conflicts_with_all = ["component", "derivative", "with_noise"])]
    pub expected: bool,
    /// Predict each observation from all the others, with its standardised residual
    #[arg(long, conflicts_with_all = ["component", "derivative", "at", "grid", "ahead", "with_noise", "expected", "group_at", "over", "exposure_at"])]
    pub leave_one_out: bool,
    /// Draw the prediction into a .png or .svg file
    #[arg(long, value_name = "FILE")]
    pub plot: Option<PathBuf>,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
pub struct Sample {
    /// A model file
    pub model: PathBuf,
    /// A table to condition on, or - for standard input
    pub data: Option<PathBuf>,
    /// Draw at N evenly spaced times or dates, both ends included
    #[arg(long, value_name = "START,STOP,N", allow_hyphen_values = true)]
    pub grid: String,
    /// Draw the mean over a window this wide around each time, in the unit of the times
    #[arg(long, value_name = "WIDTH", allow_hyphen_values = true, value_parser = width)]
    pub exposure_at: Option<f64>,
    /// Draw what this group would see
    #[arg(long, value_name = "LABEL", allow_hyphen_values = true, value_parser = label)]
    pub group_at: Option<String>,
    /// The number of draws
    #[arg(long, value_name = "K", default_value_t = 1, value_parser = value_parser!(u32).range(1..=i64::from(MOST_DRAWS)))]
    pub draws: u32,
    /// The same seed gives the same draws
    #[arg(long, value_name = "S", default_value_t = 0)]
    pub seed: u64,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
pub struct Approx {
    /// The kernel to approximate
    pub target: String,
    /// The most terms, up to 32
    #[arg(long, value_name = "L", default_value_t = 4, value_parser = value_parser!(u8).range(1..=hida_fit::MAX_TERMS as i64))]
    pub terms: u8,
    /// Their order, up to 32
    #[arg(long, value_name = "P", default_value_t = 2, value_parser = value_parser!(u8).range(0..=spec::MAX_ORDER as i64))]
    pub order: u8,
    /// Instead, find the cheapest mixture with at most this relative error
    #[arg(long, value_name = "E", conflicts_with_all = ["terms", "order"])]
    pub tolerance: Option<f64>,
    /// Match the lags from 0 to R [default for a file: its last lag]
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    pub max_lag: Option<f64>,
    /// Match the spectrum down to this noise variance × spacing, for a better posterior
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub noise_level: Option<f64>,
    /// Allow negative weights
    #[arg(long)]
    pub signed: bool,
    /// The noise variance to store in the model
    #[arg(long, value_name = "V", default_value_t = 0.0, allow_hyphen_values = true)]
    pub noise_variance: f64,
    /// The model file to write
    #[arg(short, long, value_name = "MODEL")]
    pub output: PathBuf,
    /// Draw the kernel, its spectrum and the residual into a .png or .svg file
    #[arg(long, value_name = "FILE")]
    pub plot: Option<PathBuf>,
}

/// As the reader would take it from a file.
fn label(text: &str) -> Result<String, std::convert::Infallible> {
    Ok(hida_io::label_of(text))
}
