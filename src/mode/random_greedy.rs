//! Random greedy for exactly k items: each step picks uniformly among the k best gains.

use rand::RngExt;

use super::Candidates;
use crate::model::SetFunction;
use crate::model::math::top;
use crate::model::random::Random;

pub(super) fn run(function: &dyn SetFunction, size: usize, random: &mut Random) -> Vec<usize> {
    let (mut chosen, mut candidates) = (Vec::new(), Candidates::default());
    for _ in 0..size {
        candidates.outside(function, &chosen);
        let best = top(&candidates.gains, size);
        // An item that makes the set impossible is taken only if all do.
        let possible = best.partition_point(|&at| candidates.gains[at].is_finite()).max(1);
        chosen.push(candidates.items[best[random.random_range(0..possible)]]);
    }
    chosen
}
