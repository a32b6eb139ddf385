//! Write `scef` policy plugins in Rust.
//!
//! A plugin is a type that answers the host's questions. There are three things to write:
//!
//! 1. Implement [`Policy`], to name the types of the two documents that the plugin reads: its own
//!    settings, and each partner's SLA. The SDK parses both, and has the host refuse one that does
//!    not parse at the moment when it is saved.
//! 2. Implement a trait from the table below for each question that the plugin answers.
//! 3. List the modules of those traits in [`export!`].
//!
//! | Module | Question |
//! |---|---|
//! | [`authorize`] | May this partner do this? |
//! | [`nidd_duration`] | How long may a NIDD configuration last? |
//! | [`limits`] | How much traffic may pass? |
//! | [`tariffs`] | The same, with calendar periods, tiers, pools, thresholds and tags |
//! | [`delivery`] | What happens to a downlink that cannot be sent now? |
//! | [`pfd`] | May these PFDs be provisioned, and under which name? |
//! | [`cp_filter`] | Which communication patterns reach the HSS? |
//! | [`priority`] | Who is served first under overload? |
//! | [`describe`] | Which tables does the plugin need, and what should the operator be warned of? |
//!
//! A plugin has no clock, network, files or state: all that it knows is in its [`Context`], the
//! question, the operator's [`tables`] and the host's [`time_zones`]. So its rules are plain
//! functions, and `cargo test` runs them without Wasm.
//!
//! # Example
//!
//! This plugin lets the partners in its settings do nothing but read.
//!
//! ```
//! use scef_sdk::authorize::{Action, Authorize, Request};
//! use scef_sdk::{Context, Denial, Ignored, Policy};
//!
//! struct ReadOnly;
//!
//! #[derive(serde::Deserialize)]
//! struct Settings {
//!     partners: Vec<String>,
//! }
//!
//! impl Policy for ReadOnly {
//!     type Settings = Settings;
//!     type Sla = Ignored;
//! }
//!
//! impl Authorize for ReadOnly {
//!     fn check(context: &Context<Self>, request: Request) -> Result<(), Denial> {
//!         let is_listed = context.settings.partners.contains(&context.partner);
//!         if is_listed && request.action != Action::Read {
//!             return Err(Denial::new("maintenance is under way"));
//!         }
//!         Ok(())
//!     }
//! }
//!
//! scef_sdk::export!(ReadOnly: authorize);
//!
//! let context = Context::new("acme", r#"{"partners": ["acme"]}"#, "{}")?;
//! let request = |action| Request { api: "nidd".into(), action, device: None };
//! assert_eq!(ReadOnly::check(&context, request(Action::Read)), Ok(()));
//! assert_eq!(
//!     ReadOnly::check(&context, request(Action::Create)),
//!     Err(Denial::new("maintenance is under way")),
//! );
//! # Ok::<(), scef_sdk::Flaw>(())
//! ```

#![warn(missing_docs)]

#[doc(hidden)]
pub mod bindings;
mod block;
mod context;
mod decisions;
pub mod describe;
mod documents;
mod duration;
mod facts;
#[cfg(any(target_family = "wasm", test))]
mod heap;
pub mod log;
pub mod tables;
pub mod tariffs;
pub mod time_zones;

pub use bindings::base::scef::policy::types::{Attribute, Denial, Device, Flaw};
pub use block::Block;
pub use context::{Context, Policy};
pub use decisions::{authorize, cp_filter, delivery, limits, nidd_duration, pfd, priority};
pub use documents::Ignored;
pub use duration::Duration;
pub use facts::RADIO_TYPES;

impl Denial {
    /// A denial with this reason, which must be one line of at most 512 bytes. The partner reads
    /// it, so keep the operator's secrets out of it.
    ///
    /// ```
    /// let denial = scef_sdk::Denial::new("this account is suspended");
    /// assert_eq!(denial.reason, "this account is suspended");
    /// ```
    pub fn new(reason: impl Into<String>) -> Self {
        Self { reason: reason.into() }
    }
}

impl Device {
    /// The identifier, of whichever kind it is.
    ///
    /// ```
    /// use scef_sdk::Device;
    ///
    /// assert_eq!(Device::ExternalId("m1@acme.example".into()).name(), "m1@acme.example");
    /// assert_eq!(Device::Msisdn("447700900001".into()).name(), "447700900001");
    /// ```
    pub fn name(&self) -> &str {
        match self {
            Self::ExternalId(name) | Self::Msisdn(name) | Self::Group(name) => name,
        }
    }
}

/// Exports a policy's decisions from the component.
///
/// List any of `authorize`, `nidd_duration`, `limits`, `tariffs`, `delivery`, `pfd`, `cp_filter`,
/// `priority` and `describe`. The checks of [`Policy`] are always exported.
///
/// With `prepare` in the list too, the settings and the SLA are parsed once, and not for each
/// request. Both of their types must then be `Serialize`, and must not use serde's `flatten`,
/// `untagged` or `skip_serializing_if`.
///
/// ```
/// use scef_sdk::priority::Priority;
/// use scef_sdk::{Context, Ignored, Policy};
///
/// struct Ranked;
///
/// #[derive(serde::Serialize, serde::Deserialize)]
/// struct Sla {
///     priority: Option<u8>,
/// }
///
/// impl Policy for Ranked {
///     type Settings = Ignored;
///     type Sla = Sla;
/// }
///
/// impl Priority for Ranked {
///     fn rank(context: &Context<Self>, _procedure: String) -> Option<u8> {
///         context.sla.priority
///     }
/// }
///
/// scef_sdk::export!(Ranked: prepare, priority);
///
/// let context = Context::new("acme", "{}", r#"{"priority": 7}"#)?;
/// assert_eq!(Ranked::rank(&context, "pfd".into()), Some(7));
/// # Ok::<(), scef_sdk::Flaw>(())
/// ```
///
/// For any target but Wasm, the macro only checks that the listed traits are implemented.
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
