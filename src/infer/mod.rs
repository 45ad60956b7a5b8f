//! log Z, probabilities, marginals and expectations.

pub(crate) mod agreement;
pub(crate) mod errors;
pub(crate) mod estimator;
mod lfield;
mod log_z;
mod marginals;
mod mean_field;
mod perturb_map;
mod smc;

pub use marginals::Marginals;
pub use mean_field::MeanField;

/// How to compute log Z and what follows from it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum InferMethod {
    /// Exact if that is affordable. Otherwise sequential Monte Carlo, which takes a single step, and so is importance
    /// sampling, where a pilot run shows that to be safe.
    #[default]
    Auto,
    /// A closed form or enumeration.
    Exact,
    /// Importance sampling from a fitted reference. It warns, and widens its error, where that is not safe.
    Importance,
    /// Tempered sequential Monte Carlo, in two steps or more.
    Smc,
    /// The mean field's lower bound. It takes no size.
    Elbo,
    /// The two L-field bounds, for repulsive and attractive models.
    LField,
    /// The mean maximum under Gumbel noise, which is an upper bound if each maximum is exact.
    PerturbMap,
}

names!(InferMethod, "method", {
    Auto => "auto",
    Exact => "exact",
    Importance => "importance",
    Smc => "smc",
    Elbo => "elbo",
    LField => "lfield",
    PerturbMap => "perturb-map",
});

/// Settings for inference. Start from `default()`.
///
/// ```
/// use dkpp::{InferMethod, InferOptions};
///
/// let options = InferOptions::default().method(InferMethod::Smc).samples(10_000).seed(7);
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct InferOptions {
    /// How to compute the answer.
    pub method: InferMethod,
    /// The number of samples. Without one, sampling aims at a standard error of log Z of 0.02, and at less where that is quick.
    pub samples: Option<usize>,
    /// The same seed gives the same answer, on any number of threads.
    pub seed: u64,
}

impl InferOptions {
    /// Sets the method.
    #[must_use]
    pub fn method(mut self, method: InferMethod) -> Self {
        self.method = method;
        self
    }

    /// Sets the number of samples.
    #[must_use]
    pub fn samples(mut self, samples: usize) -> Self {
        self.samples = Some(samples);
        self
    }

    /// Sets the seed.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }
}

/// A number, and how well it is known.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Estimate {
    /// The number. For the L-field it is the middle of the two bounds.
    pub value: f64,
    /// Its Monte Carlo error: 0 if it is exact, and infinite if it is not known, as with one sample. For the L-field it
    /// is half the gap between the bounds.
    pub std_error: f64,
    /// The method that gave it.
    pub method: &'static str,
    /// A lower bound, if the method gives one. A sampled bound is moved out by three standard errors.
    pub lower: Option<f64>,
    /// An upper bound, likewise.
    pub upper: Option<f64>,
    /// Reasons not to trust it.
    pub warnings: Vec<String>,
}

impl Estimate {
    pub(crate) fn new(value: f64, std_error: f64, method: &'static str) -> Self {
        Self { value, std_error, method, lower: None, upper: None, warnings: Vec::new() }
    }

    pub(crate) fn exact(value: f64) -> Self {
        Self::new(value, 0.0, InferMethod::Exact.name())
    }

    /// Whether the number is exact, up to rounding.
    pub fn is_exact(&self) -> bool {
        self.std_error == 0.0
    }
}

/// The most samples that one call takes.
const MOST_SAMPLES: usize = 100_000_000;

fn check_samples(samples: usize) -> crate::Result<()> {
    require!(
        (1..=MOST_SAMPLES).contains(&samples),
        Parameter,
        "samples must be from 1 to {MOST_SAMPLES}, not {samples}"
    );
    Ok(())
}
