//! Reasons to doubt a fit.

use std::fmt;

use crate::Stop;

/// Text names at most this many outliers.
const MOST_NAMED: usize = 10;

/// A row that the other rows predict badly.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outlier {
    /// Which of several series it is in.
    pub series: usize,
    /// Its index, in the caller's order.
    pub row: usize,
    /// Its value less that prediction, in standard deviations.
    pub deviations: f64,
}

/// A reason to doubt a fit, or draws of its parameters.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Warning {
    /// Rows that Gaussian noise would hardly give, the worst first.
    #[non_exhaustive]
    Outliers {
        /// The rows.
        outliers: Vec<Outlier>,
        /// Whether the automatic fit left them out. Its log-likelihood is then that of the other rows.
        left_out: bool,
    },
    /// Rows that Gaussian noise would hardly give, and that Student-t gives little weight. The worst is first.
    #[non_exhaustive]
    DownWeighted {
        /// The rows, in deviations of the ordinary ones.
        outliers: Vec<Outlier>,
    },
    /// Counts that the other rows make very unlikely, the worst first.
    #[non_exhaustive]
    WildCounts {
        /// The rows, each with the normal deviate that is as unlikely.
        outliers: Vec<Outlier>,
    },
    /// Counts scatter more than their likelihood allows.
    #[non_exhaustive]
    Overdispersed {
        /// The mean square of the leave-one-out residuals.
        ratio: f64,
    },
    /// Successes and failures hardly mix, so the likelihood asks for ever more variance.
    Separable,
    /// The likelihood would send a part of the mean to infinity, so that was given a weak prior.
    #[non_exhaustive]
    Unbounded {
        /// Its name.
        name: String,
    },
    /// The errors of predicting each row from the earlier ones are not independent.
    #[non_exhaustive]
    Correlation {
        /// How many rows apart they are most alike.
        lag: usize,
        /// Their correlation there.
        correlation: f64,
    },
    /// Another period, usually an alias of the sampling, fits nearly as well.
    #[non_exhaustive]
    RivalPeriod {
        /// The component's index.
        component: usize,
        /// The other period.
        period: f64,
        /// By how much its log-likelihood, with any priors, falls short. A multiple of the period may be
        /// slightly ahead, and then this is negative.
        shortfall: f64,
    },
    /// Another lag of a group fits nearly as well.
    #[non_exhaustive]
    RivalLag {
        /// The group's label.
        label: String,
        /// The other lag.
        lag: f64,
        /// By how much its log-likelihood, with any priors, falls short.
        shortfall: f64,
    },
    /// A group's lag is likely to lie far from its estimate, though at no peak in particular.
    #[non_exhaustive]
    VagueLag {
        /// The group's label.
        label: String,
    },
    /// A group has hardly more rows than parameters of its own.
    #[non_exhaustive]
    SmallGroup {
        /// Its label.
        label: String,
        /// Its observed rows.
        rows: usize,
    },
    /// A period that was named is shorter than two steps of even rows.
    #[non_exhaustive]
    HiddenPeriod {
        /// The period.
        period: f64,
    },
    /// Exposures overlap so much that they may be in another unit than the times.
    #[non_exhaustive]
    LongExposures {
        /// How many of one group are open at once, on average.
        open: f64,
    },
    /// Exposures average a component almost away, so that the data hardly show it at instants.
    #[non_exhaustive]
    AveragedAway {
        /// The component's index.
        component: usize,
        /// The share of its variance that the shorter exposures keep.
        share: f64,
    },
    /// A parameter ended at a bound that the caller set, or a period at any bound.
    #[non_exhaustive]
    AtBound {
        /// Its name.
        name: String,
    },
    /// The bounds of a period held too many frequencies to try them all.
    #[non_exhaustive]
    PeriodLimit {
        /// The shortest period that was tried.
        shortest: f64,
    },
    /// The automatic fit would have kept more components.
    #[non_exhaustive]
    TermLimit {
        /// The most that were allowed.
        limit: usize,
    },
    /// Some of a sampler's trajectories broke down, so its draws may miss a part of the posterior.
    #[non_exhaustive]
    Divergences {
        /// How many.
        count: usize,
        /// Out of so many draws.
        draws: usize,
    },
    /// A sampler's chains, or their halves, disagree.
    #[non_exhaustive]
    Unmixed {
        /// The parameter with the greatest R-hat.
        name: String,
        /// That R-hat.
        r_hat: f64,
    },
    /// A sampler's draws are worth too few independent ones.
    #[non_exhaustive]
    FewEffectiveDraws {
        /// The parameter with the fewest, in the bulk or in the tails.
        name: String,
        /// Their number.
        count: f64,
    },
    /// The fit ended before it converged.
    Unfinished(Stop),
}

