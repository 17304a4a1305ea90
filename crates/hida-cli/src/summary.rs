//! The readable summaries of `fit` and `approx`.

use hida_filter::{Likelihood, PerGroup, Role};
use hida_fit::{Approximation, Estimate, Fit, Warning};
use hida_io::Table;

use crate::axis::in_zone;
use crate::digits::figures;
use crate::failure::Result;
use crate::model::Conditioned;
use crate::plot::latent_name;

/// The value with as many figures as its error leaves meaning, and `unit` after it.
fn estimate(found: &Estimate, unit: &str) -> String {
    named_estimate(&found.name, found, unit)
}

fn named_estimate(name: &str, found: &Estimate, unit: &str) -> String {
    let text = match found.standard_error.filter(|error| error.is_normal()) {
        Some(error) => format!(
            "{} ± {}{unit}",
            figures(
                found.value,
                ((found.value.abs() / error).log10().ceil() + 2.0).clamp(3.0, 15.0) as i32
            ),
            figures(error, 2)
        ),
        None if found.held => format!("{:?}{unit} (held)", found.value),
        None if found.at_bound => format!("{}{unit} (at its bound)", figures(found.value, 4)),
        None => format!("{}{unit} (not determined)", figures(found.value, 4)),
    };
    format!("  {name:<15} {text}")
}

fn what_was_read(source: &str, table: &Table) -> Vec<String> {
    let ends = |column: &[f64]| {
        [
            column.iter().copied().fold(f64::INFINITY, f64::min),
            column.iter().copied().fold(f64::NEG_INFINITY, f64::max),
        ]
    };
    let mut lines =
        vec![format!("Read {} rows from {source} ({})", table.time.len(), table.layout)];
    let columns = [("time", &table.time), ("value", &table.value)]
        .into_iter()
        .chain(table.error.iter().map(|error| ("error", error)))
        .chain(table.regressors.iter().map(|column| ("regressor", column)))
        .chain(table.size.iter().map(|size| ("size", size)));
    for ((role, column), name) in columns.zip(&table.names) {
        let as_date = |end: f64| {
            let date = hida_io::format_date(end, end.fract() != 0.0)
                .filter(|_| table.dates && role == "time");
            date.map(|date| in_zone(date, table.has_unknown_zone()))
        };
        let [low, high] =
            ends(column).map(|end| as_date(end).unwrap_or_else(|| format!("{end:?}")));
        lines.push(format!("  {role:<16}{name}: {low} to {high}"));
    }
    if let Some(widths) = &table.exposure {
        let [low, high] = ends(widths).map(|end| figures(end, 6));
        let range = if low == high { low } else { format!("{low} to {high}") };
        lines.push(format!(
            "  {:<16}{range}{}",
            "exposure",
            if table.dates { " days" } else { "" }
        ));
    }
    if let Some(sides) = &table.censored {
        let [upper, lower] =
            [-1.0, 1.0].map(|side| sides.iter().filter(|&&own| own == side).count());
        lines.push(format!("  {:<16}{upper} upper and {lower} lower", "limits"));
    }
    if let (Some(labels), Some(name)) = (&table.group, table.names.last()) {
        lines.push(format!("  {:<16}{name}: {} labels", "group", labels.names().len()));
    }
    lines
}

/// Each group with its rows and its own parameters.
fn groups(table: &Table, fit: &Fit) -> Vec<String> {
    let Some(labels) = &table.group else { return Vec::new() };
    let mut lines = Vec::new();
    for label in fit.process.groups().iter().map(|group| group.label()) {
        let rows =
            (0..table.time.len()).filter(|&row| labels.names()[labels.code(row)] == label).count();
        lines.push(format!("\nGroup {label}: {rows} {}", if rows == 1 { "row" } else { "rows" }));
        for &kind in PerGroup::ALL {
            let mut all = fit.means[0].offsets.iter().chain(&fit.groups);
            let unit = if kind == PerGroup::Lag && table.dates { " days" } else { "" };
            let found = all.find(|found| found.name == kind.of(label));
            lines.extend(found.map(|found| named_estimate(kind.name(), found, unit)));
        }
    }
    lines
}

