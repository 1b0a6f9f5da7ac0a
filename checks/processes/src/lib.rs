//! What the sweeps and the soak share. docs/internals/verification.md describes them.

mod audit;
mod executor;
mod roles;
#[cfg(target_arch = "x86_64")]
pub mod sweep;

pub use audit::audit;
pub use executor::block_on;
pub use roles::{end_with_parent, myself};
pub use taketurns_testing::{self as support, ledger};