impl Warning {
    /// The text, with `place` naming each outlier, such as by its line in a file.
    pub fn describe(&self, place: impl Fn(&Outlier) -> String) -> String {
        match self {
            Self::Outliers { outliers, left_out: true } => format!(
                "{}; left out of the fit, but predictions use every row: remove or mark as missing, or fit with the Student-t likelihood",
                listed(outliers, place)
            ),
            Self::Outliers { outliers, left_out: false } => format!(
                "{}; the fit and its bands assume Gaussian noise, whereas the Student-t likelihood would down-weight such rows",
                listed(outliers, place)
            ),
            Self::DownWeighted { outliers } => format!("down-weighted {}", listed(outliers, place)),
            Self::WildCounts { outliers } => format!(
                "{}; such counts bend the fit: remove them or, for Poisson, try the negative binomial",
                listed(outliers, place)
            ),
            Self::Overdispersed { ratio } => format!(
                "the counts have {ratio:.1} times the variance that the model expects, so its bands are too narrow; add a fast term to the kernel or, for Poisson, try the negative binomial"
            ),
            Self::Separable => {
                "successes and failures hardly mix, so the kernel's variance is not determined and probabilities may be too sure; give it a prior".into()
            }
            Self::Unbounded { name } => format!(
                "the data bound {name} on one side only, as when all counts are 0 or all rows are limits; it was given a weak prior, which decides its value"
            ),
            Self::Correlation { lag, correlation } => format!(
                "correlation is left in the residuals ({correlation:.2} at a lag of {lag} in rows): \
                 the model misses some structure, so its bands may be wrong"
            ),
            Self::RivalPeriod { component, period, shortfall } if *shortfall < 0.0 => format!(
                "the period of component {component} has a close rival in its multiple {}, which is {:.1} higher \
                 in log-likelihood: too little to show that the cycles differ",
                rounded(*period),
                -shortfall
            ),
            Self::RivalPeriod { component, period, shortfall } => format!(
                "the period of component {component} has a close rival, perhaps an alias: \
                 {} is only {shortfall:.1} lower in log-likelihood",
                rounded(*period)
            ),
            Self::LongExposures { open } => format!(
                "{open:.0} exposures are open at once on average; unless these are running means, check that the widths are in the unit of the times"
            ),
            Self::AveragedAway { component, share } => format!(
                "the exposures keep only {share:.1e} of the variance of component {component}, so that variance and \
                 the bands at instants rest on the kernel's form and not on the data"
            ),
            Self::RivalLag { label, lag, shortfall } => format!(
                "the lag of group {label:?} has a close rival: {} is only {shortfall:.1} lower in log-likelihood",
                rounded(*lag)
            ),
            Self::VagueLag { label } => format!(
                "the data hardly determine the lag of group {label:?}, since much of its range fits nearly as well: either its bounds are narrow, or it hardly overlaps the reference in time"
            ),
            Self::SmallGroup { label, rows } => format!(
                "the group {label:?} has too few rows ({rows}) for its own parameters, which mostly fit their noise; is the label misspelt?"
            ),
            Self::HiddenPeriod { period } => format!(
                "the rows are too far apart to show the period {period}; a period counts in the unit of the times, which for dates is the day"
            ),
            Self::AtBound { name } => {
                format!("{name} ended at its bound; the best value may lie beyond that limit")
            }
            Self::PeriodLimit { shortest } => format!(
                "the search for periods reached its limit at {}; narrow the bounds to try shorter ones",
                rounded(*shortest)
            ),
            Self::TermLimit { limit } => {
                format!("the search ended at its limit of {limit} terms, though more would fit better")
            }
            Self::Divergences { count, draws } => format!(
                "{count} of {draws} draws diverged, so a part of the posterior may be missing; give narrower priors, hold what the data do not determine, or raise the target acceptance"
            ),
            Self::Unmixed { name, r_hat } => format!(
                "the chains disagree: {name} has an R-hat of {r_hat:.3}, above 1.01; do not rely on these draws, and take more"
            ),
            Self::FewEffectiveDraws { name, count } => format!(
                "{name} has only {count:.0} effective draws, too few for its intervals; take more"
            ),
            Self::Unfinished(Stop::Stalled) => {
                "the fit stalled before it converged, so the standard errors are rough; data without noise do this".into()
            }
            Self::Unfinished(Stop::Cancelled) => {
                "the fit was interrupted, so this is the best model so far".into()
            }
            Self::Unfinished(stop) => {
                format!("the search ended at its {stop}, so this is the best model so far")
            }
        }
    }
}

fn listed(outliers: &[Outlier], place: impl Fn(&Outlier) -> String) -> String {
    let named = |one: &Outlier| format!("{} ({:+.1} deviations)", place(one), one.deviations);
    let mut list: Vec<String> = outliers.iter().take(MOST_NAMED).map(named).collect();
    if outliers.len() > MOST_NAMED {
        list.push(format!("and {} more", outliers.len() - MOST_NAMED));
    }
    let count = match outliers.len() {
        1 => "1 outlier".to_owned(),
        several => format!("{several} outliers"),
    };
    format!("{count}: {}", list.join(", "))
}

/// To seven significant figures.
fn rounded(value: f64) -> String {
    let near: f64 = format!("{value:.6e}").parse().unwrap_or(value);
    format!("{near:?}")
}

impl fmt::Display for Warning {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.describe(|outlier| match outlier.series {
            0 => format!("index {}", outlier.row),
            series => format!("index {} of series {series}", outlier.row),
        }))
    }
}
