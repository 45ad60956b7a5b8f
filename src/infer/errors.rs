//! Standard errors from independent runs: what to aim for, how runs are pooled, and what widens an error bar.

use std::ops::RangeInclusive;

use super::estimator::Observer;
use super::{Estimate, InferMethod, InferOptions};
use crate::linalg::vector;
use crate::model::SetFunction;
use crate::model::math::{log_add, log_mean_exp, log_sum_exp, mean, variance};

/// Sampling goes on to this standard error of log Z if it takes no more than this many nanoseconds in all.
#[derive(Clone, Copy)]
pub(crate) struct Goal {
    pub std_error: f64,
    pub budget: f64,
}

/// Strictest first. The last is pursued even where its budget will not reach it.
const GOALS: [Goal; 4] = [
    Goal { std_error: 0.0009, budget: 1e9 },
    Goal { std_error: 0.0018, budget: 3e9 },
    Goal { std_error: 0.0045, budget: 3e9 },
    Goal { std_error: 0.018, budget: LONGEST },
];
/// Probabilities would need a quarter of a million particles for the strictest of those, however good the runs are.
const GOALS_WITH_PROBABILITIES: [Goal; 3] = [
    Goal { std_error: 0.0018, budget: 5e8 },
    Goal { std_error: 0.0045, budget: 1.5e9 },
    Goal { std_error: 0.018, budget: LONGEST },
];
pub(crate) const LONGEST: f64 = 6e10;
/// The standard error that is promised by default.
const PROMISED: f64 = 0.02;
/// Past this, a standard error is itself unsure.
const UNSURE: f64 = 0.3;
/// A doubt that adds less than this to the error, or less than half of the rest, gets no warning.
const WORTH_A_WARNING: f64 = 0.005;
/// The relative error that scores are promised to. No number of particles does better.
pub(crate) const SCORE_ERROR: f64 = 1e-8;
/// Two estimates disagree if they are this many standard errors apart.
pub(crate) const SIGNIFICANT: f64 = 3.0;

pub(crate) fn goals(with_probabilities: bool) -> &'static [Goal] {
    if with_probabilities { &GOALS_WITH_PROBABILITIES } else { &GOALS }
}

pub(crate) fn score_error(log_z: f64) -> f64 {
    SCORE_ERROR * log_z.abs().max(1.0)
}

/// An estimate of log Z.
#[derive(Clone, Copy)]
pub(crate) struct Measured {
    pub value: f64,
    pub std_error: f64,
}

impl Measured {
    /// From independent estimates that are unbiased for Z.
    pub fn of(logs: &[f64]) -> Self {
        let (value, std_error) = log_mean_exp(logs);
        // Estimates that spread widely mostly fall short, by about what a log-normal mean lies above theirs.
        let finite: Vec<f64> = logs.iter().copied().filter(|log| log.is_finite()).collect();
        let shortfall = (mean(&finite) + variance(&finite) / 2.0 - value).max(0.0).min(variance(&finite).sqrt());
        Self { value, std_error: (std_error * student_factor(logs.len())).hypot(shortfall) }
    }

    /// A fitted model's own log probability of some sizes, with the error of their normalisers.
    pub fn stored(model: &dyn SetFunction, sizes: RangeInclusive<usize>) -> Option<Self> {
        let masses = model.size_distribution()?;
        let value = log_sum_exp(&masses[sizes.clone()]);
        let error_at = |size: usize| (masses[size] - value).exp() * model.size_error(size);
        Some(Self { value, std_error: sizes.map(error_at).sum() })
    }

    pub fn disagrees_with(self, other: Self) -> bool {
        let gap = (self.value - other.value).abs();
        gap > SIGNIFICANT * self.std_error.hypot(other.std_error) + score_error(self.value)
    }
}

/// Student's t at three standard errors over the normal quantile, by its expansion in the degrees of freedom.
fn student_factor(replicates: usize) -> f64 {
    let freedom = replicates as f64 - 1.0;
    1.0 + 2.5 / freedom + 5.75 / (freedom * freedom)
}

/// A sum of weights, and the observed means by those weights.
#[derive(Clone)]
pub(crate) struct Replicate {
    pub log_z: f64,
    pub means: Vec<f64>,
}

impl Replicate {
    pub fn new(length: usize) -> Self {
        Self { log_z: f64::NEG_INFINITY, means: vec![0.0; length] }
    }

