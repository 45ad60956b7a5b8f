//! Kernels from a table of features.

use ndarray::Array2;
use rand::RngExt;
use rayon::prelude::*;

use super::kernel::{Storage, row_major};
use super::{Kernel, random, validate};
use crate::Result;
use crate::linalg::{triangle, vector};

/// How two rows of features give an entry of L.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Similarity {
    /// exp(−‖x − y‖² / 2H²)
    Gaussian(Bandwidth),
    /// ⟨x, y⟩
    Linear,
    /// ⟨x, y⟩ / ‖x‖‖y‖
    Cosine,
}

/// The bandwidth H of a Gaussian kernel.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Bandwidth {
    /// H² is the median of ‖x − y‖² over distinct pairs: all of them up to 6,000 items, and a fixed sample of
    /// two million beyond.
    Median,
    /// H itself.
    Fixed(f64),
}

const EXACT_MEDIAN_UP_TO: usize = 6000;
const SAMPLED_PAIRS: usize = 2_000_000;

impl Kernel {
    /// The kernel of a table with one item a row. Past 2,048 items, entries are computed as they are needed.
    pub fn from_features(mut features: Array2<f64>, similarity: Similarity) -> Result<Self> {
        validate::features(&features)?;
        match similarity {
            Similarity::Gaussian(bandwidth) => gaussian(features, bandwidth),
            Similarity::Linear => Self::low_rank(features),
            Similarity::Cosine => {
                for (item, mut row) in features.rows_mut().into_iter().enumerate() {
                    let largest = row.fold(0.0, |largest, value| value.abs().max(largest));
                    require!(largest > 0.0, Kernel, "item {item} has only zero features, so it has no cosine");
                    row /= largest;
                    let norm = row.dot(&row).sqrt();
                    row /= norm;
                }
                Self::low_rank(features)
            }
        }
    }
}

fn gaussian(features: Array2<f64>, bandwidth: Bandwidth) -> Result<Kernel> {
    let (n, width) = features.dim();
    let mut points = row_major(features);
    // A power of two, which is exact, keeps squared distances from overflowing or vanishing.
    let largest = points.iter().fold(0.0, |largest, value| value.abs().max(largest));
    let scale = libm::ldexp(1.0, -libm::frexp(largest).1.max(-1000));
    points.iter_mut().for_each(|value| *value *= scale);
    let distance =
        |i: usize, j: usize| vector::squared_distance(&points[i * width..][..width], &points[j * width..][..width]);

    let stored = n <= Kernel::STORED_UP_TO;
    let median_of_all = bandwidth == Bandwidth::Median && n <= EXACT_MEDIAN_UP_TO;
    let pairs = if stored || median_of_all { all_pairs(n, &distance) } else { Vec::new() };
    let squared_bandwidth = match bandwidth {
        Bandwidth::Fixed(h) => {
            require!(h > 0.0 && h.is_finite(), Parameter, "the bandwidth must be a positive number, not {h}");
            (h * scale).powi(2)
        }
        Bandwidth::Median if n == 1 => 1.0,
        Bandwidth::Median => {
            let median = median(if median_of_all { pairs.clone() } else { sampled_pairs(n, &distance) });
            require!(median > 0.0, Kernel, "the median distance is 0, since most items are equal; give a bandwidth");
            median
        }
    };
    let rate = (0.5 / squared_bandwidth).min(f64::MAX);
    if !stored {
        return Ok(Kernel::new(Storage::Gaussian { points, width, rate }, n));
    }
    let mut entries = vec![1.0; n * n];
    for i in 1..n {
        for (j, pair) in pairs[triangle(i - 1)..][..i].iter().enumerate() {
            let value = (-rate * pair).exp();
            (entries[i * n + j], entries[j * n + i]) = (value, value);
        }
    }
    Ok(Kernel::new(Storage::Dense(entries), n))
}

/// The strict lower triangle, row by row.
fn all_pairs(n: usize, distance: &(impl Fn(usize, usize) -> f64 + Sync)) -> Vec<f64> {
    // A band of rows stays in cache while the earlier rows stream past it.
    const BAND: usize = 16;
    let band = |first: usize| {
        let end = n.min(first + BAND);
        let mut values = vec![0.0; triangle(end - 1) - triangle(first - 1)];
        for j in 0..end {
            for i in first.max(j + 1)..end {
                values[triangle(i - 1) - triangle(first - 1) + j] = distance(i, j);
            }
        }
        values
    };
    (1..n).into_par_iter().step_by(BAND).map(band).collect::<Vec<_>>().concat()
}

fn sampled_pairs(n: usize, distance: &impl Fn(usize, usize) -> f64) -> Vec<f64> {
    let mut random = random::stream(0, 0);
    let pair = |_| {
        let first = random.random_range(0..n);
        distance(first, (first + random.random_range(1..n)) % n)
    };
    (0..SAMPLED_PAIRS).map(pair).collect()
}

fn median(mut values: Vec<f64>) -> f64 {
    let count = values.len();
    let (below, &mut middle, _) = values.select_nth_unstable_by(count / 2, f64::total_cmp);
    if count % 2 == 1 { middle } else { middle.midpoint(vector::largest(below)) }
}
