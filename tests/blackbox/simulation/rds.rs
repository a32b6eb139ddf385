//! A device's end of the Reliable Data Service, over a radio that loses and repeats frames. It
//! shares only the frame codec with the SCEF.
//!
//! It has one I frame outstanding at a time, and gives that up when the link is established again.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use scef_core::network::{Answer, Failure};
use scef_core::nidd::messages::{MoData, MtData};
use scef_core::nidd::rds::Side;
use scef_core::nidd::rds::frame::{Body, Frame};
use scef_core::settings::Settings;
use scef_core::time::Timestamp;
use tokio::task::JoinHandle;
use tokio::time::sleep;

use super::Run;
use super::devices::device_of_imsi;
use super::history::{Arrival, Route};

const MODULUS: u8 = 8;
/// UI frames this far back are known for duplicates.
const WINDOW: u8 = 3;
const TRIES: usize = 4;
/// The device is far less patient than the SCEF, which keeps a run short.
const ANSWER_TIME: Duration = Duration::from_secs(10);
/// More UI frames than there are numbers, and than the quota has room for.
const BURST: u8 = 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Mode {
    #[default]
    Down,
    Establishing,
    /// With V(S) and V(R).
    Up {
        next: u8,
        expected: u8,
    },
}

/// A UI frame that the device has had.
struct Unconfirmed {
    sequence: u8,
    data: Bytes,
    /// The SCEF numbered it for this connection, and not for the one before.
    current: bool,
}

#[derive(Default)]
pub struct Rds {
    /// When the SCEF agreed to RDS for the present connection.
    connected_at: Option<Timestamp>,
    mode: Mode,
    /// How often the numbering of I frames has begun again.
    links: u32,
    /// The uplink whose I frame awaits its acknowledgement.
    outstanding: Option<u8>,
    /// V(U).
    next_unconfirmed: u8,
    /// UI frames in a row that the SCEF may not have heard of.
    unheard: u8,
    /// Newest first.
    seen: VecDeque<Unconfirmed>,
    /// The serving node sends one of the device's frames at a time, in order.
    turn: Arc<tokio::sync::Mutex<()>>,
}

/// What a frame from the SCEF comes to.
#[derive(Default)]
struct Reception {
    /// Its data is for the application.
    is_new: bool,
    reply: Option<Body>,
    /// The uplink that it acknowledges.
    acknowledges: Option<u8>,
    case: Option<&'static str>,
    flaw: Option<String>,
}

impl Rds {
    pub fn is_connected(&self) -> bool {
        self.connected_at.is_some()
    }

    pub fn connect(&mut self, now: Timestamp) {
        self.connected_at = Some(now);
    }

    pub fn disconnect(&mut self) {
        *self = Self { links: self.links + 1, turn: self.turn.clone(), ..Self::default() };
    }

    fn restart(&mut self, mode: Mode) {
        self.mode = mode;
        self.links += 1;
        self.outstanding = None;
    }

    /// `made_at` is when the SCEF made the frame.
    fn receive(&mut self, body: Body, made_at: Timestamp) -> Reception {
        let mut reception = Reception::default();
        if let Body::Information { expected, .. } | Body::Supervisory { expected, .. } = body
            && let Mode::Up { next, .. } = &mut self.mode
            && self.outstanding.is_some()
            && expected == (*next + 1) % MODULUS
        {
            *next = expected;
            reception.acknowledges = self.outstanding.take();
        }
        match (body, &mut self.mode) {
            (Body::Unconfirmed { sequence, data }, _) => {
                let current = Some(made_at) > self.connected_at;
                return self.receive_unconfirmed(Unconfirmed { sequence, data, current });
            }
            (Body::Information { sequence, .. }, Mode::Up { expected, .. }) => {
                reception.is_new = sequence == *expected;
                if reception.is_new {
                    *expected = (*expected + 1) % MODULUS;
                } else {
                    reception.case = Some("a repeated I frame at the device");
                }
                reception.reply =
                    Some(Body::Supervisory { expected: *expected, wants_answer: false });
            }
            (Body::Information { .. }, Mode::Down) => reception.reply = Some(Body::Error),
            (Body::SetAckMode, _) => {
                self.restart(Mode::Up { next: 0, expected: 0 });
                reception.reply = Some(Body::Accept);
            }
            (Body::Accept, Mode::Establishing) => self.restart(Mode::Up { next: 0, expected: 0 }),
            (Body::Error, Mode::Up { .. }) => self.restart(Mode::Down),
            _ => {}
        }
        reception
    }

