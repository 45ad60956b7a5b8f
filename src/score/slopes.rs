//! Scores of many small blocks together with their gradients, ∂ tr φ(M)/∂M = φ′(M).

use std::ops::Range;

use super::plain::noise_level;
use crate::linalg::{Jacobi, LANES, Lanes, triangle, vector};
use crate::model::{Form, Phi};
use crate::{Error, Result};

/// A block, as the positions of its packed lower triangle in a list of distinct entries.
pub(crate) struct Block {
    pub size: usize,
    /// Where in the list of positions it starts.
    pub start: usize,
    /// Where its score goes.
    pub index: usize,
}

impl Block {
    fn range(&self) -> Range<usize> {
        self.start..self.start + triangle(self.size)
    }
}

enum Curve {
    BoxCox { lambda: f64, beta: f64 },
    Quadratic([f64; 3]),
}

pub(crate) struct Slopes {
    curve: Curve,
    at_zero: f64,
    jacobi: Jacobi,
    /// φ′(M) for each batch of eight blocks, packed.
    slopes: Vec<Lanes>,
}

impl Slopes {
    pub fn new(phi: &Phi) -> Result<Self> {
        let curve = match *phi.form() {
            Form::BoxCox { lambda, beta } => Curve::BoxCox { lambda, beta },
            Form::Quadratic(coefficients) => Curve::Quadratic(coefficients),
            Form::Custom(_) => return Err(Error::Unsupported("learning needs φ′, which a custom φ lacks".into())),
        };
        Ok(Self { curve, at_zero: phi.value(0.0), jacobi: Jacobi::default(), slopes: Vec::new() })
    }

    /// Scores the blocks, which come largest first, and keeps their gradients.
    pub fn evaluate(&mut self, blocks: &[Block], positions: &[u32], entries: &[f64], scores: &mut [f64]) {
        let length = blocks.chunks(LANES).map(|batch| triangle(batch[0].size)).sum();
        self.slopes.resize(self.slopes.len().max(length), Lanes::ZERO);
        let mut stored = 0;
        for batch in blocks.chunks(LANES) {
            let size = batch[0].size;
            let packed = self.jacobi.entries(size);
            for (lane, block) in (0..LANES).zip(batch) {
                for (slot, &position) in packed.iter_mut().zip(&positions[block.range()]) {
                    slot.0[lane] = entries[position as usize];
                }
            }
            self.jacobi.decompose();
            let sizes = std::array::from_fn(|lane| batch.get(lane).map_or(0, |block| block.size));
            let totals = self.values_into_slopes(sizes);
            batch.iter().zip(totals).for_each(|(block, total)| scores[block.index] = total);
            self.jacobi.recompose(&mut self.slopes[stored..][..triangle(size)]);
            stored += triangle(size);
        }
    }

    /// Replaces each eigenvalue by φ′ of it, and returns the sums of φ.
    ///
    /// An eigenvalue that counts as 0 gets no gradient: for λ < 1 the slope there is infinite, and training drives
    /// blocks towards low rank.
    fn values_into_slopes(&mut self, sizes: [usize; LANES]) -> [f64; LANES] {
        let values = self.jacobi.values();
        let mut levels = [0.0; LANES];
        for x in values.iter() {
            levels = std::array::from_fn(|lane| if x.0[lane] > levels[lane] { x.0[lane] } else { levels[lane] });
        }
        let levels: [f64; LANES] = std::array::from_fn(|lane| noise_level(sizes[lane], levels[lane]) + 1e-290);
        let mut totals = [0.0; LANES];
        for (row, x) in values.iter_mut().enumerate() {
            let (value, slope): ([f64; LANES], [f64; LANES]) = match self.curve {
                Curve::Quadratic([a, b, c]) => (x.0.map(|x| (a * x + b) * x + c), x.0.map(|x| 2.0 * a * x + b)),
                Curve::BoxCox { lambda, beta } => {
                    let (power, box_cox) = vector::power_and_box_cox(x, lambda);
                    (box_cox.0.map(|value| beta * value), std::array::from_fn(|lane| beta * power.0[lane] / x.0[lane]))
                }
            };
            for lane in 0..LANES {
                let zero = x.0[lane] <= levels[lane];
                let value = if zero { self.at_zero } else { value[lane] };
                totals[lane] += if row < sizes[lane] { value } else { 0.0 };
                x.0[lane] = if zero { 0.0 } else { slope[lane] };
            }
        }
        totals
    }

    /// After `evaluate`, adds Σ weight · φ′(M) to `gradient`, which has a place for each distinct entry.
    pub fn accumulate(&self, blocks: &[Block], positions: &[u32], weights: &[f64], gradient: &mut [f64]) {
        let mut stored = 0;
        for batch in blocks.chunks(LANES) {
            for (lane, block) in (0..LANES).zip(batch) {
                let weight = weights[block.index];
                for (slope, &position) in self.slopes[stored..].iter().zip(&positions[block.range()]) {
                    gradient[position as usize] += weight * slope.0[lane];
                }
            }
            stored += triangle(batch[0].size);
        }
    }
}
