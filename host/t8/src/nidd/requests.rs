//! The bodies that partners send to the NIDD API (TS 29.122 clause 5.6.2).
//!
//! Unknown and read-only members are ignored, and so are those of features that are never agreed.

use std::collections::BTreeSet;
use std::time::Duration;

use scef_core::identity::{ExternalId, Msisdn, UserId};
use scef_core::immutable::ImmutableMembers;
use scef_core::nidd::amendment::{Amendment, OptionsPatch};
use scef_core::nidd::buffer::{Downlink, Options};
use scef_core::nidd::configuration::{Patch, Request};
use scef_core::nidd::ports::{RdsConfiguration, Reservation};
use scef_core::nidd::rds::Ports;
use scef_core::pointer::Pointer;
use scef_core::policy::Preference;
use scef_core::refusal::Refusal;
use scef_web::{Guard, Problem};
use serde::{Deserialize, Serialize};

use crate::common::features::Features;
use crate::common::members::{Extensible, Patchable, invalid, not_null, nullable, short_text};
use crate::common::problems::problem;
use crate::common::wire::{self, Base64, DateTime, WebsockNotifConfig};

/// All the features of clause 5.6.4 but number 7, Rds_serialization_format.
pub(super) const FEATURES: Features = Features::numbered(&[1, 2, 3, 4, 5, 6, 8]);

/// The optional members that only this API's requests have.
pub(crate) const OPTIONAL_MEMBERS: &[&str] = &[
    "duration",
    "maximumLatency",
    "niddDownlinkDataTransfers",
    "pdnEstablishmentOption",
    "priority",
    "rdsPort",
    "rdsPorts",
    "reliableDataService",
    "skipUeInquiry",
];

const TRANSFERS: &str = "niddDownlinkDataTransfers";

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub(super) enum PdnEstablishmentOption {
    WaitForUe,
    IndicateError,
    SendTrigger,
}

impl From<PdnEstablishmentOption> for Preference {
    fn from(option: PdnEstablishmentOption) -> Self {
        match option {
            PdnEstablishmentOption::WaitForUe => Self::Wait,
            PdnEstablishmentOption::IndicateError => Self::Refuse,
            PdnEstablishmentOption::SendTrigger => Self::Trigger,
        }
    }
}

