//! A particle filter over sizes: Zₖ₊₁ / Zₖ = E\[Σⱼ exp f(j | A)\] / (k + 1), for A drawn at size k.

use crate::linalg::vector;
use crate::mode::Candidates;
use crate::model::random::{self, Random};
use crate::model::{SetFunction, Subsets};
use rand::RngExt;

/// One unbiased estimate of Zₖ / Z₀, as a log, for each k up to the length of `particles`, which says how many
/// particles step up from each size.
pub(super) fn climb(function: &dyn SetFunction, particles: &[usize], random: &mut Random) -> Vec<f64> {
    let (mut cloud, mut grown, mut candidates) = (Subsets::default(), Subsets::default(), Candidates::default());
    let (mut log_z, mut weights, mut members) = (vec![0.0], Vec::new(), Vec::new());
    // Adds an item in proportion to exp of its gain, and returns the log of the sum of those.
    let mut extend = |members: &mut Vec<usize>, random: &mut Random| {
        candidates.outside(function, members);
        let log_total = vector::normalise(&mut candidates.gains);
        members.push(candidates.items[random::pick(&candidates.gains, 1.0, random)]);
        log_total
    };
    (0..particles.first().copied().unwrap_or(0)).for_each(|_| cloud.push([]));
    for size in 0..particles.len() {
        grown.clear();
        weights.clear();
        for subset in cloud.iter() {
            subset.clone_into(&mut members);
            weights.push(extend(&mut members, random));
            grown.push(members.iter().copied());
        }
        log_z.push(log_z[size] + vector::normalise(&mut weights) - ((cloud.len() * (size + 1)) as f64).ln());

        // Multinomial resampling, then a Gibbs swap, so that copies part again.
        let parents = random::Categorical::new(weights.iter().copied());
        cloud.clear();
        for _ in 0..particles.get(size + 1).copied().unwrap_or(0) {
            grown.get(parents.draw(random)).clone_into(&mut members);
            members.swap_remove(random.random_range(0..=size));
            extend(&mut members, random);
            cloud.push(members.iter().copied());
        }
    }
    log_z
}
