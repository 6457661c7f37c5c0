//! The C interface of udegi: argument checks and error codes, and no logic. The comments on what is
//! exported become those of `include/udegi.h`.

#![allow(non_camel_case_types, reason = "the types have their C names")]
#![allow(
    clippy::missing_safety_doc,
    reason = "every export asks the same: a pointer is null or valid for what the header says of it"
)]

mod boundary;
mod tsan;

pub mod task;

pub mod ecb;

pub mod key;

pub mod condition;

pub mod semaphore;

pub mod fork;

pub mod requests;

pub mod timer;

pub mod shared;
pub mod wait_poll;

pub mod resource;

pub mod kernel_wide;
pub mod softmutex;

pub mod wait_free;
