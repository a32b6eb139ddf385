//! NIDD Authorization Update: the HSS changes or revokes what it has granted (TS 23.682 clause
//! 5.13.2 steps 7 and 8, TS 29.336 clause 7.2.3).
//!
//! An update may be about one APN. Ours is the configured one. Without that, no APN was named to
//! the HSS, and ours are those that the device connects to.

use super::configuration;
use super::messages::AuthorizationUpdate;
use super::state::bearer::Bearer;
use super::state::device::Device;
use crate::identity::Apn;
use crate::network::{Answer, Failure};
use crate::time::{Timestamp, earliest};
use crate::transaction::Transaction;

/// Records that the device has connected to `apn`. If that is its only APN, an end that the HSS had
/// set for it becomes the end of the configurations.
pub(crate) fn connected(device: &mut Device, tx: &mut Transaction<'_, Device>, apn: &Apn) {
    if tx.settings.apn.is_some() {
        return;
    }
    device.apns.latest = Some(apn.clone());
    let is_alone = device.bearers.iter().all(|bearer| bearer.apn.as_ref() == Some(apn));
    if let Some(end) = device.apns.end(apn).filter(|_| is_alone) {
        device.apns.set_end(apn, None);
        apply_new_end(device, tx, end);
    }
}

/// The APNs that the device's configurations depend on. None may be known.
fn apns_in_use(device: &Device, tx: &Transaction<'_, Device>) -> Vec<Apn> {
    if let Some(ours) = &tx.settings.apn {
        return vec![ours.clone()];
    }
    let open = device.bearers.iter().filter(|bearer| bearer.is_open());
    let connected: Vec<_> = open.filter_map(|bearer| bearer.apn.clone()).collect();
    if connected.is_empty() { Vec::from_iter(device.apns.latest.clone()) } else { connected }
}

/// Applies the HSS's change or revocation of its grant, and notifies the partners.
///
/// The transaction is to be committed even if the answer is an error, since the grant may still be
/// on its way here.
pub fn update(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    update: &AuthorizationUpdate,
) -> Answer<()> {
    let end_for = |apn: Option<&Apn>| {
        let validity = update.validities.iter().find(|validity| validity.apn.as_ref() == apn);
        validity.map(|validity| validity.until)
    };
    if device.is_known() {
        device.learn_names(tx, update.subscriber.names());
    }
    let in_use = apns_in_use(device, tx);
    // The configurations last for as long as any APN in use does.
    let ends: Option<Vec<_>> = in_use.iter().map(|apn| end_for(Some(apn))).collect();
    let mut until = ends.and_then(|ends| ends.into_iter().max()).or(end_for(None));
    // A connection that an older host established may be to any APN, and a revocation must hold.
    let is_unknown = |bearer: &Bearer| bearer.is_open() && bearer.apn.is_none();
    if tx.settings.apn.is_none() && device.bearers.iter().any(is_unknown) {
        until = update.validities.iter().map(|validity| validity.until).min();
    }

    if end_for(None).is_some() {
        device.apns.forget_ends();
    }
    for validity in update.validities.iter().filter(|_| tx.settings.apn.is_none()) {
        let Some(apn) = &validity.apn else { continue };
        let is_applied = in_use.contains(apn) && until == Some(validity.until);
        device.apns.set_end(apn, (!is_applied).then_some(validity.until));
    }

    let Some(until) = until else { return Ok(()) };
    device.hss_update = Some((until, tx.now));
    apply_new_end(device, tx, until);
    if device.is_known() { Ok(()) } else { Err(Failure::UserUnknown) }
}

/// Makes `until` the end of every active configuration's grant, and ends them if it has passed.
fn apply_new_end(device: &mut Device, tx: &mut Transaction<'_, Device>, until: Timestamp) {
    let granted = Some(until).filter(|until| *until < Timestamp::MAX);
    for configuration in &mut device.configurations {
        let granted = earliest(granted, configuration.group_until());
        if configuration.is_active(tx.now) && configuration.authorized_until != granted {
            configuration.authorized_until = granted;
            if until > tx.now {
                configuration.outbox.push_if_room(tx, configuration.status_event());
            }
        }
    }
    configuration::expire(device, tx);
}
