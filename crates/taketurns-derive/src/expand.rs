//! Checks a type's declaration and writes its `Shareable` implementation.

use proc_macro2::{Ident, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::{
    Data, DeriveInput, Error, Field, Generics, Member, Meta, Path, Result, Token, parse_quote,
};

use crate::advice;

/// `home` is the module that has `Shareable`, `Layout` and `Field`, unless the type names another.
pub fn shareable(input: &DeriveInput, home: Path) -> Result<TokenStream> {
    let name = &input.ident;
    let home = stated_home(input)?.unwrap_or(home);
    let (fields, constructor) = match &input.data {
        Data::Struct(data) => (Vec::from_iter(&data.fields), quote!(of_struct)),
        Data::Union(data) => (Vec::from_iter(&data.fields.named), quote!(of_union)),
        Data::Enum(_) => {
            return Err(Error::new(
                name.span(),
                format!(
                    "the enum `{name}` cannot be shared between processes, because not every bit pattern is one of its variants: store an integer and convert it"
                ),
            ));
        }
    };
    check_declaration(input)?;

    let entries =
        (fields.iter().enumerate()).map(|(index, field)| entry(input, &home, index, field));
    let generics = with_bounds(&input.generics, &fields, &home);
    let (parameters, arguments, bounds) = generics.split_for_impl();
    // A constant is checked when it is evaluated. A generic type has to wait for its first use.
    let check_now = (generics.params.is_empty())
        .then(|| quote!(const _: #home::Layout = <#name as #home::Shareable>::LAYOUT;));

    // The trait's four conditions: the fields are shareable (1 and 3), `check_declaration` found a
    // fixed layout (2), and the layout's constructor refuses `Drop` (4).
    Ok(quote! {
        #[automatically_derived]
        unsafe impl #parameters #home::Shareable for #name #arguments #bounds {
            const LAYOUT: #home::Layout = #home::Layout::#constructor::<Self>(const { &[#(#entries),*] });
        }
        #check_now
    })
}

/// The path in `#[shareable(crate = path)]`.
fn stated_home(input: &DeriveInput) -> Result<Option<Path>> {
    let mut home = None;
    for attribute in input
        .attrs
        .iter()
        .filter(|a| a.path().is_ident("shareable"))
    {
        attribute.parse_nested_meta(|option| {
            if !option.path.is_ident("crate") {
                return Err(option.error("the only option is `#[shareable(crate = path)]`"));
            }
            home = Some(option.value()?.parse()?);
            Ok(())
        })?;
    }
    Ok(home)
}

/// Refuses a type that borrows, or whose fields the compiler may reorder.
fn check_declaration(input: &DeriveInput) -> Result<()> {
    let name = &input.ident;
    if let Some(lifetime) = input.generics.lifetimes().next() {
        return Err(Error::new_spanned(
            lifetime,
            format!(
                "`{name}` borrows, and a reference means nothing in another process: store the value itself, or an index into an array"
            ),
        ));
    }
    for attribute in input.attrs.iter().filter(|a| a.path().is_ident("repr")) {
        let hints = attribute.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated)?;
        if (hints.iter())
            .any(|hint| hint.path().is_ident("C") || hint.path().is_ident("transparent"))
        {
            return Ok(());
        }
    }
    Err(Error::new(
        name.span(),
        format!(
            "`{name}` has no fixed layout, so two programs may order its fields differently: add `#[repr(C)]`"
        ),
    ))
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
fn entry(input: &DeriveInput, home: &Path, index: usize, field: &Field) -> TokenStream {
    let ty = &field.ty;
    let (member, name) = match &field.ident {
        Some(ident) => (Member::from(ident.clone()), ident.unraw().to_string()),
        None => (Member::from(index), index.to_string()),
    };
    let subject = format!("field `{name}` of `{}`", input.ident);
    let message = format!("{subject} cannot be shared between processes: its type is `{{Self}}`");
    let remedy = advice::instead_of(ty).unwrap_or(
        "if the type is yours, give it `#[repr(C)]` and `#[derive(Shareable)]`; otherwise use fixed-width numbers and arrays",
    );
    let layout = quote_spanned!(ty.span()=> <#ty as __ShareableField>::__LAYOUT);

    // Reading one field of a union after writing another must not meet an uninitialised byte.
    let union_checks = matches!(input.data, Data::Union(_)).then(|| {
        let short = format!("{subject} is smaller than the union: pad it with fields of its own");
        let not_plain = format!("{subject} has padding or atomics: a union's fields must be plain");
        quote_spanned! {ty.span()=>
            ::core::assert!(#layout.size() == ::core::mem::size_of::<Self>(), #short);
            ::core::assert!(#layout.is_plain(), #not_plain);
        }
    });

    quote! {{
        #[diagnostic::on_unimplemented(message = #message, label = #remedy)]
        trait __ShareableField {
            const __LAYOUT: &'static #home::Layout;
        }
        #[diagnostic::do_not_recommend]
        impl<__T: #home::Shareable> __ShareableField for __T {
            const __LAYOUT: &'static #home::Layout = &<__T as #home::Shareable>::LAYOUT;
        }
        #union_checks
        #home::Field::with_layout(#name, ::core::mem::offset_of!(Self, #member), #layout)
    }}
}
