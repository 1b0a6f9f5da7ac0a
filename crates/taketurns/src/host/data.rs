//! The user data that follows the fixed part of a file: building it once, and finding it again.
//! docs/internals/formats.md describes the format.
//!
//! One process at a time is the builder, by having its identity in [`Header::builder`]. It starts
//! from nothing, whatever an earlier builder left, and commits with one store to
//! [`Header::has_data`]. Nobody else maps the data before that store, and its label and length never
//! change after it.
//!
//! [`Header::builder`]: crate::format::layout::Header::builder
//! [`Header::has_data`]: crate::format::layout::Header::has_data

use std::ptr::NonNull;
use std::sync::atomic::Ordering::SeqCst;
use std::{fmt, io};

use taketurns_core::Shareable;

use super::{Host, object_label};
use crate::error::{Error, ErrorKind, Result};
use crate::format::identity::Identity;
use crate::format::layout::FIXED_LEN;
use crate::format::objects::ObjectState;
use crate::sys::{self, Mapping};
use crate::tuning::{FIRST_BUILD_PAUSE_NS, LONGEST_BUILD_PAUSE_NS};

const MAGIC: &[u8; 16] = b"taketurns data\n\0";
/// The part of the label before the description: the magic, four numbers, and zeros.
const HEAD_LEN: usize = 64;
/// The value starts at a multiple of this, whatever its own alignment, which is not on record.
const ALIGNMENT: usize = 4096;
/// How much of a description is read only to be shown.
const MOST_SHOWN: usize = 1 << 16;

/// The rules by which the value is used. Programs that follow different ones must not share it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind {
    /// Anybody, at any time, through a shared reference.
    Region = 1,
    /// Only during a turn at the file's gate.
    Lock = 2,
    /// As `data::flip` says.
    Cell = 3,
}

impl Kind {
    fn name(number: u64) -> Option<&'static str> {
        let index = usize::try_from(number.checked_sub(1)?).ok()?;
        ["a region", "a lock", "a cell"].get(index).copied()
    }
}

/// What a program expects the data to be.
#[derive(Debug)]
pub(crate) struct Shape {
    kind: u64,
    size: usize,
    fingerprint: u64,
    description: String,
    /// How many bytes of the value get storage when it is built.
    reserved: usize,
    may_be_zeroed: bool,
}

/// As errors name it.
impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&describe(self.kind, &self.description))
    }
}

fn describe(kind: u64, description: &str) -> String {
    let kind = Kind::name(kind).unwrap_or_default();
    object_label::describe(description).unwrap_or_else(|| format!("{kind} of {description:?}"))
}

impl Shape {
    pub(crate) fn of<T: Shareable>(kind: Kind) -> Self {
        const {
            assert!(
                align_of::<T>() <= ALIGNMENT,
                "shared data can be aligned to at most 4096 bytes"
            );
        }
        Self {
            kind: kind as u64,
            size: size_of::<T>(),
            fingerprint: T::LAYOUT.fingerprint(),
            description: T::LAYOUT.to_string(),
            reserved: size_of::<T>(),
            may_be_zeroed: false,
        }
    }

    /// That of an event, a barrier, or a queue of `messages`.
    pub(crate) fn of_object<T: ObjectState>(messages: Option<&str>) -> Self {
        let description = messages.map_or(T::LABEL.into(), |messages| {
            format!("{}, of {messages}", T::LABEL)
        });
        Self {
            kind: Kind::Region as u64,
            size: size_of::<T>(),
            fingerprint: object_label::fingerprint(&description),
            description,
            reserved: T::RESERVED,
            may_be_zeroed: T::MAY_BE_ZEROED,
        }
    }

    fn label(&self) -> Vec<u8> {
        let (size, described) = (self.size as u64, self.description.len() as u64);
        let mut label = MAGIC.to_vec();
        label.extend(
            [self.kind, size, self.fingerprint, described]
                .map(u64::to_le_bytes)
                .concat(),
        );
        label.resize(HEAD_LEN, 0);
        label.extend(self.description.as_bytes());
        label
    }

    /// Where the value lies in the data part.
    fn offset(&self) -> usize {
        (HEAD_LEN + self.description.len()).next_multiple_of(ALIGNMENT)
    }

    fn data_len(&self) -> usize {
        self.offset() + self.size
    }

    pub(super) fn file_len(&self) -> u64 {
        FIXED_LEN + self.data_len() as u64
    }
}

/// The kind, the size, the fingerprint and the length of the description, from a label.
fn numbers_in(head: &[u8; HEAD_LEN]) -> [u64; 4] {
    [16, 24, 32, 40].map(|at| u64::from_le_bytes(std::array::from_fn(|i| head[at + i])))
}

/// Gives back the storage of a build that fails or panics. The builder word is left as it is: the
/// failed open gives up its identity, so the next builder finds it dead.
struct Unfinished<'a>(&'a Host);

