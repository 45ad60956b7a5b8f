//! What algorithms ask of a model. They never learn which numerical path answered.

use super::state::TiltedState;
use super::{Dependence, Kernel, Phi, Rescoring, SubsetState, Subsets};
use crate::infer::estimator::Estimator;
use crate::{Dkpp, Error, Result};

/// Scores past this leave no digits for the differences that probabilities depend on, and their sums overflow.
const LARGEST_SCORE: f64 = 1e300;

/// Whether a score or a gain has overflowed or is NaN. −∞ is no fault: it is the score of an impossible subset.
#[inline]
pub(crate) fn is_fault(score: f64) -> bool {
    !((score.abs() < LARGEST_SCORE) | (score == f64::NEG_INFINITY))
}

/// The error for a score that is a fault.
pub(crate) fn overflow(score: f64, phi: Option<&Phi>) -> Error {
    let with_phi = phi.map(|phi| format!(", with φ = {phi:?}")).unwrap_or_default();
    Error::Parameter(format!("tr φ(L[A]) came to {score:e} for some subset{with_phi}; rescale the kernel or change φ"))
}

/// The gain from a score of `before` to one of `after`. A fault in either is passed on.
fn gain_between(before: f64, after: f64) -> f64 {
    if is_fault(after) {
        after
    } else if is_fault(before) || before == f64::NEG_INFINITY {
        before
    } else {
        after - before
    }
}

/// A log weight f(A) for each subset. f(∅) need not be 0.
///
/// A model's own scores and gains can be faults. Those of a `Conditional`, which is what algorithms are given, are
/// always finite or −∞.
pub(crate) trait SetFunction: Sync {
    fn items(&self) -> usize;

    fn dependence(&self) -> Dependence;

    /// About how many nanoseconds a score takes at this size. It guides choices and budgets, never results' meaning.
    fn cost(&self, size: usize) -> f64;

    /// f(A) for each subset.
    fn scores(&self, subsets: &Subsets, scores: &mut [f64]);

    /// The gain of each subset's last item given its others. It is −∞ if the subset scores −∞.
    fn gains(&self, subsets: &Subsets, gains: &mut [f64]) {
        self.gains_by_difference(subsets, gains);
    }

    /// The gain of each candidate, none of them in `base`, given `base`.
    fn candidate_gains(&self, base: &[usize], candidates: &[usize], gains: &mut [f64]) {
        self.candidate_gains_one_by_one(base, candidates, gains);
    }

    /// An empty subset that can change one item at a time, and will hold about `most` items at most.
    fn subset(&self, _most: usize) -> Box<dyn SubsetState + '_> {
        Box::new(Rescoring::new(self))
    }

    /// Entry `mask` of `table` is the score of `base` with the `free` items whose bits are set.
    fn tabulate(&self, base: &[usize], free: &[usize], table: &mut [f64]) {
        tabulate_one_by_one(self, base, free, 0..table.len(), table);
    }

    /// Whether `tabulate` takes nanoseconds a subset within these items, not microseconds.
    fn tabulates_quickly(&self, _items: &[usize]) -> bool {
        false
    }

    /// The process whose score this is, if it is a plain one over the same items.
    fn process(&self) -> Option<&Dkpp> {
        None
    }

    /// L, if f(A) = log det L\[A\] plus any qualities of [`SetFunction::process`].
    fn determinantal(&self) -> Option<&Kernel> {
        None
    }

    /// log P(|A| = k) for each k, if f is a log probability already.
    fn size_distribution(&self) -> Option<&[f64]> {
        None
    }

    /// The standard error of the normaliser that the scores of this size were computed with.
    fn size_error(&self, _size: usize) -> f64 {
        0.0
    }

    /// The model's own Monte Carlo method, if it has one.
    fn estimator(&self) -> Option<&dyn Estimator> {
        None
    }

    /// An error if the call under way was cancelled, or if one of its scores was a fault and was reported as −∞.
    fn fault(&self) -> Result<()> {
        Ok(())
    }

    fn score(&self, subset: &[usize]) -> f64 {
        let mut score = [0.0];
        with_scratch!(|single: Subsets| {
            single.clear();
            single.push(subset.iter().copied());
            self.scores(single, &mut score);
        });
        score[0]
    }

    fn score_all(&self, subsets: &Subsets) -> Vec<f64> {
        let mut scores = vec![0.0; subsets.len()];
        self.scores(subsets, &mut scores);
        scores
    }

    fn gain_all(&self, subsets: &Subsets) -> Vec<f64> {
        let mut gains = vec![0.0; subsets.len()];
        self.gains(subsets, &mut gains);
        gains
    }

    /// The gain of each item given no other.
    fn singleton_gains(&self) -> Vec<f64> {
        let mut gains = vec![0.0; self.items()];
        self.candidate_gains(&[], &(0..self.items()).collect::<Vec<_>>(), &mut gains);
        gains
    }

    fn gains_by_difference(&self, subsets: &Subsets, gains: &mut [f64]) {
        self.scores(subsets, gains);
        with_scratch!(|scratch: (Subsets, Vec<f64>)| {
            let (bases, scores) = scratch;
            bases.clear();
            subsets.iter().for_each(|subset| bases.push(subset[..subset.len() - 1].iter().copied()));
            scores.resize(bases.len(), 0.0);
            self.scores(bases, scores);
            for (gain, base) in gains.iter_mut().zip(scores.iter()) {
                *gain = gain_between(*base, *gain);
            }
        });
    }

    fn candidate_gains_one_by_one(&self, base: &[usize], candidates: &[usize], gains: &mut [f64]) {
        let before = self.score(base);
        with_scratch!(|batch: Subsets| {
            for (candidates, gains) in candidates.chunks(BATCH).zip(gains.chunks_mut(BATCH)) {
                batch.clear();
                candidates.iter().for_each(|&candidate| batch.push_ending_in(base, candidate));
                self.scores(batch, gains);
                gains.iter_mut().for_each(|gain| *gain = gain_between(before, *gain));
            }
        });
    }
}

