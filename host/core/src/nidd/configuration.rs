//! NIDD Configuration (TS 23.682 clause 5.13.2, TS 29.122 clause 4.4.5.2).
//!
//! [`authorize`] comes before the HSS is asked, and [`create`] after. Nothing is stored in between, so
//! a refusal from either leaves no trace. Steps 7 and 8 are in [`super::authorization`].

use serde::{Deserialize, Serialize};

use super::buffer::Downlink;
use super::membership::Membership;
use super::mobile_terminated;
use super::ports::RdsConfiguration;
use super::rds::Ports;
use super::renewal::Schedule;
use crate::accounting::Payer;
use crate::api::Api;
use crate::fixed::ImmutableMembers;
use crate::id::ResourceId;
use crate::identity::{PartnerId, UserId};
use crate::is_default;
use crate::network::Failure;
use crate::nidd::device::Device;
use crate::nidd::event::{ConfigurationStatus, Event};
use crate::nidd::messages::AuthorizationRequest;
use crate::notification::Callback;
use crate::outbox::Outbox;
use crate::policy::{Operation, Preference, RequestContext, Terms, Verb};
use crate::refusal::Refusal;
use crate::settings::Settings;
use crate::time::{Timestamp, earliest};
use crate::transaction::{Subject, Transaction};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Configuration {
    pub user: UserId,
    pub status: ConfigurationStatus,
    /// The NIDD Duration that policy granted; `None` is never.
    #[serde(default, skip_serializing_if = "is_default")]
    pub duration: Option<Timestamp>,
    /// The end of the HSS's grant.
    #[serde(default, skip_serializing_if = "is_default")]
    pub authorized_until: Option<Timestamp>,
    /// When the HSS is asked again, if its grant ends first.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) renewal: Option<Schedule>,
    pub terms: Terms,
    #[serde(default, skip_serializing_if = "is_default")]
    pub preference: Option<Preference>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub mtc_provider: Option<String>,
    /// The T8 features that both sides support.
    #[serde(default, skip_serializing_if = "is_default")]
    pub features: u32,
    #[serde(default, skip_serializing_if = "RdsConfiguration::is_unused")]
    pub rds: RdsConfiguration,
    /// The partner has been told that the device has no Reliable Data Service.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) lacks_rds: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub membership: Option<Membership>,
    pub outbox: Outbox,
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

    /// Adds what the holder knows to what the policies are told about a request.
    fn add_attributes(&self, context: RequestContext) -> RequestContext {
        context
    }
}

impl Configuration {
    pub fn id(&self) -> ResourceId {
        self.outbox.resource
    }

    pub fn partner(&self) -> &PartnerId {
        &self.outbox.partner
    }

    /// When it ends, by the NIDD Duration or by the HSS's grant.
    pub fn expiry(&self) -> Option<Timestamp> {
        earliest(self.duration, self.authorized_until)
    }

    pub fn is_active(&self, now: Timestamp) -> bool {
        self.status == ConfigurationStatus::Active && self.expiry().is_none_or(|end| end > now)
    }

    /// A downlink names its device again, and must name the same one.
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

    /// The one device that it is for. Policies go by `user`, which for a member is the group.
    pub fn device_name(&self) -> &UserId {
        self.membership.as_ref().map_or(&self.user, |membership| &membership.name)
    }

    pub(crate) fn payer(&self) -> Payer {
        Payer::Partner { partner: self.partner().clone(), device: self.device_name().clone() }
    }

    pub(crate) fn context(&self, tx: &Transaction<'_, impl Subject>) -> RequestContext {
        tx.context(self.partner()).with("mtc-provider-id", self.mtc_provider.as_ref())
    }

    /// The terms that the policies would give now. The partner was promised its packet size.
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

    /// Step 6: it comes into force.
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
            return Err(Refusal::NotFound("NIDD configuration"));
        }
        if let Some(duration) = patch.duration {
            (self.duration, self.authorized_until) = (duration, still_valid(tx, authorized_until)?);
        }
        self.terms = patch.terms.unwrap_or(self.terms);
        self.preference = patch.preference.unwrap_or(self.preference);
        self.rds.reliable = patch
            .reliable
            .unwrap_or(self.rds.reliable)
            .map(|it| it && self.terms.reliable_data_service);
        if let Some(ports) = patch.static_ports {
            self.rds.static_ports = ports;
        }
        if let Some(destination) = patch.destination {
            self.outbox.redirect(Callback { destination, ..self.outbox.callback().clone() });
        }
        Ok(())
    }

    pub(super) fn status_event(&self) -> Event {
        Event::Configuration { device: self.device_name().clone(), status: self.status, rds: None }
    }
}

