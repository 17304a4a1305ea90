//! Draws of a model's parameters: making them, their summary, and their file.
//!
//! The file is CSV, with the columns `chain`, `draw`, `diverging` and one for each parameter.

use std::collections::BTreeMap;
use std::error::Error;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;

use hida_filter::{GaussianProcess, Series};
use hida_fit::{Draws, Fit, SampledParameter, Sampler};

use crate::arguments::Sampling;
use crate::digits::figures;
use crate::failure::{Failure, Result};
use crate::{input, progress};

const PLACE: [&str; 3] = ["chain", "draw", "diverging"];

pub fn sample(fit: &Fit, series: &Series, draws: u32, flags: &Sampling) -> Result<Draws> {
    let bar = progress::sampling();
    let mut sampler =
        Sampler::after(fit).with_draws(draws as usize).with_progress(move |progress| {
            bar.set_length(progress.total as u64);
            bar.inc(1);
            bar.set_message(progress.divergences.to_string());
            ControlFlow::Continue(())
        });
    sampler = flags.chains.into_iter().map(usize::from).fold(sampler, Sampler::with_chains);
    sampler =
        flags.warmup.into_iter().map(|draws| draws as usize).fold(sampler, Sampler::with_warmup);
    sampler = flags.seed.into_iter().fold(sampler, Sampler::with_seed);
    sampler = flags.target_acceptance.into_iter().fold(sampler, Sampler::with_target_acceptance);
    sampler.sample(series).map_err(|error| Failure::Data(format!("{error}; the model is saved")))
}

pub fn summary(draws: &Draws) -> String {
    let (chains, length) = (draws.diverging.len(), draws.diverging[0].len());
    let mut lines = vec![
        format!(
            "\nPosterior         {chains} chains of {length} draws, {} divergent",
            draws.divergences()
        ),
        format!(
            "  {:<25} {:>13} {:>13} {:>13} {:>6} {:>9}  prior",
            "", "median", "2.5 %", "97.5 %", "R-hat", "effective"
        ),
    ];
    lines.extend(draws.parameters.iter().map(line));
    lines.extend(draws.warnings.iter().map(|warning| format!("Warning           {warning}")));
    lines.join("\n") + "\n"
}

fn line(parameter: &SampledParameter) -> String {
    let SampledParameter { name, r_hat, effective_bulk, effective_tail, .. } = parameter;
    let [median, low, high] = [0.5, 0.025, 0.975].map(|share| parameter.quantile(share));
    // Enough figures to tell the ends apart.
    let count = (3.0 + (median.abs() / (high - low)).log10()).clamp(4.0, 15.0).max(4.0) as i32;
    let [median, low, high] = [median, low, high].map(|value| figures(value, count));
    let prior = parameter.prior.map_or("flat".to_owned(), |prior| {
        let (name, first, second) = prior.parts();
        format!("{name}({}, {})", figures(first, 4), figures(second, 4))
    });
    let default = if parameter.has_default_prior { " (default)" } else { "" };
    let effective = effective_bulk.min(*effective_tail);
    format!(
        "  {name:<25} {median:>13} {low:>13} {high:>13} {r_hat:>6.3} {effective:>9.0}  {prior}{default}"
    )
}

pub fn write(sink: &mut dyn Write, draws: &Draws) -> Result {
    let mut writer = csv::Writer::from_writer(sink);
    let mut record = |cells: Vec<String>| writer.write_record(cells).map_err(std::io::Error::from);
    let names = draws.parameters.iter().map(|parameter| parameter.name.clone());
    record(PLACE.into_iter().map(str::to_owned).chain(names).collect())?;
    for (chain, diverging) in draws.diverging.iter().enumerate() {
        for (draw, &diverged) in diverging.iter().enumerate() {
            let place = [chain, draw, diverged.into()].map(|number| number.to_string());
            let values =
                draws.parameters.iter().map(|own| format!("{:?}", own.chains[chain][draw]));
            record(place.into_iter().chain(values).collect())?;
        }
    }
    Ok(writer.flush()?)
}

pub fn read(path: &Path, process: &GaussianProcess) -> Result<Draws> {
    let bytes = input::read(path, |source| {
        let mut bytes = Vec::new();
        Ok(source.read_to_end(&mut bytes).map(|_| bytes)?)
    })?;
    parse(&bytes, process).map_err(|reason| {
        Failure::in_file(
            path,
            format!("these are not draws of this model from --save-draws: {reason}"),
        )
    })
}

fn parse(bytes: &[u8], process: &GaussianProcess) -> std::result::Result<Draws, Box<dyn Error>> {
    let mut reader = csv::ReaderBuilder::new().trim(csv::Trim::All).from_reader(bytes);
    let header = reader.headers()?.clone();
    if !header.iter().take(PLACE.len()).eq(PLACE) || header.len() == PLACE.len() {
        return Err(
            format!("the columns must be {}, and then the parameters", PLACE.join(",")).into()
        );
    }
    let mut chains: BTreeMap<u64, Vec<Row>> = BTreeMap::new();
    for record in reader.records() {
        let record = record?;
        let line = record.position().map_or(0, csv::Position::line);
        let numbers: Option<Vec<f64>> = record.iter().map(|cell| cell.parse().ok()).collect();
        let Some([chain, _, diverging, values @ ..]) = numbers.as_deref() else {
            return Err(format!("line {line} has a cell that is no number").into());
        };
        chains
            .entry(*chain as u64)
            .or_default()
            .push(Row { diverged: *diverging != 0.0, values: values.to_vec() });
    }
    let parameter = |(place, name): (usize, &str)| {
        let of_chain = |rows: &Vec<Row>| rows.iter().map(|row| row.values[place]).collect();
        (name.to_owned(), chains.values().map(of_chain).collect())
    };
    let parameters = header.iter().skip(PLACE.len()).enumerate().map(parameter).collect();
    let diverging = chains.values().map(|rows| rows.iter().map(|row| row.diverged).collect());
    Ok(Draws::new(process, parameters, diverging.collect())?)
}

struct Row {
    diverged: bool,
    values: Vec<f64>,
}
