//! Gates on real etcd servers, and the behaviour that they share with local gates.

#![allow(
    clippy::duplicate_mod,
    reason = "one suite is built for each kind of gate"
)]

mod actor;
mod keys;
mod leases;
mod logins;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod lookups;
mod outages;
mod replies;
mod setups;

use taketurns_testing::etcd as support;

#[path = "."]
mod on_one_host {
    use taketurns as api;

    /// A name for a new gate, and what keeps its place.
    fn place() -> Option<(String, impl Sized)> {
        let parent =
            std::env::var_os("TAKETURNS_TEST_DIR").unwrap_or(crate::support::SCRATCH.into());
        let directory = tempfile::tempdir_in(parent).unwrap();
        Some((format!("{}/gate", directory.path().display()), directory))
    }

    mod behaviour;
}

#[path = "."]
mod on_etcd {
    use taketurns_etcd as api;

    fn place() -> Option<(String, impl Sized)> {
        let cluster = crate::support::Cluster::single()?;
        Some((cluster.name("gate"), cluster))
    }

    mod behaviour;
}
