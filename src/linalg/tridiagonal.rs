//! Householder tridiagonalisation of eight symmetric blocks at once, and determinants of the result.

use pulp::Simd;

use super::lanes::{LANES, Lanes, Wide};
use super::{LogSum, triangle};

/// Which trace to take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    /// That of the whole block.
    Whole,
    /// What the block's last row and column add to it.
    Last,
}

/// Eight blocks, one a lane. A block smaller than `size` sits in the lower right corner.
///
/// The reflections never move the last row, so the leading minor stays similar to the block without its last item.
#[derive(Default)]
pub(crate) struct Tridiagonal {
    size: usize,
    entries: Vec<Lanes>,
    diagonal: Vec<Lanes>,
    /// The square of the entry to the left of each diagonal one.
    coupling: Vec<Lanes>,
    work: Vec<Lanes>,
}

impl Tridiagonal {
    /// Room for the packed lower triangles of blocks of `size` rows, holding whatever was there before.
    pub fn entries(&mut self, size: usize) -> &mut [Lanes] {
        self.size = size;
        if self.diagonal.len() < size {
            self.entries.resize(triangle(size), Lanes::ZERO);
            self.diagonal.resize(size, Lanes::ZERO);
            self.coupling.resize(size, Lanes::ZERO);
            self.work.resize(4 * size, Lanes::ZERO);
        }
        &mut self.entries[..triangle(size)]
    }

    /// Reduces the blocks, divides each by a bound on its largest eigenvalue, and returns those bounds.
    /// The first `padding` rows of a lane, which must be zero, become eigenvalues of 1.
    pub fn reduce(&mut self, padding: &Lanes) -> Lanes {
        dispatch!(reduce(self, padding))
    }

    /// The lanes whose eigenvalues all exceed `floor`, by the signs of the pivots of T − floor · I.
    pub fn exceeds(&self, floor: f64) -> [bool; LANES] {
        dispatch!(exceeds(self, floor)).0.map(|flag| flag > 0.0)
    }

    /// tr g(T), or the last item's part of it.
    pub fn trace(&self, g: &LogSum, part: Part) -> Lanes {
        dispatch!(trace(self, g, part))
    }
}

#[inline(always)]
fn reduce<S: Simd>(simd: S, blocks: &mut Tridiagonal, padding: &Lanes) -> Lanes {
    let n = blocks.size;
    let (zero, one) = (Wide::splat(simd, 0.0), Wide::splat(simd, 1.0));
    let entries = &mut blocks.entries[..triangle(n)];
    let (diagonal, coupling) = (&mut blocks.diagonal[..n], &mut blocks.coupling[..n]);

    // At unit trace no square can overflow.
    let mut trace = zero;
    for row in 0..n {
        trace = trace + Wide(simd, entries[triangle(row) + row]);
    }
    let inverse = one / trace;
    for entry in entries.iter_mut() {
        *entry = (Wide(simd, *entry) * inverse).flush().1;
    }

    // Each pass applies the previous reflection, A −= v wᵀ + w vᵀ, and forms p = A u for the next.
    let (pending, next) = blocks.work[..4 * n].split_at_mut(2 * n);
    pending.fill(Lanes::ZERO);
    let ((mut v, mut w), (mut u, mut p)) = (pending.split_at_mut(n), next.split_at_mut(n));
    for i in (0..n).rev() {
        let (leading, row) = entries[..triangle(i + 1)].split_at_mut(triangle(i));
        let (vi, wi) = (Wide(simd, v[i]), Wide(simd, w[i]));
        let mut norm = zero;
        for c in 0..i {
            let x = Wide(simd, row[c]).minus_product(vi, Wide(simd, w[c])).minus_product(wi, Wide(simd, v[c]));
            norm = norm.plus_product(x, x);
            u[c] = x.1;
        }
        diagonal[i] = Wide(simd, row[i]).minus_product(vi + vi, wi).1;
        coupling[i] = norm.1;
        if i < 2 {
            continue;
        }
        let last = Wide(simd, u[i - 1]);
        let length = norm.sqrt().times_sign_of(last);
        u[i - 1] = (last + length).1;
        let tau = norm.if_above(one * 1e-70, one / norm.plus_product(length, last), zero);

        update_and_multiply(simd, leading, [&v[..i], &w[..i], &u[..i]], &mut p[..i]);
        let mut along = zero;
        for c in 0..i {
            along = along.plus_product(Wide(simd, u[c]), Wide(simd, p[c]));
        }
        let half = along * tau * 0.5;
        for c in 0..i {
            p[c] = (Wide(simd, p[c]).minus_product(half, Wide(simd, u[c])) * tau).1;
        }
        (v, w, u, p) = (u, p, v, w);
    }

    // Gershgorin's bound, with |a| + |b| ≤ √(2a² + 2b²) to spare a square root a row.
    let (mut centre, mut radius, mut below) = (zero, zero, zero);
    for i in (0..n).rev() {
        centre = centre.max(Wide(simd, diagonal[i]));
        radius = radius.max(Wide(simd, coupling[i]) + below);
        below = Wide(simd, coupling[i]);
    }
    let bound = (centre + (radius + radius).sqrt()).min(one);
    let inverse = one / bound;
    for i in 0..n {
        diagonal[i] = Wide(simd, *padding).if_above(one * i as f64, one, Wide(simd, diagonal[i]) * inverse).1;
        coupling[i] = (Wide(simd, coupling[i]) * (inverse * inverse)).1;
    }
    (trace * bound).1
}

