use hida_filter::{Backend, DMatrix, DVector, GaussianProcess, Kernel, Prediction, Series, Term};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

pub fn rng(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

#[track_caller]
pub fn close(actual: f64, expected: f64, tolerance: f64, what: &str) {
    let error = (actual - expected).abs();
    assert!(
        error <= tolerance,
        "{what}: {actual:e} is not {expected:e}, off by {error:e} > {tolerance:e}"
    );
}

#[track_caller]
pub fn all_close(actual: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    assert_eq!(actual.len(), expected.len(), "{what}");
    for (index, (&actual, &expected)) in actual.iter().zip(expected).enumerate() {
        if (actual - expected).abs() > tolerance || actual.is_nan() || expected.is_nan() {
            close(actual, expected, tolerance, &format!("{what}[{index}]"));
        }
    }
}

#[track_caller]
pub fn matches(
    actual: &Prediction,
    (mean, variance): &(Vec<f64>, Vec<f64>),
    tolerance: f64,
    what: &str,
) {
    all_close(&actual.mean, mean, tolerance, &format!("{what} mean"));
    all_close(&actual.variance, variance, tolerance, &format!("{what} variance"));
}

pub fn on_each_backend(gp: &GaussianProcess) -> impl Iterator<Item = (Backend, GaussianProcess)> {
    Backend::available()
        .into_iter()
        .map(|backend| (backend, gp.clone().with_backend(backend).unwrap()))
}

/// One kernel for each kind of block and each compiled shape.
pub fn kernels() -> Vec<Kernel> {
    let matern = |order, variance, length| Kernel::matern(order, variance, length).unwrap();
    let hida = |order, variance, length, period| {
        Kernel::hida_matern(order, variance, length, period).unwrap()
    };
    let sine = Term::new(2, 1.0, 2.0).unwrap().with_period(9.0).unwrap().with_sine(-0.05).unwrap();
    vec![
        matern(0, 1.5, 3.0),
        matern(1, 0.7, 2.0),
        matern(2, 1.0, 400.0),
        hida(0, 1.0, 900.0, 2.5),
        matern(8, 2.0, 4.0),
        hida(1, 0.5, 5.0, 1.3) + matern(3, 1.0, 30.0),
        hida(2, 1.0, 6.0, 3.0) + matern(0, 0.1, 0.5) + hida(4, 2.0, 300.0, 11.0),
        Kernel::damped_oscillator(1.0, 4.0, 0.6).unwrap(),
        Kernel::damped_oscillator(1.0, 4.0, 0.3).unwrap() + matern(1, 3.0, 1e5),
        Kernel::new([sine, Term::new(0, 1.0, 1.0).unwrap()]).unwrap(),
        hida(0, 0.3, 9.0, 2.5) + hida(0, 1.0, 2.0, 7.0),
        Kernel::rotation(1.0, 6.0, 2.0, 1.0, 0.4).unwrap() + hida(0, 0.5, 1.0, 3.0),
    ]
}

#[derive(Clone)]
pub struct Data {
    pub time: Vec<f64>,
    pub value: Vec<f64>,
    pub error: Vec<f64>,
}

impl Data {
    pub fn new(time: &[f64], value: &[f64]) -> Self {
        Self { time: time.to_vec(), value: value.to_vec(), error: vec![0.0; time.len()] }
    }

    /// A draw from the model at the given times.
    pub fn drawn(gp: &GaussianProcess, time: Vec<f64>, seed: u64) -> Self {
        let rng = &mut rng(seed);
        let mut value = gp.sample(&time, 1, rng).unwrap().remove(0);
        value.iter_mut().for_each(|y| {
            *y += gp.noise_variance().sqrt() * rng.sample::<f64, _>(rand_distr::StandardNormal)
        });
        Self::new(&time, &value)
    }

    /// Unsorted, with repeated times, a long gap, errors, and all but about `observed` rows missing.
    pub fn messy(gp: &GaussianProcess, rows: usize, observed: usize, seed: u64) -> Self {
        let rng = &mut rng(seed);
        let mut time: Vec<f64> = (0..rows)
            .map(|_| rng.random_range(0.0..60.0))
            .map(|t| if t > 45.0 { t + 300.0 } else { t })
            .collect();
        (0..rows).step_by(17).skip(1).for_each(|i| time[i] = time[i - 1]);
        let mut data = Self::drawn(gp, time, seed + 1);
        for i in 0..rows {
            data.error[i] = rng.random_range(0.0..0.3);
            if rng.random_range(0..rows) >= observed {
                data.value[i] = f64::NAN;
            }
        }
        data
    }

    pub fn series(&self) -> Series<'_> {
        let series = Series::new(&self.time, &self.value).unwrap();
        if self.error.iter().all(|&error| error == 0.0) {
            series
        } else {
            series.with_errors(&self.error).unwrap()
        }
    }
}

