//! The `Shareable` derive of taketurns. Use it through `taketurns` or `taketurns-core`.

mod advice;
mod expand;

use proc_macro::TokenStream;
use syn::{DeriveInput, Path, parse_macro_input, parse_quote};

/// Checks that a struct or union may live in shared memory, and implements `Shareable` for it.
///
/// The type needs `#[repr(C)]` or `#[repr(transparent)]`, shareable fields and no `Drop`. The fields
/// of a union must also be plain (no padding, no atomics) and each as large as the union.
///
/// If the dependency is renamed, say where the trait is: `#[shareable(crate = turns::catalogue)]`.
#[proc_macro_derive(Shareable, attributes(shareable))]
pub fn shareable(input: TokenStream) -> TokenStream {
    derive(input, parse_quote!(::taketurns::catalogue))
}

/// Checks that a struct or union may live in shared memory, and implements `Shareable` for it.
///
/// This is the derive of `taketurns`, for programs that depend only on `taketurns-core`. If that
/// dependency is renamed, say so: `#[shareable(crate = turns)]`.
#[proc_macro_derive(CoreShareable, attributes(shareable))]
pub fn core_shareable(input: TokenStream) -> TokenStream {
    derive(input, parse_quote!(::taketurns_core))
}

fn derive(input: TokenStream, home: Path) -> TokenStream {
    expand::shareable(&parse_macro_input!(input as DeriveInput), home)
        .unwrap_or_else(syn::Error::into_compile_error)
        .into()
}
