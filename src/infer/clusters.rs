//! Tight clusters of one size. Under attraction they can hold most of the mass while no mean field sees them, and
//! annealing does not nucleate them in time, so they are sought directly.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::mode::Candidates;
use crate::model::math::{argmax, top};
use crate::model::random::{self, Random};
use crate::model::{FixedSize, SetFunction, Subsets};
use crate::{Dependence, Result};

/// Rounds of replacing a set by the items that gain most from it.
const ROUNDS: usize = 3;
const MOST_KEPT: usize = 32;
/// A field is taken at a frozen set, which overstates it.
const SOFTENING: f64 = 0.85;

/// A mean field around each of the best clusters, grown from as many seed items as `budget` nanoseconds allow.
pub(super) fn fields(
    function: &dyn SetFunction,
    size: usize,
    budget: f64,
    random: &mut Random,
) -> Vec<Result<Arc<FixedSize>>> {
    let n = function.items();
    let kept = MOST_KEPT.min((1 << 22) / (n * size).max(1));
    if matches!(function.dependence(), Dependence::Repulsive | Dependence::Independent)
        || size < 2
        || size == n
        || kept == 0
    {
        return Vec::new();
    }
    let affordable = |budget: f64| (budget / ((ROUNDS * n) as f64 * function.cost(size))) as usize;
    // A few seconds may go to the first two dozen, and sets so large that each takes longer get one.
    let seeds = affordable(budget).clamp(affordable(5e9).clamp(1, 24), 256).min(n);
    let (alone, mut candidates) = (function.singleton_gains(), Candidates::default());
    let (mut seen, mut clusters) = (BTreeSet::new(), Vec::new());
    let mut pool: Vec<usize> = (0..n).collect();
    for (turn, seed) in random::choose_front(&mut pool, seeds, random).to_vec().into_iter().enumerate() {
        // One start in three is a uniform set, which ascends to a random union of clusters.
        let mut set = if turn % 3 == 2 {
            random::choose_front(&mut pool, size, random).to_vec()
        } else {
            partners(function, seed, &alone, size, random)
        };
        let mut best: Option<(f64, Vec<f64>)> = None;
        for _ in 0..ROUNDS {
            set.sort_unstable();
            let score = function.score(&set);
            if score <= best.as_ref().map_or(f64::NEG_INFINITY, |best| best.0) || !seen.insert(set.clone()) {
                break;
            }
            let gains = gains_around(function, &set, &mut candidates);
            set = top_with_random_ties(&gains, size, random);
            best = Some((score, gains));
        }
        clusters.extend(best);
    }
    let scores: Vec<f64> = clusters.iter().map(|(score, _)| *score).collect();
    let field =
        |at: usize| FixedSize::new(clusters[at].1.iter().map(|gain| SOFTENING * gain).collect(), size).map(Arc::new);
    top(&scores, kept).into_iter().map(field).collect()
}

fn top_with_random_ties(values: &[f64], count: usize, random: &mut Random) -> Vec<usize> {
    top(&values.iter().map(|value| value + 1e-7 * random::uniform(random)).collect::<Vec<_>>(), count)
}

/// The seed and its closest partners, whatever their own quality.
fn partners(function: &dyn SetFunction, seed: usize, alone: &[f64], size: usize, random: &mut Random) -> Vec<usize> {
    let mut others = Candidates::default();
    others.outside(function, &[seed]);
    let ties: Vec<f64> =
        others.items.iter().zip(&others.gains).map(|(&item, gain)| (gain - alone[item]).max(f64::MIN)).collect();
    top_with_random_ties(&ties, size - 1, random).into_iter().map(|at| others.items[at]).chain([seed]).collect()
}

/// Each member's gain given the others, and each outsider's in place of the weakest member, less that member's.
fn gains_around(function: &dyn SetFunction, set: &[usize], candidates: &mut Candidates) -> Vec<f64> {
    let mut members = Subsets::default();
    set.iter().for_each(|&item| members.push_ending_in(set, item));
    let own = function.gain_all(&members);
    let weakest = argmax(&own.iter().map(|gain| -gain).collect::<Vec<_>>());
    candidates.outside(function, &members.get(weakest)[..set.len() - 1]);
    let mut gains = vec![0.0; function.items()];
    for (&item, gain) in candidates.items.iter().zip(&candidates.gains).chain(set.iter().zip(&own)) {
        gains[item] = (gain - own[weakest]).clamp(-1e6, 1e6);
    }
    gains
}
