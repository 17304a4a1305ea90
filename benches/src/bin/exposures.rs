//! What exposures cost, over the same rows taken as instants, on one thread.

use hida_benches::output::{JOBS, Result, Table, ratio, timed};
use hida_benches::workload::{WORKLOADS, data, process};
use hida_filter::Series;

const POINTS: usize = 500_000;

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
            let (_, seconds) = timed(|| process.log_likelihood(&exposed));
            let mut line = format!("{case},{name},{:.1}", 1e9 * seconds / POINTS as f64);
            for job in JOBS {
                line += &format!(
                    ",{:.1}",
                    ratio(|| job(&process, &exposed), || job(&process, &instants))?
                );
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
