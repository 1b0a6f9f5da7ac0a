//! `Debug` for handles, which show a few facts and none of their insides.

/// Implements `Debug` for a type, with its generic parameters first in brackets.
macro_rules! debug_fields {
    ([$($generics:tt)*] $name:ident $(<$($argument:tt),*>)?, |$this:pat_param| { $($field:ident: $value:expr),* $(,)? }) => {
        impl<$($generics)*> std::fmt::Debug for $name $(<$($argument),*>)? {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let $this = self;
                f.debug_struct(stringify!($name))
                    $(.field(stringify!($field), &$value))*
                    .finish_non_exhaustive()
            }
        }
    };
}

pub(crate) use debug_fields;
