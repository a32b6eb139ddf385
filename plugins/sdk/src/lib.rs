//! Write `scef` policy plugins in Rust.
//!
//! Name the two documents that the plugin reads in [`Policy`], implement the decisions that it
//! makes, and list them in [`export!`]. The SDK parses the documents, and has the host refuse one
//! that does not parse at the moment when it is saved.
//!
//! ```
//! use scef_sdk::authorize::{Action, Authorize, Request};
//! use scef_sdk::{Context, Denial, Ignored, Policy};
//!
//! struct ReadOnly;
//!
//! impl Policy for ReadOnly {
//!     type Settings = Ignored;
//!     type Sla = Ignored;
//! }
//!
//! impl Authorize for ReadOnly {
//!     fn check(_: &Context<Self>, request: Request) -> Result<(), Denial> {
//!         match request.action {
//!             Action::Read => Ok(()),
//!             _ => Err(Denial::new("maintenance is under way")),
//!         }
//!     }
//! }
//!
//! scef_sdk::export!(ReadOnly: authorize);
//!
//! // A rule is plain Rust, so it is tested natively.
//! let context = Context::new("acme", "{}", "{}").unwrap();
//! let request = Request { api: "nidd".into(), action: Action::Create, device: None };
//! assert!(ReadOnly::check(&context, request).is_err());
//! ```

#[doc(hidden)]
pub mod bindings;
mod context;
mod decisions;
mod documents;
mod duration;
#[cfg(any(target_family = "wasm", test))]
mod heap;
pub mod log;

pub use bindings::base::scef::policy::types::{Attribute, Denial, Device, Flaw};
pub use context::{Context, Policy};
pub use decisions::{authorize, cp_filter, delivery, limits, nidd_duration, pfd, priority};
pub use documents::Ignored;
pub use duration::Duration;

impl Denial {
    /// The partner reads the reason.
    pub fn new(reason: impl Into<String>) -> Self {
        Self { reason: reason.into() }
    }
}

impl Device {
    /// The identifier, of whichever kind it is.
    pub fn name(&self) -> &str {
        match self {
            Self::ExternalId(name) | Self::Msisdn(name) | Self::Group(name) => name,
        }
    }
}

/// Exports a policy's decisions: any of `authorize`, `nidd_duration`, `limits`, `delivery`, `pfd`,
/// `cp_filter` and `priority`. Built for anything but Wasm, it only checks that they are there.
///
/// With `prepare` in the list, the documents are parsed once and not for each request. Both their
/// types must then be `Serialize`, and use no `flatten`, `untagged` or `skip_serializing_if`.
#[macro_export]
macro_rules! export {
    ($policy:ident: $($interface:ident),+ $(,)?) => {
        $crate::export!(@each $policy: validate, $($interface),+);
    };
    (@each $policy:ident: $($interface:ident),+) => {$(
        #[cfg(target_family = "wasm")]
        $crate::bindings::$interface::export!($policy with_types_in $crate::bindings::$interface);
        const _: () = $crate::bindings::$interface::implemented_by::<$policy>();
    )+};
}
