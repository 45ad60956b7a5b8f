//! An event's mass and expectations: rounds of independent runs, each larger than the last, until the error is small.

use rayon::prelude::*;

use super::event::{Event, Positions};
use crate::infer::errors::{self, Doubt, Goal, Measured, Replicate};
use crate::infer::estimator::{Observer, Outcome};
use crate::infer::{InferMethod, InferOptions};
use crate::learn::BasketModel;
use crate::learn::filter::anchors::Heaviest;
use crate::learn::filter::{Fixed, Found};
use crate::model::SetFunction;
use crate::model::math::{log_add, log_mean_exp};
use crate::model::random::{self, Random};
use crate::{Conditional, Result};

/// The replicates of each kind: those that grow, and those that anneal.
const RUNS: usize = 8;
/// The particles of each kind in the first round, and the more that each stratum brings.
const FIRST_PARTICLES: usize = 128;
const FIRST_PARTICLES_A_STRATUM: usize = 32;
/// A given number of samples follow a pilot round with one particle of each kind for this many of them.
const PILOT_ONE_IN: usize = 8;
/// The range for a round's time, over that of the last.
const GROWTH: [f64; 2] = [2.0, 24.0];
/// Gibbs swaps a step. They double while one particle's estimate of Z has a relative variance above `UNEVEN`.
const FIRST_SWAPS: usize = 2;
const MOST_SWAPS: usize = 16;
const UNEVEN: f64 = 16.0;

/// One round's result.
pub struct Survey {
    /// Those that grew, then those that annealed.
    replicates: Vec<Replicate>,
    /// Of each kind.
    particles: usize,
    pub swaps: usize,
    /// In nanoseconds.
    cost: f64,
}

pub fn estimate(
    model: &BasketModel,
    given: &Conditional,
    options: &InferOptions,
    observer: Observer,
) -> Result<Outcome> {
    let positions = Positions::new(given);
    let add = |members: &[usize], weight: f64, sums: &mut [f64]| {
        with_scratch!(|chosen: Vec<usize>| {
            chosen.clear();
            chosen.extend(positions.of(members));
            (observer.add)(chosen, weight, sums);
        })
    };
    let observer = Observer { length: observer.length, add: &add };
    let fixed = Fixed { included: &given.included, excluded: &positions.excluded };
    let size = given.whole_size();
    let mut event = Event::new(model, fixed, size, &given.monitor)?;
    let survey = match options.samples {
        Some(samples) => {
            event.round(samples / PILOT_ONE_IN, FIRST_SWAPS, Observer::NOTHING, random::derive(options.seed, 0))?;
            event.round(samples.div_ceil(2), FIRST_SWAPS, observer, options.seed)?
        }
        None => event.survey(errors::goals(observer.length > 0), observer, options.seed)?,
    };

    let doubts = event.doubts(&survey, size, options.seed)?;
    let blind_share = Doubt::total(&doubts).hypot((2.0 * survey.particles as f64).recip()).min(1.0);
    let log_z = errors::reported(survey.log_z(), doubts, InferMethod::Smc, options);
    let (means, std_errors) = errors::pooled_means(&[survey.replicates], log_z.value);
    given.finish(log_z.value, Outcome { log_z, means, std_errors, blind_share })
}

impl Survey {
    pub fn log_z(&self) -> Measured {
        measured(&self.replicates)
    }
}

fn measured(replicates: &[Replicate]) -> Measured {
    Measured::of(&replicates.iter().map(|replicate| replicate.log_z).collect::<Vec<_>>())
}

