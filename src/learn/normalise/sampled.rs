//! The normalisers of a model whose items interact: how much to sample, and how runs of two kinds are pooled.

use rayon::prelude::*;

use super::{Accuracy, Assignment, exact};
use crate::learn::filter::anchors::{self, Heaviest, Known};
use crate::learn::filter::{Level, Plan, Target};
use crate::learn::fitted::{Component, Normaliser, mean_error};
use crate::learn::scorer::Scorer;
use crate::learn::tally::{Tally, log_odds};
use crate::model::math::{log_mean_exp, std_error, variance};
use crate::model::random;
use crate::{Monitor, Result};

/// What normalising aims for and may spend. Times are in the nanoseconds of `Scorer::move_cost`.
struct Effort {
    /// The Monte Carlo error of a mean log-likelihood that is enough.
    std_error: f64,
    /// The runs of each kind.
    runs: usize,
    /// The time for sampling.
    budget: f64,
    /// The time for sampling if that would leave an error above `MATERIAL_ERROR`.
    longer_budget: f64,
    /// The time for enumerating, if that makes every size exact.
    whole_budget: f64,
}

impl Effort {
    fn new(accuracy: Accuracy, tally: &Tally) -> Self {
        /// The time for each purchase. More baskets show smaller differences between models.
        const TIME_A_PURCHASE: f64 = 2e5;
        let budget = (TIME_A_PURCHASE * tally.evidence()).clamp(1e9, 3e10);
        match accuracy {
            Accuracy::Search => {
                let budget = budget / 16.0;
                Self { std_error: 2e-3, runs: 4, budget, longer_budget: budget, whole_budget: 3e8 }
            }
            Accuracy::Final => {
                Self { std_error: 1e-3, runs: 8, budget, longer_budget: (3.0 * budget).min(4e10), whole_budget: 3e9 }
            }
        }
    }
}

/// An error that shows in the second decimal of a log-likelihood, as published figures have it.
const MATERIAL_ERROR: f64 = 0.01;
/// The share of the budget that goes to enumerating the smallest sizes.
const ENUMERATED_SHARE: f64 = 0.1;
/// The share of the budget that goes to a pilot round, whose error says how much more is needed.
const PILOT_SHARE: f64 = 1.0 / 16.0;
/// Gibbs swaps a step in the pilot round.
const PILOT_SWAPS: f64 = 2.0;
/// Two kinds of run that are this many standard errors apart disagree.
const DISAGREEMENT: f64 = 4.0;

/// Gives each component its normalisers.
pub fn normalise(
    scorer: &Scorer,
    components: &mut [Component],
    assignment: &Assignment,
    tally: &Tally,
    accuracy: Accuracy,
    seed: u64,
    monitor: &Monitor,
) -> Result<()> {
    let effort = Effort::new(accuracy, tally);
    let affordable = |budget: f64| exact::affordable_size(scorer, budget / components.len() as f64);
    let whole = affordable(effort.whole_budget) == scorer.last_size();
    let exact_up_to = if whole { scorer.last_size() } else { affordable(ENUMERATED_SHARE * effort.budget) };
    for component in components.iter_mut() {
        let top = exact_up_to.min(component.log_shares.len() - 1);
        let log_z = exact::enumerated(scorer, &component.offsets, top, monitor)?;
        component.normalisers = log_z.into_iter().map(Normaliser::exact).collect();
    }
    if whole {
        return Ok(());
    }

    let mut known = Known::baskets(scorer, tally, monitor)?;
    let size_shares: Vec<f64> = tally.sizes[..=scorer.last_size()].iter().map(|log| log.exp()).collect();
    let sampler =
        Sampler { scorer, assignment, size_shares, first: exact_up_to + 1, runs: effort.runs, accuracy, monitor };
    let pilot_budget = PILOT_SHARE * effort.budget;
    let spent = sampler.round(components, &mut known, pilot_budget, PILOT_SWAPS, random::derive(seed, 0))?;
    let error = mean_error(components, &sampler.size_shares);
    // The pilot's own error is uncertain, so aim below the target.
    let needed = |std_error: f64| 1.5 * (error / std_error).powi(2);
    let budget = (needed(MATERIAL_ERROR) * spent).max(effort.budget).min(effort.longer_budget);
    let growth = needed(effort.std_error).min(budget / spent);
    if growth > 1.5 {
        // Swaps cure slow mixing and particles cure noise, so both grow.
        sampler.round(components, &mut known, growth * spent, PILOT_SWAPS * growth.cbrt(), random::derive(seed, 1))?;
    }
    Ok(())
}

