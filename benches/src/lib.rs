//! What the benchmarks share: workloads, baselines, timing and output.

pub mod baselines;
pub mod output;
pub mod workload;
