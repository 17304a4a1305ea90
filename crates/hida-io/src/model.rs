use std::io::{Read, Write};
use std::path::Path;

use hida_filter::hida_kernel::StoredFamily;
use hida_filter::{DMatrix, GaussianProcess, Group, Kernel, Likelihood, Trend};
use serde::{Deserialize, Serialize};

use crate::error::{Error, in_file, printable};
use crate::{AtomicFile, ReadOptions};

const NEWEST_FORMAT: u64 = 2;
const MOST_BYTES: u64 = 16 << 20;

/// Terms of the kernel that make up one component, such as the harmonics of a periodic kernel.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct NamedTerms {
    /// What to call it.
    pub name: String,
    /// The indices of its terms, from 0.
    pub terms: Vec<usize>,
}

impl NamedTerms {
    /// A component with this name and these terms.
    pub fn new(name: impl Into<String>, terms: impl IntoIterator<Item = usize>) -> Self {
        Self { name: name.into(), terms: terms.into_iter().collect() }
    }
}

/// A model as it is stored: versioned JSON whose floats round-trip exactly. It is written in the
/// oldest format that holds it.
///
/// ```
/// let text = r#"{"format": 1, "kernel": [{"order": 2, "variance": 1.5, "length_scale": 30.0}],
///                "noise_variance": 0.02, "mean": 0.0}"#;
/// let model = hida_io::ModelFile::read(text.as_bytes())?;
/// assert_eq!(model.process.kernel().variance(), 1.5);
/// assert!(hida_io::ModelFile::read(text.replace("mean", "maen").as_bytes()).is_err());
/// # Ok::<(), hida_io::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ModelFile {
    /// The kernel, the noise variance, the mean, any groups and the likelihood.
    pub process: GaussianProcess,
    /// How the terms group. If empty, each of the kernel's summands is a component.
    pub components: Vec<NamedTerms>,
    /// Whether times are dates, counted in days since 1970-01-01 UTC.
    pub dates: bool,
    /// How the data were read.
    pub reading: ReadOptions,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    #[serde(deserialize_with = "whole_number")]
    format: u64,
    kernel: Kernel,
    noise_variance: f64,
    mean: f64,
    #[serde(default, skip_serializing_if = "is_default")]
    trend: Option<Trend>,
    #[serde(default, skip_serializing_if = "is_default")]
    components: Vec<NamedTerms>,
    #[serde(default, skip_serializing_if = "is_default")]
    dates: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    reading: ReadOptions,
    #[serde(default, skip_serializing_if = "is_default")]
    families: Vec<StoredFamily>,
    #[serde(default, skip_serializing_if = "is_default")]
    coefficients: Vec<f64>,
    #[serde(default, skip_serializing_if = "is_default")]
    groups: Vec<Group>,
    #[serde(default, skip_serializing_if = "is_default")]
    likelihood: Likelihood,
    /// Column by column.
    #[serde(default, skip_serializing_if = "is_default")]
    mean_factor: Vec<Vec<f64>>,
}

impl Stored {
    fn of(model: &ModelFile) -> Self {
        let ModelFile { process, components, dates, reading } = model.clone();
        let columns = process.mean_factor().into_iter().flat_map(DMatrix::column_iter);
        let mut stored = Self {
            format: 1,
            kernel: process.kernel().clone(),
            noise_variance: process.noise_variance(),
            mean: process.mean(),
            trend: process.trend(),
            components,
            dates,
            reading,
            families: process.kernel().stored_families(),
            coefficients: process.coefficients().to_vec(),
            groups: process.groups().to_vec(),
            likelihood: process.likelihood(),
            mean_factor: columns.map(|column| column.iter().copied().collect()).collect(),
        };
        if stored.key_of_format_2().is_some() {
            stored.format = 2;
        }
        stored
    }

    fn key_of_format_2(&self) -> Option<&'static str> {
        let lengths = [
            ("families", self.families.len()),
            ("coefficients", self.coefficients.len()),
            ("groups", self.groups.len()),
            ("likelihood", usize::from(!is_default(&self.likelihood))),
            ("mean_factor", self.mean_factor.len()),
        ];
        lengths
            .into_iter()
            .find(|&(_, length)| length > 0)
            .map(|(key, _)| key)
            .or(self.reading.key_of_format_2())
    }

    fn process(&self) -> Result<GaussianProcess, hida_filter::Error> {
        let kernel = self.kernel.with_stored_families(&self.families)?;
        let mut process =
            GaussianProcess::new(kernel, self.noise_variance)?.with_mean(self.mean)?;
        if let Some(trend) = self.trend {
            process = process.with_trend(trend.slope, trend.origin)?;
        }
        let expected =
            1 + usize::from(self.trend.is_some()) + self.coefficients.len() + self.groups.len();
        if let Some(found) = self.mean_factor.iter().map(Vec::len).find(|&found| found != expected)
        {
            let name = "a column of `mean_factor`";
            return Err(hida_filter::Error::LengthMismatch { name, found, expected });
        }
        let factor = DMatrix::from_vec(expected, self.mean_factor.len(), self.mean_factor.concat());
        process
            .with_coefficients(&self.coefficients)?
            .with_groups(self.groups.clone())?
            .with_likelihood(self.likelihood)?
            .with_mean_factor(factor)
    }
}

