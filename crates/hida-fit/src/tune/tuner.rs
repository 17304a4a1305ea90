use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use hida_filter::{GaussianProcess, Likelihood, Parameter, PerGroup};

use super::automatic::Wishes;
use super::component::Component;
use super::grouping::{GroupWishes, parse_name};
use super::mean::{Mean, MeanForm};
use super::setting::Setting;
use crate::optimize::monitor::Limits;
use crate::{Error, Prior, Progress};

/// Finds the hyperparameters of greatest marginal likelihood, or with [priors](Self::with_prior) those of
/// greatest posterior density, by L-BFGS on the exact gradient.
///
/// Parameters without a start are started from the data, periods from a periodogram, and several
/// starts run in parallel. The result depends neither on the units of time and value nor on the
/// number of threads. By default the noise variance and a constant mean are fitted too, and a
/// coefficient for each of the series' [regressors](crate::Series::with_regressor). If the rows have
/// [labels](crate::Series::with_group), so is what each group [has of its own](Self::with_per_group).
#[derive(Clone, Debug)]
pub struct Tuner {
    /// Absent if they are to be chosen.
    pub(super) components: Option<Vec<Component>>,
    /// For each component, the summands of the starting kernel that it stands for.
    summands: Vec<Range<usize>>,
    pub(super) noise: Setting,
    pub(super) likelihood: Likelihood,
    /// That of the likelihood's own parameter.
    pub(super) tails: Setting,
    pub(super) mean: MeanForm,
    /// Whether the caller has left it to an automatic fit to add a line to the mean.
    pub(super) may_add_line: bool,
    /// By the names of their parameters.
    priors: Vec<(String, Prior)>,
    pub(super) groups: GroupWishes,
    pub(super) wishes: Wishes,
    pub(super) limits: Limits,
}

impl Tuner {
    /// A tuner for the sum of these components.
    pub fn new(components: impl IntoIterator<Item = Component>) -> Self {
        let components: Vec<Component> = components.into_iter().collect();
        let summands = (0..components.len()).map(|index| index..index + 1).collect();
        Self { components: Some(components), summands, may_add_line: false, ..Self::automatic() }
    }

    /// A tuner that chooses the components too: slow variation, cycles with their harmonics, and faster
    /// terms, under weak priors that scale with the data. Unless it is [given a mean](Self::with_mean), it
    /// may keep a line with a shrunken slope. It leaves out a few gross outliers, and
    /// [says so](crate::Fit::warnings).
    pub fn automatic() -> Self {
        Self {
            components: None,
            summands: Vec::new(),
            noise: Setting::free(),
            likelihood: Likelihood::Gaussian,
            tails: Setting::free(),
            mean: MeanForm::default(),
            may_add_line: true,
            priors: Vec::new(),
            groups: GroupWishes::default(),
            wishes: Wishes::default(),
            limits: Limits::default(),
        }
    }

    /// A tuner for models of the form of `process`, from its values. The kernel keeps its families,
    /// and its lone terms are [tied](crate::Kernel::tied).
    pub fn starting_at(process: &GaussianProcess) -> Self {
        let (own, tied) = (process.kernel().summands(), process.kernel().tied(true));
        let summand_at = |term: usize| own.partition_point(|summand| summand.terms().start < term);
        let places = tied.summands().iter().map(|summand| summand.terms());
        Self {
            summands: places.map(|terms| summand_at(terms.start)..summand_at(terms.end)).collect(),
            noise: Setting::start_if_positive(process.noise_variance()),
            likelihood: process.likelihood(),
            mean: MeanForm {
                line: if process.trend().is_some() { Mean::Linear } else { Mean::Constant },
                coefficients: vec![None; process.coefficients().len()],
                priors: Vec::new(),
            },
            groups: GroupWishes { known: process.groups().to_vec(), ..GroupWishes::default() },
            ..Self::new(tied.summands().iter().map(Component::of_summand))
        }
    }

    /// Forgets the starting values, so that every parameter that is not held is started from the data.
    pub fn searching(mut self) -> Self {
        let of_components = self.components.iter_mut().flatten().flat_map(|one| &mut one.settings);
        for setting in of_components.chain([&mut self.noise]).filter(|setting| !setting.is_held) {
            setting.value = None;
        }
        self.groups.is_searching = true;
        self
    }

