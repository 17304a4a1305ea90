//! Timing, and writing into `target/bench/`.

use std::time::Instant;

use hida_filter::{GaussianProcess, Series};
use hida_plot::Figure;

/// The result of a benchmark.
pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Where results go.
pub const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../target/bench");

/// The likelihood, its gradient, and the posterior at the data.
pub const JOBS: [fn(&GaussianProcess, &Series) -> Result; 3] = [
    |process, series| Ok(process.log_likelihood(series).map(drop)?),
    |process, series| Ok(process.log_likelihood_and_gradient(series).map(drop)?),
    |process, series| Ok(process.condition(series)?.predict_at_data().map(drop)?),
];

/// The result, and the least time in seconds of as many runs as start within 0.3 s.
pub fn timed<T>(mut job: impl FnMut() -> T) -> (T, f64) {
    let (first, mut least) = (Instant::now(), f64::INFINITY);
    loop {
        let started = Instant::now();
        let result = std::hint::black_box(job());
        least = least.min(started.elapsed().as_secs_f64());
        if first.elapsed().as_secs_f64() > 0.3 {
            return (result, least);
        }
    }
}

/// The least time of `job` over that of `usual`. The two take turns, since a shared machine's speed drifts.
pub fn ratio(job: impl Fn() -> Result, usual: impl Fn() -> Result) -> Result<f64> {
    let mut least = [f64::INFINITY; 2];
    for _ in 0..3 {
        for (least, (result, seconds)) in least.iter_mut().zip([timed(&job), timed(&usual)]) {
            result?;
            *least = least.min(seconds);
        }
    }
    Ok(least[0] / least[1])
}

/// A CSV table that is shown as it grows.
pub struct Table {
    text: String,
}

impl Table {
    /// A table with this header line.
    pub fn new(header: &str) -> Self {
        let mut table = Self { text: String::new() };
        table.push(header);
        table
    }

    /// Adds a line.
    pub fn push(&mut self, line: &str) {
        println!("{line}");
        self.text += &format!("{line}\n");
    }

    /// Writes `name`.csv.
    pub fn save(&self, name: &str) -> Result {
        std::fs::create_dir_all(FOLDER)?;
        std::fs::write(format!("{FOLDER}/{name}.csv"), &self.text)?;
        println!("wrote target/bench/{name}.csv\n");
        Ok(())
    }
}

/// Writes `name`.svg and `name`.png.
pub fn save(figure: &Figure, name: &str) -> Result {
    figure.save(FOLDER, name)?;
    println!("wrote target/bench/{name}.svg and .png");
    Ok(())
}
