//! The addresses of PFD resources (TS 29.122 clause 5.11.3.1).

use scef_core::id::ResourceId;
use scef_core::identity::PartnerId;

use crate::common::links::{Links, segment};

pub(super) fn transaction_path(partner: &PartnerId, id: ResourceId) -> String {
    format!("/3gpp-pfd-management/v1/{partner}/transactions/{id}")
}

impl Links {
    pub(super) fn transaction(&self, partner: &PartnerId, id: ResourceId) -> String {
        self.absolute(&transaction_path(partner, id))
    }

    pub(super) fn application(
        &self,
        partner: &PartnerId,
        transaction: ResourceId,
        id: &str,
    ) -> String {
        format!("{}/applications/{}", self.transaction(partner, transaction), segment(id))
    }
}
