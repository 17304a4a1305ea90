//! The figures of `predict` and `approx`.

use hida_filter::{Kernel, Labels, Likelihood, Link, Prediction};
use hida_fit::Overview;
use hida_io::Table;
use hida_plot::{Colour, Figure, Layer, Panel, Scale};

use crate::axis::evenly;
use crate::digits::figures;
use crate::failure::Result;
use crate::model::Conditioned;

/// So many groups have a colour and a name of their own.
const MOST_NAMED: usize = 6;

/// The probability within a band.
pub const LEVEL: f64 = 0.95;

/// What an axis of the data is called.
pub fn value_name(Conditioned { model, table, .. }: &Conditioned) -> String {
    let name = &table.names[1];
    match model.process.likelihood() {
        Likelihood::Binomial { .. } => format!("probability of {name}"),
        _ if model.reading.bin.is_some() => {
            format!("events per {}", if table.dates { "day" } else { "unit of time" })
        }
        _ if table.size.is_some() => format!("{name} per unit of size"),
        _ => name.clone(),
    }
}

/// The same for the process.
pub fn latent_name(conditioned: &Conditioned) -> String {
    match conditioned.model.process.likelihood() {
        Likelihood::Binomial { link: Link::Probit } => "probit".into(),
        Likelihood::Binomial { .. } => "log odds".into(),
        other if other.is_for_counts() => "log rate".into(),
        _ => value_name(conditioned),
    }
}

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

/// As [`with_points`], with the rows that `censored` marks as limits apart.
pub fn with_data(
    panel: Panel,
    [x, y]: [&[f64]; 2],
    censored: &[f64],
    group: &[usize],
    names: &[&str],
) -> Panel {
    let on_side = |side: f64| -> Vec<f64> {
        let own = |row: usize| {
            if censored.get(row).copied().unwrap_or(0.0) == side { y[row] } else { f64::NAN }
        };
        (0..y.len()).map(own).collect()
    };
    let panel = with_points(panel, [x, &on_side(0.0)], group, names);
    let limits = [(-1.0, "upper limits"), (1.0, "lower limits")]
        .into_iter()
        .filter(|own| censored.contains(&own.0));
    limits.fold(panel, |panel, (side, name)| {
        panel.with(Layer::arrows(x, &on_side(side), side > 0.0).label(name))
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

pub fn residual_panel(Conditioned { model, table, .. }: &Conditioned, residuals: &[f64]) -> Panel {
    let dots = Layer::points(&table.time, residuals);
    if model.process.likelihood() != Likelihood::Gaussian {
        return over_time(table, "std. deviations").title("Leave-one-out residuals").with(dots);
    }
    let ends = [
        table.time.iter().copied().fold(f64::INFINITY, f64::min),
        table.time.iter().copied().fold(f64::NEG_INFINITY, f64::max),
    ];
    let panel =
        over_time(table, "std. deviations").title("Leave-one-out residuals, and where 95 % belong");
    panel.with(dots).with(Layer::band(&ends, &[0.0; 2], &[1.0; 2]))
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
    let process = &conditioned.model.process;
    let mut panel = over_time(table, label.unwrap_or(&value_name(conditioned)));
    // A component or a derivative is on the latent scale, as it would be without a likelihood.
    let scale = if label.is_none() {
        process
    } else {
        &process.clone().with_likelihood(Likelihood::Gaussian)?
    };
    let expected = scale.expected_from(predicted.prediction, LEVEL)?;
    if label.is_none() {
        panel = with_own_data(panel, conditioned, &asked)?;
    }

    let mut order: Vec<usize> = (0..predicted.time.len()).collect();
    order.sort_by(|&i, &j| {
        asked.get(i).cmp(&asked.get(j)).then(predicted.time[i].total_cmp(&predicted.time[j]))
    });
    for (index, rows) in order.chunk_by(|&i, &j| asked.get(i) == asked.get(j)).enumerate() {
        let [time, mean, lower, upper] =
            [predicted.time, &expected.mean, &expected.lower, &expected.upper]
                .map(|column| rows.iter().map(|&row| column[row]).collect::<Vec<_>>());
        let curve =
            if time.len() < 30 { Layer::markers(&time, &mean) } else { Layer::line(&time, &mean) };
        let band = Layer::between(&time, &lower, &upper);
        panel = match index {
            0 => panel.with(band.label("95 % band")).with(curve.label("mean")),
            _ => panel.with(band).with(curve),
        };
    }
    Ok(Figure::new(1, [panel]).panel_size(1000, 400))
}

pub fn saying_pooled(panel: Panel, overview: &Overview) -> Panel {
    let Some(width) = overview.pooled else { return panel };
    let or_more = if overview.group.is_empty() { "" } else { " or more" };
    panel.title(format!("The data are pooled in bins of {}{or_more}", figures(width, 3)))
}

/// The groups that were `asked` for show as they are. The process itself shows among them all.
fn with_own_data(panel: Panel, conditioned: &Conditioned, asked: &[usize]) -> Result<Panel> {
    let Conditioned { model, table, posterior } = conditioned;
    let names = names_of_data(conditioned);
    if asked.is_empty() && model.process.likelihood().is_for_counts() {
        let overview = &Overview::of(posterior, &[])?;
        let panel = saying_pooled(panel, overview);
        return Ok(with_points(panel, [&overview.time, &overview.value], &overview.group, &names));
    }
    let group = places(table.group.as_ref(), table.time.len(), &names);
    let (time, value) = if asked.is_empty() && !group.is_empty() {
        Overview::points(&model.process, posterior.series())?
    } else {
        let is_asked: Vec<bool> = (0..names.len()).map(|place| asked.contains(&place)).collect();
        let shown = |row: usize| match group.get(row).is_none_or(|&own| is_asked[own]) {
            true => table.value[row] / table.size.as_ref().map_or(1.0, |sizes| sizes[row]),
            false => f64::NAN,
        };
        (table.time.clone(), (0..table.time.len()).map(shown).collect())
    };
    Ok(with_data(
        panel,
        [&time, &value],
        table.censored.as_deref().unwrap_or_default(),
        &group,
        &names,
    ))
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
