//! The bindings generated from `wit/`. Each interface has a world of its own, so that a plugin can
//! export any subset. This module is public only for the use of [`export!`](crate::export).

pub mod base {
    wit_bindgen::generate!({
        path: "../../wit",
        inline: "package scef:sdk; world base { import scef:policy/types@1.0.0; import scef:policy/log@1.0.0; }",
        generate_all,
        generate_unused_types: true,
        additional_derives: [PartialEq, Eq],
    });
}

/// A component has one of these imports only if its code calls it.
#[cfg(target_family = "wasm")]
pub mod imports {
    wit_bindgen::generate!({
        path: "../../wit",
        inline: "package scef:sdk; world imports { import scef:policy/tables@1.0.0; import scef:policy/time-zones@1.0.0; }",
        with: { "scef:policy/types@1.0.0": crate::bindings::base::scef::policy::types },
        generate_all,
    });
}

macro_rules! interface {
    ($module:ident, $world:tt) => {
        pub mod $module {
            wit_bindgen::generate!({
                path: "../../wit",
                inline: $world,
                with: { "scef:policy/types@1.0.0": crate::bindings::base::scef::policy::types },
                generate_all,
                pub_export_macro: true,
                additional_derives: [PartialEq, Eq],
            });

            pub use exports::scef::policy::$module::*;

            /// Compiles only if `P` implements this interface.
            pub const fn implemented_by<P: Guest>() {}
        }
    };
}

interface!(validate, "package scef:sdk; world validate { export scef:policy/validate@1.0.0; }");
interface!(prepare, "package scef:sdk; world prepare { export scef:policy/prepare@1.0.0; }");
interface!(authorize, "package scef:sdk; world authorize { export scef:policy/authorize@1.0.0; }");
interface!(
    nidd_duration,
    "package scef:sdk; world duration { export scef:policy/nidd-duration@1.0.0; }"
);
interface!(limits, "package scef:sdk; world limits { export scef:policy/limits@1.0.0; }");
interface!(delivery, "package scef:sdk; world delivery { export scef:policy/delivery@1.0.0; }");
interface!(pfd, "package scef:sdk; world pfd { export scef:policy/pfd@1.0.0; }");
interface!(cp_filter, "package scef:sdk; world cp-filter { export scef:policy/cp-filter@1.0.0; }");
interface!(priority, "package scef:sdk; world priority { export scef:policy/priority@1.0.0; }");
interface!(tariffs, "package scef:sdk; world tariffs { export scef:policy/tariffs@1.0.0; }");
interface!(describe, "package scef:sdk; world describe { export scef:policy/describe@1.0.0; }");
