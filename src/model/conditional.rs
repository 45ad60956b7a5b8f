//! A model under a condition, seen as a set function of the items that are still free.
//!
//! It also stands between the algorithms and whatever can go wrong in a call. A score that overflows, and every score
//! after a cancellation, reaches them as −∞, which they all handle. The call then ends with the error.

use std::fmt;
use std::sync::OnceLock;

use super::state::FreeState;
use super::{Condition, Dependence, Kernel, Rescoring, SetFunction, SubsetState, Subsets, is_fault, overflow};
use crate::linalg::LANES;
use crate::{Dkpp, Error, Monitor, Result};

/// The nanoseconds of scoring between two looks at the monitor.
const UNINTERRUPTED: f64 = 3e7;

/// A distribution over subsets, given an event. Every question about a model is asked of one of these.
///
/// It comes from [`Dkpp::given`](crate::Dkpp::given) or [`BasketModel::given`](crate::BasketModel::given).
///
/// ```
/// use dkpp::{Condition, Dkpp, Kernel, Phi};
///
/// let model = Dkpp::new(Kernel::wishart(12, 0)?, Phi::log());
/// let given = model.given(&Condition::none().include([2]).size(3))?;
/// let samples = given.sample(5, &Default::default())?;
/// assert!(samples.subsets.iter().all(|subset| subset.len() == 3 && subset.contains(&2)));
/// # Ok::<(), dkpp::Error>(())
/// ```
pub struct Conditional<'a> {
    pub(crate) model: &'a dyn SetFunction,
    pub(crate) condition: Condition,
    pub(crate) included: Vec<usize>,
    /// The model's number for each free item.
    pub(crate) free: Vec<usize>,
    /// How many of the free items to choose.
    pub(crate) size: Option<usize>,
    pub(crate) monitor: Monitor,
    /// The first score of this call that overflowed or was NaN.
    fault: OnceLock<f64>,
}

impl<'a> Conditional<'a> {
    pub(crate) fn new(model: &'a dyn SetFunction, condition: &Condition) -> Result<Self> {
        condition.check(model.items())?;
        let included: Vec<usize> = condition.included.iter().copied().collect();
        let is_free = |item: &usize| !condition.included.contains(item) && !condition.excluded.contains(item);
        let given = Self {
            model,
            condition: condition.clone(),
            free: (0..model.items()).filter(is_free).collect(),
            size: condition.size.map(|size| size - included.len()),
            included,
            monitor: Monitor::new(),
            fault: OnceLock::new(),
        };
        // A block with a singular block inside it is singular too.
        given.finish(given.score(&[]), ())?;
        Ok(given)
    }

    /// The event.
    pub fn condition(&self) -> &Condition {
        &self.condition
    }

    /// Lets `monitor` follow and cancel every operation on this distribution. [`Monitor`] has an example.
    #[must_use]
    pub fn with_monitor(mut self, monitor: &Monitor) -> Self {
        self.monitor = monitor.clone();
        self
    }

    /// A copy for one call to work on, so that an overflow fails that call and no other.
    pub(crate) fn begin(&self) -> Self {
        self.under(self.model)
    }

