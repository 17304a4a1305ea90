//! The loops over rows do not allocate. This is a binary of its own, since it replaces the allocator.

use hida_filter::{
    Backend, DMatrix, GaussianProcess, Kernel, MultiOutput, MultiSeries, Noise, OnlineFilter,
    Series,
};
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

/// Both are cut into the same number of stretches, and the second into eight times as many tiles.
const ROWS: [usize; 2] = [2_000, 16_000];

/// A fixed shape, a mixture, and a block too large for a constant order.
fn kernels() -> [Kernel; 3] {
    let matern = |order| Kernel::matern(order, 1.0, 0.5).unwrap();
    [matern(1), matern(2) + Kernel::hida_matern(0, 1.0, 0.4, 3.0).unwrap(), matern(5)]
}

/// Times that are even, so that the covariance converges, or else uneven.
fn times(rows: usize, is_even: bool) -> Vec<f64> {
    let jitter = if is_even { 0.0 } else { 0.2 };
    (0..rows).map(|i| 0.5 * i as f64 + jitter * (i as f64).sin()).collect()
}

/// The counter sees one thread, so all the work is kept on it.
fn allocations<T>(work: impl FnOnce() -> T + Send) -> u64 {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    pool.install(|| allocation_counter::measure(|| drop(work())).count_total)
}

/// `count` gives the allocations for a number of rows.
#[track_caller]
fn does_not_grow(what: &str, count: impl Fn(usize) -> u64) {
    let [short, long] = ROWS.map(count);
    assert!(short > 0, "{what}: the counter is not counting");
    assert!(long <= short, "{what}: {short} allocations grew to {long}");
}

#[test]
fn passes_over_one_output_allocate_by_the_stretch() {
    type Pass = fn(&GaussianProcess, &Series);
    let passes: [(&str, Pass); 7] = [
        ("likelihood", |gp, data| _ = gp.log_likelihood(data).unwrap()),
        ("gradient", |gp, data| _ = gp.log_likelihood_and_gradient(data).unwrap()),
        ("posterior", |gp, data| _ = gp.condition(data).unwrap().predict_at_data().unwrap()),
        ("queries", |gp, data| _ = gp.condition(data).unwrap().predict(&[7.2, 300.1]).unwrap()),
        ("leave one out", |gp, data| _ = gp.condition(data).unwrap().leave_one_out().unwrap()),
        ("derivative", |gp, data| {
            let posterior = gp.condition(data).unwrap();
            posterior.component([0]).unwrap().derivative(1).unwrap().predict_at_data().unwrap();
        }),
        ("draw", |gp, data| {
            gp.sample(data.sorted_times(), 1, &mut Xoshiro256PlusPlus::seed_from_u64(1)).unwrap();
        }),
    ];
    for kernel in kernels() {
        for backend in Backend::available() {
            let gp = GaussianProcess::new(kernel.clone(), 0.1).unwrap();
            let gp = gp.with_backend(backend).unwrap();
            for (name, pass) in passes {
                for is_even in [false, true] {
                    does_not_grow(&format!("{name} of {kernel:?} on {backend}"), |rows| {
                        let time = times(rows, is_even);
                        let value: Vec<f64> = time.iter().map(|t| t.cos()).collect();
                        let series = Series::new(&time, &value).unwrap();
                        allocations(|| pass(&gp, &series))
                    });
                }
            }
        }
    }
}

#[test]
fn the_gradient_of_several_outputs_allocates_by_the_stretch() {
    let mixing = DMatrix::from_row_slice(2, 2, &[1.0, 0.3, -0.5, 1.0]);
    let noise = Noise::independent(&[0.1, 0.2]).unwrap();
    let model = MultiOutput::new(kernels()[..2].to_vec(), mixing, noise).unwrap();
    does_not_grow("several outputs", |rows| {
        let time = times(rows / 2, false);
        let value: Vec<f64> = time.iter().flat_map(|t| [t.cos(), t.sin()]).collect();
        let series = MultiSeries::new(&time, &value, 2).unwrap();
        allocations(|| model.log_likelihood_and_gradient(&series).unwrap())
    });
}

#[test]
fn the_online_filter_does_not_allocate() {
    for kernel in kernels() {
        let mut filter = OnlineFilter::new(&GaussianProcess::new(kernel, 0.1).unwrap());
        let time = times(100, false);
        assert_eq!(allocations(|| time.iter().for_each(|&t| filter.push(t, t.cos()).unwrap())), 0);
    }
}
