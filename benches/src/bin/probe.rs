//! Times one job on one workload for `cargo xtask bench release`, and prints the least ns per point.
//! Without arguments it lists the pairs.
//!
//! It is also built on the latest release, so it may use only what that has, and not this package.

#[path = "../workload.rs"]
mod workload;

use std::hint::black_box;
use std::time::{Duration, Instant};

use hida_filter::{Error, GaussianProcess, Series};
use workload::{WORKLOADS, data, process};

const LONG: usize = 1_000_000;
/// At this length the model is built in each call, as under a sampler.
const SHORT: usize = 1000;
/// No call starts after this long.
const BUDGET: Duration = Duration::from_millis(100);

struct Job {
    name: &'static str,
    points: usize,
    uniform: bool,
    call: fn(&GaussianProcess, &Series) -> Result<(), Error>,
}

const JOBS: [Job; 6] = [
    Job { name: "likelihood, 10⁶ irregular", points: LONG, uniform: false, call: likelihood },
    Job { name: "likelihood, 10⁶ uniform", points: LONG, uniform: true, call: likelihood },
    Job { name: "gradient, 10⁶ irregular", points: LONG, uniform: false, call: gradient },
    Job { name: "posterior, 10⁶ irregular", points: LONG, uniform: false, call: posterior },
    Job { name: "likelihood, 1,000", points: SHORT, uniform: false, call: likelihood },
    Job { name: "gradient, 1,000", points: SHORT, uniform: false, call: gradient },
];

fn likelihood(gp: &GaussianProcess, series: &Series) -> Result<(), Error> {
    black_box(gp.log_likelihood(series)?);
    Ok(())
}

fn gradient(gp: &GaussianProcess, series: &Series) -> Result<(), Error> {
    black_box(gp.log_likelihood_and_gradient(series)?);
    Ok(())
}

fn posterior(gp: &GaussianProcess, series: &Series) -> Result<(), Error> {
    black_box(gp.condition(series)?.predict_at_data()?);
    Ok(())
}

fn nanoseconds_per_point(job: &Job, build: impl Fn() -> GaussianProcess) -> Result<f64, Error> {
    let (time, value) = data(job.points, job.uniform);
    let mut gp = build();
    let mut least = Duration::MAX;
    let began = Instant::now();
    while least == Duration::MAX || began.elapsed() < BUDGET {
        let started = Instant::now();
        if job.points == SHORT {
            gp = build();
        }
        (job.call)(&gp, &Series::new(&time, &value)?)?;
        least = least.min(started.elapsed());
    }
    Ok(1e9 * least.as_secs_f64() / job.points as f64)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global()?;
    let wanted: Vec<String> = std::env::args().skip(1).collect();
    for job in &JOBS {
        for (workload, terms, order, oscillates) in WORKLOADS {
            if wanted.is_empty() {
                println!("{}\t{workload}", job.name);
            } else if wanted == [job.name, workload] {
                println!("{}", nanoseconds_per_point(job, || process(terms, order, oscillates))?);
            }
        }
    }
    Ok(())
}
