//! The normaliser, and the probabilities that are ratios of two.

use super::estimator::{self, Observer};
use super::{Estimate, InferMethod, InferOptions, MeanField, check_samples, lfield, perturb_map};
use crate::exact::{Exact, Need};
use crate::linalg::vector;
use crate::model::math::log_choose;
use crate::model::{SetFunction, check_subset, random};
use crate::{Condition, Conditional, Error, Result};

/// The sweeps of the mean field behind the ELBO, and the samples for each of its updates.
const ELBO_SWEEPS: usize = 15;
const ELBO_UPDATE_SAMPLES: usize = 32;
/// The samples that the bounds take unless they are told.
const ELBO_SAMPLES: usize = 100_000;
const PERTURB_MAP_SAMPLES: usize = 200;
/// The method of an answer that rests on a fitted model's estimated normalisers.
const STORED: &str = "stored";

impl Conditional<'_> {
    /// log Z = log Σ exp f(A), over the subsets in the event.
    ///
    /// ```
    /// use dkpp::{Condition, Dkpp, InferOptions, Kernel, Phi};
    ///
    /// let model = Dkpp::new(Kernel::wishart(60, 0)?, Phi::box_cox(0.5, 1.0)?);
    /// let log_z = model.given(&Condition::none())?.log_z(&InferOptions::default())?;
    /// assert!(log_z.std_error < 0.02 && log_z.warnings.is_empty());
    /// # Ok::<(), dkpp::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the event has probability 0, the method does not apply, the work would take hours, a score overflows, or the
    /// call is cancelled.
    pub fn log_z(&self, options: &InferOptions) -> Result<Estimate> {
        let given = &self.begin();
        let InferOptions { method, samples, seed } = *options;
        samples.map_or(Ok(()), check_samples)?;
        match method {
            InferMethod::Elbo => {
                given.refuse_size("elbo", "auto, importance or smc")?;
                given.refuse_whole_set("elbo")?;
                let field = MeanField::fit(given, ELBO_SWEEPS, ELBO_UPDATE_SAMPLES, seed)?;
                field.elbo(samples.unwrap_or(ELBO_SAMPLES).max(2), seed)
            }
            InferMethod::LField => lfield::bounds(given),
            InferMethod::PerturbMap => perturb_map::estimate(given, samples.unwrap_or(PERTURB_MAP_SAMPLES), seed),
            _ => match given.exact_for(method, Need::Normaliser)? {
                Some(exact) => {
                    let log_z = exact.log_z();
                    given.finish(log_z, Estimate::exact(log_z))
                }
                None => Ok(estimator::estimate(given, options, Observer::NOTHING)?.log_z),
            },
        }
    }

    /// log P(event), the log of the ratio of the event's Z to the whole model's.
    ///
    /// ```
    /// # use dkpp::{Condition, Dkpp, Kernel, Phi};
    /// let model = Dkpp::new(Kernel::wishart(12, 0)?, Phi::log());
    /// let both = model.given(&Condition::none().include([0, 1]))?.log_probability(&Default::default())?;
    /// assert!(both.value < 0.0 && both.is_exact());
    /// # Ok::<(), dkpp::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`Conditional::log_z`], and for the methods that only bound log Z.
    pub fn log_probability(&self, options: &InferOptions) -> Result<Estimate> {
        const WHOLE_MODEL: usize = 1 << 20;
        refuse_bounds(options.method)?;
        if self.is_unconditional() {
            return Ok(Estimate::exact(0.0));
        }
        if let Some(log_probability) = self.known_log_z(options) {
            return self
                .finish(log_probability, with_stored_error(Estimate::exact(log_probability), self.stored_error()));
        }
        let event = self.log_z(options)?;
        let other_seed = options.clone().seed(random::derive(options.seed, WHOLE_MODEL));
        let whole =
            Conditional::new(self.model, &Condition::none())?.with_monitor(&self.monitor).normaliser(&other_seed)?;
        let method = if event.std_error >= whole.std_error { event.method } else { whole.method };
        let value = (event.value - whole.value).min(0.0);
        let mut estimate = Estimate::new(value, event.std_error.hypot(whole.std_error), method);
        estimate.warnings = [event.warnings, whole.warnings].concat();
        Ok(with_stored_error(estimate, self.stored_error()))
    }

    /// log P(A | event). It is −∞ for a subset outside the event.
    ///
    /// ```
    /// # use dkpp::{Condition, Dkpp, Kernel, Phi};
    /// let model = Dkpp::new(Kernel::wishart(12, 0)?, Phi::log());
    /// let pairs = model.given(&Condition::none().size(2))?;
    /// assert!(pairs.log_probability_of(&[3, 7], &Default::default())?.value.is_finite());
    /// assert_eq!(pairs.log_probability_of(&[3], &Default::default())?.value, f64::NEG_INFINITY);
    /// # Ok::<(), dkpp::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`Conditional::log_probability`], and if an item is out of range or there twice.
    pub fn log_probability_of(&self, subset: &[usize], options: &InferOptions) -> Result<Estimate> {
        refuse_bounds(options.method)?;
        check_subset(subset, self.model.items())?;
        let log_z = self.normaliser(options)?;
        let given = self.begin();
        let mut score = [f64::NEG_INFINITY];
        if self.condition.holds_for(subset) {
            given.guarded(&mut score, |score| score[0] = self.model.score(subset));
        }
        let value = (score[0] - log_z.value).min(0.0);
        if value == f64::NEG_INFINITY {
            return given.finish(0.0, Estimate { value, std_error: 0.0, ..log_z });
        }
        // At a given size the stored normaliser cancels, unless it stood in for log Z itself.
        let cancels = self.size.is_some() && self.known_log_z(options).is_none();
        let stored = if cancels { 0.0 } else { self.model.size_error(subset.len()) };
        given.finish(0.0, with_stored_error(Estimate { value, ..log_z }, stored))
    }

    /// `log_z`, except that a fitted model's known sizes are taken as they are.
    fn normaliser(&self, options: &InferOptions) -> Result<Estimate> {
        match self.known_log_z(options) {
            Some(value) => self.finish(value, Estimate::exact(value)),
            None => self.log_z(options),
        }
    }

    /// log Z by a fitted model's own account, if the event concerns only the size.
    fn known_log_z(&self, options: &InferOptions) -> Option<f64> {
        let sizes =
            self.model.size_distribution().filter(|_| self.all_free() && options.method == InferMethod::Auto)?;
        Some(self.size.map_or(0.0, |size| sizes[size]))
    }

    /// The error that a fitted model's stored normalisers leave in the event's log Z. Without a size it is their mean
    /// over the sizes that the event allows, since their errors need not be independent.
    fn stored_error(&self) -> f64 {
        let Some(sizes) = self.model.size_distribution() else { return 0.0 };
        let fewest = self.included.len();
        let allowed = self.size.map_or(fewest..=fewest + self.items(), |size| fewest + size..=fewest + size);
        // A larger subset has more ways to hold the included items.
        let ways = |size: usize| log_choose(size, fewest);
        let mut shares: Vec<f64> = allowed.clone().map(|size| sizes[size] + ways(size)).collect();
        vector::normalise(&mut shares);
        allowed
            .zip(shares)
            .filter(|(_, share)| *share > 0.0)
            .map(|(size, share)| share * self.model.size_error(size))
            .sum()
    }

    /// The exact method that `method` asks for or allows.
    pub(super) fn exact_for(&self, method: InferMethod, need: Need) -> Result<Option<Exact<'_>>> {
        match method {
            InferMethod::Exact => Exact::required(self, need).map(Some),
            InferMethod::Auto => Ok(Exact::affordable(self, need)),
            _ => refuse_bounds(method).map(|()| None),
        }
    }
}

fn with_stored_error(estimate: Estimate, stored: f64) -> Estimate {
    let method = if estimate.is_exact() && stored > 0.0 { STORED } else { estimate.method };
    Estimate { std_error: estimate.std_error.hypot(stored), method, ..estimate }
}

pub(super) fn refuse_bounds(method: InferMethod) -> Result<()> {
    match method {
        InferMethod::Elbo | InferMethod::LField | InferMethod::PerturbMap => Err(Error::Unsupported(
            "elbo, lfield and perturb-map only bound log Z; use auto, exact, importance or smc".into(),
        )),
        _ => Ok(()),
    }
}
