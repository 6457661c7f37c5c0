//! How kernel memory is typed. It is an array of words; a record is a run of them, and records
//! refer to each other by index, so the memory means the same at any address.

use crate::system::atomic::{Acquire, Relaxed, Release, Word, racing_store};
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

/// Makes a tuple struct around a `u64` storable in a [`Field`].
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

/// Makes a plain enum storable in a [`Field`]. List its variants, the one for zero first.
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

/// One word of a record. What the interlock guards is written by `Section::set`.
#[repr(transparent)]
pub struct Field<T>(pub Word, PhantomData<fn() -> T>);

impl<T> Field<T> {
    crate::system::atomic::const_fn! {
        pub fn with_bits(bits: u64) -> Self {
            Self(Word::new(bits), PhantomData)
        }
    }
}

impl<T: Bits> Field<T> {
    #[inline]
    pub fn get(&self) -> T {
        T::from_bits(self.0.load(Relaxed))
    }

    /// Writes a hint, scratch space or a task's own word: a value that recovery never restores.
    #[inline]
    pub fn store_relaxed(&self, value: T) {
        self.0.store(value.to_bits(), Relaxed);
    }

    /// As `note`, for a reader outside the interlock.
    #[inline]
    pub fn store_release(&self, value: T) {
        self.0.store(value.to_bits(), Release);
    }

    /// As `publish`, for a flag that several tasks write outside the interlock.
    #[inline]
    pub fn store_racing(&self, value: T) {
        racing_store(&self.0, value.to_bits(), Release);
    }

    /// Acquire pairs with the Release in `publish` or `flip`.
    #[inline]
    pub fn load_acquire(&self) -> T {
        T::from_bits(self.0.load(Acquire))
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

// SAFETY: a field is one word.
unsafe impl<T> Record for Field<T> {}

// SAFETY: it is one word.
unsafe impl Record for Word {}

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
