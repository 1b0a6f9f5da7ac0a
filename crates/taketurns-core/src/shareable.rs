//! Which types may live in memory that several processes map.

use core::marker::PhantomData;
use core::num::Wrapping;

use crate::{Field, Layout, seam};

/// A type that may live in memory which processes map at different addresses.
///
/// Integers of a fixed width, floats, atomic integers, arrays of shareable types and every
/// primitive of this crate are shareable. [`Bool`](crate::Bool), [`Enum`](crate::Enum),
/// [`Optional`](crate::Optional), [`ArrayString`](crate::ArrayString) and
/// [`ArrayVec`](crate::ArrayVec) stand in for the types that are not. Derive it for your own structs and unions:
///
/// ```
/// use core::sync::atomic::AtomicU32;
/// use taketurns_core::Shareable;
///
/// #[derive(Shareable)]
/// #[repr(C)]
/// struct Ring<T, const LEN: usize> {
///     head: AtomicU32,
///     items: [T; LEN],
/// }
///
/// assert_eq!(
///     Ring::<u16, 4>::LAYOUT.to_string(),
///     "struct(12) { head @0: atomic u32, items @4: [u16; 4] }",
/// );
/// ```
///
/// # Padding, and 32-bit processes
///
/// A struct may have padding; its bytes mean nothing and must not be read (see
/// [`Layout::is_plain`]). 32-bit x86 aligns `u64`, `i64` and `f64` to 4 bytes where others use 8, so
/// `{ a: u32, b: u64 }` lies differently there, has another fingerprint, and is refused. To share
/// with such a process, fill every gap, and the end, with fields of your own.
///
/// # Safety
///
/// 1. The type holds no pointer, reference, function or vtable, and nothing else that means
///    something in one process only.
/// 2. Its layout is fixed (`repr(C)` or `repr(transparent)`), and `LAYOUT` describes it truly.
/// 3. Every bit pattern, all zeros included, is a valid value, and no safe method has undefined
///    behaviour on any of them: a writer can die halfway.
/// 4. It needs no `Drop`.
///
/// For a generic type, the derive's checks on `Drop` and on unions run when `LAYOUT` is evaluated.
/// Code that hands out shared memory as a `T` should therefore use `T::LAYOUT`.
///
/// A wrapper around an `UnsafeCell` implements the trait by hand:
///
/// ```
/// use core::{cell::UnsafeCell, mem::offset_of, sync::atomic::AtomicU32};
/// use taketurns_core::{Field, Layout, Shareable};
///
/// #[repr(C)]
/// struct Guarded<T> {
///     lock: AtomicU32,
///     data: UnsafeCell<T>,
/// }
///
/// // SAFETY: `data` is reached only while `lock` is held.
/// unsafe impl<T: Send> Sync for Guarded<T> {}
///
/// // SAFETY: `repr(C)`, both fields hold shareable types, and both are listed.
/// unsafe impl<T: Shareable> Shareable for Guarded<T> {
///     const LAYOUT: Layout = Layout::of_struct::<Self>(&[
///         Field::new::<AtomicU32>("lock", offset_of!(Self, lock)),
///         Field::cell::<T>("data", offset_of!(Self, data)),
///     ]);
/// }
///
/// assert_eq!(
///     Guarded::<u32>::LAYOUT.to_string(),
///     "struct(8) { lock @0: atomic u32, data @4: cell u32 }",
/// );
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be shared between processes",
    label = "not `Shareable`",
    note = "for `bool`, enums, `Option`, `String` and `Vec` there are `Bool`, `Enum`, `Optional`, `ArrayString` and `ArrayVec`",
    note = "use fixed-width numbers, atomic integers, arrays of them, and `#[repr(C)]` structs with `#[derive(Shareable)]`"
)]
pub unsafe trait Shareable: Sized + Send + Sync + 'static {
    /// How the type lies in memory; yields its description and its fingerprint.
    const LAYOUT: Layout;
}

impl Field {
    /// A field of type `T`, `offset` bytes into its parent.
    pub const fn new<T: Shareable>(name: &'static str, offset: usize) -> Self {
        Self::of::<T>(name, offset, const { &T::LAYOUT })
    }

    /// A field of type `UnsafeCell<T>`, `offset` bytes into its parent.
    pub const fn cell<T: Shareable>(name: &'static str, offset: usize) -> Self {
        Self::new::<T>(name, offset).in_cell()
    }
}

impl Layout {
    /// For the derive. It is a function of `Layout` because that is the only type whose name the
    /// derive can trust.
    #[doc(hidden)]
    pub const fn derived_field<T: Shareable>(name: &'static str) -> Field {
        Field::new::<T>(name, 0)
    }
}

macro_rules! shareable {
    ($shape:ident: $($type:ty = $kind:literal),*) => {$(
        // SAFETY: a number of fixed width, valid for every bit pattern.
        unsafe impl Shareable for $type {
            const LAYOUT: Layout = Layout::$shape::<Self>($kind);
        }
    )*};
}

shareable!(number: u8 = "u8", u16 = "u16", u32 = "u32", u64 = "u64", u128 = "u128");
shareable!(number: i8 = "i8", i16 = "i16", i32 = "i32", i64 = "i64", i128 = "i128");
shareable!(number: f32 = "f32", f64 = "f64", () = "()");

macro_rules! atomics {
    ($($from:ident)::+) => {
        shareable!(atomic: $($from)::+::AtomicU8 = "u8", $($from)::+::AtomicI8 = "i8");
        shareable!(atomic: $($from)::+::AtomicU16 = "u16", $($from)::+::AtomicI16 = "i16");
        shareable!(atomic: $($from)::+::AtomicU32 = "u32", $($from)::+::AtomicI32 = "i32");
        #[cfg(target_has_atomic = "64")]
        shareable!(atomic: $($from)::+::AtomicU64 = "u64", $($from)::+::AtomicI64 = "i64");
    };
}

atomics!(seam);
// Where the seam's atomics are not the standard ones.
#[cfg(any(loom, all(feature = "portable-atomic", not(target_has_atomic = "32"))))]
atomics!(core::sync::atomic);

// SAFETY: elements follow each other without gaps, and each is shareable.
unsafe impl<T: Shareable, const LEN: usize> Shareable for [T; LEN] {
    const LAYOUT: Layout = Layout::array::<T, LEN>(const { &T::LAYOUT });
}

// SAFETY: `repr(transparent)` over a shareable type, with no invariant of its own.
unsafe impl<T: Shareable> Shareable for Wrapping<T> {
    const LAYOUT: Layout = T::LAYOUT;
}

// SAFETY: holds nothing.
unsafe impl<T: ?Sized + Send + Sync + 'static> Shareable for PhantomData<T> {
    const LAYOUT: Layout = <()>::LAYOUT;
}

/// The default of a type whose default is all zeros, in a `const fn`.
#[cfg(not(loom))]
pub(crate) const fn zeroed<T: Shareable + Default>() -> T {
    // SAFETY: all zeros is a valid `T` (condition 3 of `Shareable`).
    unsafe { core::mem::zeroed() }
}

#[cfg(loom)]
pub(crate) fn zeroed<T: Default>() -> T {
    T::default()
}
