//! The addresses of CP resources (TS 29.122 clause 5.10.3.1).

use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;

use crate::common::links::{Links, segment};

pub(super) fn subscription_path(partner: &PartnerId, id: ResourceId) -> String {
    format!("/3gpp-cp-parameter-provisioning/v1/{partner}/subscriptions/{id}")
}

impl Links {
    pub(super) fn subscription(&self, partner: &PartnerId, id: ResourceId) -> String {
        self.absolute(&subscription_path(partner, id))
    }

    pub(super) fn set(&self, partner: &PartnerId, subscription: ResourceId, id: &str) -> String {
        format!("{}/cpSets/{}", self.subscription(partner, subscription), segment(id))
    }
}
