//! Bounded minimisation, shared by every kind of fit.

#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", unix)))]
mod abreast;
mod bounds;
mod lbfgs;
pub(crate) mod monitor;
mod objective;
mod polish;
pub(crate) mod space;
mod spread;

#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", unix)))]
pub(crate) use abreast::descend_abreast;
pub(crate) use bounds::Bounds;
pub(crate) use lbfgs::{Descent, descend};
pub(crate) use objective::{ABREAST, Cost, Evaluated, Objective};
pub(crate) use polish::{Polished, curvature, polish, polish_quickly, settle};
pub(crate) use spread::spread_evenly;

/// Where there are no coroutines, the descents take turns.
#[cfg(not(any(target_arch = "x86_64", all(target_arch = "aarch64", unix))))]
pub(crate) fn descend_abreast(
    descents: Vec<Descent>,
    evaluate: impl Fn(&[(usize, Vec<f64>)]) -> Option<Vec<Cost>>,
) -> Vec<Evaluated> {
    let run = |(index, descent): (usize, Descent)| {
        descent.run(&|point| evaluate(&[(index, point.to_vec())])?.pop())
    };
    descents.into_iter().enumerate().map(run).collect()
}
