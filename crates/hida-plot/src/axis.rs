//! Mapping data to pixels, and choosing ticks.

use jiff_core::Timestamp;
use jiff_core::civil::Date;
use jiff_core::tz::Offset;

const DAY: f64 = 86_400.0;

/// How an axis spaces and labels its values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scale {
    /// Evenly.
    #[default]
    Linear,
    /// By powers of ten. Values that are not positive are left out.
    Log,
    /// Days since 1970-01-01 UTC, labelled as dates.
    Date,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Axis {
    scale: Scale,
    /// The ends, after taking logarithms if the scale does.
    ends: (f64, f64),
    pub pixels: (f64, f64),
}

impl Axis {
    /// An axis over `limits`, or else over `values` with a margin of `padding` times their range.
    pub fn new(
        scale: Scale,
        limits: Option<(f64, f64)>,
        values: impl Iterator<Item = f64>,
        padding: f64,
    ) -> Self {
        let warp = |value: f64| if scale == Scale::Log { value.log10() } else { value };
        let widen = |(low, high): (f64, f64), value: f64| (low.min(value), high.max(value));
        let (low, high) = match limits {
            Some((low, high)) => (warp(low), warp(high)),
            None => {
                let (low, high) = values
                    .map(warp)
                    .filter(|value| value.is_finite())
                    .fold((f64::INFINITY, f64::NEG_INFINITY), widen);
                (low - padding * (high - low), high + padding * (high - low))
            }
        };
        let ends = match high - low {
            range if range.is_normal() && range > 1e-14 * low.abs() => (low, high),
            range if range.is_finite() => {
                (low - (0.1 * low.abs()).max(0.5), high + (0.1 * high.abs()).max(0.5))
            }
            _ => (0.0, 1.0),
        };
        Self { scale, ends, pixels: (0.0, 1.0) }
    }

    /// From 0 at the low end to 1 at the high end; NaN for a value that cannot be shown.
    pub fn share(&self, value: f64) -> f64 {
        let warped = if self.scale == Scale::Log { value.log10() } else { value };
        if warped.is_finite() {
            (warped - self.ends.0) / (self.ends.1 - self.ends.0)
        } else {
            f64::NAN
        }
    }

    pub fn pixel(&self, share: f64) -> f64 {
        self.pixels.0 + share * (self.pixels.1 - self.pixels.0)
    }

    /// At most about `count` round values, as shares with labels.
    pub fn ticks(&self, count: f64) -> Vec<(f64, String)> {
        let (low, high) = self.ends;
        let ticks = match self.scale {
            Scale::Log if high - low > 0.3 => log_ticks(low, high, count),
            Scale::Log => linear_ticks(10_f64.powf(low), 10_f64.powf(high), count),
            Scale::Date => {
                date_ticks(low, high, count).unwrap_or_else(|| linear_ticks(low, high, count))
            }
            Scale::Linear => linear_ticks(low, high, count),
        };
        ticks
            .into_iter()
            .map(|(value, label)| (self.share(value), label))
            .filter(|(share, _)| (-1e-9..=1.0 + 1e-9).contains(share))
            .collect()
    }
}

fn round_step(least: f64) -> f64 {
    let decade = 10_f64.powf(least.log10().floor());
    decade * [1.0, 2.0, 5.0].into_iter().find(|factor| factor * decade >= least).unwrap_or(10.0)
}

fn multiples(low: f64, high: f64, step: f64) -> impl Iterator<Item = f64> {
    (0..64)
        .map(move |k| ((low / step - 1e-9).ceil() + f64::from(k)) * step + 0.0)
        .take_while(move |&value| value <= high + 1e-9 * step)
}

fn linear_ticks(low: f64, high: f64, count: f64) -> Vec<(f64, String)> {
    let step = round_step((high - low) / count);
    let size = low.abs().max(high.abs());
    let last_digit = (step.log10() + 1e-9).floor();
    let label = |value: f64| match size {
        _ if value == 0.0 => "0".to_owned(),
        1e-3..1e7 => format!("{value:.*}", -last_digit as usize),
        _ => format!("{value:.*e}", (value.abs().log10().floor() - last_digit) as usize),
    };
    multiples(low, high, step).map(|value| (value, label(value).replace('-', "−"))).collect()
}

fn log_ticks(low: f64, high: f64, count: f64) -> Vec<(f64, String)> {
    if high - low < 2.0 && low > -4.0 && high < 5.0 {
        let values = multiples(low - 1.0, high, 1.0)
            .flat_map(|power| [1.0, 2.0, 5.0].map(|factor| (factor * 10_f64.powf(power), power)));
        return values
            .map(|(value, power)| (value, format!("{value:.*}", -power as usize)))
            .collect();
    }
    let raised = |digit: char| {
        digit.to_digit(10).and_then(|digit| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit as usize)).unwrap_or('⁻')
    };
    let label =
        |power: f64| format!("10{}", power.to_string().chars().map(raised).collect::<String>());
    multiples(low, high, round_step((high - low) / count).max(1.0))
        .map(|power| (10_f64.powf(power), label(power)))
        .collect()
}

fn date_ticks(low: f64, high: f64, count: f64) -> Option<Vec<(f64, String)>> {
    let civil = |days: f64| {
        Some(Timestamp::from_second((days * DAY).round() as i64).ok()?.to_datetime(Offset::UTC))
    };
    let least = (high - low) / count;
    if least < 10.0 {
        let seconds = [1.0, 5.0, 15.0, 60.0, 300.0, 900.0, 3600.0, 10_800.0, 21_600.0, 43_200.0];
        let steps = seconds.into_iter().map(|seconds| seconds / DAY).chain([1.0, 2.0, 7.0, 14.0]);
        let step = steps.into_iter().find(|&step| step >= least).filter(|_| least > 0.2 / DAY)?;
        let tick = |days: f64| {
            let (date, time) = civil(days).map(|moment| (moment.date(), moment.time()))?;
            let day = format!("{:02}-{:02}", date.month(), date.day());
            let minute = format!("{:02}:{:02}", time.hour(), time.minute());
            let label = if step >= 1.0 {
                format!("{:04}-{day}", date.year())
            } else if step * DAY >= 59.0 {
                format!("{day} {minute}")
            } else {
                format!("{minute}:{:02}", time.second())
            };
            Some((days, label))
        };
        return multiples(low, high, step).map(tick).collect();
    }
    let months = [1.0, 2.0, 3.0, 6.0]
        .into_iter()
        .find(|months| months * 30.5 >= least)
        .unwrap_or(12.0 * round_step(least / 365.0).max(1.0));
    let month_number = |days: f64| {
        let date = civil(days)?.date();
        Some(12.0 * f64::from(date.year()) + f64::from(date.month() - 1))
    };
    let tick = |number: f64| {
        let (year, month) = (number.div_euclid(12.0) as i16, number.rem_euclid(12.0) as i8 + 1);
        let days = Date::new(year, month, 1).ok()?.to_unix_epoch_day().day();
        let label =
            if months >= 12.0 { format!("{year:04}") } else { format!("{year:04}-{month:02}") };
        Some((f64::from(days), label))
    };
    multiples(month_number(low)?, month_number(high)?, months).map(tick).collect()
}
