//! L-BFGS for full batches, and Adam for minibatches.

use std::collections::VecDeque;

use crate::Result;
use crate::linalg::vector::{add_scaled, dot};

const MEMORY: usize = 10;

/// Minimises `loss(x, gradient)`, which overwrites the gradient. `scales` guesses each variable's inverse curvature.
/// It stops after `steps`, or once ten steps together gain less than `tolerance`.
pub(super) fn lbfgs(
    x: &mut Vec<f64>,
    scales: &[f64],
    steps: usize,
    tolerance: f64,
    mut loss: impl FnMut(&[f64], &mut [f64]) -> f64,
) -> Result<()> {
    let mut gradient = vec![0.0; x.len()];
    let (mut trial, mut trial_gradient, mut direction) = (x.clone(), gradient.clone(), gradient.clone());
    let mut values = vec![loss(x, &mut gradient)];
    require!(
        values[0].is_finite() && dot(&gradient, &gradient).is_finite(),
        Diverged,
        "the loss is {} at the start",
        values[0]
    );
    let mut history: VecDeque<(Vec<f64>, Vec<f64>, f64)> = VecDeque::new();
    for step in 0..steps {
        direction.copy_from_slice(&gradient);
        apply_inverse_curvature(&history, scales, &mut direction);
        let (value, slope) = (values[step], dot(&direction, &gradient));
        // A step that overflows is just too long, so halving copes with that as well.
        let longest = direction.iter().fold(1.0, |longest, change| change.abs().max(longest));
        let accepted = (0..30).map(|halvings| 0.5f64.powi(halvings) / longest).find_map(|length| {
            trial.copy_from_slice(x);
            add_scaled(&mut trial, -length, &direction);
            let reached = loss(&trial, &mut trial_gradient);
            (reached.is_finite()
                && reached <= value - 1e-4 * length * slope
                && dot(&trial_gradient, &trial_gradient).is_finite())
            .then_some(reached)
        });
        let Some(reached) = accepted else { break };
        let (mut moved, mut turned, _) =
            if history.len() == MEMORY { history.pop_front() } else { None }.unwrap_or_default();
        moved.clone_from(&trial);
        add_scaled(&mut moved, -1.0, x);
        turned.clone_from(&trial_gradient);
        add_scaled(&mut turned, -1.0, &gradient);
        let curvature = dot(&moved, &turned);
        if curvature > 0.0 {
            history.push_back((moved, turned, curvature));
        }
        std::mem::swap(x, &mut trial);
        std::mem::swap(&mut gradient, &mut trial_gradient);
        values.push(reached);
        if step >= 2 * MEMORY && values[step + 1 - MEMORY] - reached < tolerance {
            break;
        }
    }
    Ok(())
}

/// The two-loop recursion.
fn apply_inverse_curvature(history: &VecDeque<(Vec<f64>, Vec<f64>, f64)>, scales: &[f64], direction: &mut [f64]) {
    let mut weights = [0.0; MEMORY];
    for (at, (moved, turned, curvature)) in history.iter().enumerate().rev() {
        weights[at] = dot(moved, direction) / curvature;
        add_scaled(direction, -weights[at], turned);
    }
    let overall = history.back().map_or(1.0, |(_, turned, curvature)| {
        curvature / turned.iter().zip(scales).map(|(change, scale)| change * change * scale).sum::<f64>()
    });
    direction.iter_mut().zip(scales).for_each(|(value, scale)| *value *= overall * scale);
    for ((moved, turned, curvature), weight) in history.iter().zip(weights) {
        add_scaled(direction, weight - dot(turned, direction) / curvature, moved);
    }
}

/// Adam with a clock for each variable, since a minibatch touches few of them.
pub(super) struct Adam {
    /// The running mean, the running mean square, and the weight that the latter has gathered.
    moments: Vec<[f64; 3]>,
}

impl Adam {
    pub fn new(variables: usize) -> Self {
        Self { moments: vec![[0.0; 3]; variables] }
    }

    pub fn update(&mut self, x: &mut [f64], variable: usize, slope: f64, rate: f64) {
        let [mean, square, gathered] = &mut self.moments[variable];
        *mean += 0.2 * (slope - *mean);
        *square += 0.005 * (slope * slope - *square);
        *gathered += 0.005 * (1.0 - *gathered);
        x[variable] -= rate * *mean / ((*square / *gathered).sqrt() + 1e-12);
    }
}
