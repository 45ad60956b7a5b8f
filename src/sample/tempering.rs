//! Parallel tempering: each chain gets a ladder of copies on flatter targets, where the modes merge.

use super::walker::{Team, Walker};
use crate::model::math::variance;
use crate::model::{SetFunction, random};

const MOST_RUNGS: usize = 32;

/// Powers from 1 down to 0, about one standard deviation of the score apart, so that neighbours often trade.
pub(super) fn ladder(team: &mut Team) -> Vec<f64> {
    let originals = team.walkers.clone();
    let mut powers = vec![0.0];
    while let Some(&power) = powers.last().filter(|&&power| power < 1.0) {
        team.walkers.iter_mut().for_each(|walker| walker.power = power);
        let mut scores = Vec::new();
        for sweep in 0..12 {
            team.sweep(true);
            scores.extend(team.walkers.iter().filter(|_| sweep >= 4).map(|walker| walker.score));
        }
        let remaining = (MOST_RUNGS - powers.len()) as f64;
        let shortest = if power > 0.0 { power * (power.powf(-1.0 / remaining) - 1.0) } else { 1e-6 };
        let next = power + (1.0 / variance(&scores).sqrt()).min(0.25).max(shortest);
        powers.push(if next > 0.999 { 1.0 } else { next });
    }
    team.walkers = originals;
    powers.reverse();
    powers
}

/// Gives each walker a copy at each power. The walkers at power 1 stay first.
pub(super) fn spread(team: &mut Team, powers: &[f64]) {
    let copies =
        powers.iter().flat_map(|&power| team.walkers.iter().map(move |walker| Walker { power, ..walker.clone() }));
    team.walkers = copies.collect();
}

/// Proposes each set's complement, which jumps between nearly empty and nearly full, and then trades between rungs.
pub(super) fn exchange(team: &mut Team, chains: usize, parity: usize) {
    if team.given.size.is_none() {
        team.proposals.clear();
        for walker in &mut team.walkers {
            walker.members.sort_unstable();
            team.proposals.push((0..team.given.items()).filter(|item| walker.members.binary_search(item).is_err()));
        }
        team.score_proposals();
        team.decide(|_, log_ratio, random| random::uniform(random) < 0.5 && random::accept(log_ratio, random));
    }
    // Even and odd rungs take turns, which carries a set along the ladder faster than a random choice does.
    for pair in team.walkers[parity * chains..].chunks_exact_mut(2 * chains) {
        let (colder, hotter) = pair.split_at_mut(chains);
        for (cold, hot) in colder.iter_mut().zip(hotter) {
            if random::accept((cold.power - hot.power) * (hot.score - cold.score), &mut team.random) {
                std::mem::swap(&mut cold.members, &mut hot.members);
                std::mem::swap(&mut cold.score, &mut hot.score);
            }
        }
    }
}
