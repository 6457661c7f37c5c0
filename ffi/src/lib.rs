//! The C interface of udegi.
