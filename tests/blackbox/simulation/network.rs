//! The MMEs and the HSS, and the unreliable way between them and the hosts.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use scef_core::duplicates::Fingerprint;
use scef_core::id::RequestId;
use scef_core::identity::UserId;
use scef_core::network::*;
use scef_core::nidd::messages::*;
use scef_core::nidd::network::{NiddHandler, NiddNetwork};
use scef_core::nidd::trigger::Submission;
use scef_t8::Apis;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::Run;
use super::devices::{device_of_imsi, device_of_user, subscriber};
use super::history::{Arrival, Route};
use super::hosts::{Life, Site};
use super::roaming::is_abroad;

/// How long the real network's layer waits for the answer to a downlink.
pub const DOWNLINK_TIME: Duration = Duration::from_secs(12);

/// A serving node's request.
#[derive(Clone, Debug)]
pub enum Signal {
    Connection(ConnectionRequest),
    Uplink(MoData),
}

impl Run {
    /// One request to a host of `site`, and its answer. Either may be late or lost. The request
    /// goes on its way whatever becomes of its sender.
    pub fn exchange<T: Send + 'static, F: Future<Output = T> + Send>(
        self: &Arc<Self>,
        site: Site,
        serve: impl FnOnce(Apis) -> F + Send + 'static,
    ) -> JoinHandle<Option<T>> {
        let run = self.clone();
        tokio::spawn(async move {
            run.fate.travel().await;
            if run.fate.strikes(0.5) {
                return None;
            }
            let answer = run.on_a_host(site, serve).await;
            run.fate.travel().await;
            answer.filter(|_| !run.fate.strikes(0.5))
        })
    }

    /// Sends a request as an MME does: again, and marked, for as long as no answer comes.
    pub async fn request(
        self: &Arc<Self>,
        from: Node,
        signal: Signal,
    ) -> Option<Answer<ConnectionAnswer>> {
        let hash = self.fate.hash();
        let site = if is_abroad(&from) { Site::Visited } else { Site::Home };
        self.trace(format_args!("{} sends {}", from.host, signal.summary()));
        let send = |marked| {
            let run = self.clone();
            let from = from.clone();
            let signal = signal.clone();
            let fingerprint = Fingerprint { hash, marked };
            self.exchange(site, move |apis| async move {
                match site {
                    Site::Home => Some(run.serve(apis, from, signal, fingerprint).await),
                    Site::Visited => run.relay_signal(apis, from, signal, fingerprint).await,
                }
            })
        };
        for attempt in 0..5 {
            if self.fate.strikes(1.0) {
                self.saw("a repeated request");
                drop(send(true));
            }
            let deadline = self.clock.now() + Duration::from_secs(4);
            let answer = self.clock.before(deadline, send(attempt > 0)).await;
            if let Some(answer) = answer.and_then(|joined| joined.unwrap().flatten()) {
                return Some(answer);
            }
            self.clock.sleep_until(deadline).await;
        }
        None
    }

    /// The home SCEF takes a request.
    pub async fn serve(
        &self,
        apis: Apis,
        from: Node,
        signal: Signal,
        fingerprint: Fingerprint,
    ) -> Answer<ConnectionAnswer> {
        let id = self.fate.id();
        let summary = signal.summary();
        self.trace(format_args!("the SCEF takes {summary} from {}", from.host));
        let answer = match signal {
            Signal::Connection(request) => {
                apis.nidd.connection_request(from, request, Some(fingerprint), id).await
            }
            Signal::Uplink(uplink) => {
                self.note_heard(&uplink);
                let answer = apis.nidd.uplink(from, uplink.clone(), Some(fingerprint), id).await;
                self.note_heard(&uplink);
                answer.map(|()| ConnectionAnswer::default())
            }
        };
        self.trace(format_args!("the SCEF answers {summary}: {:?}", answer.as_ref().map(drop)));
        answer
    }

    /// A downlink at the MME `to`.
    fn arrive(self: &Arc<Self>, to: &Node, request: &MtData) -> Answer<Delivered> {
        let device = device_of_imsi(&request.imsi);
        let uses_rds = self.plan.profile(device).rds;
        let outcome = self.with_device(device, |device| match &device.node {
            None => Err(Failure::InvalidBearer),
            Some(node) if node.host != to.host => Err(Failure::UserUnknown),
            _ if self.fate.strikes(0.3) => Err(Failure::TooBusy),
            _ if uses_rds && !device.rds.is_connected() => Err(Failure::TooBusy),
            _ if device.asleep => Err(Failure::Asleep { retry_at: None, kept: false }),
            _ if !is_abroad(to) => Ok(Route::Home),
            _ if device.unannounced => Ok(Route::AbroadUnannounced),
            _ => Ok(Route::Abroad),
        });
        self.trace(format_args!(
            "{} gets {:?} for {device}: {outcome:?}",
            to.host,
            &request.data[..]
        ));
        let route = outcome?;
        self.record(device, |history| {
            history.abroad.downlinks += usize::from(route != Route::Home)
        });
        if uses_rds {
            self.receive_frame(device, request, route);
        } else {
            let arrival =
                Arrival { number: request.data[0], at: self.clock.now(), route, link: None };
            self.record(device, |history| {
                history.transmitted.push(arrival.number);
                history.arrivals.push(arrival);
            });
        }
        Ok(Delivered { acknowledged: true })
    }

    /// A downlink's way to an MME, and its answer's way back. If either is lost, it never returns.
    pub async fn carry(self: &Arc<Self>, to: &Node, request: &MtData) -> Answer<Delivered> {
        self.fate.travel().await;
        if self.fate.strikes(0.5) {
            return std::future::pending().await;
        }
        let answer = self.arrive(to, request);
        if self.fate.strikes(0.5) {
            self.doubt("a lost answer", DOWNLINK_TIME);
            // Either nothing more is heard, or a relay fails over and sends it again.
            if self.fate.one_in(2) || self.arrive(to, request).is_err() {
                return std::future::pending().await;
            }
            return Ok(Delivered { acknowledged: true });
        }
        self.fate.travel().await;
        answer
    }
}

