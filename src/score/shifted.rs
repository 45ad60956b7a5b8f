//! The fast path for Box–Cox φ. It certifies each block's spectrum, bounds each answer's error, and leaves NaN
//! wherever that bound is too loose, for a slower path to fill.

use std::sync::Arc;

use super::expansion::{Expansions, FLOORS};
use crate::linalg::{
    Border, EigenSolver, LANES, Lanes, LogSum, Part, PowerSet, Tridiagonal, flatten, flatten_mut, vector,
};
use crate::model::{Kernel, Subsets};

/// Half of the promise, which is 1e-8 · max(1, |f|).
const TOLERANCE: f64 = 5e-9;
/// Past this size eight blocks no longer fit in cache, and a blocked solver wins.
pub(super) const LARGEST_BLOCK: usize = 224;
const SLAB: usize = Kernel::SLAB;

#[derive(Clone)]
pub(super) struct Shifted {
    lambda: f64,
    beta: f64,
    expansions: Arc<Expansions>,
}

pub(super) fn within_tolerance(error: f64, value: f64) -> bool {
    value.is_finite() && error <= TOLERANCE * value.abs().max(1.0)
}

impl Shifted {
    pub fn new(lambda: f64, beta: f64) -> Self {
        Self { lambda, beta, expansions: Expansions::of(lambda) }
    }

    /// Scores or gains of independent blocks, eight at a time.
    pub fn traces(&self, kernel: &Kernel, subsets: &Subsets, part: Part, values: &mut [f64]) {
        values.fill(f64::NAN);
        with_scratch!(|scratch: (Tridiagonal, Vec<usize>)| {
            let (blocks, order) = scratch;
            subsets.order_by_size(order);
            let first = order.partition_point(|&index| subsets.get(index).len() > LARGEST_BLOCK);
            let end = order.partition_point(|&index| !subsets.get(index).is_empty());
            for batch in order[first..end].chunks(LANES) {
                let size = subsets.get(batch[0]).len();
                let (mut rows, mut padding): ([&[usize]; LANES], _) = ([&[]; LANES], Lanes::ZERO);
                for (lane, &index) in batch.iter().enumerate() {
                    rows[lane] = subsets.get(index);
                    padding.0[lane] = (size - rows[lane].len()) as f64;
                }
                // One or two spare lanes repeat a block, which is quicker than the copy for a partial batch.
                let copied = if batch.len() + 2 >= LANES { LANES } else { batch.len() };
                (batch.len()..copied).for_each(|lane| rows[lane] = rows[0]);
                kernel.copy_blocks(&rows[..copied], size, blocks.entries(size));
                let traces = self.batch_traces(blocks, size, &padding, batch.len(), part);
                batch.iter().zip(traces).for_each(|(&index, trace)| values[index] = trace);
            }
        });
    }

    fn batch_traces(
        &self,
        blocks: &mut Tridiagonal,
        size: usize,
        padding: &Lanes,
        used: usize,
        part: Part,
    ) -> [f64; LANES] {
        // φ(x) = s^λ φ(x/s) + φ(s), so one fit on [floor, 1] serves every scale.
        let scales = blocks.reduce(padding);
        let (powers, offsets) = vector::power_and_box_cox(&scales, self.lambda);
        let mut tiers = [None; LANES];
        for (tier, &floor) in FLOORS.iter().enumerate() {
            let certified = blocks.exceeds(floor);
            for lane in (0..used).filter(|&lane| certified[lane] && (1e-290..1e305).contains(&scales.0[lane])) {
                tiers[lane].get_or_insert(tier);
            }
            if tiers[..used].iter().all(Option::is_some) {
                break;
            }
        }

        let mut results = [f64::NAN; LANES];
        let eigenvalues = if part == Part::Whole { size } else { 2 * size } as f64;
        while let Some(widest) = tiers.into_iter().max().flatten() {
            let expansion = self.expansions.tier(widest);
            let traces = blocks.trace(&expansion.sum, part);
            for lane in 0..used {
                let Some(own) = tiers[lane] else { continue };
                let count = if part == Part::Whole { size as f64 - padding.0[lane] } else { 1.0 };
                let value = self.beta * (powers.0[lane] * traces.0[lane] + count * offsets.0[lane]);
                let error = self.beta * powers.0[lane] * (eigenvalues * expansion.error + self.expansions.noise(own));
                if within_tolerance(error, value) && powers.0[lane] < 1e300 {
                    (results[lane], tiers[lane]) = (value, None);
                } else if own == widest {
                    tiers[lane] = None;
                }
            }
        }
        results
    }

