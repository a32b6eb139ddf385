//! A partner that repeats each request under its key until it has an answer.

use std::time::Duration;

use scef_core::id::ResourceId;
use scef_core::identity::{PartnerId, UserId};
use scef_core::nidd::buffer::{Downlink, Options};
use scef_core::nidd::configuration::Request;
use scef_core::notification::Callback;
use scef_core::receipt::IdempotencyKey;
use scef_core::refusal::{Refusal, Undelivered};
use scef_engine::{Caller, EarlierRequest, Error};
use scef_t8::Apis;
use tokio::time::sleep;

use super::Run;
use super::devices::user;
use super::history::{Sent, Told};
use super::hosts::Site;
use super::plan::Profile;

pub fn partner() -> PartnerId {
    "acme".parse().unwrap()
}

impl Run {
    pub fn caller(&self, apis: &Apis, key: Option<IdempotencyKey>) -> Caller {
        Caller { key, ..apis.engine.caller(partner(), self.fate.id()).unwrap() }
    }

    pub fn new_key(&self) -> IdempotencyKey {
        IdempotencyKey { name: self.fate.id().bits(), content: 0 }
    }

    /// Makes a request until it has a definite answer, and that answer is not lost.
    pub async fn insist<T, F: Future<Output = Option<T>>>(&self, request: impl Fn(Apis) -> F) -> T {
        loop {
            match self.on_a_host(Site::Home, &request).await.flatten() {
                Some(answer) if !self.fate.strikes(0.5) => return answer,
                _ => self.saw("a repeated POST"),
            }
            sleep(self.fate.millis(100..3000)).await;
        }
    }

    /// Before the faults begin.
    pub async fn configure_device(&self, device: usize) -> ResourceId {
        let mut request = Request::new(user(device), Callback::default());
        request.rds.reliable = self.plan.profile(device).rds.then_some(true);
        let made = self.on_a_host(Site::Home, async |apis| {
            apis.nidd.configure(&self.caller(&apis, None), request).await
        });
        made.await.unwrap().unwrap().configuration.id()
    }

    pub async fn send_downlinks(&self, device: usize, configuration: ResourceId) {
        for number in 0..12 {
            sleep(self.fate.millis(0..7000)).await;
            let options = self.options(self.plan.profile(device));
            let sent = self.send_downlink(user(device), configuration, number, options).await;
            self.record(device, |history| history.sent.push(sent));
        }
    }

    fn options(&self, profile: Profile) -> Options {
        let hurried = profile != Profile::PLAIN && self.fate.one_in(3);
        Options {
            maximum_latency: hurried.then_some(Duration::from_secs(15)),
            reliable: (profile.rds && self.fate.one_in(2)).then_some(false),
            ..Options::default()
        }
    }

    pub async fn send_downlink(
        &self,
        user: UserId,
        configuration: ResourceId,
        number: u8,
        options: Options,
    ) -> Sent {
        let size = 1 + self.fate.below(12);
        let asked_at = self.clock.now();
        let downlink = Downlink { data: vec![number; size].into(), options };
        let key = self.new_key();
        self.trace(format_args!("the partner sends {number} to {user}: {options:?}"));
        let submit = |apis| self.submit(apis, key, &user, configuration, downlink.clone());
        let told = self.insist(submit).await;
        self.trace(format_args!("the partner is told of {number}: {told:?}"));
        Sent { number, size, options, told, asked_at, told_at: self.clock.now() }
    }

    /// `None` if the answer leaves it open.
    async fn submit(
        &self,
        apis: Apis,
        key: IdempotencyKey,
        user: &UserId,
        configuration: ResourceId,
        downlink: Downlink,
    ) -> Option<Told> {
        let caller = self.caller(&apis, Some(key));
        match apis.engine.earlier_request(&caller).await {
            Ok(None) => {}
            Ok(Some(EarlierRequest { request, status })) => {
                return Some(Told::Status(request.into(), status?));
            }
            Err(Error::Refused(Refusal::Undelivered(Undelivered::Timeout))) => {
                return Some(Told::Uncertain);
            }
            Err(_) => return None,
        }
        match apis.nidd.submit(&caller, configuration, user.clone(), downlink).await {
            Ok(delivery) => Some(Told::Status(delivery.id, delivery.status)),
            Err(
                Error::Store(_)
                | Error::Refused(Refusal::InProgress | Refusal::Undelivered(Undelivered::Timeout)),
            ) => None,
            Err(Error::Refused(refusal)) => Some(Told::Refused(refusal)),
        }
    }
}