impl Event<'_> {
    /// Rounds until the strictest goal within reach is met, or the last one's budget is spent.
    pub fn survey(&mut self, goals: &[Goal], observer: Observer, seed: u64) -> Result<Survey> {
        /// A round starts afresh, so falling just short of a goal is dear.
        const MARGIN: f64 = 1.5;
        let mut particles = FIRST_PARTICLES + FIRST_PARTICLES_A_STRATUM * self.strata.len();
        let mut swaps = FIRST_SWAPS;
        let mut spent = 0.0;
        let mut rounds = 0;
        loop {
            let survey = self.round(particles, swaps, observer, random::derive(seed, rounds))?;
            rounds += 1;
            spent += survey.cost;
            let std_error = survey.log_z().std_error;
            let of_probability = if observer.length > 0 { 0.5 / (2.0 * particles as f64).sqrt() } else { 0.0 };
            let error = std_error.max(of_probability);
            let needed = |goal: &Goal| MARGIN * (error / goal.std_error).powi(2);
            let within_reach =
                |goal: &&Goal| error <= goal.std_error || spent + needed(goal) * survey.cost <= goal.budget;
            let last = &goals[goals.len() - 1];
            let goal = goals.iter().find(within_reach).unwrap_or(last);
            let room = (last.budget - spent) / survey.cost;
            if !error.is_finite() || error <= goal.std_error || room < GROWTH[0] {
                return Ok(survey);
            }
            let mut growth = needed(goal).clamp(GROWTH[0], GROWTH[1]).min(room);
            if std_error.powi(2) * 2.0 * particles as f64 > UNEVEN && swaps < MOST_SWAPS {
                growth *= (2 + swaps) as f64 / (2 + 2 * swaps) as f64;
                swaps *= 2;
            }
            particles = (growth * particles as f64) as usize;
        }
    }

    /// About `particles` of each kind, shared among the strata by their mass.
    fn round(&mut self, particles: usize, swaps: usize, observer: Observer, seed: u64) -> Result<Survey> {
        let start = |index: usize| (Replicate::new(observer.length), random::stream(seed, index));
        let mut replicates: Vec<(Replicate, Random)> = (0..2 * RUNS).map(start).collect();
        let mut cost = 0.0;
        self.monitor.start("running particles", self.strata.len() as u64);
        for (index, shares) in self.shares().into_iter().enumerate() {
            let stratum = &self.strata[index];
            let seed = random::derive(seed, index);
            let target = self.target(stratum, &shares, seed)?;
            let plans = target.plans((shares.iter().sum::<f64>() * particles as f64) as usize, RUNS, swaps);
            let of_kind = plans.len() / 2;
            let log_repeats = ((of_kind / RUNS) as f64).ln();
            let run_all = |(at, (replicate, _)): (usize, &mut (Replicate, Random))| {
                let mut masses = vec![f64::NEG_INFINITY; shares.len()];
                let mut met = Heaviest::by_size(&target.shares);
                let mut observe = |found: Found| {
                    let log_mass = found.log_z + stratum.log_weights[found.size] - log_repeats;
                    masses[found.size] = log_add(masses[found.size], log_mass);
                    replicate.add(log_mass, found.subsets.into_iter(), observer);
                };
                for run in (at % RUNS..of_kind).step_by(RUNS).map(|run| at / RUNS * of_kind + run) {
                    target.run(plans[run], random::stream(seed, run), &mut met, &mut observe)?;
                }
                Ok((masses, met))
            };
            let masses = replicates.par_iter_mut().enumerate().with_max_len(1).map(run_all);
            let (masses, met): (Vec<_>, Vec<_>) = masses.collect::<Result<_>>()?;
            let pooled = |size: usize| log_mean_exp(&masses.iter().map(|own| own[size]).collect::<Vec<_>>()).0;
            cost += (of_kind * plans[0].particles) as f64 * target.cost(swaps);
            self.strata[index].found = (0..shares.len()).map(pooled).collect();
            self.known.learn(&met);
            self.monitor.advance(1);
        }

        for (replicate, random) in &mut replicates {
            cost += self.add_closed(replicate, particles / RUNS, observer, random)?;
        }
        let replicates = replicates.into_iter().map(|(replicate, _)| replicate).collect();
        Ok(Survey { replicates, particles, swaps, cost })
    }

    /// Adds the mass that is known in closed form, with its share of `particles` draws. Returns their cost.
    fn add_closed(
        &self,
        replicate: &mut Replicate,
        particles: usize,
        observer: Observer,
        random: &mut Random,
    ) -> Result<f64> {
        /// The nanoseconds for one member of a draw.
        const MEMBER_COST: f64 = 100.0;
        const MOST_AT_ONCE: usize = 1024;
        let log_mass = self.closed.log_mass;
        if log_mass == f64::NEG_INFINITY {
            return Ok(0.0);
        }
        let share = (log_mass - log_add(log_mass, replicate.log_z)).exp();
        let count = if observer.length > 0 { (share * particles as f64) as usize + 1 } else { 1 };
        let batches = count.div_ceil(MOST_AT_ONCE);
        let mut cost = 0.0;
        for _ in 0..batches {
            self.monitor.check()?;
            let draws: Vec<Vec<usize>> = (0..count / batches).map(|_| self.closed.draw(random)).collect();
            cost += draws.iter().map(|members| MEMBER_COST * (1 + members.len()) as f64).sum::<f64>();
            let weighted = draws.iter().map(|members| (&members[..], 1.0 / draws.len() as f64));
            replicate.add(log_mass - (batches as f64).ln(), weighted, observer);
        }
        Ok(cost)
    }

    /// Compares the two kinds of run with each other, and the filter with the stored normalisers.
    pub fn doubts(&self, survey: &Survey, size: Option<usize>, seed: u64) -> Result<Vec<Doubt>> {
        let grown = measured(&survey.replicates[..RUNS]);
        let annealed = measured(&survey.replicates[RUNS..]);
        let gap = (grown.value - annealed.value).abs();
        let between_kinds = grown.disagrees_with(annealed).then(|| Doubt::two_estimates(gap, gap));
        Ok(between_kinds.into_iter().chain(self.stored_doubt(survey, size, seed)?).collect())
    }

    /// The stored normalisers were made with the training baskets as anchors, so they can hold a narrow mode that these
    /// runs miss. Only runs with no fixed items can show that. Small runs often fall short, so larger ones must confirm it.
    fn stored_doubt(&self, survey: &Survey, size: Option<usize>, seed: u64) -> Result<Option<Doubt>> {
        const CHECK: usize = 1 << 20;
        /// The first check need not be sharper than this, nor take more than this share of the survey's time.
        const FIRST_ERROR: f64 = 0.01;
        const FIRST_SHARE: f64 = 0.25;
        /// The second aims at this share of the first's error, in the survey's time or in these nanoseconds.
        const SHARPER: f64 = 0.25;
        const SECOND_BUDGET: f64 = 1e9;
        let sizes = size.map_or(0..=self.model.items(), |size| size..=size);
        let Some(stored) = Measured::stored(self.model, sizes) else { return Ok(None) };
        let check = |goal: Goal, round: usize| -> Result<Measured> {
            let mut whole = Event::new(self.model, Fixed::default(), size, self.monitor)?;
            Ok(whole.survey(&[goal], Observer::NOTHING, random::derive(seed, CHECK + round))?.log_z())
        };
        let mut found = survey.log_z();
        let is_own = self.fixed.included.is_empty() && self.fixed.excluded.is_empty();
        if !is_own {
            found = check(Goal { std_error: FIRST_ERROR.max(found.std_error), budget: FIRST_SHARE * survey.cost }, 0)?;
        }
        let Some(doubt) = Doubt::stored(stored, found) else { return Ok(None) };
        let again = check(Goal { std_error: SHARPER * found.std_error, budget: SECOND_BUDGET.max(survey.cost) }, 1)?;
        // The larger runs may find what the survey itself missed, and then its own gap still stands.
        Ok(if is_own && again.disagrees_with(found) { Some(doubt) } else { Doubt::stored(stored, again) })
    }
}
