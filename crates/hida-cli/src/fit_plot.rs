//! The figure of `fit`: the data, their folds and spectrum, the components and the residuals.

use hida_fit::{Band, ComponentCurve, Curve, Fold, Likelihood, Outlier, Overview, Spectrum};
use hida_io::Table;
use hida_plot::{Colour, Figure, Layer, Panel, Scale};

use crate::digits::figures;
use crate::failure::Result;
use crate::model::{Conditioned, with_series};
use crate::plot::{
    data_colour, latent_name, names_of_data, over_time, residual_panel, saying_pooled, value_name,
    with_data, with_points,
};

const WIDTH: u16 = 1020;

pub fn figure(
    conditioned: &Conditioned,
    residuals: &[f64],
    outliers: &[Outlier],
) -> Result<Figure> {
    let Conditioned { model, table, posterior } = conditioned;
    let components = model.named_components();
    let terms: Vec<Vec<usize>> = components.iter().map(|one| one.terms.clone()).collect();
    let overview = Overview::of(posterior, &terms)?;
    let mut figure =
        Figure::new(1, [data_panel(conditioned, &overview, outliers)?]).panel_size(WIDTH, 420);

    let name = &latent_name(conditioned);
    let mut details: Vec<Panel> =
        overview.folds.iter().map(|fold| fold_panel(table, name, fold)).collect();
    details.extend(overview.spectrum.iter().map(|spectrum| spectrum_panel(table, spectrum)));
    if !details.is_empty() {
        let columns = details.len().min(if details.len() == 4 { 2 } else { 3 });
        figure =
            figure.above(Figure::new(columns, details).panel_size(WIDTH / columns as u16, 270));
    }

    let mut strips = Vec::new();
    for (index, (shown, component)) in overview.components.iter().zip(&components).enumerate() {
        if overview.components.len() > 1 || shown.is_excerpt {
            strips.push(component_panel(over_time(table, name), index, &component.name, shown));
        }
    }
    strips.push(residual_panel(conditioned, residuals));
    Ok(figure.above(Figure::new(1, strips).panel_size(WIDTH, 175)))
}

fn with_curve(panel: Panel, Curve { at, mean, variance, .. }: &Curve, colour: Colour) -> Panel {
    panel
        .with(Layer::band(at, mean, variance).colour(colour))
        .with(Layer::line(at, mean).colour(colour))
}

fn data_panel(
    conditioned: &Conditioned,
    overview: &Overview,
    outliers: &[Outlier],
) -> Result<Panel> {
    let Conditioned { model, table, .. } = conditioned;
    let Overview {
        time, value, censored, group, whole: Band { at, middle, lower, upper, .. }, ..
    } = overview;
    let likelihood = model.process.likelihood();
    let mut label = if likelihood.is_for_counts() { "median" } else { "mean" }.to_owned();
    if overview.exposure > 0.0 {
        label += &format!(" over {}", figures(overview.exposure, 3));
    }
    let mut included = Vec::new();
    if overview.hides_fast_parts {
        label += " without fast parts";
        included.push("fast parts");
    }
    if likelihood == Likelihood::Gaussian {
        included.push(if group.is_empty() { "noise" } else { "the median noise" });
    }
    let band = if included.is_empty() {
        "95 % band".into()
    } else {
        format!("95 % band with {}", included.join(" and "))
    };
    let panel = saying_pooled(over_time(table, &value_name(conditioned)), overview);
    let panel = with_data(panel, [time, value], censored, group, &names_of_data(conditioned))
        .with(Layer::between(at, lower, upper).label(band))
        .with(Layer::line(at, middle).label(label));
    if outliers.is_empty() {
        return Ok(panel);
    }
    let (time, value) = with_series(table, |series| Overview::points(&model.process, series))?;
    let of_outliers =
        |column: &[f64]| outliers.iter().map(|one| column[one.row]).collect::<Vec<f64>>();
    let marks = Layer::points(&of_outliers(&time), &of_outliers(&value));
    Ok(panel.with(
        marks
            .colour(if group.is_empty() { Colour::nth(1) } else { Colour::nth(0) })
            .label("outliers"),
    ))
}

fn fold_panel(table: &Table, name: &str, fold: &Fold) -> Panel {
    let unit = if table.dates { " days" } else { "" };
    let panel =
        Panel::new("phase", name).title(format!("Folded at {}{unit}", figures(fold.period, 6)));
    if !fold.group.is_empty() {
        let panel = with_points(panel, [&fold.phase, &fold.value], &fold.group, &[]);
        return with_curve(panel, &fold.curve, Colour::nth(0));
    }
    let dots = Layer::points(&fold.phase, &fold.value).colour(data_colour(3 * fold.phase.len()));
    with_curve(panel.with(dots), &fold.curve, Colour::nth(fold.component + 1))
}

fn spectrum_panel(table: &Table, Spectrum { frequency, observed, model, .. }: &Spectrum) -> Panel {
    let least = model.iter().copied().fold(f64::INFINITY, f64::min);
    let most = model.iter().chain(observed).copied().fold(0.0, f64::max);
    let shown: Vec<f64> = observed.iter().map(|power| power.max(0.03 * least)).collect();
    Panel::new(if table.dates { "cycles per day" } else { "frequency" }, "power")
        .scales(Scale::Log, Scale::Log)
        .y_limits(0.03 * least, 2.0 * most)
        .with(Layer::line(frequency, &shown).colour(Colour::GREY).label("periodogram"))
        .with(Layer::line(frequency, model).label("model"))
}

fn component_panel(panel: Panel, index: usize, name: &str, shown: &ComponentCurve) -> Panel {
    let mut title = format!("Component {index}: {name}");
    title.extend(shown.period.map(|period| format!(", period {}", figures(period, 6))));
    title.extend(shown.has_mean.then_some(", plus the mean"));
    title.extend(shown.is_excerpt.then_some(" (a part of the time)"));
    with_curve(panel.title(title), &shown.curve, Colour::nth(index + 1))
}