    /// Makes `g` stand in for φ on \[floor · scale, scale\], and returns its error over that many eigenvalues.
    fn rescale(&self, tier: usize, scale: f64, eigenvalues: usize, g: &mut LogSum) -> f64 {
        let (power, offset) = vector::power_and_box_cox(&Lanes([scale; LANES]), self.lambda);
        let (expansion, factor) = (self.expansions.tier(tier), self.beta * power.0[0]);
        g.set_rescaled(&expansion.sum, scale, factor, self.beta * offset.0[0]);
        factor * (eigenvalues as f64 * expansion.error + self.expansions.noise(tier))
    }

    /// Gains given one base, which is decomposed once.
    pub fn candidate_gains(&self, kernel: &Kernel, base: &[usize], candidates: &[usize], gains: &mut [f64]) {
        gains.fill(f64::NAN);
        with_scratch!(|scratch: (EigenSolver, Border, LogSum, Vec<Lanes>, Vec<usize>)| {
            let (solver, border, g, matrix, rows) = scratch;
            let k = base.len();
            let eigen = solver.solve(k, true, |i, j| kernel.entry(base[i], base[j]));
            border.values.clone_from(&eigen.values);
            border.vectors.clone_from(&eigen.vectors);
            rows.clear();
            rows.extend(0..k);
            for (candidates, gains) in candidates.chunks(SLAB).zip(gains.chunks_mut(SLAB)) {
                let width = candidates.len().div_ceil(LANES);
                kernel.copy_border(base, candidates, matrix);
                let mut corners = [Lanes::ZERO; SLAB / LANES];
                flatten_mut(&mut corners).iter_mut().zip(candidates).for_each(|(slot, &j)| *slot = kernel.entry(j, j));
                let scale = border.values.last().unwrap_or(&0.0) + vector::largest(flatten(&corners));
                if SAFE_SCALES.contains(&scale) {
                    border.load(matrix, rows, &corners[..width]);
                    self.slab_gains(border, scale, g, gains);
                }
            }
        });
    }

    fn slab_gains(&self, border: &mut Border, scale: f64, g: &mut LogSum, gains: &mut [f64]) {
        let (mut margins, mut values) = ([Lanes::ZERO; SLAB / LANES], [Lanes::ZERO; SLAB / LANES]);
        let mut pending = gains.len();
        for (tier, floor) in FLOORS.iter().enumerate() {
            border.margins(floor * scale, &mut margins);
            let open = |(gain, margin): &(&f64, &f64)| gain.is_nan() && **margin > 0.0;
            // A pass costs the same however few it serves, and stragglers are cheaper as blocks of their own.
            if 4 * gains.iter().zip(flatten(&margins)).filter(open).count() < gains.len() {
                continue;
            }
            let error = self.rescale(tier, scale, 2 * border.values.len() + 1, g);
            border.gains(g, &mut values);
            for ((gain, &value), &margin) in gains.iter_mut().zip(flatten(&values)).zip(flatten(&margins)) {
                if gain.is_nan() && margin > 0.0 && within_tolerance(error, value) {
                    *gain = value;
                    pending -= 1;
                }
            }
            if 4 * pending < gains.len() {
                break;
            }
        }
    }

    /// Makes `g` stand in for φ on every block within `rows`, by interlacing, and returns its error.
    pub fn cover(&self, kernel: &Kernel, rows: &[usize], g: &mut LogSum) -> Option<f64> {
        let (smallest, largest) = with_scratch!(|solver: EigenSolver| {
            let values = &solver.solve(rows.len(), false, |i, j| kernel.entry(rows[i], rows[j])).values;
            (values[0], values[rows.len() - 1])
        });
        let tier = FLOORS.iter().position(|floor| smallest > floor * largest)?;
        SAFE_SCALES.contains(&largest).then(|| self.rescale(tier, largest, rows.len(), g))
    }
}

/// Where squares of entries and of rates stay finite without rescaling.
const SAFE_SCALES: std::ops::Range<f64> = 1e-100..1e100;

/// The table of tr g over the subsets of the first `free` of `rows`, each with all the later ones.
pub(super) fn tabulate(kernel: &Kernel, g: &LogSum, rows: &[usize], free: usize, table: &mut [f64]) {
    let k = rows.len();
    with_scratch!(|scratch: (PowerSet, Vec<f64>)| {
        let (power_set, block) = scratch;
        block.resize(k * k, 0.0);
        block.chunks_mut(k).zip(rows).for_each(|(values, &row)| kernel.copy_row(row, rows, values));
        table.copy_from_slice(power_set.tabulate(g, k, free, |i, j| block[i * k + j]));
    });
}
