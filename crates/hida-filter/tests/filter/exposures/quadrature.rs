//! Dense algebra on covariances that are integrated numerically, and data to try it on.

use std::sync::LazyLock;

use gauss_quad::GaussLegendre;
use hida_filter::{DMatrix, DVector, GaussianProcess, Inputs, Kernel, Series};
use rand::RngExt;
use rand_distr::StandardNormal;

use crate::common::rng;

static RULE: LazyLock<GaussLegendre> = LazyLock::new(|| GaussLegendre::new(8.try_into().unwrap()));

#[derive(Clone, Debug, Default)]
pub struct Windows {
    pub time: Vec<f64>,
    pub width: Vec<f64>,
}

impl Windows {
    pub fn of(pairs: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let (time, width) = pairs.into_iter().unzip();
        Self { time, width }
    }

    pub fn inputs(&self) -> Inputs<'_> {
        Inputs::new(&self.time).unwrap().with_exposure(&self.width).unwrap()
    }

    pub fn covariance(&self, kernel: &Kernel, other: &Self) -> DMatrix<f64> {
        DMatrix::from_fn(self.time.len(), other.time.len(), |i, j| {
            between(kernel, self.time[i] - other.time[j], self.width[i], other.width[j])
        })
    }
}

/// The difference of two uniform times has a trapezoid as its density.
fn between(kernel: &Kernel, lag: f64, first: f64, second: f64) -> f64 {
    let (long, short) = (first.max(second), first.min(second));
    if long == 0.0 {
        return kernel.value(lag);
    }
    let (outer, inner) = (0.5 * (long + short), 0.5 * (long - short));
    let density = |x: f64| if x.abs() <= inner { 1.0 } else { (outer - x.abs()) / short } / long;
    let fastest =
        kernel.terms().iter().map(|term| term.decay() + term.frequency()).fold(0.0, f64::max);
    let mut corners = [-outer, -inner, inner, outer, (-lag).clamp(-outer, outer)];
    corners.sort_by(f64::total_cmp);
    let mut sum = 0.0;
    for pair in corners.windows(2) {
        let length = pair[1] - pair[0];
        let pieces = (length * fastest / 2.0).ceil();
        for piece in 0..pieces as usize {
            let start = pair[0] + length * piece as f64 / pieces;
            sum += RULE
                .integrate(start, start + length / pieces, |x| density(x) * kernel.value(lag + x));
        }
    }
    sum
}

#[derive(Clone, Copy, Debug)]
pub enum Layout {
    /// With gaps, some instants, and widths from a thousandth to ten times the usual.
    Apart,
    /// On a grid, and overlapping by rounding.
    Bins,
    /// Two instruments, in no order.
    Overlapping,
    /// On quarters of a unit, so that they nest, touch and repeat.
    Tangled,
}

impl Layout {
    pub const ALL: [Self; 4] = [Self::Apart, Self::Bins, Self::Overlapping, Self::Tangled];

    pub fn windows(self, rows: usize, seed: u64) -> Windows {
        let rng = &mut rng(seed);
        let mut now = 0.0;
        Windows::of((0..rows).map(|row| match self {
            Self::Apart => {
                let width = 0.3 * [0.0, 1e-3, 1.0, 1.0, 1.0, 10.0][row % 6] * rng.random::<f64>();
                now += width
                    + rng.random_range(0.0..0.05)
                    + if row == rows / 3 { 3000.0 } else { 0.0 };
                (now - 0.5 * width, width)
            }
            Self::Bins => (2000.0 + (row as f64 + 0.5) / 12.0, 1.0 / 12.0),
            Self::Overlapping => {
                let (cadence, width) = [(0.4, 0.35), (0.37, 0.11)][row % 2];
                ((row / 2) as f64 * cadence + rng.random_range(0.0..0.04), width)
            }
            Self::Tangled => {
                let width = 0.25 * [0, 1, 1, 2, 4, 12][rng.random_range(0..6)] as f64;
                (0.25 * rng.random_range(0..rows) as f64 + 0.5 * width, width)
            }
        }))
    }
}

#[derive(Clone)]
pub struct Exposed {
    pub windows: Windows,
    pub value: Vec<f64>,
    pub error: Vec<f64>,
}

impl Exposed {
    /// A draw from the model, of which about `observed` rows are not missing.
    pub fn drawn(gp: &GaussianProcess, windows: Windows, observed: usize, seed: u64) -> Self {
        let rng = &mut rng(seed);
        let mut value = gp.sample_at(&windows.inputs(), 1, rng).unwrap().remove(0);
        let error: Vec<f64> = value.iter().map(|_| rng.random_range(0.0..0.3)).collect();
        for (value, own) in value.iter_mut().zip(&error) {
            *value +=
                (gp.noise_variance() + own * own).sqrt() * rng.sample::<f64, _>(StandardNormal);
            if rng.random_range(0..error.len()) >= observed {
                *value = f64::NAN;
            }
        }
        Self { windows, value, error }
    }

    pub fn series(&self) -> Series<'_> {
        let series = Series::new(&self.windows.time, &self.value).unwrap();
        series.with_errors(&self.error).unwrap().with_exposure(&self.windows.width).unwrap()
    }
}

pub struct Quadrature {
    pub rows: Vec<usize>,
    windows: Windows,
    pub inverse: DMatrix<f64>,
    pub weights: DVector<f64>,
    pub log_likelihood: f64,
}

impl Quadrature {
    pub fn new(gp: &GaussianProcess, data: &Exposed) -> Self {
        let rows: Vec<usize> =
            (0..data.value.len()).filter(|&row| !data.value[row].is_nan()).collect();
        let windows =
            Windows::of(rows.iter().map(|&row| (data.windows.time[row], data.windows.width[row])));
        let mut covariance = windows.covariance(gp.kernel(), &windows);
        for (i, &row) in rows.iter().enumerate() {
            covariance[(i, i)] += gp.noise_variance() + data.error[row].powi(2);
        }
        let factor = covariance.cholesky().unwrap();
        let residual = DVector::from_fn(rows.len(), |i, _| data.value[rows[i]] - gp.mean());
        let weights = factor.solve(&residual);
        let constant = rows.len() as f64 * std::f64::consts::TAU.ln();
        let log_likelihood = -0.5 * (residual.dot(&weights) + factor.ln_determinant() + constant);
        Self { rows, windows, inverse: factor.inverse(), weights, log_likelihood }
    }

    /// The mean and the covariance of the process with the kernel `part`, plus `offset`.
    pub fn joint(&self, part: &Kernel, offset: f64, at: &Windows) -> (DVector<f64>, DMatrix<f64>) {
        let cross = at.covariance(part, &self.windows);
        let covariance = at.covariance(part, at) - &cross * &self.inverse * cross.transpose();
        ((cross * &self.weights).add_scalar(offset), covariance)
    }

    pub fn predict(&self, part: &Kernel, offset: f64, at: &Windows) -> (Vec<f64>, Vec<f64>) {
        let marginal = |(&time, &width): (&f64, &f64)| {
            let (mean, variance) = self.joint(part, offset, &Windows::of([(time, width)]));
            (mean[0], variance[0])
        };
        at.time.iter().zip(&at.width).map(marginal).unzip()
    }
}
