//! How a shareable type lies in memory, as text and as a fingerprint.

use core::fmt;

/// How a [`Shareable`](trait@crate::Shareable) type lies in memory: sizes, field names, offsets and primitive kinds.
///
/// `Display` gives the *description*, and the [fingerprint](Self::fingerprint) is the 64-bit FNV-1a
/// hash of the description's UTF-8 bytes. Both are part of the file format and will not change.
/// Neither depends on type names or on alignment.
///
/// | Type | Description |
/// |---|---|
/// | number | `u8` to `u128`, `i8` to `i128`, `f32`, `f64` |
/// | atomic integer, `Word` | `atomic u32`, `atomic bool` and so on |
/// | `()`, `PhantomData` | `()` |
/// | [`Enum`](crate::Enum) | `enum { VARIANT, VARIANT }` |
/// | array | `[ELEMENT; LENGTH]` |
/// | struct | `struct(SIZE) { NAME @OFFSET: FIELD, NAME @OFFSET: FIELD }` |
/// | union | the same, starting with `union` |
/// | field in an `UnsafeCell` | `cell FIELD` |
///
/// Numbers are decimal and sizes are in bytes. Fields come in the order of their declaration; those
/// of a tuple struct are named `0`, `1` and so on. A struct with no fields is `struct(0) { }`.
///
/// ```
/// use taketurns_core::Shareable;
///
/// #[derive(Shareable)]
/// #[repr(C)]
/// struct Totals { jobs: u64, bytes: u64 }
///
/// assert_eq!(Totals::LAYOUT.to_string(), "struct(16) { jobs @0: u64, bytes @8: u64 }");
/// const FINGERPRINT: u64 = Totals::LAYOUT.fingerprint();
/// assert_ne!(FINGERPRINT, <[u64; 2]>::LAYOUT.fingerprint());
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    size: usize,
    shape: Shape,
}