impl Drop for Unfinished<'_> {
    fn drop(&mut self) {
        let _ = self.0.file.kept.get().map(|file| file.set_len(FIXED_LEN));
    }
}

impl Host {
    /// Maps the value, if it is built or a live process finishes building it. Writes nothing.
    ///
    /// The address is valid for `shape` while this host lives.
    pub(crate) fn find_data(&self, shape: &Shape) -> Result<Option<NonNull<u8>>> {
        let mut pause = FIRST_BUILD_PAUSE_NS;
        while !self.has_data() && self.is_alive(self.builder()) {
            sys::pause(pause);
            pause = (2 * pause).min(LONGEST_BUILD_PAUSE_NS);
        }
        if !self.has_data() {
            return Ok(None);
        }
        self.check_label(shape)?;
        let mapping = self
            .map_data(shape)
            .map_err(|error| self.file.failed("map", error))?;
        Ok(Some(self.keep(mapping, shape)))
    }

    /// As [`Self::find_data`], but if nobody else builds the value, has `build` make it from zeros.
    /// While `build` runs, nothing else has the address.
    pub(crate) fn build_data(
        &self,
        shape: &Shape,
        build: impl FnOnce(NonNull<u8>),
    ) -> Result<NonNull<u8>> {
        let header = &self.layout().header;
        let me = self.identity()?;
        loop {
            if self.become_builder(me)? {
                break;
            }
            if let Some(value) = self.find_data(shape)? {
                return Ok(value);
            }
        }
        let unfinished = Unfinished(self);
        // Killed among these lines: a dead builder, whose successor starts again.
        let mapping = self
            .lay_out(shape)
            .map_err(|error| self.file.failed("make space in", error))?;
        let value = self.keep(mapping, shape);
        build(value);
        std::mem::forget(unfinished);
        // Publishes the label and the value to the load in `has_data`.
        // Killed after this line: the data is built, and the builder word no longer matters.
        header.has_data.store(1, SeqCst);
        header.builder.store(0, SeqCst);
        Ok(value)
    }

    /// Whether `item` lies in this host's view of the user data.
    pub(crate) fn holds_data<T>(&self, item: &T) -> bool {
        let range_in = |data: &Mapping| data.range_of(std::slice::from_ref(item));
        self.memory.data.get().and_then(range_in).is_some()
    }

    /// Whether the user data is a region, which the file's own gate does not guard.
    pub(crate) fn holds_region(&self) -> bool {
        let mut kind = [0; 8];
        self.read_label(MAGIC.len(), &mut kind).is_ok()
            && u64::from_le_bytes(kind) == Kind::Region as u64
    }

    /// How far into this host's view of the user data `address` lies, if it lies there.
    pub(crate) fn offset_in_data(&self, address: usize) -> Option<usize> {
        let data = self.memory.data.get()?;
        let offset = address.checked_sub(data.start().addr().get())?;
        (offset < data.len()).then_some(offset)
    }

    /// Unlinks a file that was opened alone, unless somebody else's bytes have been appended to it.
    pub(crate) fn remove_file(&self) -> Result<()> {
        if self.has_user_without_lock() {
            return Err(self.file.in_use());
        }
        let (len, mut head) = (self.file_len()?, [0; HEAD_LEN]);
        let labelled = self.read_label(0, &mut head).is_ok() && head.starts_with(MAGIC);
        let own_len = match numbers_in(&head) {
            _ if !labelled => FIXED_LEN,
            _ if self.holds_queue() => len,
            [kind, size, _, described] if kind <= Kind::Cell as u64 => {
                let label = described.saturating_add(HEAD_LEN as u64);
                let offset = label.checked_next_multiple_of(ALIGNMENT as u64);
                offset.map_or(len, |offset| {
                    offset.saturating_add(size).saturating_add(FIXED_LEN)
                })
            }
            // Other kinds may grow.
            _ => len,
        };
        if len <= own_len {
            return self.file.unlink();
        }
        let text = format!(
            "{:?} has {} bytes after the gate that some other program wrote, and was left as it is; \
             `tail -c +{}` prints them, and once they are saved `rm` deletes the file",
            self.name().path(),
            len - own_len,
            own_len + 1,
        );
        Err(Error::new(ErrorKind::NotAGate, self.name(), text))
    }

    /// Gives storage to `items` if they lie in the user data.
    pub(super) fn reserve_in_data<T>(&self, items: &[T]) -> Result<()> {
        let data = self.memory.data.get();
        let Some((data, bytes)) = data.and_then(|data| Some((data, data.range_of(items)?))) else {
            return Ok(());
        };
        self.file
            .descriptor()?
            .reserve(data, FIXED_LEN, bytes)
            .map_err(|error| self.file.failed("reserve space in", error))
    }