    /// Holds, starts or bounds one of the [named parameters](GaussianProcess::named_parameters). The mean,
    /// the coefficients and the offsets are solved for, so they can only be held. A name such as `lag[*]`
    /// stands for each group's, here and for a prior; the fit checks the labels.
    ///
    /// # Errors
    /// A name that the model lacks or that is tied to others, or a setting that it cannot take.
    pub fn set(mut self, name: &str, setting: Setting) -> Result<Self, Error> {
        let refuse = |reason| Error::CannotSet { name: name.to_owned(), reason };
        let held = || {
            let value = setting.value.filter(|_| setting.is_held && setting.range.is_none());
            value.ok_or_else(|| refuse("cannot be bounded or started, only held"))
        };
        let is_coefficient = |&index: &usize| name == Parameter::Coefficient(index).to_string();
        if name == Parameter::NoiseVariance.to_string() {
            self.noise = setting;
        } else if self.is_of_likelihood(name) {
            self.tails = setting;
        } else if name == Parameter::Mean.to_string() {
            if self.mean.line == Mean::Linear {
                return Err(refuse("cannot be held while a trend is fitted"));
            }
            self = self.with_mean(Mean::Held(held()?));
        } else if let Some(index) = (0..self.mean.coefficients.len()).find(is_coefficient) {
            self.mean.coefficients[index] = Some(held()?);
        } else if parse_name(name).is_some() {
            self.groups.settings.push((name.to_owned(), setting));
        } else {
            let (component, own) = self.owner(name)?;
            *component = component.clone().set(own, setting)?;
        }
        Ok(self)
    }

    fn is_of_likelihood(&self, name: &str) -> bool {
        self.likelihood.parameter().is_some_and(|(parameter, _)| parameter.to_string() == name)
    }