struct Sampler<'a> {
    scorer: &'a Scorer,
    assignment: &'a Assignment,
    /// P(|A| = k)
    size_shares: Vec<f64>,
    /// The smallest size that is not enumerated.
    first: usize,
    runs: usize,
    accuracy: Accuracy,
    monitor: &'a Monitor,
}

impl Sampler<'_> {
    /// Estimates all the normalisers that are not exact, afresh. Returns the time that it took.
    fn round(
        &self,
        components: &mut [Component],
        known: &mut Known,
        budget: f64,
        swaps: f64,
        seed: u64,
    ) -> Result<f64> {
        let masses: Vec<f64> = components.iter().map(|own| self.shares(own).iter().skip(self.first).sum()).collect();
        let total: f64 = masses.iter().sum();
        let mut spent = 0.0;
        self.monitor.start("normalising", components.len() as u64);
        for (index, component) in components.iter_mut().enumerate() {
            if component.log_shares.len() > self.first {
                let target = self.target(index, component, known)?;
                let share = if total > 0.0 { masses[index] / total } else { 0.0 };
                let swaps = swaps.round() as usize;
                let plans = target.plans((share * budget / target.cost(swaps)) as usize, self.runs, swaps);
                let seed = random::derive(seed, index);
                let run = |(at, &plan): (usize, &Plan)| {
                    let mut met = Heaviest::by_size(&target.shares);
                    target.run(plan, random::stream(seed, at), &mut met, &mut |_| ()).map(|log_z| (log_z, met))
                };
                let (runs, met): (Vec<_>, Vec<_>) =
                    plans.par_iter().enumerate().with_max_len(1).map(run).collect::<Result<_>>()?;
                known.learn(&met);
                component.normalisers.truncate(self.first);
                component.normalisers.extend((self.first..target.levels.len()).map(|size| pooled(&runs, size)));
                if self.accuracy == Accuracy::Final {
                    widen_past(plans[plans.len() - 1].start, &mut component.normalisers, &runs);
                }
                spent += (plans.len() / 2 * plans[0].particles) as f64 * target.cost(swaps);
            }
            self.monitor.advance(1);
        }
        Ok(spent)
    }

    /// P(size, component)
    fn shares(&self, component: &Component) -> Vec<f64> {
        (0..component.log_shares.len()).map(|size| self.size_shares[size] * component.share(size)).collect()
    }

    fn target(&self, index: usize, component: &Component, known: &Known) -> Result<Target<'_>> {
        let mut shares = self.shares(component);
        let sampled = shares[self.first..].iter().sum::<f64>().max(f64::MIN_POSITIVE);
        shares.iter_mut().for_each(|share| *share /= sampled);
        let levels: Vec<Level> =
            (0..shares.len()).map(|size| Level::new(self.scorer, &component.offsets, size)).collect();
        let baskets: f64 = self.assignment.by_size[index].iter().sum();
        Ok(Target {
            anchors: anchors::find(&levels, known, self.monitor)?,
            levels,
            shares,
            log_odds: self.assignment.by_item[index].iter().map(|&count| log_odds(count, baskets)).collect(),
            first: self.first,
            monitor: self.monitor,
        })
    }
}

/// One size's normaliser from runs whose first half is of one kind and whose second half is of the other.
///
/// Every run is unbiased for Z, so it is seldom far too high, and one that misses a mode is too low. Where the kinds
/// disagree the higher is therefore taken. The error is at least that of the runs' logs, which grows with their gap.
fn pooled(runs: &[Vec<f64>], size: usize) -> Normaliser {
    let logs: Vec<f64> = runs.iter().map(|run| run[size]).collect();
    let (log_z, error) = log_mean_exp(&logs);
    let (climbed, climbed_error) = log_mean_exp(&logs[..logs.len() / 2]);
    let (annealed, annealed_error) = log_mean_exp(&logs[logs.len() / 2..]);
    let disagree = (climbed - annealed).abs() > DISAGREEMENT * climbed_error.hypot(annealed_error);
    Normaliser { log_z: if disagree { climbed.max(annealed) } else { log_z }, std_error: error.max(std_error(&logs)) }
}

/// Past the largest annealed start both kinds only grow, and they miss alike a mode whose smaller subsets are all rare.
/// So what the runs add from there counts as one run's evidence, and its error is their spread.
fn widen_past(start: usize, normalisers: &mut [Normaliser], runs: &[Vec<f64>]) {
    for (size, normaliser) in normalisers.iter_mut().enumerate().skip(start + 1) {
        let added: Vec<f64> = runs.iter().map(|run| run[size] - run[start]).collect();
        normaliser.std_error = normaliser.std_error.hypot(variance(&added).sqrt());
    }
}