    fn receive_unconfirmed(&mut self, frame: Unconfirmed) -> Reception {
        let mut reception = Reception::default();
        match self.seen.iter().position(|seen| seen.sequence == frame.sequence) {
            Some(place) if self.seen[place].data == frame.data => {}
            Some(0) if self.seen[0].current => {
                let number = frame.data[0];
                reception.flaw = Some(format!("{number} had the N(U) of the packet before it"));
            }
            Some(_) => reception.case = Some("a new UI frame that the device took for a duplicate"),
            None => {
                let age = |seen: &Unconfirmed| frame.sequence.wrapping_sub(seen.sequence) % MODULUS;
                self.seen.retain(|seen| age(seen) < WINDOW);
                self.seen.push_front(frame);
                reception.is_new = true;
                reception.case = Some("a downlink in a UI frame");
            }
        }
        reception
    }
}

impl Run {
    fn with_rds<T>(&self, device: usize, change: impl FnOnce(&mut Rds) -> T) -> T {
        self.with_device(device, |device| change(&mut device.rds))
    }

    fn radio_loses(&self) -> bool {
        let lost = self.fate.strikes(0.7);
        if lost {
            self.saw("a frame that the radio lost");
        }
        lost
    }

    /// The serving node has sent a downlink to the device.
    pub fn receive_frame(self: &Arc<Self>, device: usize, request: &MtData, route: Route) {
        let body = Frame::decode(request.data.clone(), Side::Network).unwrap().body;
        let acknowledged = matches!(body, Body::Information { .. });
        let number = match &body {
            Body::Information { data, .. } | Body::Unconfirmed { data, .. } => Some(data[0]),
            _ => None,
        };
        self.record(device, |history| history.transmitted.extend(number));
        if self.radio_loses() {
            return;
        }
        self.trace(format_args!("device {device} gets {body:?}"));
        let wait_time = scef_core::time::millis(Settings::default().wait_time);
        let made_at = Timestamp::from_millis(request.wait_until.unwrap().millis() - wait_time);
        let (reception, link) =
            self.with_rds(device, |rds| (rds.receive(body, made_at), rds.links));

        if let Some(number) = number.filter(|_| reception.is_new) {
            let link = acknowledged.then_some(link);
            let arrival = Arrival { number, at: self.clock.now(), route, link };
            self.record(device, |history| history.arrivals.push(arrival));
        }
        if let Some(uplink) = reception.acknowledges {
            self.saw("an uplink in an I frame");
            self.record(device, |history| history.acknowledged.push(uplink));
        }
        if let Some(case) = reception.case {
            self.saw(case);
        }
        self.history.lock().flaws.extend(reception.flaw);
        if let Some(reply) = reception.reply {
            drop(self.send_frame(device, reply));
        }
    }

    /// Records an uplink at the home SCEF, if it is a UI frame.
    pub fn note_heard(&self, uplink: &MoData) {
        let device = device_of_imsi(&uplink.imsi);
        if self.plan.profile(device).rds
            && let Some(frame) = uplink.data.clone().and_then(|data| Frame::decode(data, Side::Ue))
            && let Body::Unconfirmed { data, .. } = frame.body
        {
            self.record(device, |history| history.heard.push(data[0]));
        }
    }

