//! The Rust types generated from `wit/`.
//!
//! A module may export any subset of the world, so its functions are looked up one at a time, and
//! the generated type for the whole world is not used.

wasmtime::component::bindgen!({ path: "../../wit", world: "everything" });

pub(crate) use exports::scef::policy::{
    authorize, cp_filter, delivery, limits, nidd_duration, pfd, tariffs,
};
pub(crate) use scef::policy::{log, types};
