//! What a plugin says about itself and its documents.

use crate::bindings::describe::Guest;
use crate::documents::parse;
use crate::{Flaw, Policy};

/// A feature: the plugin reads [`Context::member`](crate::Context::member) and
/// [`Context::other_names`](crate::Context::other_names) if it cares about them. The host then does
/// not ask it again under each of a device's names.
pub const OTHER_NAMES: &str = "other-names";

/// Tells the host what the plugin needs, and the operator what looks like a mistake. None of it
/// decides a request, and every item has a default.
///
/// ```
/// use scef_sdk::describe::Describe;
/// use scef_sdk::{Flaw, Ignored, Policy};
///
/// struct BlockLists;
///
/// #[derive(serde::Deserialize)]
/// struct Settings {
///     tables: Vec<String>,
/// }
///
/// impl Policy for BlockLists {
///     type Settings = Settings;
///     type Sla = Ignored;
/// }
///
/// impl Describe for BlockLists {
///     fn needed_tables(settings: &Settings) -> Vec<String> {
///         settings.tables.clone()
///     }
///
///     fn settings_warnings(settings: &Settings) -> Vec<Flaw> {
///         let empty = Flaw::new("tables", "is empty, so nothing is blocked");
///         if settings.tables.is_empty() { vec![empty] } else { Vec::new() }
///     }
/// }
///
/// scef_sdk::export!(BlockLists: describe);
///
/// assert_eq!(BlockLists::settings_warnings(&Settings { tables: vec![] })[0].path, "tables");
/// ```
pub trait Describe: Policy {
    /// What the plugin does for itself, so that the host need not: see [`OTHER_NAMES`].
    const FEATURES: &'static [&'static str] = &[];

    /// The tables that the policy reads with these settings. The host warns if one is missing, and
    /// does not let one be deleted.
    fn needed_tables(_settings: &Self::Settings) -> Vec<String> {
        Vec::new()
    }

    /// What is allowed in these settings, but probably not meant.
    fn settings_warnings(_settings: &Self::Settings) -> Vec<Flaw> {
        Vec::new()
    }

    /// What is allowed in this SLA, but probably not meant.
    fn sla_warnings(_settings: &Self::Settings, _sla: &Self::Sla) -> Vec<Flaw> {
        Vec::new()
    }
}

// The host asks only about valid documents, so one that does not parse has nothing to describe.
impl<P: Describe> Guest for P {
    fn features() -> Vec<String> {
        P::FEATURES.iter().map(|&feature| feature.to_owned()).collect()
    }

    fn needed_tables(settings: String) -> Vec<String> {
        let Ok(settings) = parse(&settings) else { return Vec::new() };
        <P as Describe>::needed_tables(&settings)
    }

    fn warnings(settings: String, sla: Option<String>) -> Vec<Flaw> {
        let Ok(settings) = parse(&settings) else { return Vec::new() };
        match sla {
            None => P::settings_warnings(&settings),
            Some(sla) => parse(&sla).map_or(Vec::new(), |sla| P::sla_warnings(&settings, &sla)),
        }
    }
}
