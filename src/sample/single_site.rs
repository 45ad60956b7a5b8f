//! Gibbs and Metropolis–Hastings. Both propose a flip or a swap, symmetrically, and differ in how they accept it.

use rand::RngExt;

use super::walker::{Rule, Team};
use crate::model::math::sigmoid;
use crate::model::{SetFunction, random};

/// The steps in a sweep.
pub(super) fn steps(items: usize, size: Option<usize>) -> usize {
    size.map_or(items, |size| items.min(8 * size.min(items - size)))
}

pub(super) fn sweep(team: &mut Team) {
    let (n, size, rule) = (team.given.items(), team.given.size, team.rule);
    for step in 0..steps(n, size) {
        team.proposals.clear();
        for walker in &team.walkers {
            let (members, random) = (&walker.members, &mut team.random);
            // Swaps help Metropolis without a size too, where repulsion makes adding or dropping rare.
            let swap = size.is_some() || (rule == Rule::Metropolis && random.random_ratio(1, 4));
            if !swap {
                team.proposals
                    .push_flipped(members, if rule == Rule::Gibbs { step } else { random.random_range(0..n) });
            } else if members.is_empty() || members.len() == n {
                team.proposals.push(members.iter().copied());
            } else {
                let leaving = members[random.random_range(0..members.len())];
                let entering =
                    std::iter::repeat_with(|| random.random_range(0..n)).find(|item| !members.contains(item));
                team.proposals.push(members.iter().copied().filter(|&item| item != leaving).chain(entering));
            }
        }
        team.score_proposals();
        team.decide(|_, log_ratio, random| match rule {
            Rule::Gibbs => random::uniform(random) < sigmoid(log_ratio),
            // Staying put now and then stops two equally likely sets from alternating for ever.
            _ => random::accept(log_ratio.min(0.0) - 0.02, random),
        });
    }
}
