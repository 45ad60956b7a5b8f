//! The model itself, and the choice of path for each score.

use std::fmt;
use std::sync::OnceLock;

use super::plain;
use super::shifted::{self, LARGEST_BLOCK, Shifted, within_tolerance};
use crate::linalg::{LogSum, Part, PowerSet};
use crate::model::{Form, SetFunction, Subsets, check_subset, tabulate_one_by_one};
use crate::{Condition, Conditional, Dependence, Error, Kernel, Phi, Result};

/// A discrete kernel point process: P(A) ∝ exp f(A), where f(A) = tr φ(L\[A\]).
///
/// Scores are within 1e-8 · max(1, |f|) of [`Dkpp::score_by_eigenvalues`], whichever path computes them.
/// Once any score has overflowed or come to NaN, every later call returns that error.
#[derive(Clone)]
pub struct Dkpp {
    kernel: Kernel,
    phi: Phi,
    path: Path,
    fault: OnceLock<f64>,
}

#[derive(Clone)]
enum Path {
    Quadratic([f64; 3]),
    Shifted(Shifted),
    Eigenvalues,
}

/// Scores past this leave no digits for the differences that probabilities depend on, and their sums overflow.
const LARGEST_SCORE: f64 = 1e300;
/// The most rows that the depth-first table takes, since it holds a matrix for each shift and lane.
const LARGEST_TABULATED: usize = 96;

impl Dkpp {
    /// The process with this kernel and this φ.
    pub fn new(kernel: Kernel, phi: Phi) -> Self {
        let path = match (phi.as_quadratic(), phi.form()) {
            (Some(coefficients), _) => Path::Quadratic(coefficients),
            (_, &Form::BoxCox { lambda, beta }) if (0.0..3.0).contains(&lambda) => {
                Path::Shifted(Shifted::new(lambda, beta))
            }
            _ => Path::Eigenvalues,
        };
        Self { kernel, phi, path, fault: OnceLock::new() }
    }

    /// The size N of the ground set.
    pub fn items(&self) -> usize {
        self.kernel.items()
    }

