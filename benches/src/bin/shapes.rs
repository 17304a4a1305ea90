//! Kernels and data outside the standard workloads, on one thread: none should cost more than its state size predicts.

use hida_benches::output::{JOBS, Result, Table, ratio, timed};
use hida_benches::workload::{NOISE_VARIANCE, WORKLOADS, data};
use hida_filter::{GaussianProcess, Kernel, Series, Term};

const POINTS: usize = 200_000;

/// The order of each term, and whether it oscillates.
type Terms = &'static [(usize, bool)];

const W4: Terms = &[(2, true), (2, true)];
const KERNELS: [(&str, Terms); 9] = [
    ("W2", &[(2, false)]),
    ("orders 1 and 1", &[(1, false), (1, false)]),
    ("order 4", &[(4, false)]),
    ("orders 0~ 1 2", &[(0, true), (1, false), (2, false)]),
    ("order 8", &[(8, false)]),
    ("W4", W4),
    ("orders 0 1~ 2 3", &[(0, false), (1, true), (2, false), (3, false)]),
    ("order 8~", &[(8, true)]),
    ("orders 4~ 4~ 4~", &[(4, true), (4, true), (4, true)]),
];

fn main() -> Result {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global()?;
    let mut table = Table::new("case (~ oscillates),states,likelihood_ns,gradient_ns,posterior_ns");
    let (time, value) = data(POINTS, false);
    let plain = Series::new(&time, &value)?;
    for (name, terms) in KERNELS {
        table.push(&measure(name, &process(terms, 1.0)?, &plain)?);
    }

    let errors: Vec<f64> = (0..POINTS).map(|i| 0.1 + 0.02 * (i % 17) as f64).collect();
    let holed: Vec<f64> =
        value.iter().enumerate().map(|(i, &y)| if i % 7 < 2 { f64::NAN } else { y }).collect();
    let gapped: Vec<f64> =
        time.iter().enumerate().map(|(i, t)| t + 1e4 * (i / 50) as f64).collect();
    for (name, terms) in [KERNELS[0], ("W4", W4)] {
        let cases = [
            ("per-point errors", 1.0, plain.clone().with_errors(&errors)?),
            ("2 values in 7 missing", 1.0, Series::new(&time, &holed)?),
            ("a long gap every 50 points", 1.0, Series::new(&gapped, &value)?),
            ("length scales × 10³", 1e3, plain.clone()),
        ];
        for (case, stretch, series) in cases {
            table.push(&measure(&format!("{name}: {case}"), &process(terms, stretch)?, &series)?);
        }
    }
    table.save("shapes")?;
    beside_plain()
}

/// The standard workloads at 10⁶ points, with long length scales or on a grid, over their plain cost.
fn beside_plain() -> Result {
    let mut table = Table::new("case,model,likelihood_ratio,gradient_ratio,posterior_ratio");
    let (time, value) = data(1_000_000, false);
    let (grid, on_grid) = data(1_000_000, true);
    let (plain, even) = (Series::new(&time, &value)?, Series::new(&grid, &on_grid)?);
    for (case, stretch, series) in [("length scales × 10⁶", 1e6, &plain), ("on a grid", 1.0, &even)]
    {
        for (name, count, order, oscillates) in WORKLOADS {
            let terms = &vec![(order, oscillates); count];
            let (usual, changed) = (process(terms, 1.0)?, process(terms, stretch)?);
            let ratios = JOBS.iter().map(|job| {
                Ok(format!("{:.2}", ratio(|| job(&changed, series), || job(&usual, &plain))?))
            });
            table.push(&format!("{case},{name},{}", ratios.collect::<Result<Vec<_>>>()?.join(",")));
        }
    }
    table.save("shapes_beside_plain")
}

/// The workloads' rates, with the length scales multiplied by `stretch`.
fn process(terms: &[(usize, bool)], stretch: f64) -> Result<GaussianProcess> {
    let term = |(i, &(order, oscillates)): (usize, &(usize, bool))| {
        let frequency = if oscillates { 1.0 + i as f64 } else { 0.0 };
        Ok(Term::from_rates(order, 1.0, (0.5 + 0.1 * i as f64) / stretch, frequency)?)
    };
    let terms = terms.iter().enumerate().map(term).collect::<Result<Vec<_>>>()?;
    Ok(GaussianProcess::new(Kernel::new(terms)?, NOISE_VARIANCE)?)
}

fn measure(name: &str, process: &GaussianProcess, series: &Series) -> Result<String> {
    let (value, likelihood) = timed(|| process.log_likelihood(series));
    let (slopes, gradient) = timed(|| process.log_likelihood_and_gradient(series));
    let (curve, posterior) = timed(|| process.condition(series)?.predict_at_data());
    let _ = (value?, slopes?, curve?);
    let [likelihood, gradient, posterior] =
        [likelihood, gradient, posterior].map(|seconds| 1e9 * seconds / POINTS as f64);
    Ok(format!(
        "{name},{},{likelihood:.1},{gradient:.1},{posterior:.1}",
        process.kernel().state_size()
    ))
}
