//! The Lomb-Scargle periodogram of irregular times over any band, by spreading onto a grid and FFTs.

use std::f64::consts::{PI, TAU};

use rustfft::num_complex::Complex64;

use super::scales::{Band, median};
use crate::fourier::{self, Fft, Fourier};
use crate::sorting::Sort;

/// Frequencies for each independent one.
const OVERSAMPLING: usize = 5;
const MOST_FREQUENCIES: usize = 1 << 22;
/// This many frequencies share one FFT, which then fits the cache, unless there are more rows.
const CHUNK: usize = 1 << 14;

impl Band {
    /// The longest span whose periodogram covers all of it.
    pub fn longest_span(self) -> f64 {
        (MOST_FREQUENCIES / OVERSAMPLING) as f64 / (self.highest - self.lowest)
    }

    pub fn contains(self, frequency: f64) -> bool {
        (self.lowest..=self.highest).contains(&frequency)
    }
}

pub(crate) struct Periodogram {
    /// The frequency of entry 0, in units of the spacing.
    first: f64,
    spacing: f64,
    /// The variance that a sinusoid explains, at each frequency.
    pub power: Vec<f64>,
}

/// Neighbouring frequencies that have more power than white noise would.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bump {
    pub frequency: f64,
    pub width: f64,
    /// Their mean power, over that of the noise.
    pub excess: f64,
    /// What a spectrum that is raised by as much would gain in Whittle's log-likelihood.
    pub gain: f64,
}

impl Periodogram {
    /// `time` is sorted and has a positive span. It covers `band` from below, as far as it fits.
    pub fn new(time: &[f64], value: &[f64], weight: &[f64], band: Band) -> Self {
        let spacing = 1.0 / (OVERSAMPLING as f64 * (time[time.len() - 1] - time[0]));
        let first = (band.lowest / spacing).floor();
        let count = (band.highest / spacing * (1.0 + 1e-9) - first) as usize;
        let count = count.clamp(2, MOST_FREQUENCIES) + 1;
        let total: f64 = weight.iter().sum();
        let shares: Vec<f64> = weight.iter().map(|weight| weight / total).collect();
        let mean: f64 = value.iter().zip(&shares).map(|(y, share)| y * share).sum();
        let amounts: Vec<f64> =
            value.iter().zip(&shares).map(|(y, share)| (y - mean) * share).collect();
        let turns: Vec<f64> = time.iter().map(|t| (t - time[0]) * spacing).collect();

        let mut transform = Transform::new(count.min(CHUNK.max(time.len())));
        let mut power = Vec::with_capacity(count + transform.width);
        while power.len() < count {
            let start = first + power.len() as f64;
            let data = transform.of(&turns, 1.0, &amounts, start);
            let window = transform.of(&turns, 2.0, &shares, start);
            // Least squares for a sine and a cosine. Where the times make them alike, the fit is damped.
            power.extend(data.iter().zip(&window).map(|(z, w)| {
                let w = w / (w.norm_sqr().sqrt() / 0.95).max(1.0);
                2.0 * (z.norm_sqr() - (z * z * w.conj()).re) / (1.0 - w.norm_sqr())
            }));
        }
        power.truncate(count);
        Self { first, spacing, power }
    }

    pub fn frequency(&self, entry: f64) -> f64 {
        (self.first + entry) * self.spacing
    }

    /// The frequencies of the `count` highest peaks.
    pub fn peaks(&self, count: usize) -> Vec<f64> {
        self.highest(count, |k| self.power[k])
    }

    /// The same, among the frequencies below `highest`.
    pub fn peaks_below(&self, count: usize, highest: f64) -> Vec<f64> {
        let height =
            |k: usize| if self.frequency(k as f64) <= highest { self.power[k] } else { 0.0 };
        self.highest(count, height).into_iter().filter(|&frequency| frequency <= highest).collect()
    }

    /// The peaks that stand out most from the median power of their band, as on a red background.
    pub fn prominent_peaks(&self, count: usize) -> Vec<f64> {
        let mut floors = Vec::new();
        while floors.len() < self.power.len() {
            let start = floors.len();
            let end = (start * 3 / 2).max(start + 6 * OVERSAMPLING).min(self.power.len());
            let near = &self.power[start.min(end.saturating_sub(6 * OVERSAMPLING))..end];
            floors.resize(end, median(&mut near.to_vec()).max(f64::MIN_POSITIVE));
        }
        self.highest(count, |k| self.power[k] / floors[k])
    }

    fn highest(&self, count: usize, height: impl Fn(usize) -> f64) -> Vec<f64> {
        let power = |k: usize| self.power.get(k).copied().unwrap_or(0.0);
        let is_top = |&k: &usize| power(k) > power(k - 1) && power(k) >= power(k + 1);
        let tops = (1..self.power.len()).filter(is_top).filter(|&k| self.first + k as f64 >= 2.0);
        let mut tops: Vec<(usize, f64)> = tops.map(|k| (k, height(k))).collect();
        let by_height = |left: &(usize, f64), right: &(usize, f64)| right.1.total_cmp(&left.1);
        if tops.len() > 8 * count {
            tops.select_nth_unstable_by(8 * count, by_height);
            tops.truncate(8 * count);
        }
        tops.highest_first(|&(_, height)| height);
        let mut chosen: Vec<usize> = Vec::new();
        for (top, _) in tops {
            // A peak's first side lobes are one and a half resolutions away.
            if chosen.len() < count && chosen.iter().all(|k| k.abs_diff(top) > 2 * OVERSAMPLING) {
                chosen.push(top);
            }
        }
        let refined = |k: usize| {
            let [below, top, above] = [k - 1, k, k + 1].map(power);
            self.frequency(k as f64 + 0.5 * (above - below) / (2.0 * top - above - below))
        };
        chosen.into_iter().map(refined).collect()
    }

