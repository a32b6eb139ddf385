//! NIDD Configuration (TS 23.682 clause 5.13.2, TS 29.122 clause 4.4.5.2).
//!
//! [`authorize`] comes before the HSS is asked, and [`create`] after. Nothing is stored in between,
//! so a refusal from either leaves no trace. Steps 7 and 8 are in [`super::authorization`].

pub use super::access::open;
use super::event::ConfigurationStatus;
use super::messages::AuthorizationRequest;
use super::mobile_terminated;
use super::state::buffer::Downlink;
use super::state::configuration::NO_CONFIGURATION;
pub use super::state::configuration::{Configuration, ConfigurationHolder, Patch};
use super::state::device::Device;
use super::state::ports::RdsConfiguration;
use crate::api::Api;
use crate::id::ResourceId;
use crate::identity::{PartnerId, UserId};
use crate::network::Subscriber;
use crate::notification::Callback;
use crate::outbox::Outbox;
use crate::policy::{Operation, Preference, RequestContext, Verb, attribute};
use crate::refusal::Refusal;
use crate::settings::Settings;
use crate::time::{Timestamp, earliest};
use crate::transaction::{Subject, Transaction};

/// Step 1: the NIDD Configuration Request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    /// The device or group.
    pub user: UserId,
    /// Where notifications go.
    pub callback: Callback,
    /// When the configuration is to end. `None` asks that it never expire (note 2).
    pub duration: Option<Timestamp>,
    /// What to do with a downlink when the device has no connection.
    pub preference: Option<Preference>,
    /// The MTC Provider Information.
    pub mtc_provider: Option<String>,
    /// The T8 features that both sides support.
    pub features: u32,
    /// The settings for the Reliable Data Service.
    pub rds: RdsConfiguration,
    /// A first downlink, sent with the request (note 6).
    pub downlink: Option<Downlink>,
}

impl Request {
    /// A request with none of the optional parts.
    pub fn new(user: UserId, callback: Callback) -> Self {
        Self {
            user,
            callback,
            duration: None,
            preference: None,
            mtc_provider: None,
            features: 0,
            rds: RdsConfiguration::default(),
            downlink: None,
        }
    }
}

/// Step 2: the policies authorize the request, and may shorten the NIDD Duration. Returns the
/// configuration that [`create`] is to store.
pub fn authorize(
    tx: &mut Transaction<'_, impl Subject>,
    partner: &PartnerId,
    request: &Request,
) -> Result<Configuration, Refusal> {
    let user = &request.user;
    let context = tx.context(partner).with("mtc-provider-id", request.mtc_provider.as_ref());
    tx.policy.authorize(&context, Operation::nidd(Verb::Create, user))?;

    let terms = tx.policy.terms(&context, user)?;
    let mut rds = request.rds.clone();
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

/// The end of the NIDD Duration that the policies allow.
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
    /// When the grant ends. With `None`, it does not.
    pub until: Option<Timestamp>,
    /// When the HSS was asked.
    pub asked_at: Timestamp,
}

impl HssGrant {
    /// The end that counts. An update from the HSS that came while the grant was on its way may be
    /// the newer of the two, so the earlier end is taken.
    fn until(self, device: &Device) -> Option<Timestamp> {
        let update =
            device.hss_update.filter(|(_, at)| *at >= self.asked_at).map(|(until, _)| until);
        earliest(self.until, update).filter(|until| *until < Timestamp::MAX)
    }
}

/// Steps 5 and 6: the HSS has named the `subscriber`, and granted NIDD until some time.
pub fn create(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    mut configuration: Configuration,
    subscriber: &Subscriber,
    granted: HssGrant,
    downlink: Option<Downlink>,
) -> Result<(), Refusal> {
    let id = configuration.id();
    let partner = configuration.partner().clone();
    check_room(device, tx, &partner)?;
    device.learn_names(tx, subscriber.names().chain([configuration.user.clone()]));
    authorize_under_other_names(device, tx, &mut configuration)?;
    configuration.begin(tx, granted.until(device))?;
    device.configurations.push(configuration);
    device.apns.forget_ends();

    let Some(downlink) = downlink else { return Ok(()) };
    match mobile_terminated::submit_unattended(device, tx, &partner, id, downlink) {
        // A mistake that the partner could have avoided, or a fault of the host's, refuses the
        // whole request. Any other refusal of the downlink is notified.
        Some(
            refusal @ (Refusal::TooLarge { .. } | Refusal::PortUnknown | Refusal::PolicyFault(_)),
        ) => Err(refusal),
        _ => Ok(()),
    }
}

