//! Adaptive tempered sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006).
//!
//! Particles are drawn from a reference Q that is normalised exactly, and carried to the model through the targets
//! Q^(1−τ) · P^τ, as τ rises from 0 to 1. At each power they are weighted, resampled and moved, and the product of the
//! mean weights estimates Z without bias. A pilot run chooses the powers and the moves. If it finds that one step is
//! safe, a run is plain importance sampling. Independent runs give the standard error, and searches that owe
//! nothing to the reference check that no mode was missed.
//!
//! | File | Job |
//! | --- | --- |
//! | `energy`, `tree`, `component`, `reference` | The reference, with its exact sums and draws |
//! | `groups`, `knots`, `fit`, `regression`, `sizes`, `enrich` | Fitting it to the model |
//! | `particles`, `gibbs`, `moves`, `schedule` | One run, and the pilot |
//! | `climbs`, `check` | The search for modes that the reference missed |
//! | `replicates`, `stratum`, `estimate` | Many runs, and their errors |
//! | `draws` | Samples |

mod check;
mod climbs;
mod component;
mod draws;
mod energy;
mod enrich;
mod estimate;
mod fit;
mod gibbs;
mod groups;
mod knots;
mod moves;
mod particles;
mod reference;
mod regression;
mod replicates;
mod schedule;
mod sizes;
mod stratum;
mod target;
mod tree;

pub(super) use draws::draw;
pub(super) use estimate::estimate;
use reference::Reference;
use stratum::Stratum;
use target::Target;

use super::errors::SCORE_ERROR;
use super::estimator::Observer;
use crate::model::SetFunction;
use crate::model::random::{self, Random};
use crate::{Conditional, Error, InferMethod, ModeMethod, ModeOptions, Result};

#[derive(Clone, Copy)]
struct Settings {
    /// `Auto`, `Importance` or `Smc`.
    method: InferMethod,
    /// The most particles in the pilot that checks for missed modes.
    checks: usize,
    most_replicates: usize,
}

/// The strata that hold the model's mass, each with a schedule.
struct Sampler<'a> {
    /// The model, or each term of a mixture.
    targets: Vec<Target<'a>>,
    strata: Vec<Stratum>,
    random: Random,
}

impl<'a> Sampler<'a> {
    /// The event has at least one free item.
    fn new(terms: &'a [Conditional<'a>], settings: Settings, observer: Observer, seed: u64) -> Result<Self> {
        /// Terms share the checks, down to this many each.
        const FEWEST_CHECKS: usize = 64;
        let settings = Settings { checks: (settings.checks / terms.len()).max(FEWEST_CHECKS), ..settings };
        let targets: Vec<Target> = terms.iter().map(Target::new).collect();
        let mut random = random::stream(seed, 0);
        let mut strata = Vec::new();
        for (term, target) in targets.iter().enumerate() {
            let own = strata_of(target, settings, observer, &mut random)?;
            strata.extend(own.into_iter().map(|stratum| stratum.of_term(term)));
        }
        Ok(Self { targets, strata, random })
    }
}

fn strata_of(target: &Target, settings: Settings, observer: Observer, random: &mut Random) -> Result<Vec<Stratum>> {
    let given = target.given;
    let mut at_least = 0;
    loop {
        given.monitor.start("fitting a reference", None);
        let components = sizes::components(target, at_least, random)?;
        let most = components.iter().map(|component| component.tree.most).max().unwrap_or(0);
        let mut strata = Vec::new();
        for reference in components.into_iter().map(Reference::single) {
            strata.extend(Stratum::new(target, &reference, settings, observer, random)?);
        }
        let largest = strata.iter().map(|stratum| stratum.largest_size).max().ok_or_else(|| nothing_found(given))?;
        // Strong repulsion finds larger subsets than the reference could, so the limit must stay well clear.
        if !sizes::is_cut_short(target, most) || largest + most.isqrt() / 2 < most {
            return Ok(strata);
        }
        at_least = 2 * most;
    }
}

/// The reason why no possible subset was drawn.
fn nothing_found(given: &Conditional) -> Error {
    // Greedy reaches any size up to the kernel's rank, so it fails only if the event is impossible.
    let greedy =
        given.fault().and_then(|()| given.mode(&ModeOptions { method: ModeMethod::Greedy, ..ModeOptions::default() }));
    greedy.err().unwrap_or_else(|| {
        Error::Unsupported(
            "nearly all subsets in the event are singular, so sampling cannot find the others; remove equal items"
                .into(),
        )
    })
}
