//! f(A) = tr φ(L\[A\]) and gains: by closed form, by shifted determinants, or by eigenvalues.

mod dkpp;
mod expansion;
mod plain;
mod shifted;
mod slopes;
#[cfg(test)]
mod tests;

pub use dkpp::Dkpp;
pub(crate) use expansion::training_expansion;
pub(crate) use plain::drop_noise;
pub(crate) use slopes::{Block, Slopes};
