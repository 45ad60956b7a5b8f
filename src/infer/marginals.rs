//! Inclusion probabilities, the distribution of the size, and expectations.

use super::{Accuracy, Estimate, InferMethod, InferOptions, Strata, check_samples};
use crate::exact::{AFFORDABLE, Enumeration, ExactMarginals, Need, too_many};
use crate::model::SetFunction;
use crate::{Conditional, Result};

/// The marginal distributions of a model given an event.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Marginals {
    /// P(i ∈ A), for each of the N items.
    pub inclusion: Vec<f64>,
    /// P(|A| = k), for k = 0 to N.
    pub size: Vec<f64>,
    /// The largest Monte Carlo error among them, or 0 if they are exact.
    pub std_error: f64,
    /// The method that gave them.
    pub method: &'static str,
    /// Reasons not to trust them.
    pub warnings: Vec<String>,
}

impl Conditional<'_> {
    /// Each item's inclusion probability, and each size's probability.
    pub fn marginals(&self, options: &InferOptions) -> Result<Marginals> {
        options.samples.map_or(Ok(()), check_samples)?;
        let (free, report) = match self.exact_for(options.method, Need::Items)? {
            Some(exact) => {
                let log_z = exact.log_z();
                (exact.marginals(self.finish(log_z, log_z)?)?, Estimate::new(log_z, 0.0, "exact"))
            }
            None => {
                let mut strata = Strata::new(self, options.method, options.seed)?;
                let mut outcome =
                    strata.estimate(Accuracy::of(options.samples), 2 * self.items() + 1, &ExactMarginals::add)?;
                let size = outcome.means.split_off(self.items());
                let std_error = outcome.std_errors.into_iter().fold(0.0, f64::max);
                (ExactMarginals { inclusion: outcome.means, size }, Estimate { std_error, ..outcome.log_z })
            }
        };
        let (mut inclusion, mut size) = (vec![0.0; self.model.items()], vec![0.0; self.model.items() + 1]);
        self.included.iter().for_each(|&item| inclusion[item] = 1.0);
        self.free.iter().zip(free.inclusion).for_each(|(&item, probability)| inclusion[item] = probability.min(1.0));
        size[self.included.len()..]
            .iter_mut()
            .zip(free.size)
            .for_each(|(slot, probability)| *slot = probability.min(1.0));
        Ok(Marginals { inclusion, size, std_error: report.std_error, method: report.method, warnings: report.warnings })
    }

    /// E g(A), for a function of the subset's items in order.
    pub fn expectation(&self, function: impl Fn(&[usize]) -> f64 + Sync, options: &InferOptions) -> Result<Estimate> {
        options.samples.map_or(Ok(()), check_samples)?;
        let observe =
            |chosen: &[usize], weight: f64, sums: &mut [f64]| sums[0] += weight * function(&self.complete(chosen));
        // The caller's function costs more than a score does, hence the smaller budget.
        let enumeration = match options.method {
            InferMethod::Exact => {
                Some(Enumeration::within(self, self.size, f64::INFINITY).ok_or_else(|| too_many(self))?)
            }
            InferMethod::Auto => Enumeration::within(self, self.size, AFFORDABLE / 20.0),
            other => self.exact_for(other, Need::Items).map(|_| None)?,
        };
        let estimate = match enumeration {
            Some(enumeration) => {
                let log_z = enumeration.log_z();
                Estimate::new(enumeration.expect(self.finish(log_z, log_z)?, 1, observe)[0], 0.0, "exact")
            }
            None => {
                let outcome = Strata::new(self, options.method, options.seed)?.estimate(
                    Accuracy::of(options.samples),
                    1,
                    &observe,
                )?;
                Estimate { value: outcome.means[0], std_error: outcome.std_errors[0], ..outcome.log_z }
            }
        };
        require!(
            estimate.value.is_finite(),
            Parameter,
            "the function's expectation is {}; it must give finite values",
            estimate.value
        );
        Ok(estimate)
    }
}
