//! What a queue can carry, and copying it into and out of the file.

use std::io;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::sync::Arc;

use taketurns_core::Shareable;

use super::stream::{Piece, Record, Storage, Stream};
use crate::error::{Error, Result};
use crate::format::objects::BLOCK_LEN;
use crate::host::{Blocks, Host};
use crate::sys::errno::ENOMEM;
use crate::tuning::KEPT_BLOCKS;

/// What a [`Queue`](crate::Queue) carries: `[u8]`, or any type that is [`Shareable`] and `Copy`.
///
/// No other crate can implement it.
pub trait Message: Sealed {
    /// What a consumer gets: a `Vec<u8>` for `[u8]`, and otherwise the value.
    type Owned: Send + 'static;

    #[doc(hidden)]
    fn receive(source: Source) -> Result<Self::Owned>;
}

pub trait Sealed: Send + Sync + 'static {
    /// What the file's label says of the messages.
    fn description() -> String;
}

impl Sealed for [u8] {
    fn description() -> String {
        "bytes".into()
    }
}

impl Message for [u8] {
    type Owned = Vec<u8>;

    #[inline]
    fn receive(source: Source) -> Result<Vec<u8>> {
        let (len, mut bytes) = (source.len(), Vec::new());
        (bytes.try_reserve_exact(len)).map_err(|_| source.out_of_memory())?;
        source.copy_to(&mut bytes.spare_capacity_mut()[..len])?;
        // SAFETY: `copy_to` has written all `len` bytes.
        unsafe { bytes.set_len(len) };
        Ok(bytes)
    }
}

impl<T: Shareable + Copy> Sealed for T {
    fn description() -> String {
        T::LAYOUT.to_string()
    }
}

impl<T: Shareable + Copy> Message for T {
    type Owned = T;

    #[inline]
    fn receive(source: Source) -> Result<T> {
        let mut value = MaybeUninit::<T>::uninit();
        // SAFETY: these are the bytes of `value`, of which none need be initialised.
        let bytes =
            unsafe { std::slice::from_raw_parts_mut(value.as_mut_ptr().cast(), size_of::<T>()) };
        source.copy_to(bytes)?;
        // SAFETY: `copy_to` has written every byte, and any bytes are a shareable value.
        Ok(unsafe { value.assume_init() })
    }
}

/// A message in the file, during the consumer's turn. It is still in the queue.
pub struct Source<'a> {
    pub(super) stream: &'a Stream<'a, FileBlocks>,
    pub(super) record: Record,
}

impl Source<'_> {
    #[inline]
    fn len(&self) -> usize {
        self.record.len as usize
    }

    #[cold]
    fn out_of_memory(&self) -> Error {
        let action = format!("copy a message of {} bytes out of", self.len());
        let error = io::Error::from_raw_os_error(ENOMEM);
        Error::io(self.stream.host.name(), &action, error)
    }

    /// Fills all of `bytes`, or fails.
    #[inline]
    fn copy_to(self, bytes: &mut [MaybeUninit<u8>]) -> Result<()> {
        if bytes.len() != self.len() {
            return Err(self.stream.damaged());
        }
        let copy = |piece: Piece| {
            let to = &mut bytes[piece.offset..][..piece.len];
            let from = self.stream.storage.pointer(piece.address)?;
            // SAFETY: a piece lies within one block, and nobody writes a committed record.
            unsafe { from.copy_to_nonoverlapping(to.as_mut_ptr().cast(), to.len()) };
            Ok(())
        };
        self.stream.walk(self.record, copy).map(drop)
    }
}

/// A queue's blocks in its file.
pub(super) struct FileBlocks {
    pub(super) blocks: Blocks,
    pub(super) host: Arc<Host>,
}

impl FileBlocks {
    #[inline]
    fn pointer(&self, address: u32) -> Result<*mut u8> {
        Ok(self.blocks.pointer(&self.host, address)?.as_ptr())
    }

    /// Copies one piece of `message` into the file, during the producer's turn.
    #[inline]
    pub(super) fn write<M: Message + ?Sized>(&self, message: &M, piece: Piece) -> Result<()> {
        assert!(piece.offset + piece.len <= size_of_val(message));
        let (from, to) = (std::ptr::from_ref(message), self.pointer(piece.address)?);
        // SAFETY: the bytes lie within `message`, which has no interior mutability, and are copied
        // untyped. The piece lies within one block, beyond the tail, where nobody else looks.
        unsafe { to.copy_from_nonoverlapping(from.cast::<u8>().add(piece.offset), piece.len) };
        Ok(())
    }
}

impl Storage for FileBlocks {
    const BLOCK: u32 = BLOCK_LEN;
    const KEPT: usize = KEPT_BLOCKS;

    #[inline]
    fn length(&self, address: u32) -> Result<u32> {
        // SAFETY: the stream has checked that the address is aligned and in a block of the file.
        Ok(unsafe { self.pointer(address)?.cast::<u32>().read() })
    }

    #[inline]
    fn set_length(&self, address: u32, length: u32) -> Result<()> {
        // SAFETY: as in `length`, and nobody else looks beyond the tail.
        unsafe { self.pointer(address)?.cast::<[u32; 2]>().write([length, 0]) };
        Ok(())
    }

    fn reserve(&self, block: usize) -> Result<()> {
        self.blocks.reserve(&self.host, block)
    }

    fn discard(&self, blocks: Range<usize>) {
        self.blocks.discard(&self.host, blocks);
    }
}
