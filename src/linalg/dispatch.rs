//! The run-time choice of vector instructions.

use std::sync::LazyLock;

use pulp::{Arch, Simd};

/// Calls `function(simd, arguments…)`, compiled for the instruction set in use.
/// The function, and all that it calls, must be `#[inline(always)]`.
macro_rules! dispatch {
    (@with $simd:ident, $call:expr) => {
        $crate::linalg::dispatch::vectorize($simd, #[inline(always)] || $call)
    };
    ($function:ident($($argument:expr),*)) => {
        match $crate::linalg::dispatch::current() {
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            pulp::Arch::V4(simd) => dispatch!(@with simd, $function(simd, $($argument),*)),
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            pulp::Arch::V3(simd) => dispatch!(@with simd, $function(simd, $($argument),*)),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon(simd) => dispatch!(@with simd, $function(simd, $($argument),*)),
            _ => $function(pulp::Scalar, $($argument),*),
        }
    };
}

/// The bound makes `call` a plain `FnOnce`. An `Fn` would be reached through a shim that ignores `#[inline(always)]`,
/// and a body left behind in that shim makes a function call of each vector instruction.
#[inline(always)]
pub(super) fn vectorize<S: Simd, T>(simd: S, call: impl FnOnce() -> T) -> T {
    simd.vectorize(call)
}

/// What this processor can run, narrowest first.
fn available() -> Vec<(&'static str, Arch)> {
    let sets = [
        Some(("scalar", Arch::Scalar)),
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        pulp::x86::V3::try_new().map(|simd| ("avx2", Arch::V3(simd))),
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        pulp::x86::V4::try_new().map(|simd| ("avx512", Arch::V4(simd))),
        #[cfg(target_arch = "aarch64")]
        pulp::aarch64::Neon::try_new().map(|simd| ("neon", Arch::Neon(simd))),
    ];
    sets.into_iter().flatten().collect()
}

static CHOSEN: LazyLock<(&'static str, Arch)> = LazyLock::new(|| {
    let sets = available();
    let asked = std::env::var("DKPP_SIMD").unwrap_or_default();
    *sets.iter().find(|(name, _)| name.eq_ignore_ascii_case(&asked)).unwrap_or(&sets[sets.len() - 1])
});

/// The vector instructions in use: `avx512`, `avx2`, `neon` or `scalar`.
///
/// It is the widest that the processor has, unless the variable `DKPP_SIMD` names another that it has.
pub fn instruction_set() -> &'static str {
    CHOSEN.0
}

#[inline]
pub(super) fn current() -> Arch {
    #[cfg(test)]
    if let Some(arch) = FORCED.get() {
        return arch;
    }
    CHOSEN.1
}

#[cfg(test)]
thread_local!(static FORCED: std::cell::Cell<Option<Arch>> = const { std::cell::Cell::new(None) });

/// Runs `test` on this thread once for each instruction set that the processor has.
#[cfg(test)]
pub(crate) fn for_each_instruction_set(mut test: impl FnMut(&str)) {
    for (name, arch) in available() {
        FORCED.set(Some(arch));
        test(name);
    }
    FORCED.set(None);
}
