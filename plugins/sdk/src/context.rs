//! What every decision is given, with the operator's two documents parsed.

use std::rc::Rc;

use serde::de::DeserializeOwned;

use crate::bindings::base::scef::policy::types as wit;
use crate::documents::{from_context, parse};
use crate::{Attribute, Flaw};

/// A plugin, with the types of the two documents that it reads.
///
/// Both are parsed with serde, and keys and fixed words may be in any letter case. When the
/// operator saves a document that does not parse, or that fails a check here, the host refuses it.
/// So a decision never sees a bad one.
///
/// ```
/// use scef_sdk::{Context, Flaw, Policy};
///
/// struct Bundles;
///
/// #[derive(serde::Deserialize)]
/// struct Settings {
///     max_bundle: u64,
/// }
///
/// #[derive(serde::Deserialize)]
/// struct Sla {
///     bundle: u64,
/// }
///
/// impl Policy for Bundles {
///     type Settings = Settings;
///     type Sla = Sla;
///
///     fn check_sla(settings: &Settings, sla: &Sla) -> Result<(), Flaw> {
///         if sla.bundle > settings.max_bundle {
///             return Err(Flaw::new("bundle", "is larger than any that we sell"));
///         }
///         Ok(())
///     }
/// }
///
/// let flaw = |sla| Context::<Bundles>::new("acme", r#"{"max_bundle": 100}"#, sla).err();
/// assert_eq!(flaw(r#"{"bundle": 50}"#), None);
/// assert_eq!(flaw("{}"), Some(Flaw::new("bundle", "is required")));
/// assert_eq!(
///     flaw(r#"{"bundle": 500}"#),
///     Some(Flaw::new("bundle", "is larger than any that we sell")),
/// );
/// ```
pub trait Policy: Sized + 'static {
    /// The policy's settings, which the operator gives with the module.
    type Settings: DeserializeOwned;

    /// A partner's SLA. All policies read the same one, so ignore the keys that are not yours.
    type Sla: DeserializeOwned;

    /// Checks settings beyond their shape, when they are saved.
    fn check_settings(_settings: &Self::Settings) -> Result<(), Flaw> {
        Ok(())
    }

    /// Checks an SLA beyond its shape, when it or the settings are saved.
    fn check_sla(_settings: &Self::Settings, _sla: &Self::Sla) -> Result<(), Flaw> {
        Ok(())
    }
}

/// What the policy `P` is given with every question.
pub struct Context<P: Policy> {
    /// The time of the question, in milliseconds since the Unix epoch. A plugin has no other clock.
    pub now: u64,
    /// The `scsAsId` of the partner that the question is about.
    pub partner: String,
    /// The policy's settings.
    pub settings: Rc<P::Settings>,
    /// The partner's SLA.
    pub sla: Rc<P::Sla>,
    /// Further facts about the request. [`Context::attribute`] looks one up.
    pub attributes: Vec<Attribute>,
}

impl<P: Policy> Context<P> {
    /// Makes a context for a test, at time zero and with no attributes. It parses and checks the
    /// two JSON documents as the host does when they are saved.
    ///
    /// ```
    /// use std::collections::BTreeMap;
    ///
    /// use scef_sdk::{Context, Ignored, Policy};
    ///
    /// struct Tariffs;
    ///
    /// impl Policy for Tariffs {
    ///     type Settings = BTreeMap<String, u32>;
    ///     type Sla = Ignored;
    /// }
    ///
    /// let context = Context::<Tariffs>::new("acme", r#"{"acme": 3}"#, "{}")?;
    /// assert_eq!(context.settings.get(&context.partner), Some(&3));
    /// assert_eq!(context.now, 0);
    /// # Ok::<(), scef_sdk::Flaw>(())
    /// ```
    pub fn new(partner: &str, settings: &str, sla: &str) -> Result<Self, Flaw> {
        let settings = Rc::new(parse(settings)?);
        let sla = Rc::new(parse(sla)?);
        P::check_settings(&settings)?;
        P::check_sla(&settings, &sla)?;
        Ok(Self { now: 0, partner: partner.to_owned(), settings, sla, attributes: Vec::new() })
    }

    /// The value of an attribute, such as `mtc-provider-id`, `rat-type` or `visited-plmn`. Returns
    /// `None` if the host does not know that fact for this request.
    ///
    /// ```
    /// # use scef_sdk::{Attribute, Context, Ignored, Policy};
    /// # struct Roaming;
    /// # impl Policy for Roaming {
    /// #     type Settings = Ignored;
    /// #     type Sla = Ignored;
    /// # }
    /// let mut context = Context::<Roaming>::new("acme", "{}", "{}")?;
    /// context.attributes.push(Attribute { name: "visited-plmn".into(), value: "00102".into() });
    ///
    /// assert_eq!(context.attribute("visited-plmn"), Some("00102"));
    /// assert_eq!(context.attribute("rat-type"), None);
    /// # Ok::<(), scef_sdk::Flaw>(())
    /// ```
    pub fn attribute(&self, name: &str) -> Option<&str> {
        let found = self.attributes.iter().find(|attribute| attribute.name == name);
        found.map(|attribute| attribute.value.as_str())
    }

    pub(crate) fn from_wit(mut context: wit::Context) -> Self {
        // Aborting is a trap, which the host counts as the policy's fault.
        let (settings, sla) =
            from_context::<P>(&mut context).unwrap_or_else(|| std::process::abort());
        Self {
            now: context.now,
            partner: context.partner,
            settings,
            sla,
            attributes: context.attributes,
        }
    }
}

impl Flaw {
    /// A mistake in a document. `path` says where it is, and is empty for the whole document.
    ///
    /// ```
    /// let flaw = scef_sdk::Flaw::new("limits[0].window", "must be at least a second");
    /// assert_eq!(flaw.path, "limits[0].window");
    /// ```
    pub fn new(path: impl Into<String>, message: impl Into<String>) -> Self {
        Self { path: path.into(), message: message.into() }
    }
}
