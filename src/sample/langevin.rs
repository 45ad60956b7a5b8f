//! The discrete Metropolis-adjusted Langevin sampler (Zhang, Liu and Liu, 2022).
//!
//! Each item flips independently with probability σ(Δᵢ/2 − 1/(2α)), where Δᵢ is what flipping it alone does to f.
//! That is the gradient of f's multilinear extension at the current set.

use super::walker::Team;
use crate::mode::Candidates;
use crate::model::math::{sigmoid, softplus};
use crate::model::{SetFunction, Subsets, random};

/// Steps in a sweep. Each can flip many items.
const STEPS: usize = 2;
const TARGET_ACCEPTANCE: f64 = 0.574;

#[derive(Default)]
struct Gradient {
    outside: Candidates,
    inside: Subsets,
    losses: Vec<f64>,
}

impl Gradient {
    /// The logit of flipping each item.
    fn flip_logits(
        &mut self,
        function: &dyn SetFunction,
        members: &[usize],
        power: f64,
        reluctance: f64,
        logits: &mut [f64],
    ) {
        self.outside.outside(function, members);
        self.inside.clear();
        members.iter().for_each(|&item| self.inside.push_ending_in(members, item));
        self.losses.resize(members.len(), 0.0);
        function.gains(&self.inside, &mut self.losses);
        let additions = self.outside.items.iter().zip(self.outside.gains.iter().copied());
        for (&item, change) in additions.chain(members.iter().zip(self.losses.iter().map(|loss| -loss))) {
            // Any bounded proposal is corrected exactly, and an unbounded one could not be undone.
            logits[item] = (power * change.clamp(-1e3, 1e3) / 2.0).clamp(-30.0, 6.0) - reluctance;
        }
    }
}

pub(super) fn sweep(team: &mut Team, adapt: bool) {
    let (function, n) = (team.given, team.given.items());
    with_scratch!(|scratch: (Gradient, Vec<f64>, Vec<f64>, Vec<usize>, Vec<usize>)| {
        let (gradient, forward, backward, flipped, proposal) = scratch;
        forward.resize(n, 0.0);
        backward.resize(n, 0.0);
        let log_chance = |logits: &[f64], flipped: &[usize]| {
            flipped.iter().map(|&item| logits[item]).sum::<f64>()
                - logits.iter().map(|&logit| softplus(logit)).sum::<f64>()
        };
        for walker in &mut team.walkers {
            gradient.flip_logits(function, &walker.members, walker.power, walker.reluctance, forward);
            let mut accepted = 0.0;
            for _ in 0..STEPS {
                flipped.clear();
                flipped.extend((0..n).filter(|&item| random::uniform(&mut team.random) < sigmoid(forward[item])));
                proposal.clear();
                proposal.extend(walker.members.iter().filter(|item| flipped.binary_search(item).is_err()));
                proposal.extend(flipped.iter().filter(|item| !walker.members.contains(item)));
                let score = function.score(proposal);
                if score == f64::NEG_INFINITY {
                    continue;
                }
                gradient.flip_logits(function, proposal, walker.power, walker.reluctance, backward);
                let log_ratio = walker.power * (score - walker.score) + log_chance(backward, flipped)
                    - log_chance(forward, flipped);
                accepted += log_ratio.min(0.0).exp() / STEPS as f64;
                if random::accept(log_ratio, &mut team.random) {
                    walker.members.clone_from(proposal);
                    walker.score = score;
                    std::mem::swap(forward, backward);
                }
            }
            if adapt {
                walker.reluctance = (walker.reluctance + 0.3 * (TARGET_ACCEPTANCE - accepted)).clamp(0.0, 12.0);
            }
        }
    });
}