    /// The result is the answer that the serving node had, if any.
    fn send_frame(self: &Arc<Self>, device: usize, body: Body) -> JoinHandle<Option<Answer<()>>> {
        let run = self.clone();
        let (turn, connection) = self.with_rds(device, |rds| (rds.turn.clone(), rds.connected_at));
        self.trace(format_args!("device {device} sends {body:?}"));
        let data = Frame { ports: None, body }.encode(Side::Ue);
        tokio::spawn(async move {
            let _turn = turn.lock().await;
            let is_connected = || run.with_rds(device, |rds| rds.connected_at) == connection;
            if !is_connected() || run.radio_loses() {
                return None;
            }
            let answer = run.send_uplink(device, data.clone()).await;
            // The serving node takes it for a new packet, so only RDS can know it.
            if run.fate.strikes(0.7) && is_connected() {
                run.saw("a frame that the radio repeated");
                run.send_uplink(device, data).await;
            }
            answer
        })
    }

    /// One turn of a device's life. Its uplinks are numbered from `turn * BURST`.
    pub async fn send_with_rds(self: &Arc<Self>, device: usize, turn: u8) {
        let first = turn * BURST;
        match self.fate.below(8) {
            0 => {
                for number in first..first + BURST {
                    self.send_unacknowledged(device, number).await;
                }
            }
            1..3 => self.send_unacknowledged(device, first).await,
            _ => self.send_acknowledged(device, first).await,
        }
    }

    async fn send_unacknowledged(self: &Arc<Self>, device: usize, number: u8) {
        let sequence = self.with_rds(device, |rds| {
            let sequence = rds.next_unconfirmed;
            rds.next_unconfirmed = (sequence + 1) % MODULUS;
            sequence
        });
        let body = Body::Unconfirmed { sequence, data: vec![number].into() };
        let answer = self.send_frame(device, body).await.unwrap();
        let heard = answer.as_ref().is_some_and(|answer| match answer {
            Ok(()) => true,
            Err(failure) => failure.is_transient() && *failure != Failure::cannot_store(),
        });
        // After a gap of five, the numbers come round to those that the SCEF still knows.
        let after_a_gap = self.with_rds(device, |rds| {
            let after_a_gap = rds.unheard >= MODULUS - WINDOW;
            let is_over = heard && (!after_a_gap || rds.unheard >= MODULUS);
            rds.unheard = if is_over { 0 } else { rds.unheard + 1 };
            after_a_gap
        });
        match answer {
            Some(Ok(())) if after_a_gap => self.saw("a UI frame after five that were not heard"),
            Some(Ok(())) => {
                self.saw("an uplink in a UI frame");
                self.record(device, |history| history.acknowledged.push(number));
            }
            _ => {}
        }
    }

    async fn send_acknowledged(self: &Arc<Self>, device: usize, number: u8) {
        let is_up = |rds: &mut Rds| matches!(rds.mode, Mode::Up { .. });
        for _ in 0..TRIES {
            if !self.with_rds(device, is_up) {
                self.with_rds(device, |rds| rds.restart(Mode::Establishing));
                self.ask(device, Body::SetAckMode, is_up).await;
            }
        }
        self.with_rds(device, |rds| rds.outstanding = Some(number));
        for attempt in 0..TRIES {
            let waiting = self.with_rds(device, |rds| rds.outstanding.map(|_| rds.mode));
            let Some(Mode::Up { next: sequence, expected }) = waiting else { break };
            if attempt > 0 {
                self.saw("a repeated I frame from the device");
            }
            let data = vec![number].into();
            let frame = Body::Information { sequence, expected, wants_answer: true, data };
            self.ask(device, frame, |rds| rds.outstanding.is_none()).await;
        }
        self.with_rds(device, |rds| {
            if rds.outstanding.is_some() {
                rds.restart(Mode::Down);
            }
        });
    }

    /// Sends a frame, and waits a while for what `is_answered` looks for.
    async fn ask(
        self: &Arc<Self>,
        device: usize,
        body: Body,
        is_answered: impl Fn(&mut Rds) -> bool,
    ) {
        self.send_frame(device, body).await.unwrap();
        let deadline = self.clock.now() + ANSWER_TIME;
        while !self.with_rds(device, &is_answered) && self.clock.now() < deadline {
            sleep(Duration::from_millis(200)).await;
        }
    }
}