impl From<Preference> for PdnEstablishmentOption {
    fn from(preference: Preference) -> Self {
        match preference {
            Preference::Wait => Self::WaitForUe,
            Preference::Refuse => Self::IndicateError,
            Preference::Trigger => Self::SendTrigger,
        }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(expecting = "an object")]
pub(super) struct RdsPort {
    #[serde(rename = "portUE")]
    ue: u16,
    #[serde(rename = "portSCEF")]
    scef: u16,
}

impl RdsPort {
    /// Checks the port numbers. `at` gives the pair's place in the request, if one is wrong.
    fn into_ports(self, at: impl FnOnce() -> Pointer) -> Result<Ports, Problem> {
        Ports::new(self.ue, self.scef).ok_or_else(|| {
            let wrong = if Ports::new(self.ue, 0).is_none() { "portUE" } else { "portSCEF" };
            invalid(&at().member(wrong), "RDS ports are from 0 to 15")
        })
    }
}

impl From<Ports> for RdsPort {
    fn from(ports: Ports) -> Self {
        Self { ue: ports.ue.into(), scef: ports.scef.into() }
    }
}

/// Checks `rdsPorts`, and returns them in order and without repeats.
fn static_ports(listed: Option<Vec<RdsPort>>) -> Result<Vec<Ports>, Problem> {
    let listed = listed.into_iter().flatten().enumerate();
    let ports = listed.map(|(index, port)| port.into_ports(|| Pointer::to("rdsPorts").item(index)));
    Ok(Vec::from_iter(ports.collect::<Result<BTreeSet<_>, _>>()?))
}

fn preference(option: Patchable<Extensible<PdnEstablishmentOption>>) -> Patchable<Preference> {
    Extensible::patch(option).map(|option| option.map(Into::into))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
pub(super) struct NiddConfiguration {
    supported_features: Option<Features>,
    mtc_provider_id: Option<String>,
    external_id: Option<ExternalId>,
    msisdn: Option<Msisdn>,
    external_group_id: Option<ExternalId>,
    duration: Option<DateTime>,
    pdn_establishment_option: Option<Extensible<PdnEstablishmentOption>>,
    notification_destination: String,
    request_test_notification: Option<bool>,
    websock_notif_config: Option<WebsockNotifConfig>,
    reliable_data_service: Option<bool>,
    rds_ports: Option<Vec<RdsPort>>,
    nidd_downlink_data_transfers: Option<Vec<DownlinkDataTransfer>>,
}

impl NiddConfiguration {
    pub(super) fn into_request(self, guard: &Guard) -> Result<Request, Problem> {
        let user =
            wire::user(&Pointer::ROOT, self.external_id, self.msisdn, self.external_group_id)?;
        let downlink =
            initial_downlink(self.nidd_downlink_data_transfers.unwrap_or_default(), &user)?;
        Ok(Request {
            user,
            callback: wire::callback(
                guard,
                self.notification_destination,
                &self.websock_notif_config,
                self.request_test_notification,
            )?,
            rds: RdsConfiguration::new(self.reliable_data_service, static_ports(self.rds_ports)?),
            duration: self.duration.map(|DateTime(time)| time),
            preference: self.pdn_establishment_option.and_then(Extensible::known).map(Into::into),
            mtc_provider: wire::mtc_provider(self.mtc_provider_id)?,
            features: FEATURES.negotiate(self.supported_features),
            downlink,
        })
    }
}

/// The downlink that a request to configure `user` carries, if it has one.
fn initial_downlink(
    mut transfers: Vec<DownlinkDataTransfer>,
    user: &UserId,
) -> Result<Option<Downlink>, Problem> {
    let Some(transfer) = transfers.pop() else { return Ok(None) };
    let list = Pointer::to(TRANSFERS);
    if !transfers.is_empty() {
        return Err(invalid(&list, "a request may carry at most one"));
    }
    if matches!(user, UserId::Group(_)) {
        return Err(invalid(&list, "is not allowed for a group"));
    }

    let (named, downlink) = transfer.into_parts(&list.item(0))?;
    if named != *user {
        let at = list.item(0).member(named.member());
        return Err(invalid(&at, format!("this configuration is for {user}")));
    }
    Ok(Some(downlink))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
pub(super) struct NiddConfigurationPatch {
    #[serde(default, deserialize_with = "nullable")]
    duration: Patchable<DateTime>,
    #[serde(default, deserialize_with = "nullable")]
    pdn_establishment_option: Patchable<Extensible<PdnEstablishmentOption>>,
    #[serde(default, deserialize_with = "nullable")]
    notification_destination: Patchable<String>,
    #[serde(default, deserialize_with = "nullable")]
    reliable_data_service: Patchable<bool>,
    #[serde(default, deserialize_with = "nullable")]
    rds_ports: Patchable<Vec<RdsPort>>,

    // The resource's other members, which a patch may only repeat.
    external_id: Option<ExternalId>,
    msisdn: Option<Msisdn>,
    external_group_id: Option<ExternalId>,
    #[serde(default, deserialize_with = "nullable")]
    mtc_provider_id: Patchable<String>,
    #[serde(default, deserialize_with = "nullable")]
    request_test_notification: Patchable<bool>,
    #[serde(default, deserialize_with = "nullable")]
    websock_notif_config: Patchable<WebsockNotifConfig>,
    nidd_downlink_data_transfers: Option<Vec<TransferInPatch>>,
}

/// A downlink in a patch. If it has a link, the patch only repeats what a GET has shown.
#[derive(Deserialize)]
#[serde(expecting = "an object")]
struct TransferInPatch {
    #[serde(rename = "self")]
    link: Option<String>,
}

impl NiddConfigurationPatch {
    pub(super) fn into_patch(self, guard: &Guard) -> Result<Patch, Problem> {
        if self
            .nidd_downlink_data_transfers
            .iter()
            .flatten()
            .any(|transfer| transfer.link.is_none())
        {
            let reason = "a patch cannot carry a downlink; post it to downlink-data-deliveries";
            return Err(problem(Refusal::Unchangeable { field: TRANSFERS, reason }));
        }

        let root = &Pointer::ROOT;
        let mut destination =
            not_null(root, "notificationDestination", self.notification_destination)?;
        // With a WebSocket the destination is never called and can only be repeated, so it is
        // not checked.
        if !self.websock_notif_config.as_ref().is_some_and(WebsockNotifConfig::is_requested) {
            destination = destination.map(|url| wire::destination(guard, url)).transpose()?;
        }

        Ok(Patch {
            destination,
            reliable: self.reliable_data_service,
            static_ports: self.rds_ports.map(static_ports).transpose()?,
            terms: None,
            duration: self.duration.map(|duration| duration.map(|DateTime(time)| time)),
            preference: preference(self.pdn_establishment_option),
            fixed: ImmutableMembers {
                user: wire::optional_user(
                    root,
                    self.external_id,
                    self.msisdn,
                    self.external_group_id,
                )?,
                mtc_provider: self.mtc_provider_id,
                ..wire::immutable_callback_members(
                    self.websock_notif_config,
                    self.request_test_notification,
                )
            },
        })
    }
}

/// A NiddDownlinkDataTransfer, or a NiddDownlinkDataTransferPatch, which has the same members but
/// requires none.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
pub(super) struct DownlinkDataTransfer {
    external_id: Option<ExternalId>,
    msisdn: Option<Msisdn>,
    external_group_id: Option<ExternalId>,
    #[serde(default, deserialize_with = "nullable")]
    data: Patchable<Base64>,
    #[serde(default, deserialize_with = "nullable")]
    reliable_data_service: Patchable<bool>,
    #[serde(default, deserialize_with = "nullable")]
    rds_port: Patchable<RdsPort>,
    #[serde(default, deserialize_with = "nullable")]
    maximum_latency: Patchable<u64>,
    #[serde(default, deserialize_with = "nullable")]
    priority: Patchable<i64>,
    #[serde(default, deserialize_with = "nullable")]
    pdn_establishment_option: Patchable<Extensible<PdnEstablishmentOption>>,
}

impl DownlinkDataTransfer {
    /// Returns the user and the downlink. `at` is the place of the transfer in the request.
    pub(super) fn into_parts(self, at: &Pointer) -> Result<(UserId, Downlink), Problem> {
        let options = self.options(at)?.over(Options::default());
        let user = wire::user(at, self.external_id, self.msisdn, self.external_group_id)?;
        let Some(Base64(data)) = self.data.flatten() else {
            return Err(Problem::missing_at(&at.member("data"), "is required"));
        };
        Ok((user, Downlink { data, options }))
    }

    /// Reads the body as a patch. The user is returned too, if the patch names one.
    pub(super) fn into_modification(self) -> Result<(Option<UserId>, Amendment), Problem> {
        let root = &Pointer::ROOT;
        let options = self.options(root)?;
        let user =
            wire::optional_user(root, self.external_id, self.msisdn, self.external_group_id)?;
        let data = not_null(root, "data", self.data)?.map(|Base64(data)| data);
        Ok((user, Amendment::Modify { data, options }))
    }

    fn options(&self, at: &Pointer) -> Result<OptionsPatch, Problem> {
        let ports = |port: Option<RdsPort>| {
            port.map(|port| port.into_ports(|| at.member("rdsPort"))).transpose()
        };
        Ok(OptionsPatch {
            priority: self.priority,
            reliable: self.reliable_data_service,
            ports: self.rds_port.map(ports).transpose()?,
            maximum_latency: self.maximum_latency.map(|seconds| seconds.map(Duration::from_secs)),
            preference: preference(self.pdn_establishment_option),
        })
    }
}

/// A request to reserve a pair of RDS ports.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
pub(super) struct ManagePort {
    app_id: String,
    skip_ue_inquiry: Option<bool>,
}

impl ManagePort {
    pub(super) fn into_reservation(self, ports: Ports) -> Result<Reservation, Problem> {
        Ok(Reservation {
            ports,
            application: short_text(&Pointer::to("appId"), self.app_id)?,
            by_device: false,
            skip_inquiry: self.skip_ue_inquiry == Some(true),
        })
    }
}