/// Step 1: the NIDD Configuration Request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub user: UserId,
    pub callback: Callback,
    /// `None` asks that it never expire (note 2).
    pub duration: Option<Timestamp>,
    pub preference: Option<Preference>,
    pub mtc_provider: Option<String>,
    pub features: u32,
    pub rds: RdsConfiguration,
    /// Note 6.
    pub downlink: Option<Downlink>,
}

impl Request {
    /// With nothing optional.
    pub fn new(user: UserId, callback: Callback) -> Self {
        let (duration, preference, mtc_provider, features, rds, downlink) = Default::default();
        Self { user, callback, duration, preference, mtc_provider, features, rds, downlink }
    }
}

/// Step 2: the policies authorize the request, and may shorten the NIDD Duration.
pub fn authorize(
    tx: &mut Transaction<'_, impl Subject>,
    partner: &PartnerId,
    request: &Request,
) -> Result<Configuration, Refusal> {
    let user = &request.user;
    let context = tx.context(partner).with("mtc-provider-id", request.mtc_provider.as_ref());
    tx.policy.authorize(&context, Operation::nidd(Verb::Create, user))?;
    let (terms, mut rds) = (tx.policy.terms(&context, user)?, request.rds.clone());
    rds.reliable = rds.reliable.map(|wanted| wanted && terms.reliable_data_service);
    Ok(Configuration {
        user: user.clone(),
        status: ConfigurationStatus::Active,
        duration: grant_duration(tx, &context, user, request.duration)?,
        authorized_until: None,
        renewal: None,
        terms,
        preference: request.preference,
        mtc_provider: request.mtc_provider.clone(),
        features: request.features,
        rds,
        lacks_rds: false,
        membership: None,
        outbox: Outbox::new(
            Api::Nidd,
            tx.request.into(),
            partner.clone(),
            request.callback.clone(),
        ),
    })
}

fn grant_duration(
    tx: &mut Transaction<'_, impl Subject>,
    context: &RequestContext,
    user: &UserId,
    requested: Option<Timestamp>,
) -> Result<Option<Timestamp>, Refusal> {
    if let Some(end) = requested.filter(|end| *end <= tx.now) {
        let reason = format!("{end} is in the past; give the time at which the configuration ends");
        return Err(Refusal::Invalid { field: "duration", reason });
    }
    tx.policy.nidd_duration(context, user, requested)
}

/// Step 3: what to ask the HSS.
pub fn authorization_request(
    configuration: &Configuration,
    settings: &Settings,
) -> AuthorizationRequest {
    AuthorizationRequest {
        user: configuration.user.clone(),
        apn: settings.apn.clone(),
        until: configuration.duration,
        mtc_provider: configuration.mtc_provider.clone(),
    }
}

/// Step 5: the end of the HSS's grant, and when it was asked for.
#[derive(Clone, Copy, Debug)]
pub struct HssGrant {
    pub until: Option<Timestamp>,
    pub asked_at: Timestamp,
}

impl HssGrant {
    /// An update that came while the grant was on its way may be the later word, so the stricter counts.
    fn until(self, device: &Device) -> Option<Timestamp> {
        let update =
            device.hss_update.filter(|(_, at)| *at >= self.asked_at).map(|(until, _)| until);
        earliest(self.until, update).filter(|until| *until < Timestamp::MAX)
    }
}

/// Steps 5 and 6: the HSS has named the device, and granted NIDD until some time.
pub fn create(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    mut configuration: Configuration,
    granted: HssGrant,
    downlink: Option<Downlink>,
) -> Result<(), Refusal> {
    let (id, partner) = (configuration.id(), configuration.partner().clone());
    check_room(device, tx, &partner)?;
    configuration.begin(tx, granted.until(device))?;
    device.configurations.push(configuration);
    device.apns.forget_ends();
    // What the partner could have known, or the host's own trouble, refuses the whole request.
    match downlink.and_then(|it| mobile_terminated::submit_unattended(device, tx, &partner, id, it))
    {
        Some(
            refusal @ (Refusal::TooLarge { .. } | Refusal::PortUnknown | Refusal::PolicyFault(_)),
        ) => Err(refusal),
        _ => Ok(()),
    }
}

pub(crate) fn check_room(
    device: &Device,
    tx: &Transaction<'_, Device>,
    partner: &PartnerId,
) -> Result<(), Refusal> {
    let limit = tx.settings.max_configurations;
    let (active, ended): (Vec<_>, Vec<_>) = device
        .configurations
        .iter()
        .filter(|other| other.partner() == partner)
        .partition(|it| it.is_active(tx.now));
    if active.len() >= limit {
        return Err(Refusal::Full { what: "configurations for one device", limit });
    }
    if ended.len() >= 4 * limit {
        return Err(Refusal::Full {
            what: "ended configurations with unacknowledged notifications",
            limit: 4 * limit,
        });
    }
    Ok(())
}

