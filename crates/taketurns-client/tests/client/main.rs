//! The client layer, at local gates and on a real etcd.

mod gates;
mod waits;

use taketurns_testing::Scratch;

/// Runs `test` with a new local name, and then with a remote one.
fn at_both_kinds(test: impl Fn(&str)) {
    let directory = Scratch::new();
    test(directory.path("gate").to_str().unwrap());
    #[cfg(feature = "remote")]
    if let Some(cluster) = taketurns_testing::etcd::Cluster::single() {
        test(&cluster.name("gate"));
    }
}
