//! Writes an enum's `Variants` implementation. The trait is safe, so nothing here is trusted.

use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::{Data, DeriveInput, Error, Path, Result};

/// `home` is the module that has `Variants`.
pub fn variants(input: &DeriveInput, home: &Path) -> Result<TokenStream> {
    let name = &input.ident;
    let Data::Enum(data) = &input.data else {
        let text = format!("`{name}` is not an enum: derive `Shareable` for it instead");
        return Err(Error::new(name.span(), text));
    };
    if let Some(variant) = data
        .variants
        .iter()
        .find(|variant| !variant.fields.is_empty())
    {
        let text = format!(
            "the variant `{}` has fields: store them beside the `Enum<{name}>`, in a struct",
            variant.ident
        );
        return Err(Error::new_spanned(&variant.fields, text));
    }
    if !(1..=256).contains(&data.variants.len()) {
        let text = format!("`{name}` needs 1 to 256 variants: for more, store an integer");
        return Err(Error::new(name.span(), text));
    }
    let idents = Vec::from_iter(data.variants.iter().map(|variant| &variant.ident));
    let names = idents.iter().map(|ident| ident.unraw().to_string());
    let indices = Vec::from_iter((0..=u8::MAX).take(idents.len()));
    let (parameters, arguments, bounds) = input.generics.split_for_impl();
    Ok(quote! {
        #[automatically_derived]
        impl #parameters #home::Variants for #name #arguments #bounds {
            const NAMES: &'static [&'static str] = &[#(#names),*];

            fn index_of(value: &Self) -> u8 {
                match value {
                    #(Self::#idents { .. } => #indices,)*
                }
            }

            fn from_index(index: u8) -> ::core::option::Option<Self> {
                match index {
                    #(#indices => ::core::option::Option::Some(Self::#idents {}),)*
                    _ => ::core::option::Option::None,
                }
            }
        }
    })
}
