//! NIDD Authorization Update: the HSS changes or revokes what it has granted (TS 23.682 clause
//! 5.13.2 steps 7 and 8, TS 29.336 clause 7.2.3).
//!
//! An update may be about one APN. Ours is the configured one. Without that, no APN was named to the
//! HSS, and ours are those that the device connects to.

use serde::{Deserialize, Serialize};

use super::configuration;
use super::connection::Bearer;
use crate::identity::Apn;
use crate::is_default;
use crate::network::{Answer, Failure};
use crate::nidd::device::Device;
use crate::nidd::messages::AuthorizationUpdate;
use crate::time::{Timestamp, earliest};
use crate::transaction::Transaction;

/// APNs whose end is remembered for one device. The oldest gives way.
const MAX_ENDS: usize = 16;

/// What is known of a device's APNs while the SCEF has none configured.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Apns {
    /// That of its latest connection, which may have been released.
    #[serde(default, skip_serializing_if = "is_default")]
    latest: Option<Apn>,
    /// The ends that the HSS has set for APNs, where that left the configurations standing.
    #[serde(default, skip_serializing_if = "is_default")]
    ends: Vec<(Apn, Timestamp)>,
}

impl Apns {
    fn end(&self, apn: &Apn) -> Option<Timestamp> {
        self.ends.iter().find(|(known, _)| known == apn).map(|(_, end)| *end)
    }

    fn set_end(&mut self, apn: &Apn, end: Option<Timestamp>) {
        self.ends.retain(|(known, _)| known != apn);
        self.ends.extend(end.map(|end| (apn.clone(), end)));
        if self.ends.len() > MAX_ENDS {
            self.ends.remove(0);
        }
    }

    /// The HSS has spoken for every APN.
    pub(crate) fn forget_ends(&mut self) {
        self.ends.clear();
    }

    /// Whether the device may have a connection to `apn`.
    pub(crate) fn serves(&self, tx: &Transaction<'_, Device>, apn: &Apn) -> bool {
        match &tx.settings.apn {
            Some(ours) => ours == apn,
            None => self.end(apn).is_none_or(|end| end > tx.now),
        }
    }

    /// When one of `bearers` has to be released.
    pub(crate) fn due(&self, bearers: &[Bearer]) -> Option<Timestamp> {
        let open = bearers.iter().filter(|bearer| bearer.is_open());
        open.filter_map(|bearer| self.end(bearer.apn.as_ref()?)).min()
    }

    /// An APN that has since been configured makes the rest meaningless.
    pub(crate) fn catch_up(&mut self, tx: &Transaction<'_, Device>) {
        if tx.settings.apn.is_some() {
            *self = Self::default();
        }
    }
}

/// The device has connected to `apn`. If it has no other, an end that was set for that APN is the
/// configurations'.
pub(crate) fn connected(device: &mut Device, tx: &mut Transaction<'_, Device>, apn: &Apn) {
    if tx.settings.apn.is_some() {
        return;
    }
    device.apns.latest = Some(apn.clone());
    let is_alone = device.bearers.iter().all(|bearer| bearer.apn.as_ref() == Some(apn));
    if let Some(end) = device.apns.end(apn).filter(|_| is_alone) {
        device.apns.set_end(apn, None);
        regrant(device, tx, end);
    }
}

/// The APNs that the device's configurations stand on. There may be none that is known.
fn apns_in_use(device: &Device, tx: &Transaction<'_, Device>) -> Vec<Apn> {
    if let Some(ours) = &tx.settings.apn {
        return vec![ours.clone()];
    }
    let open = device.bearers.iter().filter(|bearer| bearer.is_open());
    let connected: Vec<_> = open.filter_map(|bearer| bearer.apn.clone()).collect();
    if connected.is_empty() { Vec::from_iter(device.apns.latest.clone()) } else { connected }
}

/// The HSS changes or revokes its grant, and the partners are told. The transaction counts even if the
/// answer is an error, since the grant may still be on its way here.
pub fn update(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    update: &AuthorizationUpdate,
) -> Answer<()> {
    let named = |apn: Option<&Apn>| {
        let validity = update.validities.iter().find(|validity| validity.apn.as_ref() == apn);
        validity.map(|validity| validity.until)
    };
    let in_use = apns_in_use(device, tx);
    // The configurations last for as long as any APN in use does.
    let ends: Option<Vec<_>> = in_use.iter().map(|apn| named(Some(apn))).collect();
    let mut until = ends.and_then(|ends| ends.into_iter().max()).or(named(None));
    // A connection that an older host established may be to any APN, and a revocation must hold.
    let is_unknown = |bearer: &Bearer| bearer.is_open() && bearer.apn.is_none();
    if tx.settings.apn.is_none() && device.bearers.iter().any(is_unknown) {
        until = update.validities.iter().map(|validity| validity.until).min();
    }

    if named(None).is_some() {
        device.apns.forget_ends();
    }
    for validity in update.validities.iter().filter(|_| tx.settings.apn.is_none()) {
        let Some(apn) = &validity.apn else { continue };
        let is_applied = in_use.contains(apn) && until == Some(validity.until);
        device.apns.set_end(apn, (!is_applied).then_some(validity.until));
    }
    let Some(until) = until else { return Ok(()) };
    device.hss_update = Some((until, tx.now));
    regrant(device, tx, until);
    device.is_known().then_some(()).ok_or(Failure::UserUnknown)
}

fn regrant(device: &mut Device, tx: &mut Transaction<'_, Device>, until: Timestamp) {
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
