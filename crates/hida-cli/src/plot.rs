//! The figures of `predict` and `approx`.

use hida_filter::{Kernel, Labels, Prediction};
use hida_fit::Overview;
use hida_io::Table;
use hida_plot::{Colour, Figure, Layer, Panel, Scale};

use crate::axis::evenly;
use crate::failure::Result;
use crate::model::Conditioned;

/// So many groups have a colour and a name of their own.
const MOST_NAMED: usize = 6;

pub fn over_time(table: &Table, label: &str) -> Panel {
    Panel::new(&table.names[0], label)
        .scales(if table.dates { Scale::Date } else { Scale::Linear }, Scale::Linear)
}

/// A crowd of points recedes, so that it does not hide the curve.
pub fn data_colour(points: usize) -> Colour {
    if points > 5000 { Colour::GREY } else { Colour::BLACK }
}

/// The first colour is the model's.
fn group_colour(place: usize) -> Colour {
    match place + 1 {
        ..MOST_NAMED => Colour::nth(place + 1),
        MOST_NAMED => Colour::BLACK,
        _ => Colour::GREY,
    }
}

/// The dots of each group in its colour. `group` has each row's place among `names`, or is empty.
pub fn with_points(panel: Panel, [x, y]: [&[f64]; 2], group: &[usize], names: &[&str]) -> Panel {
    if group.is_empty() {
        let dots = Layer::points(x, y).colour(data_colour(x.len()));
        return panel.with(names.iter().fold(dots, |dots, name| dots.label(*name)));
    }
    (0..=MOST_NAMED).fold(panel, |panel, place| {
        let is_shown = |&row: &usize| group[row].min(MOST_NAMED) == place && !y[row].is_nan();
        let (x, y): (Vec<f64>, Vec<f64>) =
            (0..x.len()).filter(is_shown).map(|row| (x[row], y[row])).unzip();
        let name =
            names.get(place).map(|&name| if place < MOST_NAMED { name } else { "other groups" });
        let dots = Layer::points(&x, &y).colour(group_colour(place));
        if x.is_empty() { panel } else { panel.with(name.into_iter().fold(dots, Layer::label)) }
    })
}

/// What a legend calls the data.
pub fn names_of_data<'a>(conditioned: &Conditioned<'a>) -> Vec<&'a str> {
    let groups = conditioned.model.process.groups();
    if groups.is_empty() {
        vec!["data"]
    } else {
        groups.iter().map(|group| group.label()).collect()
    }
}

/// Each row's place among `names`; empty without labels.
fn places(labels: Option<&Labels>, rows: usize, names: &[&str]) -> Vec<usize> {
    let Some(labels) = labels else { return Vec::new() };
    let place = |row| names.iter().position(|name| *name == labels.names()[labels.code(row)]);
    (0..rows).filter_map(place).collect()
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

#[derive(Clone, Copy)]
pub struct Predicted<'a> {
    pub time: &'a [f64],
    pub labels: Option<&'a Labels<'a>>,
    pub prediction: &'a Prediction,
}

/// `label` names what was predicted, unless it is the values themselves.
pub fn prediction(
    conditioned: &Conditioned,
    predicted: Predicted,
    label: Option<&str>,
) -> Result<Figure> {
    let (table, names) = (conditioned.table, names_of_data(conditioned));
    let asked = places(predicted.labels, predicted.time.len(), &names);
    let mut panel = over_time(table, label.unwrap_or(&table.names[1]));
    if label.is_none() {
        let group = places(table.group.as_ref(), table.time.len(), &names);
        let (time, mut value) = (table.time.clone(), table.value.clone());
        // The groups that were predicted show as they are. The process itself shows among them all.
        let (time, value) = if asked.is_empty() && !group.is_empty() {
            Overview::points(&conditioned.model.process, conditioned.posterior.series())?
        } else {
            let is_asked: Vec<bool> =
                (0..names.len()).map(|place| asked.contains(&place)).collect();
            value
                .iter_mut()
                .zip(&group)
                .filter(|(_, own)| !is_asked[**own])
                .for_each(|(y, _)| *y = f64::NAN);
            (time, value)
        };
        panel = with_points(panel, [&time, &value], &group, &names);
    }

    let mut order: Vec<usize> = (0..predicted.time.len()).collect();
    order.sort_by(|&i, &j| {
        asked.get(i).cmp(&asked.get(j)).then(predicted.time[i].total_cmp(&predicted.time[j]))
    });
    for (index, rows) in order.chunk_by(|&i, &j| asked.get(i) == asked.get(j)).enumerate() {
        let Prediction { mean, variance, .. } = predicted.prediction;
        let [time, mean, variance] = [predicted.time, mean, variance]
            .map(|column| rows.iter().map(|&row| column[row]).collect::<Vec<_>>());
        let curve =
            if time.len() < 30 { Layer::markers(&time, &mean) } else { Layer::line(&time, &mean) };
        let band = Layer::band(&time, &mean, &variance);
        panel = match index {
            0 => panel.with(band.label("95 % band")).with(curve.label("mean")),
            _ => panel.with(band).with(curve),
        };
    }
    Ok(Figure::new(1, [panel]).panel_size(1000, 400))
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
