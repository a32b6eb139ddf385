//! What every decision is given, with the operator's two documents parsed.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;

use serde::de::DeserializeOwned;

use crate::bindings::base::scef::policy::types as wit;
use crate::bindings::validate;
use crate::{Attribute, Flaw};

/// A plugin, and the shapes of the documents that it reads.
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

pub struct Context<P: Policy> {
    /// Milliseconds since the Unix epoch.
    pub now: u64,
    pub partner: String,
    pub settings: Rc<P::Settings>,
    pub sla: Rc<P::Sla>,
    pub attributes: Vec<Attribute>,
}

impl<P: Policy> Context<P> {
    /// A context at time zero, from the two documents as JSON. For tests.
    pub fn new(partner: &str, settings: &str, sla: &str) -> Result<Self, Flaw> {
        let (settings, sla) = (Rc::new(explain(settings)?), Rc::new(explain(sla)?));
        P::check_settings(&settings)?;
        P::check_sla(&settings, &sla)?;
        Ok(Self { now: 0, partner: partner.to_owned(), settings, sla, attributes: Vec::new() })
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        let found = self.attributes.iter().find(|attribute| attribute.name == name);
        found.map(|attribute| attribute.value.as_str())
    }

    pub(crate) fn receive(context: wit::Context) -> Self {
        thread_local! {
            static SETTINGS: Parsed = const { RefCell::new(None) };
            static SLA: Parsed = const { RefCell::new(None) };
        }
        Self {
            now: context.now,
            partner: context.partner,
            settings: SETTINGS.with(|last| parse(last, context.settings)),
            sla: SLA.with(|last| parse(last, context.sla)),
            attributes: context.attributes,
        }
    }
}

/// The last document of its kind, since an instance serves several calls.
type Parsed = RefCell<Option<(String, Rc<dyn Any>)>>;

fn parse<T: DeserializeOwned + 'static>(last: &Parsed, text: String) -> Rc<T> {
    let mut last = last.borrow_mut();
    let known = last.as_ref().filter(|(known, _)| *known == text);
    if let Some(parsed) = known.and_then(|(_, parsed)| Rc::clone(parsed).downcast().ok()) {
        return parsed;
    }
    // The host has had both documents validated, so this cannot fail unless something is badly
    // wrong; a trap then makes the host deny.
    let parsed = Rc::new(explain::<T>(&text).unwrap_or_else(|_| std::process::abort()));
    *last = Some((text, parsed.clone()));
    parsed
}

/// Parses a document, and says where it is wrong.
fn explain<T: DeserializeOwned>(text: &str) -> Result<T, Flaw> {
    let document = serde_json::from_str(text).map_err(|error| Flaw::new("", error.to_string()))?;
    scef_lenient::read(document).map_err(|error| Flaw::new(error.path, error.message))
}

impl Flaw {
    pub fn new(path: impl Into<String>, message: impl Into<String>) -> Self {
        Self { path: path.into(), message: message.into() }
    }
}

impl<P: Policy> validate::Guest for P {
    fn check_settings(settings: String) -> Result<(), Flaw> {
        <P as Policy>::check_settings(&explain(&settings)?)
    }

    fn check_sla(settings: String, sla: String) -> Result<(), Flaw> {
        <P as Policy>::check_sla(&explain(&settings)?, &explain(&sla)?)
    }
}