/// Step 2 again, if the device has turned out to have other names than the partner's for it.
fn authorize_under_other_names(
    device: &Device,
    tx: &mut Transaction<'_, Device>,
    configuration: &mut Configuration,
) -> Result<(), Refusal> {
    let known = device.context(tx, configuration);
    let Some(names) = known.attribute(attribute::OTHER_NAMES) else { return Ok(()) };
    let context = configuration.context(tx).with(attribute::OTHER_NAMES, Some(names));
    let user = &configuration.user;

    tx.policy.authorize(&context, Operation::nidd(Verb::Create, user))?;
    // A NIDD Duration so short that it has ended while the HSS was asked cannot be shortened.
    if configuration.duration.is_none_or(|end| end > tx.now) {
        configuration.duration = tx.policy.nidd_duration(&context, user, configuration.duration)?;
    }
    configuration.terms = tx.policy.terms(&context, user)?;
    let has_rds = configuration.terms.reliable_data_service;
    configuration.rds.reliable = configuration.rds.reliable.map(|wanted| wanted && has_rds);
    Ok(())
}

/// Refuses a new configuration if the partner has too many for this device.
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
        .partition(|other| other.is_active(tx.now));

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

    let context = holder.add_attributes(configuration.context(tx), configuration, tx.settings);
    patch.terms = Some(configuration.renewed_terms(tx, &context)?);

    // A partner that sends back the expiry that it was shown does not mean to shorten its NIDD
    // Duration to the HSS's present grant.
    if configuration.expiry() != configuration.duration {
        patch.duration.take_if(|requested| *requested == configuration.expiry());
    }
    let Some(requested) = patch.duration else { return Ok((patch, None)) };
    let until = grant_duration(tx, &context, &configuration.user, requested)?;
    patch.duration = Some(until);
    let request = authorization_request(configuration, tx.settings);
    Ok((patch, Some(AuthorizationRequest { until, ..request })))
}

/// Applies a patch that [`authorize_patch`] has granted.
pub fn modify(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: ResourceId,
    patch: Patch,
    granted: HssGrant,
) -> Result<(), Refusal> {
    let authorized_until = granted.until(device);
    let configuration = device.configuration_mut(id).ok_or(NO_CONFIGURATION)?;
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

/// Ends a configuration, for its partner or for an operator who is removing the partner.
pub fn withdraw(device: &mut Device, tx: &mut Transaction<'_, Device>, id: ResourceId) {
    end(device, tx, id, ConfigurationStatus::Terminated);
}

/// Ends each configuration whose NIDD Duration or authorization has run out.
pub(crate) fn expire(device: &mut Device, tx: &mut Transaction<'_, Device>) {
    let expired: Vec<_> = device
        .configurations
        .iter()
        .filter(|configuration| configuration.status == ConfigurationStatus::Active)
        .filter(|configuration| !configuration.is_active(tx.now))
        .map(|configuration| (configuration.id(), expired_status(configuration)))
        .collect();
    for (id, status) in expired {
        end(device, tx, id, status);
        if let Some(configuration) = device.configuration_mut(id) {
            configuration.outbox.push(tx, configuration.status_event());
        }
    }
}

/// The status of an expired configuration, which says whether its NIDD Duration or its grant ran
/// out.
fn expired_status(configuration: &Configuration) -> ConfigurationStatus {
    if configuration.duration == configuration.expiry() {
        ConfigurationStatus::Terminated
    } else {
        ConfigurationStatus::NotAuthorized
    }
}

/// Ends a configuration with `status`, unless it has ended already, and fails its packets.
fn end(
    device: &mut Device,
    tx: &mut Transaction<'_, Device>,
    id: ResourceId,
    status: ConfigurationStatus,
) {
    let Some(configuration) = device.configuration_mut(id) else { return };
    if configuration.status != ConfigurationStatus::Active {
        return;
    }

    configuration.status = status;
    if configuration.membership.is_none() {
        tx.unlist(Api::Nidd, configuration.partner(), id);
    }
    mobile_terminated::fail_without_configuration(device, tx);
}
