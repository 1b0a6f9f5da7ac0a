//! Checks a type's declaration and writes its `Shareable` implementation.
//!
//! The output is an `unsafe impl` in a crate that may forbid `unsafe`, and that crate decides what
//! every path and macro in the output means. So the output trusts one name, `home::Shareable`: if
//! that is another trait, the real one is not implemented. The rest follows from it:
//!
//! - `home::Layout` is the type of the trait's constant, and `home::Field` is what a function of
//!   `Layout` returns, so the compiler rejects stand-ins for both.
//! - A field's type is inferred from the field. Its tokens could mean another type here.
//! - No tokens of the user's, and no macro, appear where the helper trait can be named.
//! - `Layout` checks the offsets and a union's fields again, since `::core` may be any crate.

use proc_macro2::{Ident, Literal, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::{
    Data, DeriveInput, Error, Field, Generics, LitInt, Member, Meta, Path, Result, Token,
    parse_quote,
};

use crate::advice;

/// `home` is the module that has `Shareable`, `Layout` and `Field`.
pub fn shareable(input: &DeriveInput, home: &Path) -> Result<TokenStream> {
    let name = &input.ident;
    let fields = match &input.data {
        Data::Struct(data) => Vec::from_iter(&data.fields),
        Data::Union(data) => Vec::from_iter(&data.fields.named),
        Data::Enum(_) => {
            return Err(Error::new(
                name.span(),
                format!(
                    "the enum `{name}` cannot be shared between processes, because not every bit pattern is one of its variants: if it has no fields, derive `Variants` and store an `Enum<{name}>`"
                ),
            ));
        }
    };
    refuse_lifetimes(input)?;
    let packing = Literal::usize_unsuffixed(packing(input)?);

    let members = Vec::from_iter(fields.iter().enumerate().map(|(index, field)| {
        (field.ident.clone()).map_or_else(|| Member::from(index), Member::from)
    }));
    let entries =
        (members.iter().zip(&fields)).map(|(member, field)| entry(input, home, member, field));
    let entries = quote!(const { &[#(#entries),*] });
    let layout = match input.data {
        Data::Union(_) => quote!(#home::Layout::of_derived_union::<Self>(#entries)),
        // The pattern fails if an attribute macro has added a field since the derive saw the type.
        _ => quote! {{
            let _ = |__this: &Self| { let Self { #(#members: _),* } = *__this; };
            #home::Layout::of_derived_struct::<Self>(#packing, #entries)
        }},
    };
    let generics = with_bounds(&input.generics, &fields, home);
    let (parameters, arguments, bounds) = generics.split_for_impl();
    // A constant is checked when it is evaluated. A generic type has to wait for its first use.
    let check_now = (generics.params.is_empty())
        .then(|| quote!(const _: #home::Layout = <#name as #home::Shareable>::LAYOUT;));

    // The trait's four conditions: the fields are shareable (1 and 3), `packing` found a fixed
    // layout (2), and the layout's constructor refuses `Drop` (4).
    Ok(quote! {
        #[automatically_derived]
        unsafe impl #parameters #home::Shareable for #name #arguments #bounds {
            const LAYOUT: #home::Layout = #layout;
        }
        #check_now
    })
}

fn refuse_lifetimes(input: &DeriveInput) -> Result<()> {
    let name = &input.ident;
    match input.generics.lifetimes().next() {
        None => Ok(()),
        Some(lifetime) => Err(Error::new_spanned(
            lifetime,
            format!(
                "`{name}` borrows, and a reference means nothing in another process: store the value itself, or an index into an array"
            ),
        )),
    }
}

/// The `N` of `repr(packed(N))`, or 0. Refuses a type whose fields the compiler may reorder.
fn packing(input: &DeriveInput) -> Result<usize> {
    let (mut is_fixed, mut packing) = (false, 0);
    for attribute in input.attrs.iter().filter(|a| a.path().is_ident("repr")) {
        for hint in attribute.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated)? {
            is_fixed |= hint.path().is_ident("C") || hint.path().is_ident("transparent");
            if hint.path().is_ident("packed") {
                packing = match hint {
                    Meta::List(list) => list.parse_args::<LitInt>()?.base10_parse()?,
                    _ => 1,
                };
            }
        }
    }
    let name = &input.ident;
    if is_fixed {
        Ok(packing)
    } else {
        Err(Error::new(
            name.span(),
            format!(
                "`{name}` has no fixed layout, so two programs may order its fields differently: add `#[repr(C)]`"
            ),
        ))
    }
}

/// Makes the implementation conditional on the fields whose types depend on a type parameter.
fn with_bounds(generics: &Generics, fields: &[&Field], home: &Path) -> Generics {
    let parameters = Vec::from_iter(generics.type_params().map(|parameter| &parameter.ident));
    let mut bounded = generics.clone();
    let bounds = &mut bounded.make_where_clause().predicates;
    for Field { ty, .. } in fields {
        // A bound such as `Vec<T>: Shareable` would never hold, and would hide the mistake.
        if mentions(ty.to_token_stream(), &parameters) && advice::instead_of(ty).is_none() {
            bounds.push(parse_quote!(#ty: #home::Shareable));
        }
    }
    bounds.extend(
        parameters
            .iter()
            .map(|name| -> syn::WherePredicate { parse_quote!(#name: 'static) }),
    );
    bounded
}

fn mentions(tokens: TokenStream, names: &[&Ident]) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Ident(ident) => names.contains(&&ident),
        TokenTree::Group(group) => mentions(group.stream(), names),
        _ => false,
    })
}

/// One `Field` of the layout. It goes through a trait of its own, so that the error can name it.
fn entry(input: &DeriveInput, home: &Path, member: &Member, field: &Field) -> TokenStream {
    let ty = &field.ty;
    let name = match member {
        Member::Named(ident) => ident.unraw().to_string(),
        Member::Unnamed(index) => index.index.to_string(),
    };
    let subject = format!("field `{name}` of `{}`", input.ident);
    let message = format!("{subject} cannot be shared between processes: its type is `{{Self}}`");
    let remedy = advice::instead_of(ty).unwrap_or(
        "if the type is yours, give it `#[repr(C)]` and `#[derive(Shareable)]`; otherwise use fixed-width numbers and arrays",
    );

    // The field's span makes the compiler's errors point at the field.
    let mut address = quote_spanned!(ty.span()=> &raw const __this.#member);
    let mut union_checks = None;
    if let Data::Union(_) = input.data {
        // Older compilers want this even for an address. The closure is never called.
        address = quote!(unsafe { #address });
        // `Layout` refuses the same, but cannot name the field.
        let short = format!("{subject} is smaller than the union: pad it with fields of its own");
        let not_plain = format!("{subject} has padding or atomics: a union's fields must be plain");
        let layout = quote!(__field.layout());
        union_checks = Some(quote_spanned! {ty.span()=>
            { ::core::assert!(#layout.size() == ::core::mem::size_of::<Self>(), #short); }
            { ::core::assert!(#layout.is_plain(), #not_plain); }
        });
    }
    let inferred = quote_spanned!(ty.span()=> __shareable_field(|__this: &Self| #address));

    quote! {{
        let __field = {
            #[diagnostic::on_unimplemented(message = #message, label = #remedy)]
            trait __ShareableField {
                const __FIELD: #home::Field;
            }
            #[diagnostic::do_not_recommend]
            impl<__T: #home::Shareable> __ShareableField for __T {
                const __FIELD: #home::Field = #home::Layout::derived_field::<__T>(#name);
            }
            const fn __shareable_field<__S, __T: __ShareableField>(
                _: fn(&__S) -> *const __T,
            ) -> #home::Field {
                <__T as __ShareableField>::__FIELD
            }
            #inferred
        };
        #union_checks
        __field.at(::core::mem::offset_of!(Self, #member))
    }}
}
