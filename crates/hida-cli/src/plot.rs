//! The figures of `fit`, `predict` and `approx`.

use hida_filter::{Kernel, Prediction};
use hida_io::{NamedTerms, Table};
use hida_plot::{Colour, Figure, Layer, Panel, Scale};

use crate::failure::Result;
use crate::input::{Axis, evenly};
use crate::model::{Conditioned, Part};

const MOST_COMPONENT_PANELS: usize = 12;

fn over_time(table: &Table, label: &str) -> Panel {
    Panel::new(&table.names[0], label)
        .scales(if table.dates { Scale::Date } else { Scale::Linear }, Scale::Linear)
}

fn data(table: &Table) -> Layer {
    Layer::points(&table.time, &table.value)
        .colour(if table.time.len() > 5000 { Colour::GREY } else { Colour::BLACK })
        .label("data")
}

/// Enough times to follow the fastest oscillation.
fn grid_over(posterior: &hida_filter::Posterior) -> Vec<f64> {
    let time = posterior.series().sorted_times();
    let (first, last) = (time[0], time[time.len() - 1]);
    let shortest = posterior
        .process()
        .kernel()
        .terms()
        .iter()
        .filter_map(|term| term.period())
        .fold(f64::INFINITY, f64::min);
    let mut grid =
        evenly(first, last, (16.0 * (last - first) / shortest).clamp(2000.0, 50_000.0) as usize);
    // The band narrows at the data, which an even grid may miss.
    grid.extend(time.iter().step_by(time.len() / 20_000 + 1));
    grid.sort_by(f64::total_cmp);
    grid
}

pub fn fit(conditioned: &Conditioned, residuals: &[f64]) -> Result<Figure> {
    let Conditioned { model, table, posterior } = conditioned;
    let axis = Axis { since_origin: grid_over(posterior), ..Axis::of(table) };
    let inputs = axis.inputs()?;
    let grid: Vec<f64> = axis.times().collect();
    let name = &table.names[1];
    let whole = conditioned.predict(Some(&inputs), None, 0)?;
    let with_noise: Vec<f64> =
        whole.variance.iter().map(|variance| variance + model.process.noise_variance()).collect();
    let band = Layer::band(&grid, &whole.mean, &with_noise).label("95 % band with noise");
    let mut panels = vec![
        over_time(table, name)
            .with(data(table))
            .with(band)
            .with(Layer::line(&grid, &whole.mean).label("mean")),
    ];

    let components = model.named_components();
    let kernel = model.process.kernel();
    let slowest = slowest_term(kernel);
    let shown = if components.len() > 1 { MOST_COMPONENT_PANELS } else { 0 };
    for (index, component) in components.iter().enumerate().take(shown) {
        let with_mean = slowest.is_some_and(|term| component.terms.contains(&term));
        let part = Part { terms: &component.terms, with_mean };
        let part = conditioned.predict(Some(&inputs), Some(part), 0)?;
        let colour = Colour::nth(index + 1);
        let panel = over_time(table, name)
            .title(component_title(index, component, kernel, with_mean))
            .with(Layer::band(&grid, &part.mean, &part.variance).colour(colour));
        panels.push(panel.with(Layer::line(&grid, &part.mean).colour(colour)));
    }
    panels.push(residual_panel(table, residuals));
    Ok(Figure::new(1, panels).panel_size(1000, if components.len() > 2 { 190 } else { 260 }))
}

/// The term that is hardest to tell from the mean, and so is drawn with it. One that oscillates is not.
fn slowest_term(kernel: &Kernel) -> Option<usize> {
    let terms = kernel.terms();
    let is_level = |&index: &usize| terms[index].period().is_none();
    // How much of its variance stays at the lowest frequencies.
    let weight = |&index: &usize| terms[index].variance() * terms[index].length_scale();
    (0..terms.len()).filter(is_level).max_by(|i, j| weight(i).total_cmp(&weight(j)))
}

