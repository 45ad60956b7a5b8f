//! Eigendecompositions of eight small positive semidefinite blocks at once, by Jacobi rotations.

use pulp::Simd;

use super::lanes::{Lanes, Wide};
use super::triangle;

/// Eight blocks, one a lane. A block smaller than `size` sits in the upper left corner, among zeros.
#[derive(Default)]
pub(crate) struct Jacobi {
    size: usize,
    entries: Vec<Lanes>,
    matrix: Vec<Lanes>,
    values: Vec<Lanes>,
    vectors: Vec<Lanes>,
    rotations: Vec<Rotation>,
}

#[derive(Clone, Copy, Default)]
struct Rotation {
    cos: Lanes,
    sin: Lanes,
}

impl Jacobi {
    /// Zeroed room for the packed lower triangles of blocks of `size` rows.
    pub fn entries(&mut self, size: usize) -> &mut [Lanes] {
        self.size = size;
        if self.values.len() < size {
            self.entries.resize(triangle(size), Lanes::ZERO);
            self.matrix.resize(size * size, Lanes::ZERO);
            self.vectors.resize(size * size, Lanes::ZERO);
            self.values.resize(size, Lanes::ZERO);
            self.rotations.resize(size / 2, Rotation::default());
        }
        self.entries[..triangle(size)].fill(Lanes::ZERO);
        &mut self.entries[..triangle(size)]
    }

    pub fn decompose(&mut self) {
        dispatch!(decompose(self));
    }

    /// The eigenvalues, in no order. Those of the padding stay in its places.
    pub fn values(&mut self) -> &mut [Lanes] {
        &mut self.values[..self.size]
    }

    /// The eigenvectors, one after another.
    pub fn vectors(&self) -> &[Lanes] {
        &self.vectors[..self.size * self.size]
    }

    /// The packed lower triangles of U diag(values) Uᵀ, for whatever `values` now holds.
    pub fn recompose(&mut self, packed: &mut [Lanes]) {
        dispatch!(recompose(self, packed));
    }
}

/// Far more than convergence, which is quadratic, ever takes.
const MOST_SWEEPS: usize = 30;

#[inline(always)]
fn decompose<S: Simd>(simd: S, jacobi: &mut Jacobi) {
    let n = jacobi.size;
    let (zero, one) = (Wide::splat(simd, 0.0), Wide::splat(simd, 1.0));
    let (matrix, vectors) = (&mut jacobi.matrix[..n * n], &mut jacobi.vectors[..n * n]);
    let mut trace = zero;
    for row in 0..n {
        trace = trace + Wide(simd, jacobi.entries[triangle(row) + row]);
    }
    let inverse = trace.if_above(one * f64::MIN_POSITIVE, one / trace, zero);
    for row in 0..n {
        for column in 0..=row {
            let value = (Wide(simd, jacobi.entries[triangle(row) + column]) * inverse).flush().1;
            let identity = if row == column { one.1 } else { zero.1 };
            (matrix[row * n + column], matrix[column * n + row]) = (value, value);
            (vectors[row * n + column], vectors[column * n + row]) = (identity, identity);
        }
    }

    for _ in 0..MOST_SWEEPS {
        let mut remaining = zero;
        for row in 1..n {
            for &value in &matrix[row * n..][..row] {
                remaining = remaining.plus_product(Wide(simd, value), Wide(simd, value));
            }
        }
        if remaining.sum() < 1e-31 {
            break;
        }
        // The pairs with p + q = round (mod n) are disjoint, so their square roots overlap in time.
        for round in 0..n {
            let partner = |p: usize| if p <= round { round - p } else { round + n - p };
            for (p, rotation) in (0..n).filter(|&p| p < partner(p)).zip(jacobi.rotations.iter_mut()) {
                *rotation = annihilate(simd, matrix, n, p, partner(p));
            }
            for (p, rotation) in (0..n).filter(|&p| p < partner(p)).zip(&jacobi.rotations) {
                rotate(simd, matrix, vectors, n, [p, partner(p)], rotation);
            }
        }
    }
    for row in 0..n {
        jacobi.values[row] = (Wide(simd, matrix[row * n + row]) * trace).1;
    }
}

/// Diagonalises the 2 × 2 block at p and q, and returns the rotation that does so.
#[inline(always)]
fn annihilate<S: Simd>(simd: S, matrix: &mut [Lanes], n: usize, p: usize, q: usize) -> Rotation {
    let (first, second) = (Wide(simd, matrix[p * n + p]), Wide(simd, matrix[q * n + q]));
    let off = Wide(simd, matrix[p * n + q]).flush();
    let half_gap = (second - first) * 0.5;
    // The small constant makes a zero block rotate by nothing, not by NaN.
    let distance = half_gap.abs() + 1e-100;
    let radius = (distance * distance).plus_product(off, off).sqrt();
    let (adjacent, opposite) = (distance + radius, off.times_sign_of(half_gap));
    let inverse = off.all(1.0) / ((radius + radius) * adjacent).sqrt();
    let shift = opposite * off / adjacent;
    (matrix[p * n + p], matrix[q * n + q]) = ((first - shift).1, (second + shift).1);
    (matrix[p * n + q], matrix[q * n + p]) = (Lanes::ZERO, Lanes::ZERO);
    Rotation { cos: (adjacent * inverse).1, sin: (opposite * inverse).1 }
}

#[inline(always)]
fn turn<S: Simd>(simd: S, rotation: &Rotation, x: Lanes, y: Lanes) -> (Lanes, Lanes) {
    let (cos, sin, x, y) = (Wide(simd, rotation.cos), Wide(simd, rotation.sin), Wide(simd, x), Wide(simd, y));
    ((cos * x).minus_product(sin, y).1, (sin * x).plus_product(cos, y).1)
}

#[inline(always)]
fn rotate<S: Simd>(
    simd: S,
    matrix: &mut [Lanes],
    vectors: &mut [Lanes],
    n: usize,
    [p, q]: [usize; 2],
    rotation: &Rotation,
) {
    let rotation = &{ *rotation };
    for r in 0..n {
        if r != p && r != q {
            let (x, y) = turn(simd, rotation, matrix[p * n + r], matrix[q * n + r]);
            (matrix[p * n + r], matrix[q * n + r]) = (x, y);
            (matrix[r * n + p], matrix[r * n + q]) = (x, y);
        }
    }
    let (before, after) = vectors.split_at_mut(q * n);
    for (x, y) in before[p * n..][..n].iter_mut().zip(after) {
        (*x, *y) = turn(simd, rotation, *x, *y);
    }
}

#[inline(always)]
fn recompose<S: Simd>(simd: S, jacobi: &mut Jacobi, packed: &mut [Lanes]) {
    let n = jacobi.size;
    packed.fill(Lanes::ZERO);
    for i in 0..n {
        let vector = &jacobi.vectors[i * n..][..n];
        for row in 0..n {
            let scaled = Wide(simd, vector[row]) * Wide(simd, jacobi.values[i]);
            for (sum, &component) in packed[triangle(row)..][..=row].iter_mut().zip(vector) {
                *sum = Wide(simd, *sum).plus_product(scaled, Wide(simd, component)).1;
            }
        }
    }
}
