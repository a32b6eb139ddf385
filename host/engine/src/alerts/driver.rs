//! Joins the queues of alerts to the store and to the notifications.

use std::convert::Infallible;

use scef_core::id::{RequestId, ResourceId};
use scef_core::identity::PartnerId;
use scef_store::{Commit, Expect, StoreError, Table};
use serde_json::Value;

use super::AlertEvent;
use super::queue::{Collected, Queue, QueueId};
use crate::{Driver, Engine};

/// Every engine has this driver, since any API's packets may cross a threshold.
#[derive(Clone)]
pub(crate) struct AlertQueues;

impl Driver for AlertQueues {
    type Subject = Queue;
    type Owner = ();

    const TABLE: Table = Table::AlertQueue;

    fn name(QueueId { partner, number }: &QueueId) -> String {
        format!("{partner}/{number}")
    }

    fn parse_name(name: &str) -> Option<QueueId> {
        let (partner, number) = name.rsplit_once('/')?;
        Some(QueueId { partner: partner.parse().ok()?, number: number.parse().ok()? })
    }

    fn owner(_: &QueueId) {}

    fn write(_: &QueueId, collected: &Collected, commit: &mut Commit) -> Result<(), StoreError> {
        commit.delete(collected.key.clone(), Expect::Version(collected.version));
        Ok(())
    }

    fn perform(&self, _: &Engine, _: &QueueId, _: RequestId, action: Infallible) {
        match action {}
    }

    fn resource_path(partner: &PartnerId, _: ResourceId) -> String {
        format!("/notifications/v1/{partner}/alerts")
    }

    fn notification_body(resource_url: &str, event: &AlertEvent) -> Value {
        event.body(resource_url)
    }
}
