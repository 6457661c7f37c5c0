//! How kernel memory is typed. It is numbered in words; a record is a run of them, and records
//! refer to each other by index, so the memory means the same at any address.
//!
//! | Field | Read | Written | After a kill |
//! |---|---|---|---|
//! | [`Journalled`] | under its lock | by a transaction | restored |
//! | [`Exposed`] | at any time | by a transaction, or by its owner while none can | restored |
//! | [`Scratch`] | as its comment says | directly | left as it is |

use crate::system::atomic::{Acquire, Relaxed, Release, Word, guarded_load, racing_store};
use std::marker::PhantomData;

/// A value that fits in a word. All zero is its default.
pub trait Bits: Copy {
    fn from_bits(bits: u64) -> Self;
    fn to_bits(self) -> u64;
}

macro_rules! integer_bits {
    ($($integer:ty),*) => {$(
        impl Bits for $integer {
            #[inline]
            fn from_bits(bits: u64) -> Self { bits as Self }
            #[inline]
            fn to_bits(self) -> u64 { self as u64 }
        }
    )*};
}
integer_bits!(u64, i64, u32, i32, usize);

impl Bits for bool {
    fn from_bits(bits: u64) -> Self {
        bits != 0
    }
    fn to_bits(self) -> u64 {
        self.into()
    }
}

/// Makes a tuple struct around a `u64` storable in a field.
macro_rules! word_bits {
    ($name:ident) => {
        impl $crate::store::field::Bits for $name {
            #[inline]
            fn from_bits(bits: u64) -> Self {
                Self(bits)
            }
            #[inline]
            fn to_bits(self) -> u64 {
                self.0
            }
        }
    };
}
pub(crate) use word_bits;

/// Makes a plain enum storable in a field. List its variants, the one for zero first.
macro_rules! enum_bits {
    ($name:ident: $zero:ident $(, $variant:ident)*) => {
        impl $crate::store::field::Bits for $name {
            #[inline]
            fn from_bits(bits: u64) -> Self {
                match bits {
                    $(bits if bits == Self::$variant as u64 => Self::$variant,)*
                    _ => Self::$zero,
                }
            }
            #[inline]
            fn to_bits(self) -> u64 {
                self as u64
            }
        }
    };
}
pub(crate) use enum_bits;

/// A word that a lock guards.
#[repr(transparent)]
pub struct Journalled<T>(pub(super) Word, PhantomData<fn() -> T>);

/// A word that is changed under a lock, and also used without it.
#[repr(transparent)]
pub struct Exposed<T>(pub(super) Word, PhantomData<fn() -> T>);

/// A hint, a mark or a task's own word, which recovery never restores.
#[repr(transparent)]
pub struct Scratch<T>(Word, PhantomData<fn() -> T>);

impl<T: Bits> Journalled<T> {
    #[inline]
    pub fn get(&self) -> T {
        T::from_bits(guarded_load(&self.0))
    }
}

macro_rules! atomic_access {
    ($($field:ident),*) => {$(
        impl<T> $field<T> {
            crate::system::atomic::const_fn! {
                pub fn with_bits(bits: u64) -> Self {
                    Self(Word::new(bits), PhantomData)
                }
            }

            /// For a read-modify-write or a futex.
            #[inline]
            pub fn word(&self) -> &Word {
                &self.0
            }
        }

        impl<T: Bits> $field<T> {
            #[inline]
            pub fn get(&self) -> T {
                T::from_bits(self.0.load(Relaxed))
            }

            #[inline]
            pub fn load_acquire(&self) -> T {
                T::from_bits(self.0.load(Acquire))
            }

            #[inline]
            pub fn store_release(&self, value: T) {
                self.0.store(value.to_bits(), Release);
            }
        }
    )*};
}
atomic_access!(Exposed, Scratch);

impl<T: Bits> Scratch<T> {
    #[inline]
    pub fn store_relaxed(&self, value: T) {
        self.0.store(value.to_bits(), Relaxed);
    }

    /// As `store_release`, for a word that several tasks write without a lock.
    #[inline]
    pub fn store_racing(&self, value: T) {
        racing_store(&self.0, value.to_bits(), Release);
    }
}

/// A run of words with names.
///
/// # Safety
///
/// The type is `repr(C)` and made of nothing but words.
pub unsafe trait Record: Sized {
    const WORDS: usize = size_of::<Self>() / size_of::<Word>();
}

// SAFETY: it is one word.
unsafe impl Record for Word {}
// SAFETY: as above.
unsafe impl<T> Record for Journalled<T> {}
// SAFETY: as above.
unsafe impl<T> Record for Scratch<T> {}

/// Declares records, which are made of nothing but fields and other records.
macro_rules! records {
    ($($(#[$attribute:meta])* pub struct $name:ident { $($body:tt)* })*) => {$(
        $(#[$attribute])*
        #[repr(C)]
        pub struct $name { $($body)* }

        // SAFETY: `repr(C)`, and all words.
        unsafe impl $crate::store::field::Record for $name {}
    )*};
}
pub(crate) use records;

/// The index of a record's first word. No record but the header starts at 0, which means none.
pub struct Link<T>(u32, PhantomData<fn() -> T>);

impl<T> Link<T> {
    pub const NONE: Self = Self::at(0);

    pub const fn at(index: usize) -> Self {
        Self(index as u32, PhantomData)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }

    pub fn is_none(self) -> bool {
        self.0 == 0
    }
}

impl<T> Clone for Link<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Link<T> {}

impl<T> PartialEq for Link<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Bits for Link<T> {
    #[inline]
    fn from_bits(bits: u64) -> Self {
        Self::at(bits as usize)
    }
    #[inline]
    fn to_bits(self) -> u64 {
        self.0.into()
    }
}
