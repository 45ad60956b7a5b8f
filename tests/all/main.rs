//! All integration tests, in one binary, since each binary links all of Polars.
//!
//! Tests that are `#[ignore]`d need real data, Slurm or minutes. `.ci/run` runs all but the longest.

#[cfg(all(feature = "harness", unix))]
mod commands;
mod library;
