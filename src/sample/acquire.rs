//! The paper's Algorithm 1.

use rayon::prelude::*;

use super::check_count;
use crate::linalg::vector;
use crate::mode::Candidates;
use crate::model::SetFunction;
use crate::model::random::{self, Random};
use crate::{Conditional, Error, Result};

impl Conditional<'_> {
    /// Builds `count` subsets of the condition's size, one item at a time, drawing item j in proportion to
    /// exp f(A ∪ {j}). Each lists the included items, then the others in the order drawn.
    ///
    /// This is a heuristic: it is fast at any N, but its subsets do not follow the model exactly.
    pub fn acquire(&self, count: usize, seed: u64) -> Result<Vec<Vec<usize>>> {
        check_count(count)?;
        require!(self.size.is_some(), Unsupported, "acquisition needs a size");
        let one = |index: usize| {
            let chosen = acquire(self, self.size.unwrap_or(0), &mut random::stream(seed, index))?;
            Ok(self.included.iter().copied().chain(chosen.iter().map(|&item| self.free[item])).collect())
        };
        let subsets =
            if count == 1 { one(0).map(|subset| vec![subset]) } else { (0..count).into_par_iter().map(one).collect() };
        self.finish(0.0, subsets)?
    }
}

pub(super) fn acquire(function: &dyn SetFunction, size: usize, random: &mut Random) -> Result<Vec<usize>> {
    let mut chosen = Vec::with_capacity(size);
    with_scratch!(|candidates: Candidates| (0..size).try_for_each(|_| {
        candidates.outside(function, &chosen);
        if vector::normalise(&mut candidates.gains) == f64::NEG_INFINITY {
            return Err(Error::ZeroProbability);
        }
        chosen.push(candidates.items[random::pick(&candidates.gains, 1.0, random)]);
        Ok(())
    }))?;
    Ok(chosen)
}
