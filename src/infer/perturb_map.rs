//! Perturb-and-MAP (Hazan and Jaakkola, 2012): log Z ≤ E max [f(A) + Σ γᵢ(i ∈ A)], for centred Gumbel noise γ.

use std::f64::consts::EULER_GAMMA;

use rayon::prelude::*;

use super::Estimate;
use crate::exact::AFFORDABLE;
use crate::model::math::{mean, std_error};
use crate::model::{SetFunction, Tilted, random};
use crate::{Conditional, Result, mode};

pub(super) fn estimate(given: &Conditional, samples: usize, seed: u64) -> Result<Estimate> {
    require!(samples >= 2, Parameter, "perturb-map needs at least 2 samples for its standard error");
    if given.size.is_none() {
        given.refuse_whole_set("perturb-map")?;
    }
    let maximum = |index: usize| {
        let mut random = random::stream(seed, index);
        let mut gumbel = || -(-random::uniform(&mut random).max(f64::MIN_POSITIVE).ln()).ln() - EULER_GAMMA;
        let absent: Vec<f64> = (0..given.items()).map(|_| gumbel()).collect();
        let fields: Vec<f64> = absent.iter().map(|absent| gumbel() - absent).collect();
        let perturbed = Tilted { function: given, sign: 1.0, fields: &fields };
        let best = mode::search(&perturbed, given.size, AFFORDABLE / 200.0, &mut random);
        (best.score + absent.iter().sum::<f64>(), best.is_optimal())
    };
    let (maxima, optimal): (Vec<f64>, Vec<bool>) = (0..samples).into_par_iter().map(maximum).unzip();
    let mut estimate = given.finish(mean(&maxima), Estimate::new(mean(&maxima), std_error(&maxima), "perturb-map"))?;
    if optimal.contains(&false) {
        estimate.warnings.push("the maxima were approximate, so this is neither a bound on log Z nor unbiased".into());
    } else {
        estimate.upper = Some(estimate.value + 3.0 * estimate.std_error);
    }
    Ok(estimate)
}
