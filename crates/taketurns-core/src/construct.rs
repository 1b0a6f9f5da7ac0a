//! Weaker word operations built from stronger ones.
//!
//! Each function takes the operation it builds on as a closure, so it uses nothing else and works
//! on any word: one of this crate, a device's register, a remote one. Like the native operations,
//! they return the value found. None waits, but those with a loop repeat when another write gets in.
//!
//! | From | You get |
//! |---|---|
//! | compare-and-swap | [read](read_from_cas), [swap](swap_from_cas), [swap of a flag](flag_swap_from_cas), [fetch-op-store](fetch_op_store_from_cas) |
//! | load-and-watch, store-conditional | [compare-and-swap](cas_from_watch) |
//! | fetch-op-store | [read](read_from_fetch_op_store), [swap](swap_from_fetch_op_store) |
//! | swap | [test-and-set](test_and_set_from_swap), [test-and-unset](test_and_unset_from_swap) |
//! | test-and-set, test-and-unset | [swap of a flag](swap_from_test_and_set) |
//! | a waiting switch | [compare-and-swap of any value](crate::WaitingCell::compare_and_swap), which waits |
//!
//! Compare-and-swap cannot be built without waiting from swap, or from fixed fetch operations such
//! as add: those let two users agree on who was first, but not three.

/// Reads by replacing a value with itself. The word must be writable.
///
/// ```
/// # use taketurns_core::{Word, construct::*};
/// let word = Word::new(7u8);
/// assert_eq!(read_from_cas(|old, new| word.compare_and_swap(old, new)), 7);
/// ```
pub fn read_from_cas<T: Copy + Default>(cas: impl FnOnce(T, T) -> T) -> T {
    cas(T::default(), T::default())
}

/// Stores `new`.
///
/// ```
/// # use taketurns_core::{Word, construct::*};
/// let word = Word::new(7u8);
/// assert_eq!(swap_from_cas(|old, new| word.compare_and_swap(old, new), 9), 7);
/// assert_eq!(word.read(), 9);
/// ```
pub fn swap_from_cas<T: Copy + Eq>(cas: impl FnMut(T, T) -> T, new: T) -> T {
    fetch_op_store_from_cas(cas, |_, new| new, new)
}

/// Stores `new` in a flag with one compare-and-swap: if that is refused, the flag is `new` already.
///
/// ```
/// # use taketurns_core::{Word, construct::*};
/// let flag = Word::new(false);
/// assert!(!flag_swap_from_cas(|old, new| flag.compare_and_swap(old, new), true));
/// assert!(flag.read());
/// ```
pub fn flag_swap_from_cas(cas: impl FnOnce(bool, bool) -> bool, new: bool) -> bool {
    cas(!new, new)
}

/// Stores `op(value, operand)`. `op` sees only values that the word held; it may run more than once,
/// so it must be pure.
///
/// ```
/// # use taketurns_core::{Word, construct::*};
/// let word = Word::new(6u8);
/// let cas = |old, new| word.compare_and_swap(old, new);
/// assert_eq!(fetch_op_store_from_cas(cas, u8::wrapping_mul, 7), 6);
/// assert_eq!(word.read(), 42);
/// ```
pub fn fetch_op_store_from_cas<T: Copy + Eq>(
    mut cas: impl FnMut(T, T) -> T,
    op: impl Fn(T, T) -> T,
    operand: T,
) -> T {
    // Replacing any value with itself is a read.
    let mut expected = cas(operand, operand);
    loop {
        let found = cas(expected, op(expected, operand));
        if found == expected {
            return found;
        }
        expected = found;
    }
}

/// Stores `new` only if the value equals `expected`. The store-conditional may fail without cause.
///
/// ```
/// # use taketurns_core::{Watch, Watched, construct::*};
/// let word = Watched::new(7u8);
/// let load = || {
///     let watch = word.load_and_watch();
///     (watch.value(), watch)
/// };
/// assert_eq!(cas_from_watch(load, Watch::store_conditional, 7, 9), 7);
/// assert_eq!(word.read(), 9);
/// ```
pub fn cas_from_watch<T: Copy + Eq, W>(
    mut load_and_watch: impl FnMut() -> (T, W),
    mut store_conditional: impl FnMut(W, T) -> bool,
    expected: T,
    new: T,
) -> T {
    loop {
        let (found, watch) = load_and_watch();
        if found != expected || store_conditional(watch, new) {
            return found;
        }
    }
}

/// Reads by storing the value found. The word must be writable.
///
/// ```
/// # use taketurns_core::{Word, construct::*};
/// let word = Word::new(7u8);
/// assert_eq!(read_from_fetch_op_store(|op, operand| word.fetch_op_store(op, operand)), 7);
/// ```
pub fn read_from_fetch_op_store<T: Default>(
    fetch_op_store: impl FnOnce(fn(T, T) -> T, T) -> T,
) -> T {
    fetch_op_store(|found, _| found, T::default())
}

/// Stores `new`.
///
/// ```
/// # use taketurns_core::{Word, construct::*};
/// let word = Word::new(7u8);
/// assert_eq!(swap_from_fetch_op_store(|op, operand| word.fetch_op_store(op, operand), 9), 7);
/// assert_eq!(word.read(), 9);
/// ```
pub fn swap_from_fetch_op_store<T>(
    fetch_op_store: impl FnOnce(fn(T, T) -> T, T) -> T,
    new: T,
) -> T {
    fetch_op_store(|_, new| new, new)
}

/// Stores `true`.
///
/// ```
/// # use taketurns_core::{Word, construct::*};
/// let flag = Word::new(false);
/// assert!(!test_and_set_from_swap(|new| flag.swap(new)));
/// assert!(flag.read());
/// ```
pub fn test_and_set_from_swap(swap: impl FnOnce(bool) -> bool) -> bool {
    swap(true)
}

/// Stores `false`.
///
/// ```
/// # use taketurns_core::{Word, construct::*};
/// let flag = Word::new(true);
/// assert!(test_and_unset_from_swap(|new| flag.swap(new)));
/// assert!(!flag.read());
/// ```
pub fn test_and_unset_from_swap(swap: impl FnOnce(bool) -> bool) -> bool {
    swap(false)
}

/// Stores `new` in a flag.
///
/// ```
/// # use taketurns_core::{Word, construct::*};
/// let flag = Word::new(false);
/// assert!(!swap_from_test_and_set(|| flag.test_and_set(), || flag.test_and_unset(), true));
/// assert!(flag.read());
/// ```
pub fn swap_from_test_and_set(
    test_and_set: impl FnOnce() -> bool,
    test_and_unset: impl FnOnce() -> bool,
    new: bool,
) -> bool {
    if new {
        test_and_set()
    } else {
        test_and_unset()
    }
}
