//! Device triggering: an SMS that asks a device to connect (TS 23.682 clause 5.13.3 step 2, and
//! clause 5.2.2). A device has at most one trigger outstanding.

use std::time::Duration;

use super::action::Action;
pub use super::action::Submission;
use super::state::device::Device;
pub use super::state::trigger::{Trigger, TriggerStage};
use crate::identity::UserId;
use crate::network::{Answer, TriggerReport};
use crate::transaction::Transaction;

/// The least validity, so that a trigger is of use even when its packet may not be buffered.
const MIN_VALIDITY: Duration = Duration::from_mins(1);

/// The longest validity, so that a lost report does not rule out another trigger for long.
const MAX_VALIDITY: Duration = Duration::from_hours(24);

/// How long after a trigger's outcome no other is sent. That gives a triggered device time to
/// connect, and spares the network after a failure.
const HOLD_OFF: Duration = Duration::from_secs(30);

/// The device's trigger, which is started if there is none.
pub(crate) fn ensure(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    user: UserId,
    validity: Duration,
    urgent: bool,
) -> Trigger {
    *device.trigger.get_or_insert_with(|| {
        let reference = tx.new_reference();
        let lease = tx.lease(tx.settings.network_timeout * 2);
        tx.act(Action::Trigger(Submission {
            request: tx.request,
            imsi: device.imsi.clone(),
            user,
            reference,
            validity: validity.clamp(MIN_VALIDITY, MAX_VALIDITY),
            urgent,
            lease,
        }));
        Trigger::new(reference, lease)
    })
}

/// Takes in the outcome of a [`Submission`].
pub fn submitted(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    submission: &Submission,
    answer: &Answer<()>,
) {
    let Some(trigger) = &mut device.trigger else { return };
    if trigger.stage != TriggerStage::Submitting(submission.lease) {
        return;
    }
    match answer {
        Ok(()) => trigger.enter(TriggerStage::Submitted, tx.now + submission.validity),
        Err(_) => trigger.enter(TriggerStage::Failed, tx.now + HOLD_OFF),
    }
}

/// Takes in the SMS-SC's delivery report. The packets go on waiting either way, since the device
/// may yet connect by itself.
pub fn reported(device: &mut Device, tx: &mut Transaction<'_, Device>, report: &TriggerReport) {
    let Some(trigger) = &mut device.trigger else { return };
    if report.reference.is_none_or(|reference| reference == trigger.reference) {
        let stage = if report.delivered { TriggerStage::Delivered } else { TriggerStage::Failed };
        trigger.enter(stage, tx.now + HOLD_OFF);
    }
}

/// Forgets a trigger whose stage has ended. A submission that was never answered counts as failed.
pub(crate) fn catch_up(device: &mut Device, tx: &Transaction<'_, Device>) {
    let Some(mut expired) = device.trigger.take_if(|trigger| trigger.due() <= tx.now) else {
        return;
    };
    if let TriggerStage::Submitting(_) = expired.stage {
        expired.enter(TriggerStage::Failed, tx.now + HOLD_OFF);
        device.trigger = Some(expired);
    }
}
