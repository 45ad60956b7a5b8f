//! Split R̂ and the effective sample size of one statistic over several chains.

use crate::infer::agreement::STUCK;
use crate::model::math::{mean, variance};

#[derive(Clone, Copy, Debug)]
pub(super) struct Mixing {
    pub r_hat: f64,
    /// Draws for each independent one.
    pub autocorrelation_time: f64,
}

/// A statistic that varies by less than this share of itself is constant, up to the error of the scores.
const CONSTANT: f64 = 1e-7;
/// Longer lags cost quadratic time, and such a chain has failed anyway.
const LONGEST_LAG: usize = 2000;

impl Mixing {
    pub const PERFECT: Self = Self { r_hat: 1.0, autocorrelation_time: 1.0 };

    /// The chains have equal lengths of at least 4.
    pub fn of(chains: &[Vec<f64>]) -> Self {
        let n = chains[0].len() / 2;
        let halves: Vec<&[f64]> = chains.iter().flat_map(|chain| chain.chunks_exact(n)).collect();
        let means: Vec<f64> = halves.iter().map(|half| mean(half)).collect();
        let within = mean(&halves.iter().map(|half| variance(half)).collect::<Vec<_>>());
        let overall = within * (n - 1) as f64 / n as f64 + variance(&means);
        if overall.sqrt() <= CONSTANT * mean(&means).abs().max(1.0) {
            return Self::PERFECT;
        }
        let correlation = |lag: usize| {
            let squares = |half: &&[f64]| half.iter().zip(&half[lag..]).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
            1.0 - halves.iter().map(squares).sum::<f64>() / (2.0 * (halves.len() * (n - lag)) as f64 * overall)
        };
        // Geyer's rule: sum pairs of correlations for as long as they stay positive and falling.
        let mut time = -1.0;
        let mut previous = f64::INFINITY;
        for lag in (0..n.min(LONGEST_LAG) - 1).step_by(2) {
            previous = previous.min(correlation(lag) + correlation(lag + 1));
            if previous <= 0.0 {
                break;
            }
            time += 2.0 * previous;
        }
        Self { r_hat: (overall / within).sqrt().min(STUCK), autocorrelation_time: time.max(1.0) }
    }

    pub fn worse(self, other: Self) -> Self {
        Self {
            r_hat: self.r_hat.max(other.r_hat),
            autocorrelation_time: self.autocorrelation_time.max(other.autocorrelation_time),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::random;

    fn autoregressive(memory: f64, offset: f64) -> Vec<Vec<f64>> {
        let chain = |index: usize| {
            let mut random = random::stream(1, index);
            let mut x = 0.0;
            let step = |_| {
                x = memory * x + random::normal(&mut random);
                x + offset * index as f64
            };
            (0..20_000).map(step).collect()
        };
        (0..4).map(chain).collect()
    }

    #[test]
    fn an_autoregressive_chain_has_its_known_autocorrelation_time() {
        let mixing = Mixing::of(&autoregressive(0.8, 0.0));
        assert!((mixing.autocorrelation_time / 9.0 - 1.0).abs() < 0.1 && mixing.r_hat < 1.01, "{mixing:?}");
    }

    #[test]
    fn chains_that_disagree_have_a_large_r_hat() {
        assert!(Mixing::of(&autoregressive(0.0, 1.0)).r_hat > 1.4);
        assert_eq!(Mixing::of(&[vec![0.0; 8], vec![5.0; 8]]).r_hat, STUCK);
    }
}
