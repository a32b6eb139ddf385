//! A group of all the devices: its list at the HSS, its partner's story, and its quiet members.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use scef_core::id::ResourceId;
use scef_core::identity::{ExternalId, UserId};
use scef_core::nidd::buffer::Options;
use scef_core::nidd::configuration::Request;
use scef_core::nidd::messages::{MemberSegment, Members};
use scef_core::nidd::network::NiddHandler;
use scef_core::notification::Callback;
use scef_core::receipt::IdempotencyKey;
use scef_core::refusal::Refusal;
use scef_engine::Error;
use scef_t8::Apis;
use tokio::time::sleep;

use super::Run;
use super::devices::subscriber;
use super::hosts::Site;
use super::partner::partner;

/// A group's packets are numbered from here, and a device's own from 0.
pub const FIRST_NUMBER: u8 = 100;

/// Members in the HSS's answer. The rest follow in a request of its own.
const FIRST_SEGMENT: usize = 3;

fn name() -> ExternalId {
    "all@acme.example".parse().unwrap()
}

/// What a quiet member does while the group's packets are sent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Habit {
    Awake,
    /// It wakes in time for some of them.
    Asleep,
    Detached,
}

pub fn habit(member: usize) -> Habit {
    [Habit::Detached, Habit::Asleep, Habit::Awake][member % 3]
}

impl Run {
    /// The HSS's answer about the group.
    pub fn list_members(self: &Arc<Self>) -> Members {
        let mut subscribers: Vec<_> = (0..self.plan.population()).map(subscriber).collect();
        let rest = subscribers.split_off(FIRST_SEGMENT.min(subscribers.len()));
        let incomplete = !rest.is_empty();
        if incomplete {
            let members = Members { subscribers: rest, incomplete: false };
            let segment = MemberSegment { group: name(), members };
            drop(self.exchange(Site::Home, move |apis| apis.nidd.member_segment(segment)));
        }
        Members { subscribers, incomplete }
    }

    /// Does nothing if the plan has no group.
    pub async fn use_group(self: &Arc<Self>) {
        let Some(group) = self.plan.group else { return };
        let key = self.new_key();
        let configuration = self.insist(|apis| self.configure_group(apis, key)).await;
        self.history.lock().group.configuration = Some(configuration);

        let quiet = self.plan.devices.len()..self.plan.population();
        let members = join_all(quiet.map(|member| self.live_quietly(member)));
        let sender = async {
            self.send_to_group(configuration).await;
            if group.deleted {
                self.history.lock().group.deleted_at = Some(self.clock.now());
                self.insist(|apis| self.delete_group(apis, configuration)).await;
                self.saw("a group that was deleted");
            }
        };
        tokio::join!(members, sender);
    }

    async fn configure_group(&self, apis: Apis, key: IdempotencyKey) -> Option<ResourceId> {
        let caller = self.caller(&apis, partner(), Some(key));
        if let Some(earlier) = apis.engine.earlier_request(&caller).await.ok()? {
            return Some(earlier.request.into());
        }
        let request = Request::new(UserId::Group(name()), Callback::default());
        Some(apis.nidd.configure(&caller, request).await.ok()?.configuration.id())
    }

    async fn delete_group(&self, apis: Apis, configuration: ResourceId) -> Option<()> {
        match apis
            .nidd
            .delete_configuration(&self.caller(&apis, partner(), None), configuration)
            .await
        {
            Ok(()) | Err(Error::Refused(Refusal::NotFound(_))) => Some(()),
            Err(_) => None,
        }
    }

    async fn send_to_group(&self, configuration: ResourceId) {
        let options =
            Options { maximum_latency: Some(Duration::from_secs(40)), ..Options::default() };
        for number in FIRST_NUMBER..FIRST_NUMBER + 3 {
            sleep(self.fate.millis(0..20_000)).await;
            let sent =
                self.send_downlink(UserId::Group(name()), configuration, number, options).await;
            self.history.lock().group.sent.push(sent);
        }
    }

    async fn live_quietly(self: &Arc<Self>, member: usize) {
        if habit(member) == Habit::Detached {
            return;
        }
        self.attach(member).await;
        if habit(member) == Habit::Asleep {
            self.with_device(member, |device| device.asleep = true);
            sleep(self.fate.millis(30_000..90_000)).await;
            self.wake(member).await;
        }
    }
}
