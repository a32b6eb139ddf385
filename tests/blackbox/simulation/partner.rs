//! A partner that repeats each request under its key until it has an answer, and whose server is
//! not always there.

use async_trait::async_trait;
use scef_core::id::ResourceId;
use scef_core::identity::UserId;
use scef_core::nidd::buffer::{Downlink, Options};
use scef_core::nidd::configuration::Request;
use scef_core::notification::Notification;
use scef_core::outbox::{Attempt, Callback, Outcome};
use scef_core::receipt::IdempotencyKey;
use scef_core::refusal::{Refusal, Undelivered};
use scef_engine::{Caller, Earlier, Engine, Error, Notifier};
use tokio::time::sleep;

use super::Run;
use super::checks::{Sent, Told};
use super::hosts::Life;

fn user(device: usize) -> UserId {
    format!("{device}@acme.example").parse().unwrap()
}

impl Run {
    fn caller(&self, engine: &Engine, key: Option<IdempotencyKey>) -> Caller {
        Caller { key, ..engine.caller("acme".parse().unwrap(), self.fate.id()).unwrap() }
    }

    pub async fn configure(&self, device: usize) -> ResourceId {
        let made = self.on_a_host(async |engine| {
            engine
                .configure(
                    &self.caller(&engine, None),
                    Request::new(user(device), Callback::default()),
                )
                .await
        });
        made.await.unwrap().unwrap().configuration.id()
    }

    /// A packet's bytes are all its number.
    pub async fn send_downlinks(&self, device: usize, configuration: ResourceId) {
        for number in 0..12 {
            sleep(self.fate.millis(0..7000)).await;
            let (size, asked_at) = (1 + self.fate.below(12), self.clock.now());
            let downlink =
                Downlink { data: vec![number; size].into(), options: Options::default() };
            let key = IdempotencyKey { name: self.fate.id().bits(), content: 0 };
            let told = loop {
                let attempt = self.on_a_host(|engine| {
                    self.submit(engine, key, device, configuration, downlink.clone())
                });
                match attempt.await.flatten() {
                    Some(told) if !self.fate.strikes(0.5) => break told,
                    _ => self.saw("a repeated POST"),
                }
                sleep(self.fate.millis(100..3000)).await;
            };
            let sent = Sent { size, told, asked_at, told_at: self.clock.now() };
            self.history.lock().devices[device].sent.push(sent);
        }
    }

    /// `None` if the answer leaves it open.
    async fn submit(
        &self,
        engine: Engine,
        key: IdempotencyKey,
        device: usize,
        configuration: ResourceId,
        downlink: Downlink,
    ) -> Option<Told> {
        let caller = self.caller(&engine, Some(key));
        match engine.earlier(&caller).await {
            Ok(None) => {}
            Ok(Some(Earlier { request, status })) => {
                return Some(Told::Status(request.into(), status?));
            }
            Err(Error::Refused(Refusal::Undelivered(Undelivered::Timeout))) => {
                return Some(Told::Uncertain);
            }
            Err(_) => return None,
        }
        match engine.submit(&caller, configuration, user(device), downlink).await {
            Ok(delivery) => Some(Told::Status(delivery.id, delivery.status)),
            Err(
                Error::Store(_)
                | Error::Refused(Refusal::InProgress | Refusal::Undelivered(Undelivered::Timeout)),
            ) => None,
            Err(Error::Refused(refusal)) => Some(Told::Refused(refusal)),
        }
    }
}

#[async_trait]
impl Notifier for Life {
    async fn notify(&self, attempt: &Attempt, notification: &Notification) -> Outcome {
        let run = self.run();
        run.fate.travel().await;
        let arrives = !run.fate.strikes(1.0);
        if arrives {
            run.history.lock().notifications.push((attempt.id, notification.event.clone()));
        }
        self.hazard().await;
        if arrives && !run.fate.strikes(1.0) { Outcome::Acknowledged } else { Outcome::Failed }
    }
}
