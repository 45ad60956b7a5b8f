//! Learning from baskets: the paper's two objectives, a repair that fits real data, and the fitted model.

mod baselines;
mod baskets;
mod blocks;
mod descent;
mod describe;
mod evaluate;
mod filter;
mod fit;
mod fitted;
mod gains;
mod given_size;
mod labels;
mod layout;
mod leave_one_out;
mod mixture;
mod normalise;
mod objectives;
mod optimise;
mod options;
mod pairs;
mod pairwise;
mod particle;
mod query;
mod scorer;
mod search;
mod select;
mod sizes;
mod spectral;
mod stored;
mod tally;
#[cfg(test)]
mod tests;
mod train;

pub use baskets::Baskets;
pub use descent::{Descent, Objective};
pub use describe::{CommonItem, Coupling, Description};
pub use evaluate::{Evaluation, Suggestion};
pub use fit::{Fit, Gain, Trial};
pub use fitted::BasketModel;
pub use options::{FitMethod, FitOptions};
pub use scorer::Weights;
