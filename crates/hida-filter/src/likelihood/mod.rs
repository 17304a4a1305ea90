//! How a value depends on the latent process.
//!
//! [`kind`] is the public choice. Each other file is one [`density::Density`], or a piece that two share.

pub(crate) mod censored;
pub(crate) mod density;
pub(crate) mod kind;
pub(crate) mod logit;
pub(crate) mod negative_binomial;
pub(crate) mod normal;
pub(crate) mod poisson;
pub(crate) mod probit;
mod special;
pub(crate) mod student;

/// Evaluates `$body` with the [`Density`](density::Density) of a [`Likelihood`](kind::Likelihood).
macro_rules! with_density {
    ($likelihood:expr, $density:ident => $body:expr) => {{
        use $crate::likelihood::kind::{Likelihood, Link};
        use $crate::likelihood::{censored, logit, negative_binomial, poisson, probit, student};
        match $likelihood {
            Likelihood::Gaussian => {
                let $density = censored::Censored;
                $body
            }
            Likelihood::Poisson => {
                let $density = poisson::Poisson;
                $body
            }
            Likelihood::NegativeBinomial { dispersion } => {
                let $density = negative_binomial::NegativeBinomial { dispersion };
                $body
            }
            Likelihood::Binomial { link: Link::Logit } => {
                let $density = logit::Logit;
                $body
            }
            Likelihood::Binomial { link: Link::Probit } => {
                let $density = probit::Probit;
                $body
            }
            Likelihood::StudentT { degrees } => {
                let $density = student::Student { degrees };
                $body
            }
        }
    }};
}
pub(crate) use with_density;