    /// The process given an event. [`Condition::none`] gives the process itself.
    pub fn given(&self, condition: &Condition) -> Result<Conditional<'_>> {
        Conditional::new(self, condition)
    }

    /// f(A), which is −∞ for a subset of probability 0. [`Dkpp::scores`] is faster for many.
    pub fn score(&self, subset: &[usize]) -> Result<f64> {
        Ok(self.scores(&[subset])?[0])
    }

    /// f(A) for each subset.
    pub fn scores(&self, subsets: &[impl AsRef<[usize]>]) -> Result<Vec<f64>> {
        subsets.iter().try_for_each(|subset| check_subset(subset.as_ref(), self.items()))?;
        let scores = self.score_all(&subsets.iter().collect());
        self.fault().map(|()| scores)
    }

    /// f(i | A) = f(A ∪ {i}) − f(A) for each pair (A, i), with i outside A. It is −∞ if f(A ∪ {i}) is.
    pub fn gains(&self, pairs: &[(impl AsRef<[usize]>, usize)]) -> Result<Vec<f64>> {
        let mut subsets = Subsets::default();
        pairs.iter().for_each(|(base, item)| subsets.push(base.as_ref().iter().copied().chain([*item])));
        subsets.iter().try_for_each(|subset| check_subset(subset, self.items()))?;
        let gains = self.gain_all(&subsets);
        self.fault().map(|()| gains)
    }

    /// f(A) straight from its definition: slow, and there to check the other paths against.
    ///
    /// An eigenvalue of a k × k block counts as 0 when it is at most 4kε times the largest.
    pub fn score_by_eigenvalues(&self, subset: &[usize]) -> Result<f64> {
        check_subset(subset, self.items())?;
        let rows: Vec<usize> = self.kernel.rows_of(subset).collect();
        let score = self.checked(plain::score(&self.kernel, &self.phi, &rows) / self.kernel.copies() as f64);
        self.fault().map(|()| score)
    }

    fn checked(&self, score: f64) -> f64 {
        if score.abs() < LARGEST_SCORE || score == f64::NEG_INFINITY {
            return score;
        }
        self.fault.get_or_init(|| score);
        f64::NEG_INFINITY
    }

    #[inline]
    fn quadratic_gain(&self, [a, b, c]: [f64; 3], base: &[usize], row: usize) -> f64 {
        let diagonal = self.kernel.entry(row, row);
        let coupling = if a == 0.0 || base.is_empty() { 0.0 } else { 2.0 * a * self.kernel.squared_norm(row, base) };
        (a * diagonal + b) * diagonal + c + coupling
    }

    /// Traces over rows of the real matrix.
    fn real_scores(&self, subsets: &Subsets, scores: &mut [f64]) {
        match self.path {
            Path::Quadratic(phi) => {
                for (score, rows) in scores.iter_mut().zip(subsets.iter()) {
                    *score = (0..rows.len()).fold(0.0, |sum, at| sum + self.quadratic_gain(phi, &rows[..at], rows[at]));
                }
                return;
            }
            Path::Shifted(ref shifted) => shifted.traces(&self.kernel, subsets, Part::Whole, scores),
            Path::Eigenvalues => scores.fill(f64::NAN),
        }
        for (index, score) in scores.iter_mut().enumerate().filter(|(_, score)| score.is_nan()) {
            *score = plain::score(&self.kernel, &self.phi, subsets.get(index));
        }
    }

    /// Recomputes, by `slower`, the values that a fast path left as NaN.
    fn fill_gaps(&self, values: &mut [f64], push: impl Fn(usize, &mut Subsets), slower: impl Fn(&Subsets, &mut [f64])) {
        if values.iter().fold(false, |any, value| any | value.is_nan()) {
            with_scratch!(|scratch: (Subsets, Vec<f64>)| {
                let (missing, found) = scratch;
                missing.clear();
                (0..values.len()).filter(|&at| values[at].is_nan()).for_each(|at| push(at, missing));
                found.resize(missing.len(), 0.0);
                slower(missing, found);
                values
                    .iter_mut()
                    .filter(|value| value.is_nan())
                    .zip(found.iter())
                    .for_each(|(value, found)| *value = *found);
            });
        }
        if values.iter().fold(false, |any, value| any | (value.abs() >= LARGEST_SCORE)) {
            values.iter_mut().for_each(|value| *value = self.checked(*value));
        }
    }

    /// Makes `g` stand in for φ on every block within `rows`, and returns its error.
    fn cover(&self, rows: &[usize], g: &mut LogSum) -> Option<f64> {
        if self.kernel.copies() > 1 || !(PowerSet::FEWEST..=LARGEST_TABULATED).contains(&rows.len()) {
            return None;
        }
        match self.path {
            Path::Quadratic([square, linear, constant]) => {
                *g = LogSum { constant, linear, square, terms: Vec::new() };
                Some(0.0)
            }
            Path::Shifted(ref shifted) => shifted.cover(&self.kernel, rows, g),
            Path::Eigenvalues => None,
        }
    }
}

impl SetFunction for Dkpp {
    fn items(&self) -> usize {
        self.kernel.items()
    }

    fn dependence(&self) -> Dependence {
        self.phi.dependence()
    }

    fn cost(&self, size: usize) -> f64 {
        let k = (size * self.kernel.copies()) as f64;
        let gathering = 20.0 + self.kernel.entry_cost() * k * k / 2.0;
        match self.path {
            Path::Quadratic(_) => gathering,
            Path::Shifted(_) if k <= LARGEST_BLOCK as f64 => gathering + 10.0 * k + 0.02 * k.powi(3),
            _ => gathering + 500.0 + 30.0 * k * k + 0.05 * k.powi(3),
        }
    }

    fn scores(&self, subsets: &Subsets, scores: &mut [f64]) {
        if self.kernel.copies() == 1 {
            self.real_scores(subsets, scores);
        } else {
            with_scratch!(|doubled: Subsets| {
                doubled.clear();
                subsets.iter().for_each(|subset| doubled.push(self.kernel.rows_of(subset)));
                self.real_scores(doubled, scores);
            });
        }
        let share = 1.0 / self.kernel.copies() as f64;
        scores.iter_mut().for_each(|score| *score = self.checked(*score * share));
    }

