//! The positive semidefinite matrix L, stored whole or computed entry by entry.

use std::fmt;
use std::sync::Arc;

use ndarray::Array2;
use num_complex::Complex64;

use super::{random, validate};
use crate::Result;
use crate::linalg::dense::View;
use crate::linalg::{LANES, Lanes, flatten, flatten_mut, triangle, vector};

/// A kernel matrix L. Cloning one is cheap.
#[derive(Clone)]
pub struct Kernel {
    storage: Arc<Storage>,
    /// The rows of the real matrix.
    rows: usize,
    /// Rows an item: 2 for a complex kernel, held as its real embedding, which repeats each eigenvalue.
    copies: usize,
}

pub(super) enum Storage {
    Dense(Vec<f64>),
    /// exp(−rate · d²)
    Gaussian {
        points: Vec<f64>,
        width: usize,
        rate: f64,
    },
    /// VVᵀ + ridge · I
    Factor {
        factor: Vec<f64>,
        width: usize,
        ridge: f64,
        diagonal: Vec<f64>,
    },
}

impl Kernel {
    /// The most items that a kernel stored whole may have. Kernels from features and of low rank have no such limit.
    pub const MAX_DENSE_ITEMS: usize = 20_000;
    /// Up to this many items, a kernel from features is stored whole, which takes 32 MiB and is much faster.
    pub(super) const STORED_UP_TO: usize = 2048;
    /// Items to border a block with at once: enough to fill the lanes, few enough to stay in cache.
    pub(crate) const SLAB: usize = 256;

    /// A symmetric positive semidefinite matrix.
    ///
    /// Asymmetry and negative eigenvalues of the size that single precision or six printed digits leave are accepted.
    pub fn dense(matrix: Array2<f64>) -> Result<Self> {
        validate::shape(matrix.dim())?;
        let rows = matrix.nrows();
        Self::checked(row_major(matrix), rows, 1)
    }

    /// A Hermitian positive semidefinite matrix.
    pub fn hermitian(matrix: Array2<Complex64>) -> Result<Self> {
        validate::shape(matrix.dim())?;
        let rows = 2 * matrix.nrows();
        let embedding = Array2::from_shape_fn((rows, rows), |(i, j)| {
            let entry = matrix[(i / 2, j / 2)];
            [[entry.re, -entry.im], [entry.im, entry.re]][i % 2][j % 2]
        });
        Self::checked(row_major(embedding), rows, 2)
    }

    fn checked(mut entries: Vec<f64>, rows: usize, copies: usize) -> Result<Self> {
        validate::repair_rounding(&mut entries, rows, copies)?;
        Ok(Self { storage: Arc::new(Storage::Dense(entries)), rows, copies })
    }

    /// L = VVᵀ, from the factor V with one item a row.
    pub fn low_rank(factor: Array2<f64>) -> Result<Self> {
        validate::features(&factor)?;
        let (rows, width) = factor.dim();
        Ok(Self::from_factor(row_major(factor), rows, width, 0.0))
    }

    /// A draw from Wishart(N, I)/N.
    pub fn wishart(items: usize, seed: u64) -> Result<Self> {
        validate::shape((items, items))?;
        let mut random = random::stream(seed, 0);
        let scale = (items as f64).sqrt().recip();
        let factor: Vec<f64> = (0..items * items).map(|_| scale * random::normal(&mut random)).collect();
        let factor = View::new(&factor, items, items);
        Ok(Self::new(Storage::Dense(factor.times(factor.transposed())), items))
    }

    pub(crate) fn from_factor(factor: Vec<f64>, rows: usize, width: usize, ridge: f64) -> Self {
        let diagonal = factor.chunks(width).map(|row| vector::dot(row, row) + ridge).collect();
        let kernel = Self::new(Storage::Factor { factor, width, ridge, diagonal }, rows);
        // A thin factor is kept at moderate sizes too, since its spectrum comes from a smaller matrix.
        let limit = if 2 * width < rows { Self::STORED_UP_TO / 4 } else { Self::STORED_UP_TO };
        if rows > limit { kernel } else { Self::new(Storage::Dense(row_major(kernel.to_real_array())), rows) }
    }

