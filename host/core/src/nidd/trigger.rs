//! Device triggering: an SMS that asks a device to connect (TS 23.682 clause 5.13.3 step 2, and
//! clause 5.2.2). A device has at most one trigger outstanding.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::id::RequestId;
use crate::identity::{Imsi, Msisdn, UserId};
use crate::lease::Lease;
use crate::network::{
    Answer, Failure, SubscriberInformation, SubscriberQuery, TriggerReport, TriggerRequest,
};
use crate::nidd::action::Action;
use crate::nidd::device::Device;
use crate::time::Timestamp;
use crate::transaction::Transaction;

/// The least validity, so that a trigger is of use even when its packet may not be buffered.
const SHORTEST: Duration = Duration::from_mins(1);

/// The most, so that a lost report does not rule out another trigger for long.
const LONGEST: Duration = Duration::from_hours(24);

/// How long a triggered device has to connect, and how long the network is spared after a failure.
const AFTERMATH: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trigger {
    reference: u32,
    pub stage: Stage,
    /// When the stage ends by itself.
    until: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// The HSS and the SMS-SC are being asked.
    Submitting(Lease),
    /// The SMS-SC has it.
    Submitted,
    Delivered,
    Failed,
}

impl Trigger {
    pub fn is_sent(&self) -> bool {
        matches!(self.stage, Stage::Submitted | Stage::Delivered)
    }

    pub(crate) fn due(&self) -> Timestamp {
        self.until
    }

    fn enter(&mut self, stage: Stage, until: Timestamp) {
        (self.stage, self.until) = (stage, until);
    }
}

/// A look-up over S6m and then a submission over T4, to be made.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Submission {
    pub request: RequestId,
    pub imsi: Imsi,
    pub user: UserId,
    pub reference: u32,
    pub validity: Duration,
    pub urgent: bool,
    pub lease: Lease,
}

impl Submission {
    /// Step 2 of clause 5.2.1: what to ask the HSS.
    pub fn query(&self, from: &Msisdn) -> SubscriberQuery {
        SubscriberQuery { user: self.user.clone(), from: from.clone(), urgent: self.urgent }
    }

    /// Step 1 of clause 5.2.2: what to hand to the SMS-SC, once the HSS has named the `target`.
    pub fn trigger(
        &self,
        mut target: SubscriberInformation,
        from: Msisdn,
        port: u16,
    ) -> Answer<TriggerRequest> {
        // The name may be another subscriber's by now.
        if target.barred || target.subscriber.imsi != self.imsi {
            return Err(Failure::Unauthorized);
        }
        // The HSS need not repeat the name that it was asked by, and the SMS-SC needs one.
        match self.user.clone() {
            UserId::External(id) => target.subscriber.external_id = Some(id),
            UserId::Msisdn(msisdn) => target.subscriber.msisdn = Some(msisdn),
            UserId::Group(_) => {}
        }
        let Self { reference, validity, urgent, .. } = *self;
        Ok(TriggerRequest { target, from, port, reference, validity, urgent })
    }
}

/// The device's trigger, which is started if there is none.
pub(crate) fn ensure(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    user: UserId,
    validity: Duration,
    urgent: bool,
) -> Trigger {
    *device.trigger.get_or_insert_with(|| {
        let (reference, lease) = (tx.new_reference(), tx.lease(tx.settings.network_timeout * 2));
        tx.act(Action::Trigger(Submission {
            request: tx.request,
            imsi: device.imsi.clone(),
            user,
            reference,
            validity: validity.clamp(SHORTEST, LONGEST),
            urgent,
            lease,
        }));
        Trigger { reference, stage: Stage::Submitting(lease), until: lease.expiry() }
    })
}

/// The outcome of a [`Submission`].
pub fn submitted(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    submission: &Submission,
    answer: &Answer<()>,
) {
    let ours = |trigger: &&mut Trigger| trigger.stage == Stage::Submitting(submission.lease);
    match (device.trigger.as_mut().filter(ours), answer) {
        (Some(trigger), Ok(())) => trigger.enter(Stage::Submitted, tx.now + submission.validity),
        (Some(trigger), Err(_)) => trigger.enter(Stage::Failed, tx.now + AFTERMATH),
        (None, _) => {}
    }
}

/// The SMS-SC's delivery report. The packets go on waiting either way, since the device may yet
/// connect by itself.
pub fn reported(device: &mut Device, tx: &mut Transaction<'_, Device>, report: &TriggerReport) {
    let ours = |trigger: &&mut Trigger| report.reference.is_none_or(|it| it == trigger.reference);
    if let Some(trigger) = device.trigger.as_mut().filter(ours) {
        trigger.enter(
            if report.delivered { Stage::Delivered } else { Stage::Failed },
            tx.now + AFTERMATH,
        );
    }
}

pub(crate) fn catch_up(device: &mut Device, tx: &Transaction<'_, Device>) {
    let Some(mut lapsed) = device.trigger.take_if(|trigger| trigger.until <= tx.now) else {
        return;
    };
    if let Stage::Submitting(_) = lapsed.stage {
        lapsed.enter(Stage::Failed, tx.now + AFTERMATH);
        device.trigger = Some(lapsed);
    }
}