#[derive(Clone, Copy, Debug)]
enum Shape {
    Number(&'static str),
    Atomic(&'static str),
    Enum(&'static [&'static str]),
    Array(&'static Layout, usize),
    Struct(&'static [Field]),
    Union(&'static [Field]),
}

/// One field of a [`Layout`], for implementing [`Shareable`](trait@crate::Shareable) by hand.
///
/// ```
/// use taketurns_core::{Field, Layout};
///
/// #[repr(C)]
/// struct Id(u32);
///
/// const LAYOUT: Layout = Layout::of_struct::<Id>(&[Field::new::<u32>("0", 0)]);
/// assert_eq!(LAYOUT.to_string(), "struct(4) { 0 @0: u32 }");
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Field {
    name: &'static str,
    offset: usize,
    alignment: usize,
    in_cell: bool,
    layout: &'static Layout,
}

impl Field {
    /// A field of a type `T` with this layout.
    pub(crate) const fn of<T>(name: &'static str, offset: usize, layout: &'static Layout) -> Self {
        Self {
            name,
            offset,
            alignment: align_of::<T>(),
            in_cell: false,
            layout,
        }
    }

    pub(crate) const fn in_cell(self) -> Self {
        Self {
            in_cell: true,
            ..self
        }
    }

    /// For the derive: the same field, `offset` bytes into its parent.
    #[doc(hidden)]
    pub const fn at(self, offset: usize) -> Self {
        Self { offset, ..self }
    }

    /// For the derive.
    #[doc(hidden)]
    pub const fn layout(self) -> &'static Layout {
        self.layout
    }
}

impl Layout {
    const fn of<T>(shape: Shape) -> Self {
        // Loom's stand-ins for atomics own memory.
        #[cfg(not(loom))]
        assert!(
            !core::mem::needs_drop::<T>(),
            "a shareable type must not implement `Drop`: no one process owns it. Put the clean-up in a process-local handle"
        );
        Self {
            size: size_of::<T>(),
            shape,
        }
    }

    pub(crate) const fn number<T>(kind: &'static str) -> Self {
        Self::of::<T>(Shape::Number(kind))
    }

    pub(crate) const fn atomic<T>(kind: &'static str) -> Self {
        Self::of::<T>(Shape::Atomic(kind))
    }

    /// `names` come from safe code, so they are checked: a name with punctuation could imitate
    /// another type's description.
    pub(crate) const fn of_enum<T>(names: &'static [&'static str]) -> Self {
        let mut rest = names;
        while let [name, later @ ..] = rest {
            let mut bytes = name.as_bytes();
            while let [byte, more @ ..] = bytes {
                assert!(
                    byte.is_ascii_alphanumeric() || *byte == b'_' || !byte.is_ascii(),
                    "the name of a variant must be an identifier"
                );
                bytes = more;
            }
            rest = later;
        }
        Self::of::<T>(Shape::Enum(names))
    }

    pub(crate) const fn array<T, const LEN: usize>(element: &'static Layout) -> Self {
        Self::of::<[T; LEN]>(Shape::Array(element, LEN))
    }

    /// The layout of the struct `T`, given all its fields in order.
    ///
    /// # Panics
    ///
    /// If `T` needs `Drop`. In a constant, that is a compile error.
    pub const fn of_struct<T>(fields: &'static [Field]) -> Self {
        Self::of::<T>(Shape::Struct(fields))
    }

    /// For the derive, whose offsets come from a macro that the user's crate can replace.
    /// `packing` is the `N` of `repr(packed(N))`, or 0.
    #[doc(hidden)]
    pub const fn of_derived_struct<T>(packing: usize, fields: &'static [Field]) -> Self {
        let (mut rest, mut end) = (fields, 0usize);
        while let [field, later @ ..] = rest {
            let is_packed = packing != 0 && packing < field.alignment;
            let offset = end.next_multiple_of(if is_packed { packing } else { field.alignment });
            // `repr(transparent)` may put an empty field anywhere.
            assert!(
                field.offset == offset || field.layout.size == 0,
                "a field is not where `repr(C)` puts it"
            );
            (rest, end) = (later, offset + field.layout.size);
        }
        Self::of_struct::<T>(fields)
    }

    /// For the derive. Reading one field after writing another must not meet an uninitialised byte.
    #[doc(hidden)]
    pub const fn of_derived_union<T>(fields: &'static [Field]) -> Self {
        let mut rest = fields;
        while let [field, later @ ..] = rest {
            assert!(
                field.offset == 0 && field.layout.size == size_of::<T>() && field.layout.is_plain(),
                "each field of a union must be plain, and as large as the union"
            );
            rest = later;
        }
        Self::of::<T>(Shape::Union(fields))
    }

    /// The type's size in bytes.
    pub const fn size(&self) -> usize {
        self.size
    }

    /// Whether the type is only numbers, with no padding, atomics or cells at any depth.
    ///
    /// Only then may a value be viewed as bytes: padding is uninitialised, and the others can change
    /// while they are read.
    pub const fn is_plain(&self) -> bool {
        match self.shape {
            Shape::Number(_) | Shape::Enum(_) => true,
            Shape::Atomic(_) => false,
            Shape::Array(element, len) => len == 0 || element.is_plain(),
            Shape::Struct(mut fields) | Shape::Union(mut fields) => {
                let mut covered = 0;
                while let [field, rest @ ..] = fields {
                    if field.in_cell || !field.layout.is_plain() {
                        return false;
                    }
                    covered += field.layout.size;
                    fields = rest;
                }
                // Each field of a union covers all of it.
                covered >= self.size
            }
        }
    }

    /// The hash of the description. Two programs whose fingerprints differ must not share a value.
    pub const fn fingerprint(&self) -> u64 {
        self.hash(Fnv1a::START).0
    }

    /// Must hash exactly the text that `Display` writes. It cannot call that at compile time.
    const fn hash(&self, hash: Fnv1a) -> Fnv1a {
        let (keyword, mut fields) = match self.shape {
            Shape::Number(kind) => return hash.text(kind),
            Shape::Atomic(kind) => return hash.text("atomic ").text(kind),
            Shape::Enum(mut names) => {
                let (mut hash, mut separator) = (hash.text("enum {"), " ");
                while let [name, rest @ ..] = names {
                    (hash, separator, names) = (hash.text(separator).text(name), ", ", rest);
                }
                return hash.text(" }");
            }
            Shape::Array(element, len) => {
                return element
                    .hash(hash.text("["))
                    .text("; ")
                    .decimal(len)
                    .text("]");
            }
            Shape::Struct(fields) => ("struct(", fields),
            Shape::Union(fields) => ("union(", fields),
        };
        let mut hash = hash.text(keyword).decimal(self.size).text(") {");
        let mut separator = " ";
        while let [field, rest @ ..] = fields {
            hash = hash
                .text(separator)
                .text(field.name)
                .text(" @")
                .decimal(field.offset);
            hash = field
                .layout
                .hash(hash.text(if field.in_cell { ": cell " } else { ": " }));
            (separator, fields) = (", ", rest);
        }
        hash.text(" }")
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (keyword, fields) = match self.shape {
            Shape::Number(kind) => return out.write_str(kind),
            Shape::Atomic(kind) => return write!(out, "atomic {kind}"),
            Shape::Enum(names) => {
                out.write_str("enum {")?;
                for (index, name) in names.iter().enumerate() {
                    write!(out, "{} {name}", if index == 0 { "" } else { "," })?;
                }
                return out.write_str(" }");
            }
            Shape::Array(element, len) => return write!(out, "[{element}; {len}]"),
            Shape::Struct(fields) => ("struct", fields),
            Shape::Union(fields) => ("union", fields),
        };
        write!(out, "{keyword}({}) {{", self.size)?;
        let mut separator = " ";
        for Field {
            name,
            offset,
            in_cell,
            layout,
            ..
        } in fields
        {
            let cell = if *in_cell { "cell " } else { "" };
            write!(out, "{separator}{name} @{offset}: {cell}{layout}")?;
            separator = ", ";
        }
        out.write_str(" }")
    }
}

#[derive(Clone, Copy)]
struct Fnv1a(u64);

impl Fnv1a {
    const START: Self = Self(0xcbf2_9ce4_8422_2325);
    const PRIME: u64 = 0x0100_0000_01b3;

    const fn byte(self, byte: u8) -> Self {
        Self((self.0 ^ byte as u64).wrapping_mul(Self::PRIME))
    }

    const fn text(mut self, text: &str) -> Self {
        let mut bytes = text.as_bytes();
        while let [byte, rest @ ..] = bytes {
            (self, bytes) = (self.byte(*byte), rest);
        }
        self
    }

    const fn decimal(self, number: usize) -> Self {
        let leading = if number < 10 {
            self
        } else {
            self.decimal(number / 10)
        };
        leading.byte(b'0' + (number % 10) as u8)
    }
}
