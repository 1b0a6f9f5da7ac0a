//! The `Shareable` derive of taketurns.
