//! A NIDD configuration: the agreement under which one partner exchanges data with one device or
//! group.

use serde::{Deserialize, Serialize};

use super::ports::{DYNAMIC_PORTS, RdsConfiguration, VERIFICATION};
use crate::accounting::Payer;
use crate::api::Api;
use crate::id::ResourceId;
use crate::identity::{PartnerId, UserId};
use crate::immutable::ImmutableMembers;
use crate::is_default;
use crate::network::Failure;
use crate::nidd::event::{ConfigurationStatus, Event};
use crate::nidd::rds::Ports;
use crate::notification::Callback;
use crate::outbox::Outbox;
use crate::policy::{Preference, RequestContext, Terms};
use crate::refusal::Refusal;
use crate::settings::Settings;
use crate::time::{Timestamp, earliest};
use crate::transaction::{Subject, Transaction};

/// The refusal of a request for a configuration that does not exist, or has ended.
pub(crate) const NO_CONFIGURATION: Refusal = Refusal::NotFound("NIDD configuration");

/// A NIDD configuration (TS 29.122 clause 5.6.2.1.2).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Configuration {
    /// The device or group, as the partner named it.
    pub user: UserId,
    /// Whether it is active, or why it has ended.
    pub status: ConfigurationStatus,
    /// The end of the NIDD Duration that the policies granted. With `None`, it does not end.
    #[serde(default, skip_serializing_if = "is_default")]
    pub duration: Option<Timestamp>,
    /// The end of the HSS's grant.
    #[serde(default, skip_serializing_if = "is_default")]
    pub authorized_until: Option<Timestamp>,
    /// When the HSS is asked again, if its grant ends first.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) renewal: Option<RenewalSchedule>,
    /// The packet size and the rates that the policies gave it.
    pub terms: Terms,
    /// What the partner wants done with a downlink when the device has no connection.
    #[serde(default, skip_serializing_if = "is_default")]
    pub preference: Option<Preference>,
    /// The MTC Provider Information that the partner gave.
    #[serde(default, skip_serializing_if = "is_default")]
    pub mtc_provider: Option<String>,
    /// The T8 features that both sides support.
    #[serde(default, skip_serializing_if = "is_default")]
    pub features: u32,
    /// Its settings for the Reliable Data Service.
    #[serde(default, skip_serializing_if = "RdsConfiguration::is_unused")]
    pub rds: RdsConfiguration,
    /// Whether the partner has been told that the device has no Reliable Data Service.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) lacks_rds: bool,
    /// Present if this is a member's copy of a group's configuration.
    #[serde(default, skip_serializing_if = "is_default")]
    pub membership: Option<Membership>,
    /// Its notifications. The outbox also holds the configuration's id, partner and callback.
    pub outbox: Outbox,
}

/// What makes a configuration a member's copy of its group's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Membership {
    /// The member's place in the group's list.
    pub index: u32,
    /// The name by which the partner is told of this member.
    pub name: UserId,
    /// The number of the last group packet that the member accepted.
    pub(crate) last_delivery: u64,
    /// The end of the group's authorization, which no member's may outlast.
    pub(crate) group_until: Option<Timestamp>,
}

/// When the HSS is next asked about a grant. If a configuration has none, it is worked out again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RenewalSchedule {
    /// The end of that grant.
    pub end: Timestamp,
    /// When to ask. With `None`, the grant is left to run out.
    pub next: Option<Timestamp>,
}

/// Changes to a configuration. The outer `None` leaves a field alone; the inner one clears it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Patch {
    /// A new notification destination.
    pub destination: Option<String>,
    /// A new end for the NIDD Duration.
    pub duration: Option<Option<Timestamp>>,
    /// A new PDN establishment option.
    pub preference: Option<Option<Preference>>,
    /// Whether downlinks are to be acknowledged by RDS.
    pub reliable: Option<Option<bool>>,
    /// New static RDS ports, which replace the old.
    pub static_ports: Option<Vec<Ports>>,
    /// Members that the partner has repeated, and that must not differ from the configuration's.
    pub fixed: ImmutableMembers,
    /// The policies' current terms. The partner does not give these:
    /// [`authorize_patch`](crate::nidd::configuration::authorize_patch) fills them in.
    pub terms: Option<Terms>,
}

/// What holds configurations: a device, or a group.
pub trait ConfigurationHolder {
    /// The partner's configuration with this id, if it is in force.
    fn configuration(
        &self,
        partner: &PartnerId,
        id: ResourceId,
        now: Timestamp,
    ) -> Result<&Configuration, Refusal>;

    /// Adds what the holder knows to what the policies are told about a request that concerns one of
    /// its configurations.
    fn add_attributes(
        &self,
        context: RequestContext,
        _: &Configuration,
        _: &Settings,
    ) -> RequestContext {
        context
    }
}

impl Configuration {
    /// The id of its T8 resource.
    pub fn id(&self) -> ResourceId {
        self.outbox.resource
    }

    /// The partner that owns it.
    pub fn partner(&self) -> &PartnerId {
        &self.outbox.partner
    }

