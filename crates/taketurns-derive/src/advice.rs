//! What to use in place of a type that cannot be shared.

use syn::Type;

/// The remedy for a type that looks like a well-known unshareable one.
///
/// It looks only at the type's name, so it only chooses the text of an error. The compiler decides
/// whether there is an error.
pub fn instead_of(ty: &Type) -> Option<&'static str> {
    const POINTS: &str = "an address means nothing in another process: store the value itself, or an index into an array";
    Some(match ty {
        Type::Array(array) => return instead_of(&array.elem),
        Type::Group(group) => return instead_of(&group.elem),
        Type::Paren(paren) => return instead_of(&paren.elem),
        Type::Ptr(_) | Type::Reference(_) => POINTS,
        Type::BareFn(_) => {
            "code lies at another address in each process: store a number that selects the function"
        }
        Type::Tuple(tuple) if !tuple.elems.is_empty() => {
            "a tuple has no fixed layout: use an array or a `#[repr(C)]` struct"
        }
        Type::Path(path) => match path.path.segments.last()?.ident.to_string().as_str() {
            "usize" => "its size differs between 32- and 64-bit processes: use `u32` or `u64`",
            "isize" => "its size differs between 32- and 64-bit processes: use `i32` or `i64`",
            "AtomicUsize" | "AtomicIsize" => {
                "its size differs between 32- and 64-bit processes: use `AtomicU32` or `AtomicU64`"
            }
            "bool" => {
                "only two of its bit patterns are valid: use `Bool`, or `Word<bool>` for an atomic flag"
            }
            "AtomicBool" => {
                "only two of its bit patterns are valid: use `Word<bool>` or `BinarySwitch`"
            }
            "char" => "not every bit pattern is a character: use `u32`",
            "String" | "CString" | "OsString" | "PathBuf" => {
                "its text is on one process's heap: use `ArrayString<N>`"
            }
            "Vec" | "VecDeque" | "HashMap" | "HashSet" | "BTreeMap" | "BTreeSet" => {
                "its items are on one process's heap: use `ArrayVec<T, N>`"
            }
            "Box" | "Rc" | "Arc" | "NonNull" | "AtomicPtr" => POINTS,
            "Option" => "not every bit pattern is valid: use `Optional<T>`",
            "Result" => "not every bit pattern is valid: store the value and an `Enum`",
            "Duration" | "Instant" | "SystemTime" => {
                "it has no fixed layout: store nanoseconds in a `u64`"
            }
            "Cell" | "RefCell" | "UnsafeCell" => {
                "it does not synchronise its users: use `Word`, an atomic integer or `WaitingCell`"
            }
            _ => return None,
        },
        _ => return None,
    })
}
