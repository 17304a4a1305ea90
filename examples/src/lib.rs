//! What the examples share: where figures go, and the Mauna Loa record.

#![allow(clippy::missing_errors_doc, reason = "only this crate's binaries call these")]

use std::process::Command;

use hida_plot::Figure;

/// The result of an example.
pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Writes the figure into `target/figures/` as SVG and PNG.
pub fn save(figure: &Figure, name: &str) -> Result {
    figure.save(concat!(env!("CARGO_MANIFEST_DIR"), "/../target/figures"), name)?;
    println!("wrote target/figures/{name}.svg and .png");
    Ok(())
}

/// Builds and runs an example again, with the feature of its name. Cargo has no dependencies for one binary alone.
pub fn run_with_own_feature(name: &str) -> Result {
    eprintln!("building `{name}` again with `--features {name}`");
    let status = Command::new(env!("CARGO"))
        .args(["run", "--release", "--bin", name, "--features", name])
        .args(["--manifest-path", env!("CARGO_MANIFEST_PATH")])
        .status()?;
    if status.success() { Ok(()) } else { Err(format!("the example `{name}` failed").into()) }
}

/// `count` evenly spaced values, both ends included.
pub fn linspace(first: f64, last: f64, count: usize) -> Vec<f64> {
    (0..count).map(|i| first + (last - first) * i as f64 / (count - 1) as f64).collect()
}

/// The function at each point.
pub fn curve(points: &[f64], function: impl Fn(f64) -> f64) -> Vec<f64> {
    points.iter().copied().map(function).collect()
}

/// Mid-month times in years, and CO₂ in ppm. See `data/README.md` for the source.
pub fn mauna_loa() -> Result<(Vec<f64>, Vec<f64>)> {
    let row = |line: &str| {
        let cells =
            line.split(',').map(str::parse).collect::<std::result::Result<Vec<f64>, _>>()?;
        Ok((cells[0] + (cells[1] - 0.5) / 12.0, cells[2]))
    };
    include_str!("../data/mauna_loa.csv").lines().skip(1).map(row).collect()
}

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../../docs/kernels.md")]
struct Kernels;