    fn gains(&self, subsets: &Subsets, gains: &mut [f64]) {
        match (&self.path, self.kernel.copies()) {
            (&Path::Quadratic(phi), 1) => {
                for (gain, rows) in gains.iter_mut().zip(subsets.iter()) {
                    *gain = self.quadratic_gain(phi, &rows[..rows.len() - 1], rows[rows.len() - 1]);
                }
            }
            (Path::Shifted(shifted), 1) => shifted.traces(&self.kernel, subsets, Part::Last, gains),
            _ => gains.fill(f64::NAN),
        }
        let push = |at: usize, missing: &mut Subsets| missing.push(subsets.get(at).iter().copied());
        self.fill_gaps(gains, push, |missing, found| self.gains_by_difference(missing, found));
    }

    fn candidate_gains(&self, base: &[usize], candidates: &[usize], gains: &mut [f64]) {
        // Decomposing the base costs as much as a few dozen blocks do.
        const FEWEST_CANDIDATES: usize = 32;
        match (&self.path, self.kernel.copies()) {
            (&Path::Quadratic(phi), 1) => {
                gains.iter_mut().zip(candidates).for_each(|(gain, &item)| *gain = self.quadratic_gain(phi, &[], item));
                if phi[0] != 0.0 {
                    self.kernel.add_squared_norms(candidates, base, 2.0 * phi[0], gains);
                }
            }
            (Path::Shifted(shifted), 1) if candidates.len() >= FEWEST_CANDIDATES || base.len() > LARGEST_BLOCK => {
                shifted.candidate_gains(&self.kernel, base, candidates, gains);
            }
            (Path::Shifted(_), 1) => gains.fill(f64::NAN),
            _ => return self.candidate_gains_one_by_one(base, candidates, gains),
        }
        for (candidates, gains) in candidates.chunks(4096).zip(gains.chunks_mut(4096)) {
            let push = |at: usize, missing: &mut Subsets| missing.push_ending_in(base, candidates[at]);
            self.fill_gaps(gains, push, |missing, found| SetFunction::gains(self, missing, found));
        }
    }

    fn tabulate(&self, base: &[usize], free: &[usize], table: &mut [f64]) {
        with_scratch!(|scratch: (Vec<usize>, LogSum)| {
            let (rows, g) = scratch;
            rows.clear();
            rows.extend(free.iter().chain(base));
            match self.cover(rows, g).filter(|_| free.len() >= PowerSet::FEWEST) {
                None => tabulate_one_by_one(self, base, free, 0..table.len(), table),
                Some(error) => {
                    shifted::tabulate(&self.kernel, g, rows, free.len(), table);
                    let trusted = |score: f64| within_tolerance(error, score) & (score.abs() < LARGEST_SCORE);
                    if !table.iter().fold(true, |all, &score| all & trusted(score)) {
                        rows.clear();
                        rows.extend((0..table.len()).filter(|&mask| !trusted(table[mask])));
                        tabulate_one_by_one(self, base, free, rows.iter().copied(), table);
                    }
                }
            }
        });
    }

    fn tabulates_quickly(&self, items: &[usize]) -> bool {
        // Most scores are above 10 in size, and the few that are not are recomputed.
        self.cover(items, &mut LogSum::default()).is_some_and(|error| within_tolerance(error, 10.0))
    }

    fn determinantal(&self) -> Option<&Kernel> {
        matches!(self.phi.form(), Form::BoxCox { lambda: 0.0, beta: 1.0 }).then_some(&self.kernel)
    }

    fn fault(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |score| {
            Err(Error::Parameter(format!(
                "tr φ(L[A]) came to {score:e} for some subset, with φ = {:?}; rescale the kernel or change φ",
                self.phi
            )))
        })
    }
}

impl fmt::Debug for Dkpp {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Dkpp").field("kernel", &self.kernel).field("phi", &self.phi).finish()
    }
}