/// Subsets that are scored together: enough to fill the lanes with blocks of like size.
const BATCH: usize = 512;

/// Fills the entries `masks` of a table, as [`SetFunction::tabulate`] defines it, from scores.
pub(crate) fn tabulate_one_by_one(
    function: &(impl SetFunction + ?Sized),
    base: &[usize],
    free: &[usize],
    mut masks: impl Iterator<Item = usize> + Clone,
    table: &mut [f64],
) {
    let mut scores = [0.0; BATCH];
    with_scratch!(|batch: Subsets| loop {
        batch.clear();
        for mask in masks.clone().take(BATCH) {
            let chosen = free.iter().enumerate().filter(|(bit, _)| mask >> bit & 1 == 1).map(|(_, &item)| item);
            batch.push(base.iter().copied().chain(chosen));
        }
        if batch.len() == 0 {
            break;
        }
        function.scores(batch, &mut scores[..batch.len()]);
        scores[..batch.len()].iter().zip(&mut masks).for_each(|(&score, mask)| table[mask] = score);
    });
}

/// sign · f(A) + Σ fields over A
pub(crate) struct Tilted<'a> {
    pub function: &'a dyn SetFunction,
    pub sign: f64,
    pub fields: &'a [f64],
}

impl<'a> Tilted<'a> {
    /// [`SetFunction::subset`], for as long as the parts live.
    pub fn state(&self, most: usize) -> Box<dyn SubsetState + 'a> {
        Box::new(TiltedState { inner: self.function.subset(most), sign: self.sign, fields: self.fields })
    }

    /// Entry `mask` is `start` plus the fields of the items whose bits are set.
    fn subset_sums(&self, start: f64, items: &[usize]) -> Vec<f64> {
        let mut sums = vec![start];
        for &item in items {
            let without = sums.len();
            sums.extend_from_within(..);
            sums[without..].iter_mut().for_each(|sum| *sum += self.fields[item]);
        }
        sums
    }
}

impl SetFunction for Tilted<'_> {
    fn items(&self) -> usize {
        self.function.items()
    }

    fn dependence(&self) -> Dependence {
        match self.function.dependence() {
            Dependence::Repulsive if self.sign < 0.0 => Dependence::Attractive,
            Dependence::Attractive if self.sign < 0.0 => Dependence::Repulsive,
            other => other,
        }
    }

    fn cost(&self, size: usize) -> f64 {
        self.function.cost(size)
    }

    fn scores(&self, subsets: &Subsets, scores: &mut [f64]) {
        self.function.scores(subsets, scores);
        for (score, subset) in scores.iter_mut().zip(subsets.iter()) {
            *score = self.sign * *score + subset.iter().map(|&item| self.fields[item]).sum::<f64>();
        }
    }

    fn gains(&self, subsets: &Subsets, gains: &mut [f64]) {
        self.function.gains(subsets, gains);
        for (gain, subset) in gains.iter_mut().zip(subsets.iter()) {
            *gain = self.sign * *gain + self.fields[subset[subset.len() - 1]];
        }
    }

    fn candidate_gains(&self, base: &[usize], candidates: &[usize], gains: &mut [f64]) {
        self.function.candidate_gains(base, candidates, gains);
        gains.iter_mut().zip(candidates).for_each(|(gain, &item)| *gain = self.sign * *gain + self.fields[item]);
    }

    fn subset(&self, most: usize) -> Box<dyn SubsetState + '_> {
        self.state(most)
    }

    fn tabulate(&self, base: &[usize], free: &[usize], table: &mut [f64]) {
        self.function.tabulate(base, free, table);
        // Two short tables, for the low and the high bits of a mask, give each sum without a running total to drift.
        let (low, high) = free.split_at(free.len() / 2);
        let low_sums = self.subset_sums(0.0, low);
        let high_sums = self.subset_sums(base.iter().map(|&item| self.fields[item]).sum(), high);
        for (scores, high_sum) in table.chunks_mut(low_sums.len()).zip(high_sums) {
            for (score, low_sum) in scores.iter_mut().zip(&low_sums) {
                *score = self.sign * *score + (high_sum + low_sum);
            }
        }
    }

    fn tabulates_quickly(&self, items: &[usize]) -> bool {
        self.function.tabulates_quickly(items)
    }

    fn fault(&self) -> Result<()> {
        self.function.fault()
    }
}