    /// The same event under another model of the same items.
    pub(crate) fn under<'b>(&self, model: &'b dyn SetFunction) -> Conditional<'b> {
        Conditional {
            model,
            condition: self.condition.clone(),
            included: self.included.clone(),
            free: self.free.clone(),
            size: self.size,
            monitor: self.monitor.clone(),
            fault: OnceLock::new(),
        }
    }

    /// `answer`, unless the call was cancelled, φ failed on the way, or the event's log weight is −∞.
    pub(crate) fn finish<T>(&self, log_weight: f64, answer: T) -> Result<T> {
        self.fault()?;
        if log_weight == f64::NEG_INFINITY { Err(Error::ZeroProbability) } else { Ok(answer) }
    }

    /// The whole subset, in order, that a choice of free items stands for.
    pub(crate) fn complete(&self, chosen: &[usize]) -> Vec<usize> {
        let mut subset: Vec<usize> = self.lift(chosen).collect();
        subset.sort_unstable();
        subset
    }

    /// An error if the condition has a size, which `method` cannot honour.
    pub(crate) fn refuse_size(&self, method: &str, instead: &str) -> Result<()> {
        require!(self.size.is_none(), Unsupported, "{method} cannot honour a size; use {instead}");
        Ok(())
    }

    /// The size that the event asks for, with the included items.
    pub(crate) fn whole_size(&self) -> Option<usize> {
        self.condition.size
    }

    pub(crate) fn excluded(&self) -> Vec<usize> {
        self.condition.excluded.iter().copied().collect()
    }

    pub(crate) fn is_unconditional(&self) -> bool {
        self.size.is_none() && self.all_free()
    }

    pub(crate) fn all_free(&self) -> bool {
        self.free.len() == self.model.items()
    }

    /// The model's numbers for the included items and for a choice of free ones.
    fn lift<'b>(&'b self, chosen: &'b [usize]) -> impl Iterator<Item = usize> + 'b {
        self.included.iter().copied().chain(chosen.iter().map(|&item| self.free[item]))
    }

    /// Fills `values` by `compute` unless the call was cancelled, and records any fault among them.
    pub(crate) fn guarded(&self, values: &mut [f64], compute: impl FnOnce(&mut [f64])) {
        if self.monitor.is_cancelled() {
            return values.fill(f64::NEG_INFINITY);
        }
        compute(values);
        // Without an early exit this pass is vectorised.
        if values.iter().fold(false, |any, &value| any | is_fault(value)) {
            for value in values.iter_mut().filter(|value| is_fault(**value)) {
                self.fault.get_or_init(|| *value);
                *value = f64::NEG_INFINITY;
            }
        }
    }

    /// Asks the model for one value a subset, in batches that are short enough to cancel between.
    fn in_batches(&self, subsets: &Subsets, values: &mut [f64], compute: impl Fn(&Subsets, &mut [f64])) {
        let largest = subsets.iter().map(<[usize]>::len).max().unwrap_or(0);
        let affordable = (UNINTERRUPTED / self.cost(largest)) as usize;
        let length = if affordable < LANES { affordable.max(1) } else { affordable / LANES * LANES };
        if self.all_free() && subsets.len() <= length {
            return self.guarded(values, |values| compute(subsets, values));
        }
        let mut remaining = subsets.iter();
        with_scratch!(|batch: Subsets| for values in values[..subsets.len()].chunks_mut(length) {
            batch.clear();
            remaining.by_ref().take(length).for_each(|subset| batch.push(self.lift(subset)));
            self.guarded(values, |values| compute(batch, values));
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
        self.in_batches(subsets, scores, |batch, scores| self.model.scores(batch, scores));
    }

    fn gains(&self, subsets: &Subsets, gains: &mut [f64]) {
        self.in_batches(subsets, gains, |batch, gains| self.model.gains(batch, gains));
    }

    fn candidate_gains(&self, base: &[usize], candidates: &[usize], gains: &mut [f64]) {
        self.with_lifted_pair(base, candidates, |base, candidates| {
            self.guarded(gains, |gains| self.model.candidate_gains(base, candidates, gains));
        });
    }

    fn subset(&self, most: usize) -> Box<dyn SubsetState + '_> {
        let updating = self.model.subset(most + self.included.len());
        // Rescoring goes through this function, which can be cancelled between batches.
        let rescoring = Rescoring::new(self);
        if updating.cost(most + self.included.len()) >= rescoring.cost(most) {
            Box::new(rescoring)
        } else if self.all_free() {
            updating
        } else {
            Box::new(FreeState::new(updating, &self.included, &self.free, self.model.items()))
        }
    }

    fn tabulate(&self, base: &[usize], free: &[usize], table: &mut [f64]) {
        let one_by_one = table.len() as f64 * self.cost(base.len() + free.len() / 2);
        if one_by_one > UNINTERRUPTED && !self.tabulates_quickly(&[base, free].concat()) {
            // One by one, so that a cancellation need not wait for the whole table.
            return super::tabulate_one_by_one(self, base, free, 0..table.len(), table);
        }
        self.with_lifted_pair(base, free, |base, free| {
            self.guarded(table, |table| self.model.tabulate(base, free, table));
        });
    }

    fn tabulates_quickly(&self, items: &[usize]) -> bool {
        self.model.tabulates_quickly(&self.complete(items))
    }

    fn process(&self) -> Option<&Dkpp> {
        self.model.process().filter(|_| self.all_free())
    }

    fn determinantal(&self) -> Option<&Kernel> {
        self.model.determinantal().filter(|_| self.all_free())
    }

    fn fault(&self) -> Result<()> {
        self.monitor.check()?;
        self.model.fault()?;
        self.fault.get().map_or(Ok(()), |&score| Err(overflow(score, self.model.process().map(Dkpp::phi))))
    }
}

impl fmt::Debug for Conditional<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Conditional").field("condition", &self.condition).finish_non_exhaustive()
    }
}
