//! A value of the local library or of the remote one, in a build that may lack the second.

#[derive(Clone, Debug)]
pub(crate) enum Either<L, R> {
    Local(L),
    Remote(R),
}

#[cfg(feature = "remote")]
pub(crate) use taketurns_remote as remote;

/// Types with no values, so that the remote arms cost nothing.
#[cfg(not(feature = "remote"))]
pub(crate) mod remote {
    pub(crate) use std::convert::{Infallible as Gate, Infallible as Ticket, Infallible as Turn};
}

/// Code that uses the remote library. A build without that refuses every remote name first.
macro_rules! remote {
    ($code:expr) => {{
        #[cfg(not(feature = "remote"))]
        let result = unreachable!("this build has no remote gates");
        #[cfg(feature = "remote")]
        let result = $code;
        result
    }};
}

/// Evaluates `$code` with `$inner` bound to whichever of the two `$value` holds.
macro_rules! either {
    ($value:expr, $inner:pat => $code:expr) => {
        match $value {
            Either::Local($inner) => $code,
            Either::Remote($inner) => remote!($code),
        }
    };
}
