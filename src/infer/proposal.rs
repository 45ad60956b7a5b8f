//! Mean-field proposals for subsets of one size.

use std::sync::Arc;

use rand::RngExt;

use super::clusters;
use super::mixture::Mixture;
use crate::Result;
use crate::mode::Candidates;
use crate::model::math::{mean, top, variance};
use crate::model::random::{self, Categorical, Random};
use crate::model::{FixedSize, SetFunction, Subsets};

/// Gains sampled for each item.
const SAMPLES: usize = 16;
/// Up to this many items, each has base sets of its own, so that their errors are independent and favour no cluster.
const OWN_BASES_UP_TO: usize = 128;

/// A mixture of mean fields given the size, and a way to suggest one item to swap in.
pub(super) struct Proposal {
    pub sets: Mixture,
    newcomers: Categorical,
    /// The log weight of each item among the newcomers.
    appeal: Vec<f64>,
}

/// The proposals for sizes up to and near one size.
pub(super) struct Proposals {
    /// As close to the model as a mean field gets, for importance sampling.
    pub sharp: Proposal,
    /// Flattened until a chain on it moves freely, as the start of annealing.
    pub soft: Proposal,
    /// The same, with the clusters of `sharp` beside it.
    pub soft_with_clusters: Proposal,
}

impl Proposals {
    /// About `budget` nanoseconds go to looking for clusters.
    pub fn near(function: &dyn SetFunction, size: usize, budget: f64, random: &mut Random) -> Result<Self> {
        let (means, noise) = sampled_gains(function, size, random);
        // The mean of σ(gain) is near σ(mean gain / √(1 + π var / 8)).
        let shrink = (1.0 + std::f64::consts::PI * noise / 8.0).sqrt().recip();
        let flatten = shrink.min(variance(&means).sqrt().recip());
        let scaled = |factor: f64| FixedSize::new(means.iter().map(|mean| mean * factor).collect(), size).map(Arc::new);
        let mut sharp = Mixture::even(
            std::iter::once(scaled(shrink))
                .chain(clusters::fields(function, size, budget, random))
                .collect::<Result<_>>()?,
        );
        sharp.fit_weights(function, size, random);
        let soft = scaled(flatten)?;
        Ok(Self {
            soft_with_clusters: Proposal::new(sharp.with_first(Arc::clone(&soft)), size),
            soft: Proposal::new(Mixture::even(vec![soft]), size),
            sharp: Proposal::new(sharp, size),
        })
    }
}

/// Each item's mean gain given uniform sets of about this size, less the overall mean, and the gains' mean variance.
fn sampled_gains(function: &dyn SetFunction, size: usize, random: &mut Random) -> (Vec<f64>, f64) {
    let n = function.items();
    let mut moments = vec![[0.0; 3]; n];
    let mut record = |item: usize, gain: f64| {
        if gain.is_finite() {
            let [count, centre, squares] = &mut moments[item];
            *count += 1.0;
            let step = gain - *centre;
            *centre += step / *count;
            *squares += step * (gain - *centre);
        }
    };
    let (mut pool, mut subsets, mut candidates) =
        ((0..n).collect::<Vec<_>>(), Subsets::default(), Candidates::default());
    for _ in 0..if size == 0 || size == n { 0 } else { SAMPLES } {
        if n <= OWN_BASES_UP_TO {
            subsets.clear();
            for item in 0..n {
                let others =
                    random::choose_front(&mut pool, size, random).iter().copied().filter(|&other| other != item);
                subsets.push(others.take(size - 1).chain([item]));
            }
            function.gain_all(&subsets).into_iter().enumerate().for_each(|(item, gain)| record(item, gain));
        } else {
            candidates.outside(function, random::choose_front(&mut pool, size - 1, random));
            candidates.items.iter().zip(&candidates.gains).for_each(|(&item, &gain)| record(item, gain));
        }
    }
    let seen: Vec<f64> = moments.iter().filter(|[count, ..]| *count > 0.0).map(|&[_, centre, _]| centre).collect();
    let overall = if seen.is_empty() { 0.0 } else { mean(&seen) };
    let (freedom, squares) =
        moments.iter().fold((0.0, 0.0), |(a, b), [count, _, squares]| (a + (count - 1.0f64).max(0.0), b + squares));
    let means =
        moments.iter().map(|&[count, centre, _]| if count > 0.0 { (centre - overall).clamp(-1e6, 1e6) } else { 0.0 });
    (means.collect(), (squares / freedom.max(1.0)).min(1e12))
}

impl Proposal {
    fn new(sets: Mixture, size: usize) -> Self {
        let logits = sets.first().logits();
        // Items that are nearly always in would take all the suggestions, so the appeal stops at the marginal item's.
        let marginal = top(logits, size.max(1)).last().map_or(0.0, |&item| logits[item]);
        let appeal: Vec<f64> = logits
            .iter()
            .map(|logit| (logit - marginal).clamp(if sets.is_single() { -8.0 } else { -3.0 }, 0.0))
            .collect();
        Self { newcomers: Categorical::from_logs(&appeal), appeal, sets }
    }

    /// A place in `subset`, an item to put there, and the log Hastings ratio. `None` means that the set stays.
    pub fn swap(&self, subset: &[usize], random: &mut Random) -> Option<(usize, usize, f64)> {
        let n = self.appeal.len();
        let place = random.random_range(0..subset.len());
        // In a crowded set most weighted suggestions are members, so take an outsider uniformly.
        if 3 * subset.len() > n {
            let outsider = std::iter::repeat_with(|| random.random_range(0..n)).find(|item| !subset.contains(item))?;
            return Some((place, outsider, 0.0));
        }
        let newcomer = self.newcomers.draw(random);
        (!subset.contains(&newcomer)).then(|| (place, newcomer, self.appeal[subset[place]] - self.appeal[newcomer]))
    }
}
