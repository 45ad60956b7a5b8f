//! The functions whose trace follows from determinants.

/// weight · log(offset + rate · x)
#[derive(Clone, Copy, Debug)]
pub(crate) struct LogTerm {
    pub offset: f64,
    pub rate: f64,
    pub weight: f64,
}

/// g(x) = constant + linear · x + square · x² + Σ weight · log(offset + rate · x).
///
/// So tr g(M) needs only tr M, ‖M‖² and one log det(offset · I + rate · M) a term.
#[derive(Clone, Debug, Default)]
pub(crate) struct LogSum {
    pub constant: f64,
    pub linear: f64,
    pub square: f64,
    pub terms: Vec<LogTerm>,
}

impl LogSum {
    pub fn value(&self, x: f64) -> f64 {
        let logs: f64 = self.terms.iter().map(|term| term.weight * (term.offset + term.rate * x).ln()).sum();
        self.polynomial(x) + logs
    }

    pub fn polynomial(&self, x: f64) -> f64 {
        self.constant + x * (self.linear + x * self.square)
    }

    /// Becomes x ↦ factor · g(x / scale) + shift, without allocating once it has room.
    pub fn set_rescaled(&mut self, g: &Self, scale: f64, factor: f64, shift: f64) {
        self.constant = factor * g.constant + shift;
        self.linear = factor * g.linear / scale;
        self.square = factor * g.square / scale / scale;
        self.terms.clear();
        self.terms.extend(g.terms.iter().map(|term| LogTerm {
            offset: term.offset,
            rate: term.rate / scale,
            weight: factor * term.weight,
        }));
    }
}