    /// The component with the kernel's parameter of this name, and its own name for it.
    fn owner<'n>(&mut self, name: &'n str) -> Result<(&mut Component, &'n str), Error> {
        if self.components.is_none() && name.starts_with("kernel") {
            let reason =
                "belongs to a kernel, but none was given; the automatic fit has priors of its own";
            return Err(Error::CannotSet { name: name.to_owned(), reason });
        }
        let mut components = self.components.iter_mut().flatten().zip(&self.summands);
        let found = components.find_map(|(component, summands)| {
            let own = name.strip_prefix(&format!("kernel[{}].", summands.start))?;
            // Several terms that are stretched together have no variance of the first alone.
            (summands.len() == 1 || own == "length_scale").then_some((component, own))
        });
        let reason = "cannot be set apart: it is not in the model, whose names are like `kernel[0].variance`, or its terms are fitted as a whole";
        found.ok_or_else(|| Error::CannotSet { name: name.to_owned(), reason })
    }

    /// Gives a prior to one of the [named parameters](GaussianProcess::named_parameters), or to `slope`. A
    /// prior of the mean or of a coefficient also narrows its uncertainty. The fit refuses a name that the
    /// model lacks, and a parameter that is held or tied to others.
    pub fn with_prior(mut self, name: &str, prior: Prior) -> Self {
        self.priors.retain(|(known, _)| known != name);
        self.priors.push((name.to_owned(), prior));
        self
    }

    /// This tuner with each prior in its place, once nothing else can change, and with all checked.
    pub(super) fn checked(&self) -> Result<Self, Error> {
        let mut tuner = self.clone();
        tuner.noise = tuner.noise.checked("noise_variance", true)?;
        tuner.tails = tuner.tails.checked("the likelihood's parameter", false)?;
        if tuner.likelihood.is_for_counts() {
            if ![Setting::free(), Setting::held(0.0)].contains(&tuner.noise) {
                let (name, reason) = (
                    Parameter::NoiseVariance.to_string(),
                    "is not a parameter of a model of counts",
                );
                return Err(Error::CannotSet { name, reason });
            }
            (tuner.noise, tuner.groups.is_for_counts) = (Setting::held(0.0), true);
        }
        let holds_variance = tuner.components.iter().flatten().any(Component::holds_variance);
        let factor = tuner.groups.recount(holds_variance);
        for component in tuner.components.iter_mut().flatten().filter(|_| factor != 1.0) {
            component.scale_start(factor * factor);
        }
        for &(ref name, prior) in &self.priors {
            if name.starts_with("kernel") {
                let (component, own) = tuner.owner(name)?;
                let index = component.position(own)?;
                component.settings[index] = component.settings[index].with_prior(name, prior)?;
            } else if *name == Parameter::NoiseVariance.to_string() {
                tuner.noise = tuner.noise.with_prior(name, prior)?;
            } else if self.is_of_likelihood(name) {
                tuner.tails = tuner.tails.with_prior(name, prior)?;
            } else if parse_name(name).is_some() {
                tuner.groups.priors.push((name.clone(), prior));
            } else {
                tuner.mean.priors.push((name.clone(), prior));
            }
        }
        if let Some(value) = tuner.tails.value {
            tuner.likelihood = tuner.likelihood.with_parameter(value);
        }
        self.limits.check()?;
        self.wishes.check(self.components.is_none())?;
        if self.components.as_ref().is_some_and(Vec::is_empty) {
            return Err(hida_kernel::Error::Empty.into());
        }
        Ok(tuner)
    }

    /// Holds, starts or bounds the noise variance. It may be held at zero.
    pub fn with_noise_variance(self, noise: Setting) -> Self {
        Self { noise, ..self }
    }

    /// Chooses the likelihood. Its `dispersion` or `degrees` is fitted from the value that it has, unless that is
    /// [set](Self::set) afterwards. Counts have no noise variance, and their groups only an offset by default.
    pub fn with_likelihood(self, likelihood: Likelihood) -> Self {
        Self { likelihood, tails: Setting::free(), ..self }
    }

    /// Chooses the form of the mean.
    pub fn with_mean(mut self, mean: Mean) -> Self {
        self.mean.line = mean;
        Self { may_add_line: false, ..self }
    }

    /// Chooses what each group has of its own. The default is what the starting process's groups have, or
    /// else an offset and a noise variance. The fitted process has a group for each label of the data.
    ///
    /// Only differences show in the data. So unless another group's is held, the reference keeps its
    /// offset, scale and lag; and if each group's noise is fitted, the shared noise variance is zero
    /// unless it is held, bounded or has a prior. A lag is searched for within its bounds, or else
    /// within half the span of the data.
    pub fn with_per_group(mut self, kinds: impl IntoIterator<Item = PerGroup>) -> Self {
        self.groups.kinds = Some(kinds.into_iter().collect());
        self
    }

    /// Names the group that the others are measured against. The default is the starting process's
    /// first, or else the first label in sorted order. With another, that process's groups are counted anew.
    pub fn with_reference(mut self, label: impl Into<String>) -> Self {
        self.groups.reference = Some(label.into());
        self
    }

    /// Tells an automatic fit of a cycle with this period, which it then keeps. There may be several.
    pub fn with_period(mut self, period: f64) -> Self {
        self.wishes.periods.push(period);
        self
    }

    /// Says that the times are dates, in days. An automatic fit then tries the day, the week and the year.
    pub fn with_dates(mut self) -> Self {
        self.wishes.has_dates = true;
        self
    }

    /// Lets an automatic fit keep at most this many components; a cycle with its harmonics is one. The
    /// default is 12 beside the named periods.
    pub fn with_max_terms(mut self, terms: usize) -> Self {
        self.wishes.most_terms = Some(terms);
        self
    }

    /// Stops soon after this many seconds, with the best model so far. That then depends on the machine.
    pub fn with_max_seconds(mut self, seconds: f64) -> Self {
        self.limits.seconds = Some(seconds);
        self
    }

    /// Stops after at most this many evaluations, with the best model so far.
    pub fn with_max_evaluations(mut self, evaluations: usize) -> Self {
        self.limits.evaluations = Some(evaluations);
        self
    }

    /// Calls `callback` after each evaluation, from any thread but one at a time. If it returns
    /// [`ControlFlow::Break`] the fit ends with the best model so far.
    pub fn with_progress(
        mut self,
        callback: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.limits.callback = Some(Arc::new(callback));
        self
    }
}
