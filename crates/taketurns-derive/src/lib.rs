//! The derives of taketurns. Use them through `taketurns` or `taketurns-core`.

mod advice;
mod expand;
mod variants;

use proc_macro::TokenStream;
use syn::{DeriveInput, Path, Result, parse_macro_input, parse_quote};

/// Checks that a struct or union may live in shared memory, and implements `Shareable` for it.
///
/// The type needs `#[repr(C)]` or `#[repr(transparent)]`, shareable fields and no `Drop`. The fields
/// of a union must also be plain (no padding, no atomics) and each as large as the union.
///
/// If the dependency is renamed, say where the trait is: `#[shareable(crate = turns::catalogue)]`.
#[proc_macro_derive(Shareable, attributes(shareable))]
pub fn shareable(input: TokenStream) -> TokenStream {
    derive(
        input,
        parse_quote!(::taketurns::catalogue),
        expand::shareable,
    )
}

/// Checks that a struct or union may live in shared memory, and implements `Shareable` for it.
///
/// This is the derive of `taketurns`, for programs that depend only on `taketurns-core`. If that
/// dependency is renamed, say so: `#[shareable(crate = turns)]`.
#[proc_macro_derive(CoreShareable, attributes(shareable))]
pub fn core_shareable(input: TokenStream) -> TokenStream {
    derive(input, parse_quote!(::taketurns_core), expand::shareable)
}

/// Implements `Variants` for an enum without fields, so that an `Enum` of it can be shared.
///
/// The enum may have up to 256 variants, and needs no `repr`. If the dependency is renamed, say
/// where the trait is: `#[shareable(crate = turns::catalogue)]`.
#[proc_macro_derive(Variants, attributes(shareable))]
pub fn variants(input: TokenStream) -> TokenStream {
    derive(
        input,
        parse_quote!(::taketurns::catalogue),
        variants::variants,
    )
}

/// Implements `Variants` for an enum without fields, so that an `Enum` of it can be shared.
///
/// This is the derive of `taketurns`, for programs that depend only on `taketurns-core`. If that
/// dependency is renamed, say so: `#[shareable(crate = turns)]`.
#[proc_macro_derive(CoreVariants, attributes(shareable))]
pub fn core_variants(input: TokenStream) -> TokenStream {
    derive(input, parse_quote!(::taketurns_core), variants::variants)
}

/// `home` is the module that has the trait, unless the type names another.
fn derive(
    input: TokenStream,
    home: Path,
    expand: fn(&DeriveInput, &Path) -> Result<proc_macro2::TokenStream>,
) -> TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    stated_home(&input)
        .and_then(|stated| expand(&input, &stated.unwrap_or(home)))
        .unwrap_or_else(syn::Error::into_compile_error)
        .into()
}

/// The path in `#[shareable(crate = path)]`.
fn stated_home(input: &DeriveInput) -> Result<Option<Path>> {
    let mut home = None;
    for attribute in (input.attrs.iter()).filter(|attribute| attribute.path().is_ident("shareable"))
    {
        attribute.parse_nested_meta(|option| {
            if !option.path.is_ident("crate") {
                return Err(option.error("the only option is `#[shareable(crate = path)]`"));
            }
            // No generic arguments, which could carry code into the output.
            home = Some(Path::parse_mod_style(option.value()?)?);
            Ok(())
        })?;
    }
    Ok(home)
}