    pub(super) fn new(storage: Storage, rows: usize) -> Self {
        Self { storage: Arc::new(storage), rows, copies: 1 }
    }

    /// The size N of the ground set.
    pub fn items(&self) -> usize {
        self.rows / self.copies
    }

    /// The whole matrix. An error for a complex kernel, or one of more than [`Self::MAX_DENSE_ITEMS`] items.
    pub fn to_array(&self) -> Result<Array2<f64>> {
        require!(self.copies == 1, Unsupported, "a complex kernel has no real matrix");
        validate::shape((self.rows, self.rows))?;
        Ok(self.to_real_array())
    }

    fn to_real_array(&self) -> Array2<f64> {
        Array2::from_shape_fn((self.rows, self.rows), |(i, j)| self.entry(i, j))
    }

    pub(crate) fn copies(&self) -> usize {
        self.copies
    }

    /// The rows of the real matrix that belong to these items.
    pub(crate) fn rows_of<'a>(&self, items: &'a [usize]) -> impl Iterator<Item = usize> + use<'a> {
        let copies = self.copies;
        items.iter().flat_map(move |item| item * copies..(item + 1) * copies)
    }

    /// V and its width, if L = VVᵀ is held in that form.
    pub(crate) fn factor(&self) -> Option<(&[f64], usize)> {
        match *self.storage {
            Storage::Factor { ref factor, width, ridge: 0.0, .. } => Some((factor, width)),
            _ => None,
        }
    }

    /// About how many nanoseconds one entry takes.
    pub(crate) fn entry_cost(&self) -> f64 {
        match *self.storage {
            Storage::Dense(_) => 0.5,
            Storage::Gaussian { width, .. } | Storage::Factor { width, .. } => 15.0 + width as f64 / 8.0,
        }
    }

    /// An entry of the real matrix.
    #[inline]
    pub(crate) fn entry(&self, i: usize, j: usize) -> f64 {
        match *self.storage {
            Storage::Dense(ref entries) => entries[i * self.rows + j],
            Storage::Gaussian { .. } if i == j => 1.0,
            Storage::Gaussian { ref points, width, rate } => {
                (-rate * vector::squared_distance(&points[i * width..][..width], &points[j * width..][..width])).exp()
            }
            Storage::Factor { ref diagonal, .. } if i == j => diagonal[i],
            Storage::Factor { ref factor, width, .. } => {
                vector::dot(&factor[i * width..][..width], &factor[j * width..][..width])
            }
        }
    }

    /// The sum of the squared entries of one row, over some columns.
    pub(crate) fn squared_norm(&self, row: usize, columns: &[usize]) -> f64 {
        match *self.storage {
            Storage::Dense(ref entries) => {
                let row = &entries[row * self.rows..][..self.rows];
                columns.iter().map(|&column| row[column] * row[column]).sum()
            }
            _ => columns.iter().map(|&column| self.entry(row, column).powi(2)).sum(),
        }
    }

    /// Adds `factor` times `squared_norm(row, columns)` to the sum of each of `rows`, none of which is a column.
    pub(crate) fn add_squared_norms(&self, rows: &[usize], columns: &[usize], factor: f64, sums: &mut [f64]) {
        let Storage::Dense(ref entries) = *self.storage else {
            return with_scratch!(|border: Vec<Lanes>| {
                for (rows, sums) in rows.chunks(Self::SLAB).zip(sums.chunks_mut(Self::SLAB)) {
                    self.copy_border(columns, rows, border);
                    for column in border.chunks(rows.len().div_ceil(LANES)) {
                        sums.iter_mut().zip(flatten(column)).for_each(|(sum, entry)| *sum += factor * entry * entry);
                    }
                }
            });
        };
        // By symmetry a column is a row, and a few long loops beat many short ones.
        for column in columns {
            let column = &entries[column * self.rows..][..self.rows];
            sums.iter_mut().zip(rows).for_each(|(sum, &row)| *sum += factor * column[row] * column[row]);
        }
    }

    /// The entries of one row, over some columns.
    pub(crate) fn copy_row(&self, row: usize, columns: &[usize], values: &mut [f64]) {
        let slots = values.iter_mut().zip(columns);
        match *self.storage {
            Storage::Dense(ref entries) => {
                let row = &entries[row * self.rows..][..self.rows];
                slots.for_each(|(slot, &column)| *slot = row[column]);
            }
            _ => slots.for_each(|(slot, &column)| *slot = self.entry(row, column)),
        }
    }

    /// The entries of `base` against `others`, which are outside it, in rows that are padded to whole lanes.
    pub(crate) fn copy_border(&self, base: &[usize], others: &[usize], border: &mut Vec<Lanes>) {
        let chunks = others.len().div_ceil(LANES);
        border.resize(base.len() * chunks, Lanes::ZERO);
        match *self.storage {
            _ if base.is_empty() => {}
            Storage::Factor { ref factor, width: width @ ..=vector::NARROW, .. } => {
                vector::cross_products(factor, width, base, others, border);
            }
            _ => {
                for (row, &item) in border.chunks_mut(chunks).zip(base) {
                    row[chunks - 1] = Lanes::ZERO;
                    self.copy_row(item, others, flatten_mut(row));
                }
            }
        }
    }

    /// Writes up to eight blocks into the lanes of packed lower triangles of `size` rows, each in the lower right
    /// corner of its lane, among zeros.
    pub(crate) fn copy_blocks(&self, blocks: &[&[usize]], size: usize, packed: &mut [Lanes]) {
        match (&*self.storage, <&[&[usize]; LANES]>::try_from(blocks)) {
            (Storage::Dense(entries), Ok(blocks)) => self.copy_dense_blocks(entries, blocks, size, packed),
            _ => {
                packed.fill(Lanes::ZERO);
                for (lane, rows) in (0..LANES).zip(blocks) {
                    let padding = size - rows.len();
                    for (at, &row) in rows.iter().enumerate() {
                        let slots = packed[triangle(padding + at) + padding..][..=at].iter_mut().zip(*rows);
                        slots.for_each(|(slot, &column)| slot.0[lane] = self.entry(row, column));
                    }
                }
            }
        }
    }

    /// Fills all lanes of an entry at once, since they share a cache line.
    fn copy_dense_blocks(&self, entries: &[f64], blocks: &[&[usize]; LANES], size: usize, packed: &mut [Lanes]) {
        with_scratch!(|items: Vec<[u32; LANES]>| {
            items.clear();
            items.resize(size, [0; LANES]);
            for (lane, rows) in blocks.iter().enumerate() {
                items[size - rows.len()..].iter_mut().zip(*rows).for_each(|(slot, &row)| slot[lane] = row as u32);
            }
            for (at, own) in items.iter().enumerate() {
                let rows = own.map(|row| &entries[row as usize * self.rows..][..self.rows]);
                for (slot, columns) in packed[triangle(at)..][..=at].iter_mut().zip(items.iter()) {
                    for lane in 0..LANES {
                        slot.0[lane] = rows[lane][columns[lane] as usize];
                    }
                }
            }
        });
        for (lane, rows) in blocks.iter().enumerate() {
            for column in 0..size - rows.len() {
                (column..size).for_each(|row| packed[triangle(row) + column].0[lane] = 0.0);
            }
        }
    }
}

impl fmt::Debug for Kernel {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Kernel").field("items", &self.items()).finish_non_exhaustive()
    }
}

/// The entries row by row, without a copy if they are laid out so already.
pub(super) fn row_major(matrix: Array2<f64>) -> Vec<f64> {
    if !matrix.is_standard_layout() {
        return matrix.iter().copied().collect();
    }
    let length = matrix.len();
    let (mut entries, offset) = matrix.into_raw_vec_and_offset();
    entries.drain(..offset.unwrap_or(0));
    entries.truncate(length);
    entries
}