    /// When it ends, by the NIDD Duration or by the HSS's grant.
    pub fn expiry(&self) -> Option<Timestamp> {
        earliest(self.duration, self.authorized_until)
    }

    /// Whether it is in force at `now`.
    pub fn is_active(&self, now: Timestamp) -> bool {
        self.status == ConfigurationStatus::Active && self.expiry().is_none_or(|end| end > now)
    }

    /// Refuses a downlink that names a device other than the configuration's.
    pub fn check_user(&self, named: &UserId) -> Result<(), Refusal> {
        if *named == self.user {
            return Ok(());
        }
        let reason = format!("this configuration is for {}", self.user);
        Err(Refusal::Invalid { field: named.member(), reason })
    }

    pub(crate) fn due(&self) -> Option<Timestamp> {
        let expiry = self.expiry().filter(|_| self.status == ConfigurationStatus::Active);
        let renewal = self.renewal.and_then(|schedule| schedule.next);
        [expiry, renewal, self.rds.due(), self.outbox.due()].into_iter().flatten().min()
    }

    /// For a member's copy, the end of its group's grant.
    pub(crate) fn group_until(&self) -> Option<Timestamp> {
        self.membership.as_ref()?.group_until
    }

    /// The one device that it is for. For a member, `user` is the group.
    pub fn device_name(&self) -> &UserId {
        self.membership.as_ref().map_or(&self.user, |membership| &membership.name)
    }

    /// Whom its traffic is accounted to.
    pub(crate) fn payer(&self) -> Payer {
        Payer::Partner { partner: self.partner().clone(), device: self.device_name().clone() }
    }

    /// What the policies are told about a request that concerns it.
    pub(crate) fn context(&self, tx: &Transaction<'_, impl Subject>) -> RequestContext {
        tx.context(self.partner()).with("mtc-provider-id", self.mtc_provider.as_ref())
    }

    /// The terms that the policies would give now, with the packet size that the partner was given.
    pub(crate) fn renewed_terms(
        &self,
        tx: &mut Transaction<'_, impl Subject>,
        context: &RequestContext,
    ) -> Result<Terms, Refusal> {
        Ok(Terms {
            max_packet_size: self.terms.max_packet_size,
            ..tx.policy.terms(context, &self.user)?
        })
    }

    /// Clause 5.13.2, step 6: brings the configuration into force.
    pub(crate) fn begin(
        &mut self,
        tx: &mut Transaction<'_, impl Subject>,
        authorized_until: Option<Timestamp>,
    ) -> Result<(), Refusal> {
        self.authorized_until = still_valid(tx, authorized_until)?;
        tx.list(Api::Nidd, self.partner(), self.id());
        self.outbox.test(tx);
        Ok(())
    }

    /// Applies a granted patch. `authorized_until` counts only beside a new NIDD Duration.
    pub(crate) fn apply(
        &mut self,
        tx: &Transaction<'_, impl Subject>,
        patch: Patch,
        authorized_until: Option<Timestamp>,
    ) -> Result<(), Refusal> {
        if !self.is_active(tx.now) {
            return Err(NO_CONFIGURATION);
        }

        if let Some(duration) = patch.duration {
            self.authorized_until = still_valid(tx, authorized_until)?;
            self.duration = duration;
        }
        self.terms = patch.terms.unwrap_or(self.terms);
        self.preference = patch.preference.unwrap_or(self.preference);
        let reliable = patch.reliable.unwrap_or(self.rds.reliable);
        self.rds.reliable = reliable.map(|wanted| wanted && self.terms.reliable_data_service);
        if let Some(ports) = patch.static_ports {
            self.rds.static_ports = ports;
        }
        if let Some(destination) = patch.destination {
            self.outbox.redirect(Callback { destination, ..self.outbox.callback().clone() });
        }
        Ok(())
    }

    /// The notification of its present status.
    pub(crate) fn status_event(&self) -> Event {
        Event::Configuration { device: self.device_name().clone(), status: self.status, rds: None }
    }

    /// Whether the partner has any use for RDS, and may have it.
    pub(crate) fn wants_rds(&self) -> bool {
        let has_ports = self.features & DYNAMIC_PORTS != 0 || self.rds.ports().next().is_some();
        self.terms.reliable_data_service && (self.rds.reliable == Some(true) || has_ports)
    }

    pub(crate) fn has_ports(&self, ports: Ports) -> bool {
        self.rds.ports().any(|known| known == ports)
    }

    /// Whether the partner wants to hear only of its own ports.
    pub(crate) fn verifies_ports(&self) -> bool {
        self.features & VERIFICATION != 0
    }
}

/// Refuses a grant that has already ended.
fn still_valid(
    tx: &Transaction<'_, impl Subject>,
    until: Option<Timestamp>,
) -> Result<Option<Timestamp>, Refusal> {
    match until {
        Some(until) if until <= tx.now => Err(Refusal::Hss(Failure::Unauthorized)),
        until => Ok(until),
    }
}
