//! One range of sizes: the choice between the fitted reference and the uniform one, and the doubts that remain.

use super::check::{Checked, TOLERATED_UNSEEN, check};
use super::reference::Reference;
use super::replicates::Replicates;
use super::schedule::Pilot;
use super::target::Target;
use super::{Observer, Settings};
use crate::infer::errors::{Doubt, LONGEST, Measured, SIGNIFICANT};
use crate::model::math::softplus;
use crate::model::random::Random;
use crate::{InferMethod, Result};

pub(super) struct Stratum {
    /// Its position among the sampler's targets.
    pub term: usize,
    pub replicates: Replicates,
    /// The pilot's estimate of log Z.
    pub pilot_log_z: f64,
    /// The largest size among the pilot's particles.
    pub largest_size: usize,
    /// The best score that any search met, which log Z cannot be below.
    best_score: f64,
    rushed: bool,
    /// The share of the mass that seems to lie where the schedule does not go.
    unseen: f64,
    /// The estimate that was not chosen.
    rival: Option<Measured>,
    /// Whether that one is known to miss mass, so that it is no reason for doubt if it is the lower.
    rival_misses_mass: bool,
    /// Whether the method allows more than one step.
    pub may_temper: bool,
    /// Whether importance sampling was asked for and failed its check.
    forced: bool,
}

impl Stratum {
    /// `None` if neither reference draws any possible subset.
    pub fn new(
        target: &Target,
        reference: &Reference,
        settings: Settings,
        observer: Observer,
        random: &mut Random,
    ) -> Result<Option<Self>> {
        let Some(Checked { pilot, challenger, unseen, best_score }) = check(target, reference, settings, random)?
        else {
            return Ok(None);
        };
        let own = Self { unseen, ..Self::following(&pilot, best_score, settings) };
        match challenger.filter(|_| settings.method != InferMethod::Importance) {
            Some(pilot) => {
                own.contest(Self::following(&pilot, best_score, settings), target, observer, random).map(Some)
            }
            None => Ok(Some(own)),
        }
    }

    pub fn of_term(self, term: usize) -> Self {
        Self { term, ..self }
    }

    fn following(pilot: &Pilot, best_score: f64, settings: Settings) -> Self {
        let may_temper = settings.method != InferMethod::Importance;
        let forced = !may_temper && !pilot.is_importance_sampling();
        let mut schedule = pilot.schedule.clone();
        if forced {
            schedule.stages.clear();
        }
        Self {
            term: 0,
            replicates: Replicates::new(schedule, settings.most_replicates),
            pilot_log_z: pilot.log_z,
            largest_size: pilot.particles.iter().map(|particle| particle.members.len()).max().unwrap_or(0),
            best_score,
            rushed: pilot.rushed,
            unseen: 0.0,
            rival: None,
            rival_misses_mass: false,
            may_temper,
            forced,
        }
    }

    /// Runs both. Either can only miss mass, so one that is clearly higher wins, and otherwise the one that
    /// promises the smaller error.
    fn contest(mut self, mut uniform: Self, target: &Target, observer: Observer, random: &mut Random) -> Result<Self> {
        self.replicates.start(target, observer, random)?;
        uniform.replicates.start(target, observer, random)?;
        let own = self.replicates.measured();
        let other = uniform.replicates.measured();
        let misses_mass = self.unseen > TOLERATED_UNSEEN;
        let promise = |stratum: &Self, measured: Measured| {
            let at_the_end = measured.std_error * (stratum.replicates.spent / LONGEST).sqrt();
            (stratum.rushed, at_the_end.hypot(SIGNIFICANT * stratum.unseen))
        };
        let uniform_wins = if own.disagrees_with(other) {
            other.value > own.value
        } else {
            promise(&uniform, other) < promise(&self, own)
        };
        if !uniform_wins {
            return Ok(Self { rival: Some(other), ..self });
        }
        Ok(Self { rival: Some(own), rival_misses_mass: misses_mass, ..uniform })
    }

    /// log Z, from the replicates once they have run.
    pub fn log_z(&self) -> f64 {
        if self.replicates.population == 0 { self.pilot_log_z } else { self.replicates.measured().value }
    }

    pub fn doubts(&self) -> Vec<Doubt> {
        let has_run = self.replicates.population > 0;
        let log_z = self.log_z();
        let std_error = if has_run { self.replicates.measured().std_error } else { 1.0 };
        let own = Measured { value: log_z, std_error };
        let mut doubts = Vec::new();
        if let Some(rival) = self.rival.filter(|rival| rival.disagrees_with(own)) {
            let gap = rival.value - log_z;
            // At worst the lower estimate saw only what the higher one missed.
            let at_stake = if gap > 0.0 { gap } else { softplus(gap).min(-gap) };
            if gap > 0.0 || !self.rival_misses_mass {
                doubts.push(Doubt::two_estimates(gap, at_stake));
            }
        }
        let mut doubt = |std_error: f64, reason: String| doubts.push(Doubt { std_error, reason });
        if self.unseen > 0.0 {
            let percent = 100.0 * self.unseen;
            let reason =
                format!("a search for other modes put about {percent:.1}% of the mass where the particles did not go");
            doubt(self.unseen, reason);
        }
        if self.best_score > log_z + SIGNIFICANT * std_error {
            doubt(self.best_score - log_z, "one subset outweighs the estimate of all, so the runs missed it".into());
        }
        if self.forced || (self.replicates.len() > 1 && has_run && self.replicates.is_unsafe()) {
            let reason = "importance sampling is not safe for this model; use the method smc";
            doubt((self.pilot_log_z - log_z).abs().max(std_error), reason.into());
        } else if self.rushed {
            let spread = if has_run { self.replicates.spread() } else { 1.0 };
            let reason = "the particles could not keep up with the model within the budget";
            doubt(spread.max((self.pilot_log_z - log_z).abs()).max(std_error), reason.into());
        }
        doubts
    }
}