pub fn fit(
    source: &str,
    conditioned: &Conditioned,
    fit: &Fit,
    residuals: &[f64],
) -> Result<String> {
    let (table, likelihood) = (conditioned.table, fit.process.likelihood());
    let mut lines = what_was_read(source, table);
    let days = |unit| if table.dates { unit } else { "" };
    for (index, fitted) in fit.components.iter().enumerate() {
        lines.push(format!("\nComponent {index}: {}", fitted.component));
        let roles = fit.process.kernel().summands()[index].family().roles();
        for (found, role) in fitted.estimates.iter().zip(roles) {
            let is_time = matches!(role, Role::Length | Role::Period);
            lines.push(estimate(found, if is_time { days(" days") } else { "" }));
        }
    }
    lines.push(match likelihood {
        Likelihood::Gaussian => "\nNoise and mean".to_owned(),
        Likelihood::StudentT { .. } => {
            format!("\nLikelihood {likelihood}, whose scale² is the noise variance, and mean")
        }
        _ => format!("\nLikelihood {likelihood}, and mean {}", latent_name(conditioned)),
    });
    lines.extend(fit.likelihood.iter().map(|found| estimate(found, "")));
    lines.extend((!likelihood.is_for_counts()).then(|| estimate(&fit.noise_variance, "")));
    lines.push(estimate(&fit.means[0].constant, ""));
    lines.extend(
        fit.means[0]
            .slope
            .iter()
            .map(|slope| estimate(slope, days(" per day")) + ", from the middle of the data"),
    );
    let regressors = &table.names[2 + usize::from(table.error.is_some())..];
    for (index, (found, name)) in fit.means[0].coefficients.iter().zip(regressors).enumerate() {
        lines.push(named_estimate(&format!("coefficient[{index}]"), found, "") + ", of " + name);
    }
    lines.extend(groups(table, fit));

    let is_exact = likelihood.is_exact_for(conditioned.posterior.series());
    lines.push(format!(
        "\nLog-likelihood    {:.3} ({}{} after {} evaluations)",
        fit.log_likelihood,
        if is_exact { "" } else { "approximate; " },
        fit.stop,
        fit.evaluations
    ));
    lines.push(format!("Leave-one-out     {}", leave_one_out(conditioned, residuals)?));
    for warning in &fit.warnings {
        let text = warning.describe(|outlier| format!("line {}", table.line(outlier.row)));
        let flag = match warning {
            Warning::Outliers { .. } if is_exact => " (--likelihood student_t)",
            Warning::LongExposures { .. } => " (--exposure-unit)",
            _ => "",
        };
        lines.push(format!("Warning           {text}{flag}"));
    }
    Ok(lines.join("\n") + "\n")
}

/// How well each row is predicted by the others.
fn leave_one_out(conditioned: &Conditioned, residuals: &[f64]) -> Result<String> {
    let mean = |column: &[f64], of: fn(f64) -> f64| {
        let present = column.iter().copied().filter(|entry| !entry.is_nan());
        present.clone().map(of).sum::<f64>() / present.count() as f64
    };
    let spread = format!(
        "residuals have RMS {:.2}, where 1 is ideal",
        mean(residuals, |one| one * one).sqrt()
    );
    let posterior = &conditioned.posterior;
    let likelihood = posterior.process().likelihood();
    if likelihood.is_exact_for(posterior.series()) {
        let inside = 100.0 * mean(residuals, |one| f64::from(one.abs() <= 1.96));
        return Ok(format!("{inside:.1} % inside the 95 % band; {spread}"));
    }
    let density =
        format!("mean log density {:.3}", mean(&posterior.leave_one_out_log_density()?, |one| one));
    Ok(if likelihood.is_for_counts() { format!("{density}; {spread}") } else { density })
}

pub fn approximation(found: &Approximation) -> String {
    let mut lines = vec![format!("{:<7}{:<14}{:<14}period", "order", "variance", "length_scale")];
    for term in found.kernel.terms() {
        let period = term.period().map_or("none".to_owned(), |period| figures(period, 6));
        lines.push(format!(
            "{:<7}{:<14}{:<14}{period}",
            term.order(),
            figures(term.variance(), 6),
            figures(term.length_scale(), 6)
        ));
    }
    lines.push(format!(
        "\nStates             {}\nRelative L2 error  {:.3e}",
        found.kernel.state_size(),
        found.l2_error
    ));
    lines.extend(
        (found.error != found.l2_error).then(|| format!("Noise-aware error  {:.3e}", found.error)),
    );
    lines.join("\n") + "\n"
}
