//! log Z and expectations: more particles until the error is small enough, and the sum over strata.

use super::stratum::Stratum;
use super::target::Target;
use super::{Observer, Sampler, Settings, nothing_found, sizes};
use crate::infer::errors::{self, Doubt, Goal, LONGEST, Measured, score_error};
use crate::infer::estimator::Outcome;
use crate::linalg::vector;
use crate::model::SetFunction;
use crate::model::math::{argmax, log_sum_exp};
use crate::{Conditional, InferMethod, InferOptions, Result};

/// The particles that are allowed however long they take.
const ALWAYS_ALLOWED: f64 = 1500.0;
/// The particles that check for missed modes.
const CHECKS: usize = 512;

/// The sum over `terms`. The method is `Auto`, `Importance` or `Smc`.
pub(crate) fn estimate(terms: &[Conditional], options: &InferOptions, observer: Observer) -> Result<Outcome> {
    let most_replicates = options.samples.unwrap_or(usize::MAX);
    let settings = Settings { method: options.method, checks: CHECKS, most_replicates };
    let mut sampler = Sampler::new(terms, settings, observer, options.seed)?;
    match options.samples {
        Some(samples) => sampler.run_exactly(samples, observer)?,
        None => sampler.run_until(errors::goals(observer.length > 0), observer)?,
    }
    sampler.outcome(options)
}

