//! A partner that repeats each request under its key until it has an answer.

use std::time::Duration;

use scef_core::id::{PacketId, ResourceId};
use scef_core::identity::{PartnerId, UserId};
use scef_core::network::DeliveryStatus;
use scef_core::nidd::amendment::{Amendment, OptionsPatch};
use scef_core::nidd::buffer::{Downlink, Options};
use scef_core::nidd::configuration::Request;
use scef_core::notification::Callback;
use scef_core::policy::Preference;
use scef_core::receipt::IdempotencyKey;
use scef_core::refusal::{Refusal, Undelivered};
use scef_engine::{Caller, EarlierRequest, Error};
use scef_t8::Apis;
use tokio::time::sleep;

use super::Run;
use super::devices::{device_of_user, own_name, owner};
use super::history::{Sent, Told};
use super::hosts::Site;
use super::plan::Profile;

/// The number of the downlink that comes with a device's second configuration.
pub const CARRIED_NUMBER: u8 = 50;

pub fn partner() -> PartnerId {
    "acme".parse().unwrap()
}

impl Run {
    pub fn caller(&self, apis: &Apis, partner: PartnerId, key: Option<IdempotencyKey>) -> Caller {
        Caller { key, ..apis.engine.caller(partner, self.fate.id()).unwrap() }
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
        let mut request = Request::new(own_name(device).of(device), Callback::default());
        request.rds.reliable = self.plan.profile(device).rds.then_some(true);
        let made = self.on_a_host(Site::Home, async |apis| {
            apis.nidd.configure(&self.caller(&apis, owner(device), None), request).await
        });
        made.await.unwrap().unwrap().configuration.id()
    }

    pub async fn send_downlinks(&self, device: usize, configuration: ResourceId) {
        for number in 0..12 {
            sleep(self.fate.millis(0..7000)).await;
            let options = self.options(self.plan.profile(device));
            let user = own_name(device).of(device);
            let sent = self.send_downlink(user, configuration, number, options).await;
            self.record(device, |history| history.sent.push(sent.clone()));

            if self.plan.operator.is_none() {
                continue;
            }
            if let Told::Status(packet, status) = sent.told
                && status.is_pending()
                && self.fate.one_in(3)
            {
                sleep(self.fate.millis(0..3000)).await;
                self.amend(device, configuration, packet, number).await;
            }
            if number == 5 {
                let sent = self.carry_downlink(device).await;
                self.record(device, |history| history.sent.push(sent));
            }
        }
    }

    /// Tries once to give a packet another size, and to have its device triggered.
    async fn amend(&self, device: usize, configuration: ResourceId, packet: PacketId, number: u8) {
        let data = self.fate.one_in(2).then(|| vec![number; 1 + self.fate.below(12)].into());
        let preference = Some(Some(Preference::Trigger));
        let options = OptionsPatch { preference, ..OptionsPatch::default() };
        let amendment = Amendment::Modify { data, options };
        self.on_a_host(Site::Home, async |apis| {
            let caller = self.caller(&apis, owner(device), None);
            let _open = self.note_request(caller.request, device);
            self.history.lock().journal.amendments.push((caller.request, packet));
            let answer = apis.nidd.amend(&caller, configuration, packet, None, amendment).await;
            self.trace(format_args!("the partner amends {number} of {device}: {answer:?}"));
        })
        .await;
    }

    /// Configures the device under its other name, with a downlink in the request.
    async fn carry_downlink(&self, device: usize) -> Sent {
        let size = 1 + self.fate.below(12);
        let asked_at = self.clock.now();
        let options = Options::default();
        let mut request = Request::new(own_name(device).other().of(device), Callback::default());
        request.downlink = Some(Downlink { data: vec![CARRIED_NUMBER; size].into(), options });
        let key = self.new_key();
        let told = self.insist(|apis| self.configure_with_downlink(apis, key, &request)).await;
        self.trace(format_args!("the partner is told of {CARRIED_NUMBER} for {device}: {told:?}"));
        Sent { number: CARRIED_NUMBER, size, options, told, asked_at, told_at: self.clock.now() }
    }

    /// `None` if the answer leaves it open. The downlink's outcome is always notified.
    async fn configure_with_downlink(
        &self,
        apis: Apis,
        key: IdempotencyKey,
        request: &Request,
    ) -> Option<Told> {
        let device = device_of_user(&request.user);
        let caller = self.caller(&apis, owner(device), Some(key));
        let _open = self.note_request(caller.request, device);
        if let Some(earlier) = apis.engine.earlier_request(&caller).await.ok()? {
            return Some(Told::Status(earlier.request.into(), DeliveryStatus::Sending));
        }
        match apis.nidd.configure(&caller, request.clone()).await {
            Ok(_) => Some(Told::Status(caller.request.into(), DeliveryStatus::Sending)),
            Err(Error::Store(_) | Error::Refused(Refusal::InProgress)) => None,
            Err(Error::Refused(refusal)) => Some(Told::Refused(refusal)),
        }
    }

    fn options(&self, profile: Profile) -> Options {
        let hurried = profile != Profile::PLAIN && self.fate.one_in(3);
        Options {
            maximum_latency: hurried.then_some(Duration::from_secs(15)),
            reliable: (profile.rds && self.fate.one_in(2)).then_some(false),
            preference: (profile.tours && self.fate.one_in(3)).then_some(Preference::Wait),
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
        let device = (!matches!(user, UserId::Group(_))).then(|| device_of_user(user));
        let caller = self.caller(&apis, device.map_or_else(partner, owner), Some(key));
        let _open = device.map(|device| self.note_request(caller.request, device));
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