    /// The bump of greatest gain below the frequency `highest`, where white noise has the power `floor`.
    pub fn bump(&self, floor: f64, highest: f64) -> Option<Bump> {
        let count = ((highest / self.spacing - self.first) as usize).min(self.power.len());
        let mut sums = vec![0.0; count + 1];
        for k in 0..count {
            sums[k + 1] = sums[k] + self.power[k] / floor;
        }
        let mut best: Option<Bump> = None;
        let widths = (0..).map(|doublings| (4 * OVERSAMPLING) << doublings);
        for width in widths.take_while(|&width| width <= count) {
            // One that is wider than its distance from zero is red noise, and no cycle.
            let starts = (0..=count - width).step_by(width / 4);
            for start in starts.filter(|&start| self.first + start as f64 >= width as f64) {
                let excess = (sums[start + width] - sums[start]) / width as f64;
                let gain = (width / OVERSAMPLING) as f64 * (excess - 1.0 - excess.ln());
                if excess > 1.0 && best.is_none_or(|best| gain > best.gain) {
                    let frequency = self.frequency((start + width / 2) as f64);
                    best =
                        Some(Bump { frequency, width: width as f64 * self.spacing, excess, gain });
                }
            }
        }
        best
    }
}

/// Fourier sums over irregular points, to about 1 %: cubic B-splines, an FFT, and deconvolution.
struct Transform {
    /// How many frequencies one FFT yields.
    width: usize,
    fft: Fourier,
    grid: Vec<Complex64>,
    scratch: Vec<Complex64>,
    /// One over the splines' gain at each frequency.
    sharpening: Vec<f64>,
}

impl Transform {
    fn new(least_width: usize) -> Self {
        let width = least_width.next_power_of_two();
        let fft = fourier::forward(2 * width);
        let sharpening = |k: usize| {
            let angle = PI * (k as f64 - 0.5 * width as f64) / (2 * width) as f64;
            if angle == 0.0 { 1.0 } else { (angle / angle.sin()).powi(4) }
        };
        Self {
            width,
            grid: vec![Complex64::ZERO; 2 * width],
            scratch: vec![Complex64::ZERO; fft.get_inplace_scratch_len()],
            sharpening: (0..width).map(sharpening).collect(),
            fft,
        }
    }

    /// Σ amount · e^(−2πi k · multiple · turn), for k from `start` on. The middle k is shifted to zero.
    fn of(&mut self, turns: &[f64], multiple: f64, amounts: &[f64], start: f64) -> Vec<Complex64> {
        let size = self.grid.len();
        let middle = start + 0.5 * self.width as f64;
        self.grid.fill(Complex64::ZERO);
        for (turn, amount) in turns.iter().map(|turn| turn * multiple).zip(amounts) {
            let shifted = Complex64::from_polar(amount / 6.0, -TAU * (middle * turn).fract());
            let position = turn * size as f64;
            let cell = position as usize;
            let (u, v) = (position.fract(), 1.0 - position.fract());
            let shares = [
                v.powi(3),
                4.0 - 3.0 * u * u * (1.0 + v),
                4.0 - 3.0 * v * v * (1.0 + u),
                u.powi(3),
            ];
            for (offset, share) in shares.into_iter().enumerate() {
                self.grid[(cell + offset + size - 1) & (size - 1)] += shifted * share;
            }
        }
        self.fft.process_with_scratch(&mut self.grid, &mut self.scratch);
        let entry =
            |k: usize| self.grid[(k + size - self.width / 2) & (size - 1)] * self.sharpening[k];
        (0..self.width).map(entry).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_least_squares_in_any_band() {
        let time: Vec<f64> =
            (0..400).map(|i| f64::from(i) + 0.9 * (f64::from(i * i) * 0.37).sin().abs()).collect();
        let value: Vec<f64> = time.iter().map(|t| 3.0 * (TAU * t * 37.3).sin()).collect();
        let data = nalgebra::DVector::from_vec(value.clone());
        let data = data.add_scalar(-data.mean());
        for lowest in [0.0, 30.0] {
            let found =
                Periodogram::new(&time, &value, &[1.0; 400], Band { lowest, highest: 40.0 });
            assert!((found.peaks(1)[0] - 37.3).abs() < 1e-4);
            for entry in (20..found.power.len()).step_by(997) {
                let angle = |row: usize| TAU * found.frequency(entry as f64) * time[row];
                let design =
                    nalgebra::DMatrix::from_fn(400, 2, |i, j| [angle(i).cos(), angle(i).sin()][j]);
                let explained = design.qr().q().tr_mul(&data).norm_squared() / 400.0;
                assert!((found.power[entry].sqrt() - explained.sqrt()).abs() < 0.03, "{entry}");
            }
        }
    }
}