fn still_valid(
    tx: &Transaction<'_, impl Subject>,
    until: Option<Timestamp>,
) -> Result<Option<Timestamp>, Refusal> {
    match until {
        Some(until) if until <= tx.now => Err(Refusal::Hss(Failure::Unauthorized)),
        until => Ok(until),
    }
}

/// The partner's configuration, if the policies let the partner do this to it.
pub fn open<'h>(
    holder: &'h dyn ConfigurationHolder,
    tx: &mut Transaction<'_, impl Subject>,
    partner: &PartnerId,
    id: ResourceId,
    verb: Verb,
) -> Result<&'h Configuration, Refusal> {
    let configuration = holder.configuration(partner, id, tx.now)?;
    let context = holder.add_attributes(configuration.context(tx));
    tx.policy.authorize(&context, Operation::nidd(verb, &configuration.user))?;
    Ok(configuration)
}

/// Changes to a configuration. The outer `None` leaves a field alone; the inner one clears it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Patch {
    pub destination: Option<String>,
    pub duration: Option<Option<Timestamp>>,
    pub preference: Option<Option<Preference>>,
    pub reliable: Option<Option<bool>>,
    pub static_ports: Option<Vec<Ports>>,
    pub fixed: ImmutableMembers,
    /// Not the partner's to give: [`authorize_patch`] fills it in.
    pub terms: Option<Terms>,
}

/// Steps 2 and 3 for a modification. Returns the patch as granted, and what to ask the HSS if the
/// NIDD Duration changes.
pub fn authorize_patch(
    holder: &dyn ConfigurationHolder,
    tx: &mut Transaction<'_, impl Subject>,
    partner: &PartnerId,
    id: ResourceId,
    mut patch: Patch,
) -> Result<(Patch, Option<AuthorizationRequest>), Refusal> {
    let configuration = open(holder, tx, partner, id, Verb::Update)?;
    patch.fixed.check_user(&configuration.user, &configuration.mtc_provider)?;
    patch.fixed.check_callback(configuration.outbox.callback(), patch.destination.as_deref())?;
    let context = holder.add_attributes(configuration.context(tx));
    patch.terms = Some(configuration.renewed_terms(tx, &context)?);
    // A partner that sends back what it was shown does not mean to end with the HSS's present grant.
    if configuration.expiry() != configuration.duration {
        patch.duration.take_if(|requested| *requested == configuration.expiry());
    }
    let Some(requested) = patch.duration else { return Ok((patch, None)) };
    let until = grant_duration(tx, &context, &configuration.user, requested)?;
    patch.duration = Some(until);
    let request = authorization_request(configuration, tx.settings);
    Ok((patch, Some(AuthorizationRequest { until, ..request })))
}

/// Applies a granted patch.
pub fn modify(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: ResourceId,
    patch: Patch,
    granted: HssGrant,
) -> Result<(), Refusal> {
    let authorized_until = granted.until(device);
    let configuration =
        device.configuration_mut(id).ok_or(Refusal::NotFound("NIDD configuration"))?;
    configuration.apply(tx, patch, authorized_until)
}

/// Note 7: the partner deletes its configuration.
pub fn delete(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    partner: &PartnerId,
    id: ResourceId,
) -> Result<(), Refusal> {
    open(device, tx, partner, id, Verb::Delete)?;
    withdraw(device, tx, id);
    Ok(())
}

/// Ends a configuration at the word of its partner, or of an operator who is removing the partner.
pub fn withdraw(device: &mut Device, tx: &mut Transaction<'_, Device>, id: ResourceId) {
    end(device, tx, id, ConfigurationStatus::Terminated);
}

/// Ends each configuration whose NIDD Duration or authorization has run out.
pub(crate) fn expire(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    let lapsed: Vec<_> = (device.configurations.iter())
        .filter(|it| it.status == ConfigurationStatus::Active && !it.is_active(tx.now))
        .map(|it| (it.id(), it.duration == it.expiry()))
        .collect();
    for (id, by_duration) in lapsed {
        let status = match by_duration {
            true => ConfigurationStatus::Terminated,
            false => ConfigurationStatus::NotAuthorized,
        };
        end(device, tx, id, status);
        if let Some(configuration) = device.configuration_mut(id) {
            configuration.outbox.push(tx, configuration.status_event());
        }
    }
}

fn end(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: ResourceId,
    status: ConfigurationStatus,
) {
    let ongoing = |it: &&mut Configuration| it.status == ConfigurationStatus::Active;
    let Some(configuration) = device.configuration_mut(id).filter(ongoing) else { return };
    configuration.status = status;
    if configuration.membership.is_none() {
        tx.unlist(Api::Nidd, configuration.partner(), id);
    }
    mobile_terminated::abandon_orphans(device, tx);
}
