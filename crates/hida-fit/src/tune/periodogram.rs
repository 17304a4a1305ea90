//! The Lomb-Scargle periodogram of irregular times, by spreading onto a grid and an FFT.

use std::f64::consts::PI;

use rustfft::FftPlanner;
use rustfft::num_complex::Complex64;

use super::scales::median;

/// Frequencies for each independent one.
const OVERSAMPLING: usize = 5;
const MOST_FREQUENCIES: usize = 1 << 17;

pub(crate) struct Periodogram {
    /// Cycles per unit of time between entries. Entry 0 is frequency 0.
    spacing: f64,
    /// The variance that a sinusoid explains, at each frequency.
    power: Vec<f64>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Peak {
    pub period: f64,
    pub power: f64,
    /// How far it stands out, by the caller's measure.
    pub height: f64,
    /// The span it was measured over, which limits how well the period is known.
    pub span: f64,
}

impl Periodogram {
    /// The longest span whose periodogram reaches the frequency `highest`.
    pub fn longest_span(highest: f64) -> f64 {
        (MOST_FREQUENCIES / OVERSAMPLING) as f64 / highest
    }

    /// `time` is sorted and has a positive span. Frequencies go up to `highest`, as far as they fit.
    pub fn new(time: &[f64], value: &[f64], weight: &[f64], highest: f64) -> Self {
        let spacing = 1.0 / (OVERSAMPLING as f64 * (time[time.len() - 1] - time[0]));
        let count = ((highest / spacing * (1.0 + 1e-9)) as usize).clamp(2, MOST_FREQUENCIES);
        let total: f64 = weight.iter().sum();
        let mean = value.iter().zip(weight).map(|(y, w)| y * w / total).sum::<f64>();
        let turns = |multiple: f64| time.iter().map(move |t| (t - time[0]) * spacing * multiple);
        let data = transform(
            turns(1.0).zip(value.iter().zip(weight).map(|(y, w)| (y - mean) * w / total)),
            count,
        );
        let window = transform(turns(2.0).zip(weight.iter().map(|w| w / total)), count);
        // Least squares for a sine and a cosine. Where the times make them alike, the fit is damped.
        let power = data.iter().zip(&window).map(|(z, w)| {
            let w = w / (w.norm() / 0.95).max(1.0);
            2.0 * (z.norm_sqr() - (z * z * w.conj()).re) / (1.0 - w.norm_sqr())
        });
        Self { spacing, power: power.collect() }
    }

    /// The `count` highest local maxima of `height(angular frequency, power)`.
    pub fn peaks(&self, count: usize, height: impl Fn(f64, f64) -> f64) -> Vec<Peak> {
        self.highest(count, |k| height(2.0 * PI * self.spacing * k as f64, self.power[k]))
    }

    /// The peaks that stand out most from the median power of their band, as on a red background.
    pub fn prominent_peaks(&self, count: usize) -> Vec<Peak> {
        let (mut floors, mut first) = (Vec::new(), 0);
        while first < self.power.len() {
            let end = (first * 3 / 2).max(first + 6 * OVERSAMPLING).min(self.power.len());
            let floor = median(
                &mut self.power[first.min(end.saturating_sub(6 * OVERSAMPLING))..end].to_vec(),
            );
            floors.resize(end, floor.max(f64::MIN_POSITIVE));
            first = end;
        }
        self.highest(count, |k| self.power[k] / floors[k])
    }

    fn highest(&self, count: usize, height: impl Fn(usize) -> f64) -> Vec<Peak> {
        let power = |k: usize| self.power.get(k).copied().unwrap_or(0.0);
        let tops =
            (2..self.power.len()).filter(|&k| power(k) > power(k - 1) && power(k) >= power(k + 1));
        let mut tops: Vec<(usize, f64)> = tops.map(|k| (k, height(k))).collect();
        tops.sort_by(|left, right| right.1.total_cmp(&left.1));
        let mut chosen: Vec<(usize, f64)> = Vec::new();
        for top in tops {
            // A peak's first side lobes are one and a half resolutions away.
            if chosen.len() < count
                && chosen.iter().all(|known| known.0.abs_diff(top.0) > 2 * OVERSAMPLING)
            {
                chosen.push(top);
            }
        }
        let peak = |(k, height): (usize, f64)| {
            let shift = 0.5 * (power(k + 1) - power(k - 1))
                / (2.0 * power(k) - power(k + 1) - power(k - 1));
            Peak {
                period: 1.0 / ((k as f64 + shift) * self.spacing),
                power: power(k),
                height,
                span: 1.0 / (OVERSAMPLING as f64 * self.spacing),
            }
        };
        chosen.into_iter().map(peak).collect()
    }
}

/// Σ amount · e^(−2πi k turn) for k up to `count`, to about 1 %: cubic B-splines, then deconvolution.
fn transform(points: impl Iterator<Item = (f64, f64)>, count: usize) -> Vec<Complex64> {
    let size = (4 * count).next_power_of_two();
    let mut grid = vec![Complex64::ZERO; size];
    for (turn, amount) in points {
        let position = turn * size as f64;
        let (cell, u, v) = (position as usize, position.fract(), 1.0 - position.fract());
        let shares =
            [v.powi(3), 4.0 - 3.0 * u * u * (1.0 + v), 4.0 - 3.0 * v * v * (1.0 + u), u.powi(3)];
        for (offset, share) in shares.into_iter().enumerate() {
            grid[(cell + offset + size - 1) & (size - 1)].re += amount * share / 6.0;
        }
    }
    FftPlanner::new().plan_fft_forward(size).process(&mut grid);
    let blur = |k: usize| {
        if k == 0 {
            1.0
        } else {
            ((PI * k as f64 / size as f64).sin() / (PI * k as f64 / size as f64)).powi(4)
        }
    };
    (0..=count).map(|k| grid[k] / blur(k)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_period_and_variance_of_a_sinusoid_sampled_below_its_nyquist_rate() {
        let time: Vec<f64> = (0..400)
            .map(|i| 2.4e6 + f64::from(i) + 0.9 * (f64::from(i * i) * 0.37).sin().abs())
            .collect();
        let value: Vec<f64> =
            time.iter().map(|t| 7.0 + 3.0 * (2.0 * PI * t / 0.77).sin()).collect();
        let peak = Periodogram::new(&time, &value, &[1.0; 400], 2.0).peaks(1, |_, power| power)[0];
        let variance = nalgebra::DVector::from_vec(value).variance();
        assert!(
            (peak.period - 0.77).abs() < 1e-4 && (peak.power / variance - 1.0).abs() < 0.03,
            "{peak:?} {variance}"
        );
    }
}
