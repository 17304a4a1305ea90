//! The panels of a figure, as the dictionaries that `_plot.py` draws.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::NewVector;

#[derive(IntoPyObject)]
struct Curve<'py> {
    at: NewVector<'py>,
    mean: NewVector<'py>,
    variance: NewVector<'py>,
}

#[derive(IntoPyObject)]
struct Band<'py> {
    at: NewVector<'py>,
    middle: NewVector<'py>,
    lower: NewVector<'py>,
    upper: NewVector<'py>,
}

#[derive(IntoPyObject)]
struct Component<'py> {
    curve: Curve<'py>,
    period: Option<f64>,
    has_mean: bool,
    is_excerpt: bool,
}

#[derive(IntoPyObject)]
struct Fold<'py> {
    component: usize,
    period: f64,
    phase: NewVector<'py>,
    value: NewVector<'py>,
    group: Vec<usize>,
    curve: Curve<'py>,
}

#[derive(IntoPyObject)]
struct Spectrum<'py> {
    frequency: NewVector<'py>,
    observed: NewVector<'py>,
    model: NewVector<'py>,
}

#[derive(IntoPyObject)]
pub struct Overview<'py> {
    time: NewVector<'py>,
    value: NewVector<'py>,
    group: Vec<usize>,
    pooled: Option<f64>,
    censored: NewVector<'py>,
    whole: Band<'py>,
    exposure: f64,
    hides_fast_parts: bool,
    components: Vec<Component<'py>>,
    folds: Vec<Fold<'py>>,
    spectrum: Option<Spectrum<'py>>,
}

impl<'py> Overview<'py> {
    pub fn new(py: Python<'py>, overview: hida_fit::Overview) -> Self {
        let array = |numbers: Vec<f64>| numbers.into_pyarray(py);
        let curve = |curve: hida_fit::Curve| Curve {
            at: array(curve.at),
            mean: array(curve.mean),
            variance: array(curve.variance),
        };
        let component = |one: hida_fit::ComponentCurve| Component {
            curve: curve(one.curve),
            period: one.period,
            has_mean: one.has_mean,
            is_excerpt: one.is_excerpt,
        };
        let fold = |one: hida_fit::Fold| Fold {
            component: one.component,
            period: one.period,
            phase: array(one.phase),
            value: array(one.value),
            group: one.group,
            curve: curve(one.curve),
        };
        let hida_fit::Band { at, middle, lower, upper, .. } = overview.whole;
        Self {
            time: array(overview.time),
            value: array(overview.value),
            group: overview.group,
            pooled: overview.pooled,
            censored: array(overview.censored),
            whole: Band {
                at: array(at),
                middle: array(middle),
                lower: array(lower),
                upper: array(upper),
            },
            exposure: overview.exposure,
            hides_fast_parts: overview.hides_fast_parts,
            components: overview.components.into_iter().map(component).collect(),
            folds: overview.folds.into_iter().map(fold).collect(),
            spectrum: overview.spectrum.map(|one| Spectrum {
                frequency: array(one.frequency),
                observed: array(one.observed),
                model: array(one.model),
            }),
        }
    }
}