    /// Adds a mass, and the subsets that stand for it, with weights that sum to 1.
    pub fn add<'a>(&mut self, log_mass: f64, subsets: impl Iterator<Item = (&'a [usize], f64)>, observer: Observer) {
        self.log_z = log_add(self.log_z, log_mass);
        if observer.length == 0 || !log_mass.is_finite() {
            return;
        }
        let share = (log_mass - self.log_z).exp();
        self.means.iter_mut().for_each(|mean| *mean *= 1.0 - share);
        for (members, weight) in subsets.filter(|(_, weight)| *weight > 0.0) {
            (observer.add)(members, share * weight, &mut self.means);
        }
    }
}

/// The means over all strata, whose mass is `log_z`, and their standard errors by the delta method for a ratio.
pub(crate) fn pooled_means(strata: &[Vec<Replicate>], log_z: f64) -> (Vec<f64>, Vec<f64>) {
    let shares_of = |stratum: &Vec<Replicate>| -> Vec<f64> {
        stratum.iter().map(|replicate| (replicate.log_z - log_z).exp() / stratum.len() as f64).collect()
    };
    let shares: Vec<Vec<f64>> = strata.iter().map(shares_of).collect();
    let mut means = vec![0.0; strata[0][0].means.len()];
    for (replicate, &share) in strata.iter().flatten().zip(shares.iter().flatten()) {
        vector::add_scaled(&mut means, share, &replicate.means);
    }
    let std_error = |at: usize| {
        let of_stratum = |(stratum, shares): (&Vec<Replicate>, &Vec<f64>)| {
            let pulls: Vec<f64> =
                stratum.iter().zip(shares).map(|(own, share)| share * (own.means[at] - means[at])).collect();
            let student = student_factor(pulls.len());
            if pulls.len() < 2 { student } else { (variance(&pulls) * pulls.len() as f64).sqrt() * student }
        };
        strata.iter().zip(&shares).map(of_stratum).fold(0.0, f64::hypot)
    };
    let std_errors = (0..means.len()).map(std_error).collect();
    (means, std_errors)
}

/// What adds to a standard error, and why.
pub(crate) struct Doubt {
    pub std_error: f64,
    pub reason: String,
}

impl Doubt {
    /// Two estimates are `gap` apart, and the answer may be off by `at_stake`.
    pub fn two_estimates(gap: f64, at_stake: f64) -> Self {
        Self { std_error: at_stake / 2.0, reason: format!("two estimates of log Z disagree by {:.3}", gap.abs()) }
    }

    /// The doubt, if any, that a fitted model's own account of some sizes casts on an estimate of their mass.
    pub fn stored(stored: Measured, found: Measured) -> Option<Self> {
        let gap = (stored.value - found.value).abs();
        let reason = format!("the runs disagree with the model's stored normalisers by {gap:.3}");
        stored.disagrees_with(found).then_some(Self { std_error: gap / 2.0, reason })
    }

    pub fn total(doubts: &[Self]) -> f64 {
        doubts.iter().map(|doubt| doubt.std_error).fold(0.0, f64::hypot)
    }

    /// The reasons for the doubts that matter beside this estimate's error.
    pub fn reasons(doubts: Vec<Self>, sampled: Measured) -> Vec<String> {
        let threshold = WORTH_A_WARNING.max(sampled.std_error / 2.0).max(score_error(sampled.value));
        let mut reasons: Vec<String> =
            doubts.into_iter().filter(|doubt| doubt.std_error > threshold).map(|doubt| doubt.reason).collect();
        reasons.dedup();
        reasons
    }
}

pub(crate) fn widened(reason: &str) -> String {
    format!("the error bar was widened, since {reason}")
}

/// The answer that runs give, with their doubts in its error and among its warnings.
pub(crate) fn reported(sampled: Measured, doubts: Vec<Doubt>, method: InferMethod, options: &InferOptions) -> Estimate {
    let Measured { value, std_error } = sampled;
    let whole_error = std_error.hypot(Doubt::total(&doubts)).hypot(score_error(value));
    let mut estimate = Estimate::new(value, whole_error, method.name());
    let warnings = &mut estimate.warnings;
    let reasons = Doubt::reasons(doubts, sampled);
    warnings.extend(reasons.iter().map(|reason| widened(reason)));
    if std_error == f64::INFINITY {
        warnings.push("one sample cannot show its own error; ask for more".into());
    } else if options.samples.is_none() && std_error > PROMISED.max(2.0 * score_error(value)) {
        warnings.push(format!("the budget ended at a standard error of {std_error:.3}; ask for more samples to go on"));
    } else if std_error > UNSURE {
        warnings.push("a few samples carry most of the weight, so the true error may be larger".into());
    }
    estimate
}