/// The textbook O(n³) posterior.
pub struct Dense {
    pub rows: Vec<usize>,
    pub time: Vec<f64>,
    pub inverse: DMatrix<f64>,
    pub weights: DVector<f64>,
    pub log_likelihood: f64,
}

impl Dense {
    pub fn new(gp: &GaussianProcess, data: &Data) -> Self {
        let rows: Vec<usize> = (0..data.time.len()).filter(|&i| !data.value[i].is_nan()).collect();
        let (n, time) = (rows.len(), rows.iter().map(|&i| data.time[i]).collect::<Vec<_>>());
        let noise = |i: usize| gp.noise_variance() + data.error[rows[i]].powi(2);
        let covariance = DMatrix::from_fn(n, n, |i, j| {
            gp.kernel().value(time[i] - time[j]) + f64::from(i == j) * noise(i)
        });
        let factor = covariance.cholesky().unwrap();
        let residual = DVector::from_fn(n, |i, _| data.value[rows[i]] - gp.mean());
        let weights = factor.solve(&residual);
        let log_likelihood = -0.5
            * (residual.dot(&weights)
                + factor.ln_determinant()
                + n as f64 * std::f64::consts::TAU.ln());
        Self { rows, time, inverse: factor.inverse(), weights, log_likelihood }
    }

    /// Derivative `n` of the process with kernel `part`, plus `offset`.
    pub fn predict(
        &self,
        part: &Kernel,
        n: usize,
        offset: f64,
        at: &[f64],
    ) -> (Vec<f64>, Vec<f64>) {
        let prior = part.derivative(0.0, 2 * n).unwrap() * (-1.0_f64).powi(n as i32);
        let marginal = |t: &f64| {
            let cross = DVector::from_fn(self.time.len(), |i, _| {
                part.derivative(t - self.time[i], n).unwrap()
            });
            (offset + cross.dot(&self.weights), prior - cross.dot(&(&self.inverse * &cross)))
        };
        at.iter().map(marginal).unzip()
    }

    /// ½ tr((ααᵀ − C⁻¹) ∂C) for each parameter, with ∂C from the kernel's closed form.
    pub fn gradient(&self, gp: &GaussianProcess) -> Vec<f64> {
        let slope = (&self.weights * self.weights.transpose() - &self.inverse) * 0.5;
        let mut gradient = Vec::new();
        for term in gp.kernel().terms() {
            let unit = term.with_variance(1.0).unwrap();
            let (c, s, b) = (term.variance(), term.sine(), term.frequency());
            let mut sums = [0.0; 4];
            for (index, weight) in slope.iter().enumerate() {
                let lag =
                    (self.time[index / self.time.len()] - self.time[index % self.time.len()]).abs();
                let z = unit.complex_derivatives(lag, 1);
                let (value, turned, whole) =
                    (z[0].re + s * z[0].im, b * (s * z[0].re - z[0].im), z[1].re + s * z[1].im);
                let parts = [
                    value,
                    -c * lag * (whole - turned) / term.length_scale(),
                    -c * lag * turned / term.period().unwrap_or(1.0),
                    c * z[0].im,
                ];
                (0..4).for_each(|k| sums[k] += weight * parts[k]);
            }
            gradient.extend(&sums[..2 + usize::from(b != 0.0) + usize::from(s != 0.0)]);
        }
        gradient.extend([slope.trace(), self.weights.sum()]);
        gradient
    }
}

/// Compares derivatives with respect to the parameters' logarithms.
#[track_caller]
pub fn gradients_match(
    gp: &GaussianProcess,
    actual: &[f64],
    expected: &[f64],
    tolerance: f64,
    what: &str,
) {
    assert_eq!(actual.len(), expected.len());
    for (k, (parameter, value)) in gp.parameters().into_iter().enumerate() {
        let unit = if value == 0.0 { 0.0 } else { value.abs() };
        let expected = expected[k] * unit;
        close(
            actual[k] * unit,
            expected,
            tolerance * expected.abs().max(1.0),
            &format!("{what} {parameter}"),
        );
    }
}
