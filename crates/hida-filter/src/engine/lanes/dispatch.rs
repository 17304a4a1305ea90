//! The choice of compiled code at run time.

use fearless_simd::{Level, prelude::*};

use super::wide::Wide;
use super::{Double, Lanes};
use crate::Backend;
use crate::engine::model::Model;
use crate::engine::shape::{Averaged, General, Mixture, Oscillators, Shape, Single};

/// Work that can run on any lanes and any shape of model.
pub(crate) trait Task {
    type Output;
    /// Whether it is worth compiling for each fixed shape with exposures too.
    const IS_HOT: bool = false;
    fn run<V: Lanes, S: Shape>(self, zero: V) -> Self::Output;
}

/// Runs `task` in the code compiled for this backend and this shape of model.
pub(crate) fn dispatch<T: Task>(backend: Backend, model: &Model, task: T) -> T::Output {
    if model.readouts.is_some() {
        return on_lanes::<General, T>(backend, task);
    }
    if const { !cfg!(feature = "specialized") } {
        return match model.averaging {
            Some(_) => on_lanes::<Averaged<Mixture>, T>(backend, task),
            None => on_lanes::<Mixture, T>(backend, task),
        };
    }
    let form = Form::of(model);
    if model.averaging.is_some() {
        return if const { !T::IS_HOT } {
            on_lanes::<Averaged<Mixture>, T>(backend, task)
        } else {
            match form {
                Form::Single(0, false) => on_lanes::<Averaged<Single<0, false>>, T>(backend, task),
                Form::Single(1, false) => on_lanes::<Averaged<Single<1, false>>, T>(backend, task),
                Form::Single(2, false) => on_lanes::<Averaged<Single<2, false>>, T>(backend, task),
                Form::Single(0, true) => on_lanes::<Averaged<Single<0, true>>, T>(backend, task),
                Form::Oscillators(2) => on_lanes::<Averaged<Oscillators<2>>, T>(backend, task),
                Form::Oscillators(3) => on_lanes::<Averaged<Oscillators<3>>, T>(backend, task),
                _ => on_lanes::<Averaged<Mixture>, T>(backend, task),
            }
        };
    }
    match form {
        Form::Single(0, false) => on_lanes::<Single<0, false>, T>(backend, task),
        Form::Single(1, false) => on_lanes::<Single<1, false>, T>(backend, task),
        Form::Single(2, false) => on_lanes::<Single<2, false>, T>(backend, task),
        Form::Single(0, true) => on_lanes::<Single<0, true>, T>(backend, task),
        Form::Oscillators(2) => on_lanes::<Oscillators<2>, T>(backend, task),
        Form::Oscillators(3) => on_lanes::<Oscillators<3>, T>(backend, task),
        _ => on_lanes::<Mixture, T>(backend, task),
    }
}

/// What a model's terms have in common with a fixed shape.
enum Form {
    /// Its order, and whether it oscillates.
    Single(usize, bool),
    Oscillators(usize),
    Other,
}

impl Form {
    fn of(model: &Model) -> Self {
        let are_oscillators = model.blocks.iter().all(|block| block.order == 0 && block.oscillates);
        let has_usual_pivot = model.pivot == 0 || model.averaging.is_some();
        match model.blocks.as_slice() {
            _ if model.route_count() > 0 => Self::Other,
            [block] => Self::Single(block.order, block.oscillates),
            blocks if are_oscillators && has_usual_pivot => Self::Oscillators(blocks.len()),
            _ => Self::Other,
        }
    }
}

/// The same on one lane in twice the precision, for a model that averages.
#[inline(never)]
pub(crate) fn precisely<T: Task>(task: T) -> T::Output {
    task.run::<Double, Averaged<Mixture>>(0.0.into())
}

/// The same for one shape.
#[inline(never)]
pub(crate) fn on_lanes<S: Shape, T: Task>(backend: Backend, task: T) -> T::Output {
    #[cfg(all(target_arch = "x86_64", feature = "specialized"))]
    if let (Backend::Avx512, Some(simd)) = (backend, Level::new().as_avx512()) {
        return vectorized::<_, S, T>(simd, task);
    }
    #[cfg(target_arch = "x86_64")]
    if let (Backend::Avx2, Some(simd)) = (backend, Level::new().as_avx2()) {
        return vectorized::<_, S, T>(simd, task);
    }
    #[cfg(target_arch = "aarch64")]
    if let (Backend::Neon, Some(simd)) = (backend, Level::new().as_neon()) {
        return vectorized::<_, S, T>(simd, task);
    }
    // One lane runs too seldom to be compiled for several terms.
    if const { S::TERMS <= 1 } {
        one_lane::<S, T>(task)
    } else if const { S::AVERAGES } {
        one_lane::<Averaged<Mixture>, T>(task)
    } else {
        one_lane::<Mixture, T>(task)
    }
}

#[inline(never)]
fn one_lane<S: Shape, T: Task>(task: T) -> T::Output {
    task.run::<f64, S>(0.0)
}

fn vectorized<I: Simd, S: Shape, T: Task>(simd: I, task: T) -> T::Output {
    simd.vectorize(
        #[inline(always)]
        || task.run::<Wide<I>, S>(Wide(I::f64s::splat(simd, 0.0))),
    )
}