    /// The description in the label of the user data, if there is a label.
    pub(crate) fn description(&self) -> Option<String> {
        self.has_data().then_some(())?;
        let mut head = [0; HEAD_LEN];
        self.read_label(0, &mut head).ok()?;
        let [.., len] = numbers_in(&head);
        let mut description = vec![0; len.min(MOST_SHOWN as u64) as usize];
        self.read_label(HEAD_LEN, &mut description).ok()?;
        Some(String::from_utf8_lossy(&description).into_owned())
    }

    fn builder(&self) -> Identity {
        Identity::of(self.layout().header.builder.load(SeqCst))
    }

    /// True if the data is not built, and `me` has become its builder.
    fn become_builder(&self, me: Identity) -> Result<bool> {
        let word = &self.layout().header.builder;
        // In this order: a builder takes the word, lengthens the file, commits, and frees the word.
        let len = self.file_len()?;
        let before = word.load(SeqCst);
        if self.has_data() {
            return Ok(false);
        }
        if before == 0 && len > FIXED_LEN {
            return Err(self
                .file
                .damaged("it has data that its header does not know of"));
        }
        // A handle builds once, so only damage leaves its own identity there.
        let mut taken = Identity::of(before) == me;
        self.if_dead(Identity::of(before), || {
            // Killed after this line: a dead builder.
            taken = word
                .compare_exchange(before, me.word(), SeqCst, SeqCst)
                .is_ok();
        });
        if taken && self.has_data() {
            // Another committed in between.
            word.store(0, SeqCst);
            return Ok(false);
        }
        Ok(taken)
    }

    /// Replaces whatever follows the fixed part by the label and a value of zeros, with storage.
    fn lay_out(&self, shape: &Shape) -> io::Result<Mapping> {
        let file = self.file.kept.get()?;
        sys::check_size_limit(shape.file_len())?;
        file.set_len(FIXED_LEN)?;
        file.write_all_at(&shape.label(), FIXED_LEN)?;
        file.set_len(shape.file_len())?;
        let mapping = self.map_data(shape)?;
        file.reserve(&mapping, FIXED_LEN, 0..shape.offset() + shape.reserved)?;
        Ok(mapping)
    }

    fn map_data(&self, shape: &Shape) -> io::Result<Mapping> {
        Mapping::shared(&self.file.kept.reopen()?, FIXED_LEN, shape.data_len())
    }

    /// Makes the mapping last as long as the host, and returns the address of the value.
    fn keep(&self, mapping: Mapping, shape: &Shape) -> NonNull<u8> {
        let value = mapping
            .start()
            .map_addr(|start| start.saturating_add(shape.offset()));
        let is_first = self.memory.data.set(mapping).is_ok();
        assert!(is_first, "a host maps its data once");
        self.memory.may_be_zeroed.store(shape.may_be_zeroed, SeqCst);
        value
    }

    pub(super) fn file_len(&self) -> Result<u64> {
        let info = self.file.descriptor()?.info();
        Ok(info.map_err(|error| self.file.failed("read", error))?.len)
    }

    fn read_label(&self, from: usize, bytes: &mut [u8]) -> Result<()> {
        let read = self
            .file
            .descriptor()?
            .read_exact_at(bytes, FIXED_LEN + from as u64);
        read.map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => self.file.damaged("its data is truncated"),
            _ => self.file.failed("read", error),
        })
    }

    /// Refuses built data that is not of `shape`, or not all there.
    pub(super) fn check_label(&self, shape: &Shape) -> Result<()> {
        let mut head = [0; HEAD_LEN];
        self.read_label(0, &mut head)?;
        let [kind, size, fingerprint, described] = numbers_in(&head);
        let garbled = || self.file.damaged("the label of its data is garbled");
        Kind::name(kind)
            .filter(|_| head.starts_with(MAGIC))
            .ok_or_else(garbled)?;
        let most = MOST_SHOWN.max(shape.description.len() + 1);
        let mut description = vec![0; described.min(most as u64) as usize];
        self.read_label(HEAD_LEN, &mut description)?;

        let alike = description == shape.description.as_bytes();
        if alike != (fingerprint == shape.fingerprint) || (alike && size != shape.size as u64) {
            return Err(garbled());
        }
        if !alike || kind != shape.kind {
            let text = format!(
                "it holds {}, but this program expects {shape}; \
                 use the same type in both, or remove it, or choose another name",
                describe(kind, &String::from_utf8_lossy(&description)),
            );
            return Err(Error::new(ErrorKind::LayoutMismatch, self.name(), text));
        }
        match (self.file_len()?, shape.file_len()) {
            (len, whole) if len < whole => Err(self
                .file
                .damaged(&format!("it is truncated to {len} of {whole} bytes"))),
            _ => Ok(()),
        }
    }
}