fn component_title(
    index: usize,
    component: &NamedTerms,
    kernel: &Kernel,
    with_mean: bool,
) -> String {
    let mut title = format!("Component {index}: {}", component.name);
    if let [term] = component.terms[..]
        && let Some(period) = kernel.terms()[term].period()
    {
        title += &format!(", period {}", crate::summary::figures(period, 5));
    }
    if with_mean { title + ", plus the mean" } else { title }
}

pub fn residual_panel(table: &Table, residuals: &[f64]) -> Panel {
    let ends = [
        table.time.iter().copied().fold(f64::INFINITY, f64::min),
        table.time.iter().copied().fold(f64::NEG_INFINITY, f64::max),
    ];
    let panel =
        over_time(table, "std. deviations").title("Leave-one-out residuals, and where 95 % belong");
    panel.with(Layer::points(&table.time, residuals)).with(Layer::band(&ends, &[0.0; 2], &[1.0; 2]))
}

/// `label` names what was predicted, unless it is the values themselves.
pub fn prediction(
    table: &Table,
    time: &[f64],
    prediction: &Prediction,
    label: Option<&str>,
) -> Figure {
    let mut order: Vec<usize> = (0..time.len()).collect();
    order.sort_by(|&i, &j| time[i].total_cmp(&time[j]));
    let [time, mean, variance] = [time, &prediction.mean, &prediction.variance]
        .map(|column| order.iter().map(|&row| column[row]).collect::<Vec<_>>());
    let panel = label.map_or_else(
        || over_time(table, &table.names[1]).with(data(table)),
        |label| over_time(table, label),
    );
    let curve =
        if time.len() < 30 { Layer::markers(&time, &mean) } else { Layer::line(&time, &mean) };
    Figure::new(
        1,
        [panel
            .with(Layer::band(&time, &mean, &variance).label("95 % band"))
            .with(curve.label("mean"))],
    )
    .panel_size(1000, 400)
}

/// `wanted` is the target at `lags`, and `density` its spectrum if that is known.
pub fn approximation(
    kernel: &Kernel,
    lags: &[f64],
    wanted: &[f64],
    density: Option<&dyn Fn(f64) -> f64>,
) -> Figure {
    let fitted: Vec<f64> = lags.iter().map(|&lag| kernel.value(lag)).collect();
    let misses: Vec<f64> =
        fitted.iter().zip(wanted).map(|(fitted, wanted)| fitted - wanted).collect();
    let largest = kernel.terms().iter().filter(|term| term.variance() > 0.01 * kernel.variance());
    let frequencies = evenly(
        0.0,
        largest.map(|term| 1.5 * term.frequency() + 5.0 / term.length_scale()).fold(0.0, f64::max),
        800,
    );
    let of = |density: &dyn Fn(f64) -> f64| {
        frequencies.iter().map(|&frequency| density(frequency)).collect::<Vec<_>>()
    };
    let own = of(&|frequency| kernel.psd(frequency));
    let top = own.iter().copied().fold(0.0, f64::max);
    let spectrum = Panel::new("angular frequency ω", "S(ω)")
        .scales(Scale::Linear, Scale::Log)
        .y_limits(1e-6 * top, 2.0 * top);
    let mut spectrum = spectrum.with(Layer::line(&frequencies, &own).label("mixture"));
    if let Some(density) = density {
        spectrum = spectrum.with(Layer::dashes(&frequencies, &of(density)).label("target"));
    }
    let covariance = Panel::new("lag τ", "k(τ)")
        .with(Layer::line(lags, &fitted).label("mixture"))
        .with(Layer::dashes(lags, wanted).label("target"));
    Figure::new(
        3,
        [
            covariance,
            spectrum,
            Panel::new("lag τ", "mixture − target")
                .with(Layer::line(lags, &misses).colour(Colour::nth(1))),
        ],
    )
}