/// A −= v wᵀ + w vᵀ, then p = A u, two rows at a time so that the loads keep up with the arithmetic.
#[inline(always)]
fn update_and_multiply<S: Simd>(simd: S, entries: &mut [Lanes], [v, w, u]: [&[Lanes]; 3], p: &mut [Lanes]) {
    let n = p.len();
    if n % 2 == 1 {
        let corner = Wide(simd, entries[0]).minus_product(Wide(simd, v[0]) * 2.0, Wide(simd, w[0]));
        entries[0] = corner.1;
        p[0] = (corner * Wide(simd, u[0])).1;
    }
    let mut r = n % 2;
    while r < n {
        let (upper, lower) = entries[triangle(r)..triangle(r + 2)].split_at_mut(r + 1);
        let (v0, w0, u0) = (Wide(simd, v[r]), Wide(simd, w[r]), Wide(simd, u[r]));
        let (v1, w1, u1) = (Wide(simd, v[r + 1]), Wide(simd, w[r + 1]), Wide(simd, u[r + 1]));
        let a00 = Wide(simd, upper[r]).minus_product(v0 + v0, w0);
        let a10 = Wide(simd, lower[r]).minus_product(v1, w0).minus_product(w1, v0);
        let a11 = Wide(simd, lower[r + 1]).minus_product(v1 + v1, w1);
        (upper[r], lower[r], lower[r + 1]) = (a00.1, a10.1, a11.1);
        let (mut p0, mut p1) = ((a00 * u0).plus_product(a10, u1), (a10 * u0).plus_product(a11, u1));
        let (upper, lower, vs, ws, us, ps) = (&mut upper[..r], &mut lower[..r], &v[..r], &w[..r], &u[..r], &mut p[..r]);
        for c in 0..r {
            let (vc, wc, uc) = (Wide(simd, vs[c]), Wide(simd, ws[c]), Wide(simd, us[c]));
            let a0 = Wide(simd, upper[c]).minus_product(v0, wc).minus_product(w0, vc);
            let a1 = Wide(simd, lower[c]).minus_product(v1, wc).minus_product(w1, vc);
            (upper[c], lower[c]) = (a0.1, a1.1);
            (p0, p1) = (p0.plus_product(a0, uc), p1.plus_product(a1, uc));
            ps[c] = Wide(simd, ps[c]).plus_product(a0, u0).plus_product(a1, u1).1;
        }
        (p[r], p[r + 1]) = (p0.1, p1.1);
        r += 2;
    }
}

#[inline(always)]
fn exceeds<S: Simd>(simd: S, blocks: &Tridiagonal, floor: f64) -> Lanes {
    let zero = Wide::splat(simd, 0.0);
    let (mut pivot, mut positive) = (zero.all(1.0), zero.all(1.0));
    for (&diagonal, &coupling) in blocks.diagonal[..blocks.size].iter().zip(&blocks.coupling) {
        pivot = Wide(simd, diagonal) - floor - Wide(simd, coupling) / pivot;
        positive = pivot.if_above(zero, positive, zero);
    }
    positive.1
}

/// Rows between rescalings of a determinant. A row multiplies it by 10¹⁵ at most.
const STRETCH: usize = 18;

#[inline(always)]
fn trace<S: Simd>(simd: S, blocks: &Tridiagonal, g: &LogSum, part: Part) -> Lanes {
    let n = blocks.size;
    let (diagonal, coupling) = (&blocks.diagonal[..n], &blocks.coupling[..n]);
    let mut total = Wide::splat(simd, 0.0);
    for i in if part == Part::Whole { 0 } else { n - 1 }..n {
        let x = Wide(simd, diagonal[i]);
        total = total + (x * g.square + g.linear) * x + g.constant + Wide(simd, coupling[i]) * (2.0 * g.square);
    }
    // Four independent recurrences at a time hide each other's latency.
    let (groups, rest) = g.terms.as_chunks::<4>();
    for group in groups {
        total = total + log_determinants(simd, diagonal, coupling, group, part);
    }
    for &term in rest {
        total = total + log_determinants(simd, diagonal, coupling, &[term], part);
    }
    total.1
}

/// Σ weight · log det(offset · I + rate · T), by the three-term recurrence.
#[inline(always)]
fn log_determinants<S: Simd, const N: usize>(
    simd: S,
    diagonal: &[Lanes],
    coupling: &[Lanes],
    terms: &[super::LogTerm; N],
    part: Part,
) -> Wide<S> {
    let one = Wide::splat(simd, 1.0);
    let mut total = one.all(0.0);
    let (mut current, mut previous) = ([one; N], [one; N]);
    for (index, (diagonal, coupling)) in diagonal.chunks(STRETCH).zip(coupling.chunks(STRETCH)).enumerate() {
        if index > 0 {
            for j in 0..N {
                (current[j], previous[j]) = (one, previous[j] / current[j]);
            }
        }
        for (&d, &e) in diagonal.iter().zip(coupling) {
            for j in 0..N {
                let rate = one.all(terms[j].rate);
                let shifted = one.all(terms[j].offset).plus_product(rate, Wide(simd, d));
                let next = (shifted * current[j]).minus_product(Wide(simd, e) * (rate * rate), previous[j]);
                (current[j], previous[j]) = (next, current[j]);
            }
        }
        if part == Part::Whole {
            for j in 0..N {
                total = total.plus_product(current[j].ln(), one.all(terms[j].weight));
            }
        }
    }
    if part == Part::Last {
        for j in 0..N {
            total = total.plus_product((current[j] / previous[j]).ln(), one.all(terms[j].weight));
        }
    }
    total
}