impl Signal {
    pub fn summary(&self) -> String {
        match self {
            Self::Connection(request) => {
                format!(
                    "{:?} {:?} of {}",
                    request.action,
                    request.reports,
                    device_of_imsi(&request.imsi)
                )
            }
            Self::Uplink(uplink) => {
                format!("uplink {:?} of {}", uplink.data.as_deref(), device_of_imsi(&uplink.imsi))
            }
        }
    }
}

#[async_trait]
impl NiddNetwork for Life {
    async fn authorize(&self, request: AuthorizationRequest, _: RequestId) -> Answer<Grant> {
        let grantee = match request.user {
            UserId::Group(_) => Grantee::Group(self.run().list_members()),
            user => Grantee::Device(subscriber(device_of_user(&user))),
        };
        Ok(Grant { grantee, until: None })
    }

    async fn transmit(
        &self,
        to: &Node,
        _: Option<&Node>,
        request: MtData,
        packet: RequestId,
    ) -> Answer<Delivered> {
        let run = self.run();
        let device = device_of_imsi(&request.imsi);
        run.trace(format_args!("{:?} sends {:?} to {}", self.site, &request.data[..], to.host));
        if self.site == Site::Home && run.plan.operator.is_some() {
            run.note_departure(to, &request, packet.into());
        }
        let answer = if self.site == Site::Home && is_abroad(to) {
            run.send_abroad(to, request).await
        } else {
            timeout(DOWNLINK_TIME, run.carry(to, &request)).await.unwrap_or(Err(Failure::Timeout))
        };
        if self.site == Site::Home && matches!(answer, Err(Failure::Timeout)) {
            run.history.lock().journal.unanswered.push((device, packet.into()));
        }
        run.trace(format_args!("{:?} is answered: {answer:?}", self.site));
        self.hazard().await;
        answer
    }

    async fn trigger(&self, submission: &Submission, _: RequestId) -> Answer<()> {
        let run = self.run();
        run.note_trigger(submission);
        run.fate.travel().await;
        if run.fate.one_in(2) { Ok(()) } else { Err(Failure::NoRoute) }
    }

    async fn manage_connection(
        &self,
        to: &Node,
        request: ConnectionRequest,
        _: RequestId,
    ) -> Answer<ConnectionAnswer> {
        let answer = match self.site {
            Site::Home if is_abroad(to) => self.run().manage_abroad(request).await,
            Site::Home => Ok(ConnectionAnswer::default()),
            Site::Visited => self.run().report_home(request).await,
        };
        self.hazard().await;
        answer
    }
}
