//! The normaliser, and the probabilities that are ratios of two.

use super::{Accuracy, Estimate, InferMethod, InferOptions, MeanField, Strata, check_samples, lfield, perturb_map};
use crate::exact::{Exact, Need};
use crate::model::{check_subset, random};
use crate::{Condition, Conditional, Error, Result};

impl Conditional<'_> {
    /// log Σ exp f(A) over the subsets in the event.
    pub fn log_z(&self, options: &InferOptions) -> Result<Estimate> {
        let InferOptions { method, samples, seed } = *options;
        samples.map_or(Ok(()), check_samples)?;
        match method {
            InferMethod::Elbo => {
                self.refuse_size("elbo", "auto, importance or smc")?;
                self.refuse_whole_set("elbo")?;
                MeanField::fit(self, 15, 32, seed)?.elbo(samples.unwrap_or(100_000).max(2), seed)
            }
            InferMethod::LField => lfield::bounds(self),
            InferMethod::PerturbMap => perturb_map::estimate(self, samples.unwrap_or(200), seed),
            _ => match self.exact_for(method, Need::Normaliser)? {
                Some(exact) => {
                    let log_z = exact.log_z();
                    self.finish(log_z, Estimate::new(log_z, 0.0, "exact"))
                }
                None => Ok(Strata::new(self, method, seed)?.estimate(Accuracy::of(samples), 0, &|_, _, _| ())?.log_z),
            },
        }
    }

    /// log P(event), the log of the ratio of the event's Z to the whole model's.
    pub fn log_probability(&self, options: &InferOptions) -> Result<Estimate> {
        refuse_bounds(options.method)?;
        if self.is_unconditional() {
            return Ok(Estimate::new(0.0, 0.0, "exact"));
        }
        let event = self.normaliser(options)?;
        let other_seed = InferOptions { seed: random::derive(options.seed, 1 << 20), ..options.clone() };
        let whole = Conditional::new(self.model, &Condition::none())?.normaliser(&other_seed)?;
        let method = if event.method == "exact" || whole.method == "smc" { whole.method } else { event.method };
        let estimate =
            Estimate::new((event.value - whole.value).min(0.0), event.std_error.hypot(whole.std_error), method);
        Ok(Estimate { warnings: [event.warnings, whole.warnings].concat(), ..estimate })
    }

    /// log P(A | event). It is −∞ for a subset outside the event.
    pub fn log_probability_of(&self, subset: &[usize], options: &InferOptions) -> Result<Estimate> {
        refuse_bounds(options.method)?;
        check_subset(subset, self.model.items())?;
        let log_z = self.normaliser(options)?;
        let score = if self.condition.holds_for(subset) { self.model.score(subset) } else { f64::NEG_INFINITY };
        let std_error = if score.is_finite() { log_z.std_error } else { 0.0 };
        self.finish(0.0, Estimate { value: (score - log_z.value).min(0.0), std_error, ..log_z })
    }

    /// `log_z`, except that a fitted model's known sizes are taken as they are.
    fn normaliser(&self, options: &InferOptions) -> Result<Estimate> {
        match self.model.size_distribution() {
            Some(sizes) if self.all_free() && options.method == InferMethod::Auto => {
                let value = self.size.map_or(0.0, |size| sizes[size]);
                self.finish(value, Estimate::new(value, 0.0, "exact"))
            }
            _ => self.log_z(options),
        }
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

fn refuse_bounds(method: InferMethod) -> Result<()> {
    match method {
        InferMethod::Elbo | InferMethod::LField | InferMethod::PerturbMap => Err(Error::Unsupported(
            "elbo, lfield and perturb-map only bound log Z; use auto, exact, importance or smc".into(),
        )),
        _ => Ok(()),
    }
}