impl Sampler<'_> {
    pub(super) fn shares(&self) -> Vec<f64> {
        let mut shares: Vec<f64> = self.strata.iter().map(|stratum| stratum.log_z()).collect();
        vector::normalise(&mut shares);
        shares
    }

    /// Leaves out the strata whose pilots found no mass to speak of.
    fn drop_negligible(&mut self) {
        let best = vector::largest(&self.strata.iter().map(|stratum| stratum.log_z()).collect::<Vec<_>>());
        self.strata.retain(|stratum| stratum.log_z() >= best - sizes::NEGLIGIBLE || !stratum.doubts().is_empty());
    }

    /// Shares `samples` particles among the strata by their mass.
    fn run_exactly(&mut self, samples: usize, observer: Observer) -> Result<()> {
        self.drop_negligible();
        let shares = self.shares();
        for (stratum, share) in self.strata.iter_mut().zip(shares) {
            let replicates = &mut stratum.replicates;
            let each = ((share * samples as f64 / replicates.len() as f64).round() as usize).max(1);
            if each > replicates.population {
                replicates.extend(
                    &self.targets[stratum.term],
                    each - replicates.population,
                    observer,
                    &mut self.random,
                )?;
            }
        }
        Ok(())
    }

    /// Refines the stratum that adds most to the error, until the strictest goal within reach is met.
    pub(super) fn run_until(&mut self, goals: &[Goal], observer: Observer) -> Result<()> {
        /// Aiming a little past a goal saves a last small round.
        const MARGIN: f64 = 1.2;
        /// The range for a round's particles, over those before it.
        const GROWTH: [f64; 2] = [0.3, 7.0];
        self.drop_negligible();
        for stratum in self.strata.iter_mut().filter(|stratum| stratum.replicates.population == 0) {
            stratum.replicates.start(&self.targets[stratum.term], observer, &mut self.random)?;
        }
        loop {
            for stratum in self.strata.iter_mut().filter(|stratum| stratum.may_temper && stratum.replicates.is_unsafe())
            {
                stratum.replicates.temper(&self.targets[stratum.term], observer, &mut self.random)?;
            }
            let parts = self.error_parts(observer.length > 0);
            let error = vector::dot(&parts, &parts).sqrt();
            let spent: f64 = self.strata.iter().map(|stratum| stratum.replicates.spent).sum();
            let floor = score_error(self.log_z()).max(Doubt::total(&self.doubts()) / 2.0);
            let Stratum { replicates, term, .. } = &mut self.strata[argmax(&parts)];
            let target = &self.targets[*term];
            let so_far = replicates.population as f64 * replicates.unit_cost();

            let needed = |goal: &Goal| MARGIN * (error / goal.std_error).powi(2) - 1.0;
            let within_reach = |goal: &&Goal| error <= goal.std_error || spent + needed(goal) * so_far <= goal.budget;
            let goal = goals.iter().find(within_reach).unwrap_or(&goals[goals.len() - 1]);
            let longest = LONGEST.max(ALWAYS_ALLOWED * target.draw_cost(replicates.schedule.reference.usual_size));
            let room = (longest - spent) / so_far;
            if error.is_nan() || error <= goal.std_error.max(floor) || room < GROWTH[0] {
                return Ok(());
            }
            let factor = needed(goal).clamp(GROWTH[0], GROWTH[1]).min(room);
            replicates.refine(target, factor, observer, &mut self.random)?;
        }
    }

    /// What each stratum adds to the standard error of log Z, or to that of a probability if that is more.
    fn error_parts(&self, with_probabilities: bool) -> Vec<f64> {
        let part = |(stratum, share): (&Stratum, f64)| {
            let replicates = &stratum.replicates;
            let of_probability = if with_probabilities { 0.5 / (replicates.particles() as f64).sqrt() } else { 0.0 };
            if share > 0.0 { share * replicates.measured().std_error.max(of_probability) } else { 0.0 }
        };
        self.strata.iter().zip(self.shares()).map(part).collect()
    }

    pub(super) fn log_z(&self) -> f64 {
        log_sum_exp(&self.strata.iter().map(|stratum| stratum.log_z()).collect::<Vec<_>>())
    }

    /// The strata's doubts, as errors in the whole log Z.
    fn doubts(&self) -> Vec<Doubt> {
        let log_z = self.log_z();
        let mut doubts = Vec::new();
        for stratum in &self.strata {
            // A small stratum whose mass may be e^(3s) times as large matters by what it would then add.
            let share = stratum.log_z() - log_z;
            let widened = |error: f64| log_sum_exp(&[(-share.exp()).ln_1p(), share + 3.0 * error]) / 3.0;
            doubts.extend(
                stratum.doubts().into_iter().map(|doubt| Doubt { std_error: widened(doubt.std_error), ..doubt }),
            );
        }
        doubts.retain(|doubt| doubt.std_error > 0.0);
        doubts
    }

    /// The same, and the doubt that a fitted model's own account casts on runs that are over.
    pub(super) fn final_doubts(&self) -> Vec<Doubt> {
        let has_run = self.strata.iter().all(|stratum| stratum.replicates.population > 0);
        let stored = self.stored().filter(|_| has_run).and_then(|stored| Doubt::stored(stored, self.sampled()));
        self.doubts().into_iter().chain(stored).collect()
    }

    /// What a fitted model says that the event holds, if it fixes no items.
    fn stored(&self) -> Option<Measured> {
        let given = Some(self.targets[0].given).filter(|given| given.all_free())?;
        let sizes = given.size.map_or(0..=given.items(), |size| size..=size);
        let of_term = |target: &Target| Measured::stored(target.given.model, sizes.clone());
        let terms: Vec<Measured> = self.targets.iter().map(of_term).collect::<Option<_>>()?;
        let value = log_sum_exp(&terms.iter().map(|term| term.value).collect::<Vec<_>>());
        let std_error = terms.iter().map(|term| (term.value - value).exp() * term.std_error).fold(0.0, f64::hypot);
        Some(Measured { value, std_error })
    }

    fn sampled(&self) -> Measured {
        Measured { value: self.log_z(), std_error: self.error_parts(false).into_iter().fold(0.0, f64::hypot) }
    }

    fn outcome(&self, options: &InferOptions) -> Result<Outcome> {
        let value = self.log_z();
        if value == f64::NEG_INFINITY {
            return Err(nothing_found(self.targets[0].given));
        }
        let tempered = self.strata.iter().any(|stratum| !stratum.replicates.schedule.stages.is_empty());
        let method = if tempered { InferMethod::Smc } else { InferMethod::Importance };
        let doubts = self.final_doubts();
        let particles: usize = self.strata.iter().map(|stratum| stratum.replicates.particles()).sum();
        let blind_share = Doubt::total(&doubts).hypot((particles as f64).recip()).min(1.0);
        let estimates: Vec<_> = self.strata.iter().map(|stratum| stratum.replicates.estimates()).collect();
        let (means, std_errors) = errors::pooled_means(&estimates, value);
        Ok(Outcome { log_z: errors::reported(self.sampled(), doubts, method, options), means, std_errors, blind_share })
    }
}
