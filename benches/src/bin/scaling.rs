//! Time and peak memory against the length of the series, the state size and the threads.

use hida_benches::output::{Result, Table, save, timed};
use hida_benches::workload::{data, process};
use hida_filter::{Error, GaussianProcess, Series};
use hida_plot::{Colour, Figure, Layer, Panel, Scale};

#[global_allocator]
static HEAP: peak_alloc::PeakAlloc = peak_alloc::PeakAlloc;

type Job = fn(&GaussianProcess, &Series) -> std::result::Result<(), Error>;

const JOBS: [(&str, Job); 3] = [
    ("likelihood", |gp, series| gp.log_likelihood(series).map(drop)),
    ("gradient", |gp, series| gp.log_likelihood_and_gradient(series).map(drop)),
    ("posterior", |gp, series| gp.condition(series)?.predict_at_data().map(drop)),
];

/// A model of oscillating terms of order 2, so 6 states each; two of them are workload W4.
#[derive(Clone, Copy)]
struct Case {
    points: usize,
    terms: usize,
    threads: usize,
}

/// Seconds, and megabytes of heap beyond the caller's data.
fn measure(case: Case, job: Job) -> Result<(f64, f64)> {
    let ((time, value), gp) = (data(case.points, false), process(case.terms, 2, true));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(case.threads).build()?;
    HEAP.reset_peak_usage();
    let before = HEAP.current_usage();
    let (outcome, seconds) = pool.install(|| timed(|| job(&gp, &Series::new(&time, &value)?)));
    outcome?;
    Ok((seconds, (HEAP.peak_usage() - before) as f64 / 1e6))
}

fn main() -> Result {
    let base = Case { points: 1_000_000, terms: 2, threads: 1 };
    let cores = rayon::current_num_threads();
    let threads = (1..=cores).filter(|&count| count.is_power_of_two() || count == cores);
    let sweeps: [(&str, Vec<(usize, Case)>); 3] = [
        (
            "points",
            (3..=7)
                .map(|power| 10_usize.pow(power))
                .map(|points| (points, Case { points, ..base }))
                .collect(),
        ),
        (
            "states",
            [1, 2, 4, 8, 16]
                .map(|terms| (6 * terms, Case { terms, points: 200_000, ..base }))
                .to_vec(),
        ),
        (
            "threads",
            threads
                .map(|threads| (threads, Case { threads, points: 10_000_000, ..base }))
                .collect(),
        ),
    ];
    let mut table = Table::new("job,points,states,threads,seconds,peak_mb");
    let mut times = Vec::new();
    let mut memories = Vec::new();
    for ((name, cases), title) in sweeps.into_iter().zip([
        "12 states, one thread",
        "2 × 10⁵ points, one thread",
        "10⁷ points, 12 states",
    ]) {
        let panel = |label| Panel::new(name, label).title(title).scales(Scale::Log, Scale::Log);
        let mut time = panel("seconds");
        let mut memory = panel("peak heap beyond the data (MB)");
        let sizes: Vec<f64> = cases.iter().map(|(size, _)| *size as f64).collect();
        for (index, (job_name, job)) in JOBS.into_iter().enumerate() {
            let (seconds, megabytes): (Vec<f64>, Vec<f64>) =
                cases.iter().map(|(_, case)| measure(*case, job)).collect::<Result<_>>()?;
            for (((_, case), seconds), megabytes) in cases.iter().zip(&seconds).zip(&megabytes) {
                table.push(&format!(
                    "{job_name},{},{},{},{seconds:.6},{megabytes:.2}",
                    case.points,
                    6 * case.terms,
                    case.threads
                ));
            }
            let layer = |heights: &[f64]| {
                Layer::markers(&sizes, heights).label(job_name).colour(Colour::nth(index))
            };
            (time, memory) = (time.with(layer(&seconds)), memory.with(layer(&megabytes)));
        }
        times.push(time);
        memories.push(memory);
    }
    table.save("scaling")?;
    save(&Figure::new(3, times.into_iter().chain(memories)).panel_size(390, 320), "scaling")
}
