//! Telling a matrix that is off by rounding from one that is no kernel.

use ndarray::Array2;

use super::Kernel;
use crate::linalg::{Eigen, dense};
use crate::{Error, Result};

/// The relative error of an entry printed to six digits, with room for sums in single precision.
const ROUNDING: f64 = 1e-5;
/// Past this, squares of entries overflow.
const LARGEST_ENTRY: f64 = 1e300;

pub(super) fn shape((rows, columns): (usize, usize)) -> Result<()> {
    require!(rows == columns, Kernel, "a kernel must be square, but this matrix is {rows} × {columns}");
    require!(rows > 0, Kernel, "a kernel needs at least one item");
    let limit = Kernel::MAX_DENSE_ITEMS;
    require!(rows <= limit, TooLarge, "{rows} items are past the limit of {limit} for a dense kernel; use features");
    Ok(())
}

pub(super) fn features(features: &Array2<f64>) -> Result<()> {
    require!(!features.is_empty(), Kernel, "features need at least one row and one column");
    match features.indexed_iter().find(|(_, value)| !value.is_finite() || value.abs() > LARGEST_ENTRY.sqrt()) {
        Some(((item, column), value)) => Err(Error::Kernel(format!(
            "feature {column} of item {item} (counted from 0) is {value:e}, but must be finite and below 1e150"
        ))),
        None => Ok(()),
    }
}

/// Makes the matrix exactly symmetric, or says which entry or eigenvalue is off by more than rounding.
pub(super) fn repair_rounding(entries: &mut [f64], n: usize, copies: usize) -> Result<()> {
    let place = |i: usize, j: usize| format!("L[{}, {}]", i / copies, j / copies);
    if let Some(at) = entries.iter().position(|value| !value.is_finite() || value.abs() > LARGEST_ENTRY) {
        let (place, value) = (place(at / n, at % n), entries[at]);
        return Err(Error::Kernel(format!("{place} is {value:e}, but entries must be finite and below 1e300")));
    }

    // Rounding is relative to each item's own scale, down to a floor. Six decimal places set a floor of their own.
    let largest = (0..n).map(|i| entries[i * n + i]).fold(0.0, f64::max);
    let six_places = largest >= 1e-3 && entries.iter().all(|value| (value * 1e6 - (value * 1e6).round()).abs() < 1e-6);
    let floor = (1e-4 * largest).max(if six_places { 0.1 } else { f64::MIN_POSITIVE });
    let scales: Vec<f64> = (0..n).map(|i| entries[i * n + i].max(floor).sqrt()).collect();

    for i in 0..n {
        for j in 0..i {
            let (lower, upper) = (entries[i * n + j], entries[j * n + i]);
            let kind = if copies == 1 { "symmetric" } else { "Hermitian" };
            require!(
                (lower - upper).abs() <= 2.0 * ROUNDING * scales[i] * scales[j],
                Kernel,
                "the kernel is not {kind}: {} is {lower}, where {} makes it {upper}",
                place(i, j),
                place(j, i)
            );
            (entries[i * n + j], entries[j * n + i]) = (lower.midpoint(upper), lower.midpoint(upper));
        }
    }

    // Independent errors move an eigenvalue by about √N of them. Equal entries round alike, hence the term in N.
    let slack = ROUNDING * ((n as f64).sqrt() + n as f64 / 20.0);
    let shifted = |i: usize, j: usize| entries[i * n + j] / scales[i] / scales[j] + if i == j { slack } else { 0.0 };
    if dense::cholesky(n, shifted).is_none() {
        let values = Eigen::of(n, false, |i, j| entries[i * n + j]).values;
        return Err(Error::Kernel(format!(
            "the kernel is not positive semidefinite: its smallest eigenvalue is {:.6e} and its largest {:.6e}, \
             which rounding does not explain",
            values[0],
            values[n - 1]
        )));
    }
    (0..n).for_each(|i| entries[i * n + i] = entries[i * n + i].max(0.0));
    Ok(())
}
