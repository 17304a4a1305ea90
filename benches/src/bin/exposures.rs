//! What exposures cost, over the same rows taken as instants, on one thread.

use hida_benches::output::{Result, Table, timed};
use hida_benches::workload::{WORKLOADS, data, process};
use hida_filter::{GaussianProcess, Series};

const POINTS: usize = 500_000;
/// The two take turns, since a shared machine's speed drifts.
const ROUNDS: usize = 2;

type Job = fn(&GaussianProcess, &Series) -> Result;

const JOBS: [Job; 3] = [
    |process, series| Ok(process.log_likelihood(series).map(drop)?),
    |process, series| Ok(process.log_likelihood_and_gradient(series).map(drop)?),
    |process, series| Ok(process.condition(series)?.predict_at_data().map(drop)?),
];

fn main() -> Result {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global()?;
    let mut table =
        Table::new("exposures,model,likelihood_ns,likelihood_ratio,gradient_ratio,posterior_ratio");
    let ((time, value), (grid, _)) = (data(POINTS, false), data(POINTS, true));
    let sparse: Vec<f64> = time.iter().map(|time| 30.0 * time).collect();
    let cases = [
        ("one width", &time, vec![0.01]),
        ("a width for each row", &time, widest_apart(&time)),
        ("the same and 30 times longer", &sparse, widest_apart(&sparse)),
        ("bins that touch", &grid, vec![0.1]),
        ("overlapping", &time, (0..POINTS).map(|row| [0.15, 0.03][row % 2]).collect()),
    ];
    for (case, time, widths) in &cases {
        let instants = Series::new(time, &value)?;
        let exposed = instants.clone().with_exposure(widths)?;
        for (name, terms, order, oscillates) in WORKLOADS {
            let process = process(terms, order, oscillates);
            let mut line = format!("{case},{name}");
            for (index, job) in JOBS.into_iter().enumerate() {
                let mut least = [f64::INFINITY; 2];
                for (side, series) in [&instants, &exposed].repeat(ROUNDS).into_iter().enumerate() {
                    let (result, seconds) = timed(|| job(&process, series));
                    result?;
                    least[side % 2] = least[side % 2].min(seconds);
                }
                if index == 0 {
                    line += &format!(",{:.1}", 1e9 * least[1] / POINTS as f64);
                }
                line += &format!(",{:.1}", least[1] / least[0]);
            }
            table.push(&line);
        }
    }
    table.save("exposures")
}

/// Each exposure reaches half way to its nearer neighbour.
fn widest_apart(time: &[f64]) -> Vec<f64> {
    let step = |row: usize| time.get(row..row + 2).map_or(f64::INFINITY, |pair| pair[1] - pair[0]);
    (0..time.len()).map(|row| step(row).min(step(row.saturating_sub(1)))).collect()
}
