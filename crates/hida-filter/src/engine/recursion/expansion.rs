//! What a term's [averages](super::averages) need that does not depend on the span.
//!
//! The term has the order p and the complex rate λ = a + ib, of its decay and its angular frequency. Time
//! is scaled so that the power series serve spans s up to 1.

use std::f64::consts::TAU;

use super::dual::{Complex, Dual};
use crate::engine::model::{Block, Rates};

type Constant = Complex<f64, true>;

/// The number of a term that derivatives are taken for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Decay,
    Frequency,
    Sine,
}

impl Direction {
    pub const ALL: [Self; 3] = [Self::Decay, Self::Frequency, Self::Sine];

    pub fn applies_to(self, block: Block, rates: &Rates) -> bool {
        match self {
            Self::Decay => true,
            Self::Frequency => block.oscillates,
            Self::Sine => block.oscillates && rates.has_sine,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Expansion {
    /// Scaled time for each unit of time.
    pub per_time: f64,
    /// Takes a derivative in scaled units to one in the term's own.
    pub per_slope: f64,
    /// λ, 1/λ and a/λ.
    pub rate: Constant,
    pub inverse: Constant,
    pub ratio: Constant,
    pub sine: Dual<f64>,
    order: usize,
    /// For each power of s, from the lowest that is not zero: the coefficients of e^(2as) q_j for each
    /// stage j, of e^(2as) ρ, and of e^(λs) ∫₀¹ t^(p+1) e^(−λst) dt.
    series: Vec<Constant>,
}

impl Expansion {
    pub fn new(block: Block, rates: &Rates, direction: Direction) -> Self {
        let frequency = TAU * rates.cycles;
        // From this |λ|τ on, the closed form cancels little.
        let reach = 1.0 + 0.6 * block.order as f64;
        let per_time = rates.decay.hypot(frequency).max(1e-300) / reach;
        let moving =
            |value: f64, own: Direction| Dual { value, slope: f64::from(own == direction) };
        let rate = Constant {
            re: moving(rates.decay / per_time, Direction::Decay),
            im: moving(frequency / per_time, Direction::Frequency),
        };
        let inverse = rate.conj() * (rate * rate.conj()).re.recip();
        let mut expansion = Self {
            per_time,
            per_slope: if direction == Direction::Sine { 1.0 } else { per_time.recip() },
            rate,
            inverse,
            ratio: inverse * rate.re,
            sine: moving(rates.sine, Direction::Sine),
            order: block.order,
            series: Vec::new(),
        };
        expansion.series = expansion.coefficients(&rates.tables.stages);
        expansion
    }

    /// As many powers as spans up to `longest` need, in pairs.
    pub fn series_up_to(&self, longest: f64) -> &[Constant] {
        &self.series[..self.powers((longest * self.per_time).min(1.0)) * (self.order + 3)]
    }

    fn powers(&self, span: f64) -> usize {
        let (decay, frequency) = (self.rate.re.value, self.rate.im.value);
        let growth = span * (2.0 * decay).max((decay * decay + frequency * frequency).sqrt());
        // The second power is the first with a derivative.
        let (mut count, mut size) = (2, 1.0);
        while size > 1e-16 {
            size *= growth / (self.order + count) as f64;
            count += 1;
        }
        count.next_multiple_of(2)
    }

    /// Of the integral's q and ρ, from q_j′ = −λ q_j + a q_(j−1) + Q_jp and ρ′ = 2 Re q_p. With the decay
    /// taken out, a term that does not oscillate has only positive coefficients.
    fn coefficients(&self, stationary: &[f64]) -> Vec<Constant> {
        let (p, count) = (self.order, self.powers(1.0));
        let (decay, twice_decay) = (self.rate.re, self.rate.re.times(2.0));
        let mut exponential = vec![Dual::fixed(1.0)];
        for n in 1..2 * p + 1 + count {
            exponential.push(exponential[n - 1] * twice_decay.times(1.0 / n as f64));
        }

        let zero = Constant::real(Dual::fixed(0.0));
        let mut series = Vec::with_capacity(count * (p + 3));
        let mut cross = vec![zero; p + 1];
        let mut variance = zero;
        let mut moment = Constant::real(Dual::fixed(1.0 / (p + 2) as f64));
        for k in 0..count {
            let mut earlier_stage = zero;
            for j in 0..=p {
                let noise = exponential[j + p + 1 + k].times(stationary[j * (p + 1) + p]);
                let sum =
                    self.rate.conj() * cross[j] + earlier_stage * decay + Constant::real(noise);
                cross[j] = sum.times(1.0 / (j + p + 2 + k) as f64);
                earlier_stage = cross[j];
            }
            let sum = variance.re * twice_decay + cross[p].re.times(2.0);
            variance = Constant::real(sum.times(1.0 / (2 * p + 3 + k) as f64));
            series.extend(&cross);
            series.extend([variance, moment]);
            moment = (moment * self.rate).times(1.0 / (p + 3 + k) as f64);
        }
        series
    }
}
