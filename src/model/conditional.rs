//! A model under a condition, seen as a set function of the items that are still free.

use std::fmt;

use super::{Condition, Dependence, Kernel, SetFunction, Subsets};
use crate::{Error, Result};

/// A distribution over subsets, given an event. Every question about a model is asked of one of these.
///
/// It comes from [`Dkpp::given`](crate::Dkpp::given) or [`BasketModel::given`](crate::BasketModel::given).
pub struct Conditional<'a> {
    pub(crate) model: &'a dyn SetFunction,
    pub(crate) condition: Condition,
    pub(crate) included: Vec<usize>,
    /// The model's number for each free item.
    pub(crate) free: Vec<usize>,
    /// How many of the free items to choose.
    pub(crate) size: Option<usize>,
}

impl<'a> Conditional<'a> {
    pub(crate) fn new(model: &'a dyn SetFunction, condition: &Condition) -> Result<Self> {
        condition.check(model.items())?;
        let included: Vec<usize> = condition.included.iter().copied().collect();
        let is_free = |item: &usize| !condition.included.contains(item) && !condition.excluded.contains(item);
        let free = (0..model.items()).filter(is_free).collect();
        let size = condition.size.map(|size| size - included.len());
        let given = Self { model, condition: condition.clone(), included, free, size };
        // A block with a singular block inside it is singular too.
        given.finish(given.score(&[]), ())?;
        Ok(given)
    }

    /// The event.
    pub fn condition(&self) -> &Condition {
        &self.condition
    }

    /// The whole subset, in order, that a choice of free items stands for.
    pub(crate) fn complete(&self, chosen: &[usize]) -> Vec<usize> {
        let mut subset: Vec<usize> = self.lift(chosen).collect();
        subset.sort_unstable();
        subset
    }

    /// `answer`, unless φ failed on the way or the event's log weight is −∞.
    pub(crate) fn finish<T>(&self, log_weight: f64, answer: T) -> Result<T> {
        self.model.fault()?;
        if log_weight == f64::NEG_INFINITY { Err(Error::ZeroProbability) } else { Ok(answer) }
    }

    /// An error if the condition has a size, which `method` cannot honour.
    pub(crate) fn refuse_size(&self, method: &str, instead: &str) -> Result<()> {
        require!(self.size.is_none(), Unsupported, "{method} cannot honour a size; use {instead}");
        Ok(())
    }

    pub(crate) fn is_unconditional(&self) -> bool {
        self.size.is_none() && self.all_free()
    }

    pub(crate) fn all_free(&self) -> bool {
        self.free.len() == self.model.items()
    }

    fn lift<'b>(&'b self, chosen: &'b [usize]) -> impl Iterator<Item = usize> + 'b {
        self.included.iter().copied().chain(chosen.iter().map(|&item| self.free[item]))
    }

    fn with_lifted(&self, subsets: &Subsets, use_them: impl FnOnce(&Subsets)) {
        if self.all_free() {
            return use_them(subsets);
        }
        with_scratch!(|lifted: Subsets| {
            lifted.clear();
            subsets.iter().for_each(|subset| lifted.push(self.lift(subset)));
            use_them(lifted);
        });
    }

    fn with_lifted_pair(&self, base: &[usize], others: &[usize], use_them: impl FnOnce(&[usize], &[usize])) {
        if self.all_free() {
            return use_them(base, others);
        }
        with_scratch!(|lifted: Subsets| {
            lifted.clear();
            lifted.push(self.lift(base));
            lifted.push(others.iter().map(|&item| self.free[item]));
            use_them(lifted.get(0), lifted.get(1));
        });
    }
}

impl SetFunction for Conditional<'_> {
    fn items(&self) -> usize {
        self.free.len()
    }

    fn dependence(&self) -> Dependence {
        self.model.dependence()
    }

    fn cost(&self, size: usize) -> f64 {
        self.model.cost(size + self.included.len())
    }

    fn scores(&self, subsets: &Subsets, scores: &mut [f64]) {
        self.with_lifted(subsets, |lifted| self.model.scores(lifted, scores));
    }

    fn gains(&self, subsets: &Subsets, gains: &mut [f64]) {
        self.with_lifted(subsets, |lifted| self.model.gains(lifted, gains));
    }

    fn candidate_gains(&self, base: &[usize], candidates: &[usize], gains: &mut [f64]) {
        self.with_lifted_pair(base, candidates, |base, candidates| self.model.candidate_gains(base, candidates, gains));
    }

    fn tabulate(&self, base: &[usize], free: &[usize], table: &mut [f64]) {
        self.with_lifted_pair(base, free, |base, free| self.model.tabulate(base, free, table));
    }

    fn tabulates_quickly(&self, items: &[usize]) -> bool {
        self.model.tabulates_quickly(&self.complete(items))
    }

    fn determinantal(&self) -> Option<&Kernel> {
        self.model.determinantal().filter(|_| self.all_free())
    }
}

impl fmt::Debug for Conditional<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Conditional").field("condition", &self.condition).finish_non_exhaustive()
    }
}
