//! Several outputs against their number, and fields against their number of points.

use std::time::Instant;

use hida_benches::output::{Result, Table, timed};
use hida_benches::workload::data;
use hida_field::{Field, Scatter};
use hida_filter::{DMatrix, Kernel, MultiOutput, MultiSeries, Noise};
use rand::{RngExt, SeedableRng};

#[global_allocator]
static HEAP: peak_alloc::PeakAlloc = peak_alloc::PeakAlloc;

/// A model with five latents of order 1, and its values, of which the share `missing` is lost at random.
fn simulated(
    time: &[f64],
    outputs: usize,
    missing: f64,
    rng: &mut impl rand::Rng,
) -> Result<(MultiOutput, Vec<f64>)> {
    let latents: Vec<Kernel> = (1..=5)
        .map(|length| Kernel::matern(1, 1.0, length.into()))
        .collect::<std::result::Result<_, _>>()?;
    let mixing = DMatrix::from_fn(outputs, 5, |_, _| rng.random_range(-1.0..1.0));
    let model = MultiOutput::new(latents, mixing, Noise::independent(&vec![0.05; outputs])?)?;
    let value = model.sample(time, 1, rng)?.remove(0).transpose().map(|value| {
        if rng.random_bool(missing) { f64::NAN } else { value + rng.random_range(-0.4..0.4) }
    });
    Ok((model, value.data.into()))
}

/// At 10⁵ times, with a tenth of the entries missing.
fn outputs(rng: &mut impl rand::Rng) -> Result {
    let (time, _) = data(100_000, false);
    let mut table = Table::new("outputs,likelihood_seconds,gradient_seconds,latents_seconds");
    for outputs in [10, 25, 50, 100] {
        let (model, value) = simulated(&time, outputs, 0.1, rng)?;
        let series = MultiSeries::new(&time, &value, outputs)?;
        let runs = [
            timed(|| model.log_likelihood(&series).map(drop)),
            timed(|| model.log_likelihood_and_gradient(&series).map(drop)),
            timed(|| model.condition(&series)?.predict_latents(&time).map(drop)),
        ];
        runs.iter().try_for_each(|run| run.0.clone())?;
        table.push(&format!("{outputs},{:.3},{:.3},{:.3}", runs[0].1, runs[1].1, runs[2].1));
    }
    table.save("outputs")
}

/// What fitted means add to predicting the outputs, for five latents of order 1 at 10⁴ times.
fn fitted_means(rng: &mut impl rand::Rng) -> Result {
    let (time, _) = data(10_000, false);
    let mut table = Table::new("outputs,missing,given_seconds,fitted_seconds");
    for (outputs, missing) in [(10, 0.0), (10, 0.1), (100, 0.0), (100, 0.1)] {
        let (given, value) = simulated(&time, outputs, missing, rng)?;
        let fitted = given.clone().with_mean_factor(DMatrix::identity(outputs, outputs) * 0.01)?;
        let series = MultiSeries::new(&time, &value, outputs)?;
        let runs = [given, fitted]
            .map(|model| timed(|| model.condition(&series)?.predict(&time).map(drop)));
        runs.iter().try_for_each(|run| run.0.clone())?;
        table.push(&format!("{outputs},{missing},{:.3},{:.3}", runs[0].1, runs[1].1));
    }
    table.save("fitted_means")
}

/// The paper's kernel at ten points per square length scale, predicted at a tenth as many more.
fn fields(rng: &mut impl rand::Rng) -> Result {
    let mut table = Table::new("points,condition_seconds,predict_seconds,peak_mb");
    for count in [1000, 10_000, 100_000] {
        let side = (count as f64 / 10.0).sqrt();
        let [points, at] = [count, count / 10]
            .map(|count| (0..2 * count).map(|_| rng.random_range(0.0..side)).collect::<Vec<f64>>());
        let value: Vec<f64> = points
            .chunks(2)
            .map(|point| point[0].sin() * point[1].cos() + rng.random_range(-0.17..0.17))
            .collect();
        HEAP.reset_peak_usage();
        let started = Instant::now();
        let posterior =
            Field::new(1, 1.0, &[1.0], 0.01)?.condition(&Scatter::new(&points, &value, 2)?)?;
        let conditioned = started.elapsed().as_secs_f64();
        posterior.predict(&at)?;
        table.push(&format!(
            "{count},{conditioned:.2},{:.2},{:.0}",
            started.elapsed().as_secs_f64() - conditioned,
            HEAP.peak_usage() as f64 / 1e6
        ));
    }
    table.save("fields")
}

fn main() -> Result {
    let rng = &mut rand::rngs::Xoshiro256PlusPlus::seed_from_u64(1);
    outputs(rng)?;
    fitted_means(rng)?;
    fields(rng)
}
