//! The absolute addresses of resources.

use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use scef_core::id::{PacketId, ResourceId};
use scef_core::identity::PartnerId;
use scef_core::policy::Api;

const SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

#[derive(Clone, Debug)]
pub struct Links {
    root: Arc<str>,
}

impl Links {
    /// `root` is the `apiRoot`, such as `https://scef.example.org`.
    pub fn new(root: &str) -> Self {
        Self { root: root.trim_end_matches('/').into() }
    }

    pub(crate) fn configuration(&self, partner: &PartnerId, id: ResourceId) -> String {
        format!("{}/3gpp-nidd/v1/{partner}/configurations/{id}", self.root)
    }

    pub(crate) fn transaction(&self, partner: &PartnerId, id: ResourceId) -> String {
        format!("{}/3gpp-pfd-management/v1/{partner}/transactions/{id}", self.root)
    }

    pub(crate) fn application(
        &self,
        partner: &PartnerId,
        transaction: ResourceId,
        id: &str,
    ) -> String {
        format!(
            "{}/applications/{}",
            self.transaction(partner, transaction),
            utf8_percent_encode(id, SEGMENT)
        )
    }

    pub(crate) fn subscription(&self, partner: &PartnerId, id: ResourceId) -> String {
        format!("{}/3gpp-cp-parameter-provisioning/v1/{partner}/subscriptions/{id}", self.root)
    }

    pub(crate) fn set(&self, partner: &PartnerId, subscription: ResourceId, id: &str) -> String {
        format!(
            "{}/cpSets/{}",
            self.subscription(partner, subscription),
            utf8_percent_encode(id, SEGMENT)
        )
    }

    pub(crate) fn websocket(&self, partner: &PartnerId, api: Api, id: ResourceId) -> String {
        format!(
            "{}/notifications/v1/{partner}/{}/{id}",
            self.root.replacen("http", "ws", 1),
            api.name()
        )
    }

    pub(crate) fn undelivered(&self, partner: &PartnerId) -> String {
        format!("{}/notifications/v1/{partner}/undelivered", self.root)
    }

    pub(crate) fn delivery(
        &self,
        partner: &PartnerId,
        configuration: ResourceId,
        id: PacketId,
    ) -> String {
        format!("{}/downlink-data-deliveries/{id}", self.configuration(partner, configuration))
    }
}
