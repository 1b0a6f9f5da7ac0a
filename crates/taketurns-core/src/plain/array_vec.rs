//! A `Vec` for shared data.

use core::ops::{Deref, DerefMut};
use core::{fmt, mem, slice};

use super::filler;
use crate::{Error, Shareable};

/// A list of at most `CAPACITY` items that is [`Shareable`](trait@Shareable). All zeros is empty.
///
/// It dereferences to a slice. A damaged length counts as at most the capacity.
///
/// ```
/// use taketurns_core::{ArrayVec, Error};
///
/// let mut ports = ArrayVec::<u16, 2>::new();
/// ports.push(443)?;
/// ports.push(80)?;
/// assert_eq!(ports.push(22), Err(Error::DoesNotFit));
/// ports.sort();
/// assert_eq!(*ports, [80, 443]);
/// # Ok::<(), Error>(())
/// ```
#[doc(alias("Vec", "BoundedVec", "FixedVec"))]
#[derive(Clone, Copy, Shareable)]
#[repr(C)]
pub struct ArrayVec<T, const CAPACITY: usize> {
    len: u32,
    items: [T; CAPACITY],
}

impl<T: Shareable, const CAPACITY: usize> ArrayVec<T, CAPACITY> {
    /// An empty list.
    pub const fn new() -> Self {
        filler()
    }

    /// How many items it can hold.
    pub const fn capacity(&self) -> usize {
        CAPACITY
    }

    /// Adds `item` at the end.
    ///
    /// # Errors
    ///
    /// [`Error::DoesNotFit`] if the list is full.
    pub fn push(&mut self, item: T) -> Result<(), Error> {
        let len = self.len();
        *self.items.get_mut(len).ok_or(Error::DoesNotFit)? = item;
        self.set_len(len + 1);
        Ok(())
    }

    /// Adds all of `items` at the end, or none.
    ///
    /// # Errors
    ///
    /// [`Error::DoesNotFit`] if they do not all fit.
    pub fn extend_from_slice(&mut self, items: &[T]) -> Result<(), Error>
    where
        T: Clone,
    {
        let len = self.len();
        let free = self.items[len..].get_mut(..items.len());
        free.ok_or(Error::DoesNotFit)?.clone_from_slice(items);
        self.set_len(len + items.len());
        Ok(())
    }

    /// Removes the last item, if there is one.
    pub fn pop(&mut self) -> Option<T> {
        let last = self.len().checked_sub(1)?;
        self.set_len(last);
        Some(mem::replace(&mut self.items[last], filler()))
    }

    /// Removes the item at `index`, and moves the later ones down.
    ///
    /// # Panics
    ///
    /// If there is no such item.
    pub fn remove(&mut self, index: usize) -> T {
        let item = mem::replace(&mut self[index], filler());
        self[index..].rotate_left(1);
        self.set_len(self.len() - 1);
        item
    }

    /// Keeps only the items for which `keep` is true, in their order.
    pub fn retain(&mut self, mut keep: impl FnMut(&T) -> bool) {
        let mut kept = 0;
        for index in 0..self.len() {
            if keep(&self[index]) {
                self.swap(kept, index);
                kept += 1;
            }
        }
        self.set_len(kept);
    }

    /// Keeps at most the first `len` items.
    pub fn truncate(&mut self, len: usize) {
        self.set_len(len.min(self.len()));
    }

    /// Removes all items.
    pub fn clear(&mut self) {
        self.set_len(0);
    }

    fn set_len(&mut self, len: usize) {
        const {
            assert!(
                CAPACITY as u64 <= u32::MAX as u64,
                "the capacity must fit in 32 bits"
            )
        };
        self.len = len as u32;
    }
}

impl<T, const CAPACITY: usize> Deref for ArrayVec<T, CAPACITY> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.items[..CAPACITY.min(self.len as usize)]
    }
}

impl<T, const CAPACITY: usize> DerefMut for ArrayVec<T, CAPACITY> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.items[..CAPACITY.min(self.len as usize)]
    }
}

impl<T: Shareable, const CAPACITY: usize> Default for ArrayVec<T, CAPACITY> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Shareable + Clone, const CAPACITY: usize> TryFrom<&[T]> for ArrayVec<T, CAPACITY> {
    type Error = Error;

    fn try_from(items: &[T]) -> Result<Self, Error> {
        let mut list = Self::new();
        list.extend_from_slice(items).map(|()| list)
    }
}

impl<'a, T, const CAPACITY: usize> IntoIterator for &'a ArrayVec<T, CAPACITY> {
    type Item = &'a T;
    type IntoIter = slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, T, const CAPACITY: usize> IntoIterator for &'a mut ArrayVec<T, CAPACITY> {
    type Item = &'a mut T;
    type IntoIter = slice::IterMut<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<T: PartialEq, const CAPACITY: usize> PartialEq for ArrayVec<T, CAPACITY> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<T: Eq, const CAPACITY: usize> Eq for ArrayVec<T, CAPACITY> {}

impl<T: fmt::Debug, const CAPACITY: usize> fmt::Debug for ArrayVec<T, CAPACITY> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(out)
    }
}
