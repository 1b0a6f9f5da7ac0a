//! What the sweeps and the soak share. docs/verification.md describes them.

mod audit;
mod executor;
// A link to the ledger of the library's tests.
pub mod ledger;
mod roles;
#[allow(
    missing_docs,
    clippy::new_without_default,
    reason = "written for tests"
)]
// A link to the support module of the library's tests.
pub mod support;
#[cfg(target_arch = "x86_64")]
pub mod sweep;

pub use audit::audit;
pub use executor::block_on;
pub use roles::{end_with_parent, myself};
