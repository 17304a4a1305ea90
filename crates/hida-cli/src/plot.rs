//! The figures of `predict` and `approx`.

use hida_filter::{Kernel, Prediction};
use hida_io::Table;
use hida_plot::{Colour, Figure, Layer, Panel, Scale};

use crate::axis::evenly;

pub fn over_time(table: &Table, label: &str) -> Panel {
    Panel::new(&table.names[0], label)
        .scales(if table.dates { Scale::Date } else { Scale::Linear }, Scale::Linear)
}

/// A crowd of points recedes, so that it does not hide the curve.
pub fn data_colour(points: usize) -> Colour {
    if points > 5000 { Colour::GREY } else { Colour::BLACK }
}

fn data(table: &Table) -> Layer {
    Layer::points(&table.time, &table.value).colour(data_colour(table.time.len())).label("data")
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
