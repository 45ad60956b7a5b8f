//! Random subsets: exact draws, Markov chains, sequential Monte Carlo, and the paper's acquisition heuristic.

mod acquire;
mod batch;
mod chains;
mod diagnostics;
mod langevin;
mod single_site;
mod tempering;

use batch::Rule;
use chains::Chains;

use crate::exact::{Exact, Need};
use crate::infer::agreement::Draws;
use crate::infer::estimator;
use crate::{Conditional, InferMethod, Result};

/// How to sample.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SampleMethod {
    /// Exact if that is affordable. Otherwise sequential Monte Carlo, or for a k-DPP the down-up walk, whose
    /// probabilities are proved to be within 10⁻¹² of the exact ones.
    #[default]
    Auto,
    /// Enumeration, or the closed forms for independent items, DPPs and k-DPPs.
    Exact,
    /// Resamples one item at a time, or one pair at a fixed size.
    Gibbs,
    /// Proposes to flip one item or to swap two.
    Metropolis,
    /// The discrete Langevin sampler of Zhang, Liu and Liu (2022), with its Metropolis correction. It takes no size.
    Langevin,
    /// Tempered sequential Monte Carlo, as for log Z. Subsets are drawn from a pool of its runs, and moved on.
    Smc,
}

names!(SampleMethod, "method", {
    Auto => "auto",
    Exact => "exact",
    Gibbs => "gibbs",
    Metropolis => "metropolis",
    Langevin => "langevin",
    Smc => "smc",
});

/// Settings for [`Conditional::sample`]. Start from `default()`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SampleOptions {
    /// How to draw the subsets.
    pub method: SampleMethod,
    /// The same seed gives the same subsets, on any number of threads.
    pub seed: u64,
}

impl SampleOptions {
    /// Sets the method.
    #[must_use]
    pub fn method(mut self, method: SampleMethod) -> Self {
        self.method = method;
        self
    }

    /// Sets the seed.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }
}

/// Random subsets, and how far to trust them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Samples {
    /// The subsets, each in order.
    pub subsets: Vec<Vec<usize>>,
    /// The method that drew them. Draws by `down-up` count as exact here, and have no diagnostics.
    pub method: &'static str,
    /// Unless the draws are exact, the effective number of independent subsets.
    pub ess: Option<f64>,
    /// Unless the draws are exact, R̂, which compares independent chains or runs. Above 1.05 they have not mixed.
    pub r_hat: Option<f64>,
    /// Unless the draws are exact, the number of temperatures: 1 unless tempering was needed.
    pub temperatures: Option<usize>,
    /// Reasons not to trust them.
    pub warnings: Vec<String>,
}

/// The most subsets that one call draws.
const MOST_DRAWS: usize = 10_000_000;

fn check_count(count: usize) -> Result<()> {
    require!(count <= MOST_DRAWS, TooLarge, "a count of {count} is past the limit of {MOST_DRAWS}");
    Ok(())
}

impl Conditional<'_> {
    /// Draws `count` subsets from the model given the event.
    ///
    /// ```
    /// use dkpp::{Condition, Dkpp, Kernel, Phi, SampleOptions};
    ///
    /// let model = Dkpp::new(Kernel::wishart(200, 0)?, Phi::box_cox(0.5, 1.0)?);
    /// let samples = model.given(&Condition::none().size(20))?.sample(3, &SampleOptions::default().seed(1))?;
    /// assert!(samples.subsets.iter().all(|subset| subset.len() == 20) && samples.warnings.is_empty());
    /// # Ok::<(), dkpp::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the event has probability 0, the method does not apply, the work would take hours, a score overflows, or the
    /// call is cancelled.
    pub fn sample(&self, count: usize, options: &SampleOptions) -> Result<Samples> {
        check_count(count)?;
        let given = self.begin();
        let samples = draw(&given, count, options);
        // A fault in φ is the cause of whatever else went wrong.
        let mut samples = given.finish(0.0, samples)??;
        samples.subsets.iter_mut().for_each(|subset| *subset = self.complete(subset));
        Ok(samples)
    }
}

/// Subsets of the free items.
fn draw(given: &Conditional, count: usize, options: &SampleOptions) -> Result<Samples> {
    let seed = options.seed;
    let exactly = |exact: Exact| {
        let subsets = exact.sample(count, seed)?;
        let method = exact.name();
        Ok(Samples { subsets, method, ess: None, r_hat: None, temperatures: None, warnings: Vec::new() })
    };
    let by_chains = |rule| Chains::warmed_up(given, rule, seed)?.tempered_if_needed().draw(count);
    let by_smc = |method| {
        let Draws { subsets, ess, r_hat, temperatures, warnings } = estimator::draw(given, method, count, seed)?;
        let method = SampleMethod::Smc.name();
        Ok(Samples { subsets, method, ess: Some(ess), r_hat: Some(r_hat), temperatures: Some(temperatures), warnings })
    };
    match options.method {
        SampleMethod::Auto => {
            Exact::affordable(given, Need::Draws(count)).map_or_else(|| by_smc(InferMethod::Auto), exactly)
        }
        SampleMethod::Exact => exactly(Exact::required(given, Need::Draws(count))?),
        SampleMethod::Gibbs => by_chains(Rule::Gibbs),
        SampleMethod::Metropolis => by_chains(Rule::Metropolis),
        SampleMethod::Langevin => {
            given.refuse_size("langevin", "metropolis or gibbs")?;
            by_chains(Rule::Langevin)
        }
        SampleMethod::Smc => by_smc(InferMethod::Smc),
    }
}
