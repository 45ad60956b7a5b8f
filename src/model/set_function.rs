//! What algorithms ask of a model. They never learn which numerical path answered.

use super::{Dependence, Kernel, Subsets};
use crate::Result;

/// A log weight f(A) for each subset, never NaN or +∞. f(∅) need not be 0.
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

    /// Entry `mask` of `table` is the score of `base` with the `free` items whose bits are set.
    fn tabulate(&self, base: &[usize], free: &[usize], table: &mut [f64]) {
        tabulate_one_by_one(self, base, free, 0..table.len(), table);
    }

    /// Whether `tabulate` takes nanoseconds a subset within these items, not microseconds.
    fn tabulates_quickly(&self, _items: &[usize]) -> bool {
        false
    }

    /// L, if f(A) = log det L\[A\].
    fn determinantal(&self) -> Option<&Kernel> {
        None
    }

    /// log P(|A| = k) for each k, if f is a log probability already.
    fn size_distribution(&self) -> Option<&[f64]> {
        None
    }

    /// An error if any score so far was NaN or +∞, and so was reported as −∞.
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
                *gain = if base.is_finite() { *gain - base } else { f64::NEG_INFINITY };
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
                gains.iter_mut().for_each(|gain| *gain = if before.is_finite() { *gain - before } else { before });
            }
        });
    }
}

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

    fn candidate_gains(&self, base: &[usize], candidates: &[usize], gains: &mut [f64]) {
        self.function.candidate_gains(base, candidates, gains);
        gains.iter_mut().zip(candidates).for_each(|(gain, &item)| *gain = self.sign * *gain + self.fields[item]);
    }

    fn tabulate(&self, base: &[usize], free: &[usize], table: &mut [f64]) {
        self.function.tabulate(base, free, table);
        let mut field: f64 = base.iter().map(|&item| self.fields[item]).sum();
        // Counting up sets one bit and clears all those below it.
        let steps: Vec<f64> = (0..free.len())
            .map(|bit| self.fields[free[bit]] - free[..bit].iter().map(|&item| self.fields[item]).sum::<f64>())
            .collect();
        for (mask, score) in table.iter_mut().enumerate() {
            field += if mask == 0 { 0.0 } else { steps[mask.trailing_zeros() as usize] };
            *score = self.sign * *score + field;
        }
    }

    fn tabulates_quickly(&self, items: &[usize]) -> bool {
        self.function.tabulates_quickly(items)
    }
}
