//! What every decision is given, with the operator's two documents parsed.

use std::rc::Rc;

use serde::de::DeserializeOwned;

use crate::bindings::base::scef::policy::types as wit;
use crate::documents::{parse, receive};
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
        let (settings, sla) = (Rc::new(parse(settings)?), Rc::new(parse(sla)?));
        P::check_settings(&settings)?;
        P::check_sla(&settings, &sla)?;
        Ok(Self { now: 0, partner: partner.to_owned(), settings, sla, attributes: Vec::new() })
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        let found = self.attributes.iter().find(|attribute| attribute.name == name);
        found.map(|attribute| attribute.value.as_str())
    }

    pub(crate) fn receive(mut context: wit::Context) -> Self {
        // A trap makes the host deny.
        let (settings, sla) = receive::<P>(&mut context).unwrap_or_else(|| std::process::abort());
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
    pub fn new(path: impl Into<String>, message: impl Into<String>) -> Self {
        Self { path: path.into(), message: message.into() }
    }
}
