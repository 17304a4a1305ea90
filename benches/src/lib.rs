//! What the benchmarks share: workloads, baselines, timing and output.

#![allow(clippy::missing_errors_doc, reason = "only this crate's binaries call these")]

pub mod baselines;
pub mod output;
pub mod workload;