/// Many writers of JSON give 1 as `1.0`.
fn whole_number<'de, D: serde::Deserializer<'de>>(source: D) -> Result<u64, D::Error> {
    let number = f64::deserialize(source)?;
    let refusal =
        || serde::de::Error::custom(format!("`format` must be a whole number, but is {number}"));
    (number >= 0.0 && number.fract() == 0.0).then_some(number as u64).ok_or_else(refusal)
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

fn bad_model(reason: impl ToString) -> Error {
    Error::BadModel { reason: printable(&reason.to_string(), 400) }
}

impl ModelFile {
    /// A model that is only this process.
    pub fn new(process: GaussianProcess) -> Self {
        Self { process, components: Vec::new(), dates: false, reading: ReadOptions::default() }
    }

    /// The [`components`](Self::components), or if there are none, one for each of the kernel's summands.
    pub fn named_components(&self) -> Vec<NamedTerms> {
        if !self.components.is_empty() {
            return self.components.clone();
        }
        let summands = self.process.kernel().summands().iter();
        summands.map(|summand| NamedTerms::new(summand.family().name(), summand.terms())).collect()
    }

    /// Reads a model of at most 16 MiB, in UTF-8 or, with a byte-order mark, UTF-16.
    ///
    /// # Errors
    /// A newer format, an unknown or missing key, or values that do not make a valid model.
    pub fn read(source: impl Read) -> Result<Self, Error> {
        #[derive(Deserialize)]
        #[serde(expecting = "a JSON object")]
        struct Version {
            #[serde(deserialize_with = "whole_number")]
            format: u64,
        }

        let mut bytes = Vec::new();
        if source.take(MOST_BYTES + 1).read_to_end(&mut bytes)? as u64 > MOST_BYTES {
            return Err(bad_model("it is larger than 16 MiB"));
        }
        let text = decode(&bytes);
        // The version comes first, since a newer file may have keys that are unknown here.
        let stored: Stored = match serde_json::from_str::<Version>(&text).map_err(bad_model)?.format
        {
            0 => return Err(bad_model("format 0 does not exist")),
            found if found > NEWEST_FORMAT => {
                return Err(Error::NewerFormat { found, supported: NEWEST_FORMAT });
            }
            format => serde_json::from_str(&text)
                .map_err(|error| bad_model(format!("{error} (format {format})")))?,
        };
        if let (1, Some(key)) = (stored.format, stored.key_of_format_2()) {
            return Err(bad_model(format!("`{key}` needs format 2, but the file says format 1")));
        }
        let process = stored.process().map_err(bad_model)?;
        let Stored { components, dates, reading, .. } = stored;
        let model = Self { process, components, dates, reading };
        model.check().map(|()| model)
    }

    /// Reads the model file at `path`.
    ///
    /// # Errors
    /// As [`read`](Self::read); also a file that cannot be opened. Errors with a text of their own name the path.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let found = std::fs::File::open(path).map_err(Error::Io).and_then(Self::read);
        found.map_err(|error| match error {
            Error::Io(error) => in_file(path, error).into(),
            Error::BadModel { reason } => {
                Error::BadModel { reason: format!("{}: {reason}", path.display()) }
            }
            other => other,
        })
    }

    /// Writes the JSON.
    ///
    /// # Errors
    /// Components that name a term which the kernel lacks.
    pub fn write(&self, mut sink: impl Write) -> Result<(), Error> {
        self.check()?;
        Ok(writeln!(
            sink,
            "{}",
            serde_json::to_string_pretty(&Stored::of(self)).map_err(bad_model)?
        )?)
    }

    /// Writes the model to `path`. If that fails, an earlier file there stays whole.
    ///
    /// # Errors
    /// As [`write`](Self::write); also a folder that is missing or cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let mut file = AtomicFile::create(path)?;
        self.write(&mut file)?;
        Ok(file.commit()?)
    }

    fn check(&self) -> Result<(), Error> {
        let count = self.process.kernel().terms().len();
        if let Some(term) = self
            .components
            .iter()
            .flat_map(|component| &component.terms)
            .find(|&&term| term >= count)
        {
            return Err(bad_model(format!(
                "`components` names term {term}, but the kernel has {count}, counted from 0"
            )));
        }

        Ok(())
    }
}

/// Windows editors and shells add a byte-order mark, or save as UTF-16.
fn decode(bytes: &[u8]) -> String {
    let wide = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&rest.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    }
}
