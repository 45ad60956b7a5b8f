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

/// A −= v wᵀ + w vᵀ, then p = A u. It takes several rows at a time, so that loads keep up with the arithmetic.
#[inline(always)]
fn update_and_multiply<S: Simd>(simd: S, entries: &mut [Lanes], vectors: [&[Lanes]; 3], p: &mut [Lanes]) {
    let n = p.len();
    if n % 2 == 1 {
        update_rows::<S, 1>(simd, entries, 0, vectors, p);
    }
    // Four rows fit in registers only where one register holds all eight lanes.
    let pairs_until = if S::F64_LANES == LANES { n % 4 } else { n };
    let mut first = n % 2;
    while first < pairs_until {
        update_rows::<S, 2>(simd, entries, first, vectors, p);
        first += 2;
    }
    while first < n {
        update_rows::<S, 4>(simd, entries, first, vectors, p);
        first += 4;
    }
}

/// Every sum runs in the order of the columns, so the result is the same for any `ROWS`.
#[inline(always)]
fn update_rows<S: Simd, const ROWS: usize>(
    simd: S,
    entries: &mut [Lanes],
    first: usize,
    [v, w, u]: [&[Lanes]; 3],
    p: &mut [Lanes],
) {
    let zero = Wide::splat(simd, 0.0);
    let (mut own, mut sums) = ([[zero; 3]; ROWS], [zero; ROWS]);
    let mut rest = &mut entries[triangle(first)..];
    let mut rows: [(&mut [Lanes], &mut [Lanes]); ROWS] = std::array::from_fn(|_| Default::default());
    for r in 0..ROWS {
        own[r] = [Wide(simd, v[first + r]), Wide(simd, w[first + r]), Wide(simd, u[first + r])];
        let (row, below) = rest.split_at_mut(first + r + 1);
        (rows[r], rest) = (row.split_at_mut(first), below);
    }
    let (v, w, u, (p, own_p)) = (&v[..first], &w[..first], &u[..first], p.split_at_mut(first));
    for c in 0..first {
        let (vc, wc, uc, mut pc) = (Wide(simd, v[c]), Wide(simd, w[c]), Wide(simd, u[c]), Wide(simd, p[c]));
        for r in 0..ROWS {
            let entry = Wide(simd, rows[r].0[c]).minus_product(own[r][0], wc).minus_product(own[r][1], vc);
            rows[r].0[c] = entry.1;
            (sums[r], pc) = (sums[r].plus_product(entry, uc), pc.plus_product(entry, own[r][2]));
        }
        p[c] = pc.1;
    }
    for r in 0..ROWS {
        for c in 0..r + 1 {
            let entry =
                Wide(simd, rows[r].1[c]).minus_product(own[r][0], own[c][1]).minus_product(own[r][1], own[c][0]);
            rows[r].1[c] = entry.1;
            sums[r] = sums[r].plus_product(entry, own[c][2]);
            if c < r {
                sums[c] = sums[c].plus_product(entry, own[r][2]);
            }
        }
    }
    for r in 0..ROWS {
        own_p[r] = sums[r].1;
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
