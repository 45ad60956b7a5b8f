//! Inclusion probabilities, the distribution of the size, and expectations.

use super::estimator::{self, Observer, Outcome};
use super::log_z::refuse_bounds;
use super::{Estimate, InferMethod, InferOptions, check_samples};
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
    ///
    /// ```
    /// # use dkpp::{Condition, Dkpp, Kernel, Phi};
    /// let model = Dkpp::new(Kernel::wishart(12, 0)?, Phi::box_cox(1.5, 1.0)?);
    /// let marginals = model.given(&Condition::none().size(3))?.marginals(&Default::default())?;
    /// assert!((marginals.inclusion.iter().sum::<f64>() - 3.0).abs() < 1e-9);
    /// # Ok::<(), dkpp::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`Conditional::log_probability`].
    pub fn marginals(&self, options: &InferOptions) -> Result<Marginals> {
        let given = &self.begin();
        options.samples.map_or(Ok(()), check_samples)?;
        let (free, report) = match given.exact_for(options.method, Need::Items)? {
            Some(exact) => {
                let log_z = exact.log_z();
                let free = exact.marginals(given.finish(log_z, log_z)?)?;
                given.finish(log_z, (free, Estimate::exact(log_z)))?
            }
            None => {
                let observer = Observer { length: 2 * given.items() + 1, add: &ExactMarginals::add };
                let Outcome { log_z, mut means, std_errors, blind_share } =
                    estimator::estimate(given, options, observer)?;
                let size = means.split_off(given.items());
                let std_error = std_errors.into_iter().fold(0.0, f64::max).hypot(blind_share);
                (ExactMarginals { inclusion: means, size }, Estimate { std_error, ..log_z })
            }
        };
        let mut inclusion = vec![0.0; self.model.items()];
        self.included.iter().for_each(|&item| inclusion[item] = 1.0);
        self.free.iter().zip(free.inclusion).for_each(|(&item, probability)| inclusion[item] = probability.min(1.0));
        let mut size = vec![0.0; self.model.items() + 1];
        let free_sizes = size[self.included.len()..].iter_mut().zip(free.size);
        free_sizes.for_each(|(slot, probability)| *slot = probability.min(1.0));
        Ok(Marginals { inclusion, size, std_error: report.std_error, method: report.method, warnings: report.warnings })
    }

    /// E g(A), for a function of the subset's items in order.
    ///
    /// ```
    /// # use dkpp::{Condition, Dkpp, Kernel, Phi};
    /// let model = Dkpp::new(Kernel::wishart(12, 0)?, Phi::log());
    /// let size = model.given(&Condition::none())?.expectation(|subset| subset.len() as f64, &Default::default())?;
    /// assert!(0.0 < size.value && size.value < 12.0);
    /// # Ok::<(), dkpp::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`Conditional::log_probability`], and if the function gives values that are not finite.
    pub fn expectation(&self, function: impl Fn(&[usize]) -> f64 + Sync, options: &InferOptions) -> Result<Estimate> {
        /// The caller's function costs more than a score does, so enumeration gets a smaller budget.
        const ENUMERATION_BUDGET: f64 = AFFORDABLE / 20.0;
        let given = &self.begin();
        options.samples.map_or(Ok(()), check_samples)?;
        let enumeration = match options.method {
            InferMethod::Exact => {
                Some(Enumeration::within(given, given.size, f64::INFINITY).ok_or_else(|| too_many(given))?)
            }
            InferMethod::Auto => Enumeration::within(given, given.size, ENUMERATION_BUDGET),
            other => refuse_bounds(other).map(|()| None)?,
        };
        let add_moments = |chosen: &[usize], weight: f64, sums: &mut [f64]| {
            let value = function(&given.complete(chosen));
            sums[0] += weight * value;
            sums[1] += weight * value * value;
        };
        let estimate = match enumeration {
            Some(enumeration) => {
                let enumeration = enumeration.watched(&given.monitor);
                let log_z = enumeration.log_z();
                Estimate::exact(enumeration.expect(given.finish(log_z, log_z)?, 2, add_moments)[0])
            }
            None => {
                let outcome = estimator::estimate(given, options, Observer { length: 2, add: &add_moments })?;
                // Mass that was misjudged could give the function any value. Its size so far is all there is to go by.
                let root_mean_square = outcome.means[1].sqrt();
                let scale = if root_mean_square > 0.0 { root_mean_square } else { 1.0 };
                let std_error = outcome.std_errors[0].hypot(outcome.blind_share * scale);
                Estimate { value: outcome.means[0], std_error, ..outcome.log_z }
            }
        };
        given.fault()?;
        let value = estimate.value;
        require!(value.is_finite(), Parameter, "the function's expectation is {value}; it must give finite values");
        Ok(estimate)
    }
}
