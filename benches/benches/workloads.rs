//! W1 to W5 at 10⁶ points on one thread, on every backend that the CPU has.

use std::time::Duration;

use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput};
use hida_benches::workload::{WORKLOADS, data, process};
use hida_filter::{Backend, GaussianProcess, Series};

const POINTS: usize = 1_000_000;

fn job<R>(
    criterion: &mut Criterion,
    name: &str,
    uniform: bool,
    run: impl Fn(&GaussianProcess, &Series) -> R,
) {
    let (time, value) = data(POINTS, uniform);
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(POINTS as u64)).sampling_mode(SamplingMode::Flat);
    for (workload, terms, order, oscillates) in WORKLOADS {
        for backend in
            Backend::available().into_iter().filter(|&backend| backend != Backend::Scalar)
        {
            let gp = process(terms, order, oscillates).with_backend(backend).unwrap();
            group.bench_function(BenchmarkId::new(workload, backend), |bencher| {
                bencher.iter(|| run(&gp, &Series::new(&time, &value).unwrap()));
            });
        }
    }
    group.finish();
}

fn main() {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global().unwrap();
    let short = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(200));
    let criterion = &mut short.measurement_time(Duration::from_secs(1)).configure_from_args();
    job(criterion, "likelihood", false, |gp, series| gp.log_likelihood(series).unwrap());
    job(criterion, "uniform", true, |gp, series| gp.log_likelihood(series).unwrap());
    job(criterion, "gradient", false, |gp, series| gp.log_likelihood_and_gradient(series).unwrap());
    job(criterion, "posterior", false, |gp, series| {
        gp.condition(series).unwrap().predict_at_data().unwrap()
    });
    criterion.final_summary();
}
