//! The sizes that are worth a first look.

use std::ops::RangeInclusive;

use rayon::prelude::*;

use crate::linalg::vector::{add_scaled, largest};
use crate::mode::greedy_vertex;
use crate::model::SetFunction;
use crate::model::math::log_symmetric_sums;
use crate::model::random::{self, Random};
use crate::{Conditional, Dependence};

/// A size this many nats below the best is left out.
pub(super) const NEGLIGIBLE: f64 = 22.0;

/// Sizes that are dense near both ends, where log Z changes fastest.
pub(super) fn grid(given: &Conditional, random: &mut Random) -> Vec<usize> {
    let (first, last) = match given.model.size_distribution() {
        Some(sizes) => {
            let sizes = &sizes[given.included.len()..][..=given.items()];
            (0, *above(sizes, largest(sizes) - 2.0 * NEGLIGIBLE).end())
        }
        None if given.dependence() == Dependence::Attractive => possible_under_attraction(given, random).into_inner(),
        None => (0, given.items()),
    };
    let next = |&size: &usize| (size < last).then(|| size + size.min((last - size) / 2).min(last / 10).max(1));
    std::iter::successors(Some(first), next).collect()
}

fn above(values: &[f64], cut: f64) -> RangeInclusive<usize> {
    let is_above = |value: &f64| *value >= cut;
    values.iter().position(is_above).unwrap_or(0)..=values.iter().rposition(is_above).unwrap_or(0)
}

/// The gains along any order bound a supermodular f from above, and so each size's Z. Any score bounds Z from below.
fn possible_under_attraction(given: &Conditional, random: &mut Random) -> RangeInclusive<usize> {
    let n = given.items();
    let mut order: Vec<usize> = (0..n).collect();
    random::choose_front(&mut order, n, random);
    // The gains rise along an order, so its reverse evens them out.
    let orders = [order.iter().rev().copied().collect(), order];
    let (mut fields, mut best) = (vec![0.0; n], f64::NEG_INFINITY);
    for (vertex, scores) in orders.par_iter().map(|order| greedy_vertex(given, order)).collect::<Vec<_>>() {
        add_scaled(&mut fields, 0.5, &vertex);
        best = best.max(largest(&scores) - scores[0]);
    }
    if !fields.iter().all(|field| field.is_finite()) {
        return 0..=n;
    }
    // The margin grows with the scores, as their rounding does.
    above(&log_symmetric_sums(fields, n), best - NEGLIGIBLE - 1e-6 * best.abs())
}
