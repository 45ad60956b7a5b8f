//! Exact normalisers: in closed form for independent items, and by enumeration for the smallest sizes.

use rayon::prelude::*;

use crate::learn::filter::Level;
use crate::learn::given_size::GivenSize;
use crate::learn::particle::Particle;
use crate::learn::scorer::Scorer;
use crate::linalg::vector;
use crate::model::math::{log_add, log_choose};
use crate::{Monitor, Result};

/// log Zₖ up to `top`, for a model whose items are independent.
pub fn independent(scorer: &Scorer, offsets: &[f64], top: usize, monitor: &Monitor) -> Result<Vec<f64>> {
    let at_size = |size: usize| {
        monitor.check()?;
        let Level { mut fields, strength, .. } = Level::new(scorer, offsets, size);
        vector::add_scaled(&mut fields, strength, &scorer.singletons);
        Ok(GivenSize::new(&fields, size).log_z()[size])
    };
    (0..=top).into_par_iter().map(at_size).collect()
}

/// The largest size up to which all subsets can be summed in about `budget` nanoseconds. It is 1 at least.
pub fn affordable_size(scorer: &Scorer, budget: f64) -> usize {
    let mut cost = 0.0;
    let fits = |&size: &usize| {
        cost += log_choose(scorer.items(), size - 1).exp() * scorer.move_cost(size);
        cost <= budget
    };
    (1..=scorer.last_size()).take_while(fits).last().unwrap_or(1)
}

/// log Zₖ up to `top`. Each subset of fewer items adds the weights of all its extensions by a later item at once.
pub fn enumerated(scorer: &Scorer, offsets: &[f64], top: usize, monitor: &Monitor) -> Result<Vec<f64>> {
    let levels: Vec<Level> = (0..=top).map(|size| Level::new(scorer, offsets, size)).collect();
    let start = || Walk {
        levels: &levels,
        path: vec![Particle::new(scorer, &[]); top],
        gains: vec![0.0; scorer.items()],
        log_z: vec![f64::NEG_INFINITY; top + 1],
        monitor,
    };
    let mut root = start();
    root.log_z[0] = 0.0;
    if top > 0 {
        root.add_extensions(0, 0);
    }
    let with_first = |item: usize| {
        let mut walk = start();
        walk.descend(1, item).map(|()| walk.log_z)
    };
    let firsts = 0..if top > 1 { scorer.items() - 1 } else { 0 };
    for part in firsts.into_par_iter().map(with_first).collect::<Result<Vec<_>>>()? {
        root.log_z.iter_mut().zip(part).for_each(|(total, part)| *total = log_add(*total, part));
    }
    Ok(root.log_z)
}

/// A depth-first walk over subsets, with their items in ascending order.
struct Walk<'a> {
    levels: &'a [Level<'a>],
    /// The subset at each depth.
    path: Vec<Particle>,
    gains: Vec<f64>,
    log_z: Vec<f64>,
    monitor: &'a Monitor,
}

impl Walk<'_> {
    /// Counts the subset at this depth with each item from `first` on.
    fn add_extensions(&mut self, depth: usize, first: usize) {
        let level = &self.levels[depth + 1];
        level.gains_from(&mut self.path[depth], first, &mut self.gains);
        let log_sum = level.score(&self.path[depth]) + vector::normalise(&mut self.gains[first..]);
        self.log_z[depth + 1] = log_add(self.log_z[depth + 1], log_sum);
    }

    /// Makes `item` the member at this depth, and counts all the subsets that go on from there.
    fn descend(&mut self, depth: usize, item: usize) -> Result<()> {
        self.monitor.check()?;
        let (before, after) = self.path.split_at_mut(depth);
        after[0].copy(&before[depth - 1]);
        after[0].add(self.levels[0].scorer, item);
        self.add_extensions(depth, item + 1);
        if depth + 1 < self.path.len() {
            (item + 1..self.gains.len() - 1).try_for_each(|next| self.descend(depth + 1, next))?;
        }
        Ok(())
    }
}
