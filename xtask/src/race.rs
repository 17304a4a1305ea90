//! `cargo xtask bench release`: one probe, built on this code and on the latest release's.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use crate::release::{RELEASES, TO_CHECKOUT, cargo_in, empty_folder, write_workspace};
use crate::shell::{Result, command, output, root, run};

/// No round starts after this long.
const BUDGET: Duration = Duration::from_secs(60);

/// A job on a workload, with the least times so far in ns per point.
struct Row<'a> {
    job: &'a str,
    workload: &'a str,
    released: f64,
    current: f64,
}

pub fn against_latest_release() -> Result {
    let release = RELEASES.last().ok_or("nothing is released")?;
    release.unpack(release.name())?;
    let released = Probe::build(release.name(), &format!("../{}", release.name()))?;
    let current = Probe::build("current", TO_CHECKOUT)?;

    let listing = output(&mut command(&current.0, ""))?;
    let mut rows: Vec<Row> = listing
        .lines()
        .filter_map(|line| line.split_once('\t'))
        .map(|(job, workload)| Row {
            job,
            workload,
            released: f64::INFINITY,
            current: f64::INFINITY,
        })
        .collect();
    // A shared machine's speed drifts, so the two take turns, and each row recurs through the run.
    let began = Instant::now();
    let mut rounds = 0;
    while began.elapsed() < BUDGET {
        for row in &mut rows {
            row.released = row.released.min(released.time(row)?);
            row.current = row.current.min(current.time(row)?);
        }
        rounds += 1;
        eprintln!("round {rounds} ended after {:.0?}", began.elapsed());
    }

    let mut table = format!(
        "Least ns per point of {rounds} rounds, on one thread. A ratio above 1 means that this code is faster.\n\n\
         | Job | Model | Release {} | This code | Ratio |\n|---|---|---|---|---|\n",
        release.name()
    );
    for Row { job, workload, released, current } in rows {
        let ratio = released / current;
        table += &format!("| {job} | {workload} | {released:.1} | {current:.1} | {ratio:.2} |\n");
    }
    fs::create_dir_all(root().join("target/bench"))?;
    fs::write(root().join("target/bench/release.md"), &table)?;
    println!("{table}\nwrote target/bench/release.md");
    Ok(())
}

/// A build of `benches/src/bin/probe.rs`.
struct Probe(PathBuf);

impl Probe {
    /// Cargo cannot link two copies of one version of a crate, so each side is a program of its own.
    /// `tree` holds the crates and the profiles, and is relative to a folder in `target/compat/`.
    fn build(side: &str, tree: &str) -> Result<Self> {
        let name = format!("probe-{side}");
        let folder = empty_folder(&name)?;
        write_workspace(&folder, &folder.join(tree).join("Cargo.toml"), "probe", tree)?;
        let manifest = format!(
            r#"[package]
name = "{name}"
edition.workspace = true

[[bin]]
name = "{name}"
path = "../{TO_CHECKOUT}/benches/src/bin/probe.rs"

[dependencies]
hida-filter.workspace = true
rand.workspace = true
rand_distr.workspace = true
rayon.workspace = true
"#
        );
        fs::create_dir(folder.join("probe"))?;
        fs::write(folder.join("probe/Cargo.toml"), manifest)?;
        run(&mut cargo_in(&folder, "build --release"))?;
        Ok(Self(root().join("target/release").join(name)))
    }

    fn time(&self, row: &Row) -> Result<f64> {
        Ok(output(command(&self.0, "").args([row.job, row.workload]))?.trim().parse()?)
    }
}
