//! Greedy ascent: add the item of the best gain, up to a size or for as long as that gain is positive.

use super::Candidates;
use crate::Dependence;
use crate::model::SetFunction;
use crate::model::math::{argmax, top};

/// The stale gains that a lazy step refreshes first, to learn which others it can skip.
const FRONT_RUNNERS: usize = 64;

pub(super) fn run(function: &dyn SetFunction, size: Option<usize>, first: Option<usize>) -> Vec<usize> {
    let n = function.items();
    let mut chosen: Vec<usize> = first.into_iter().collect();
    let mut candidates = Candidates::default();
    // Under repulsion gains only fall, so an old gain bounds the new one.
    let lazy = function.dependence() == Dependence::Repulsive;
    let mut bounds = Vec::new();
    while chosen.len() < size.unwrap_or(n) {
        let (item, gain) = if bounds.is_empty() {
            candidates.outside(function, &chosen);
            if lazy {
                bounds = vec![f64::NEG_INFINITY; n];
                record(&candidates, &mut bounds);
            }
            let best = argmax(&candidates.gains);
            (candidates.items[best], candidates.gains[best])
        } else {
            lazy_step(function, &chosen, &mut bounds, &mut candidates)
        };
        if size.is_none() && gain <= 0.0 {
            break;
        }
        chosen.push(item);
        if lazy {
            bounds[item] = f64::NEG_INFINITY;
        }
    }
    chosen
}

fn record(candidates: &Candidates, bounds: &mut [f64]) {
    candidates.items.iter().zip(&candidates.gains).for_each(|(&item, &gain)| bounds[item] = gain);
}

fn lazy_step(
    function: &dyn SetFunction,
    chosen: &[usize],
    bounds: &mut [f64],
    candidates: &mut Candidates,
) -> (usize, f64) {
    candidates.items = top(bounds, FRONT_RUNNERS + chosen.len());
    candidates.items.retain(|item| !chosen.contains(item));
    candidates.evaluate(function, chosen);
    record(candidates, bounds);
    let best = argmax(&candidates.gains);
    let (leader, to_beat) = (candidates.items[best], candidates.gains[best]);

    candidates.items.clear();
    candidates.items.extend((0..bounds.len()).filter(|&item| bounds[item] > to_beat || item == leader));
    candidates.evaluate(function, chosen);
    record(candidates, bounds);
    let best = argmax(&candidates.gains);
    (candidates.items[best], candidates.gains[best])
}
