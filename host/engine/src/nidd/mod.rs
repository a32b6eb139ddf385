//! A partner's NIDD requests.

mod configurations;
mod deliveries;
mod groups;
mod hss;
mod ports;
pub(crate) mod tally;

use bytes::Bytes;
use scef_core::device::Device;
use scef_core::id::{PacketId, ResourceId};
use scef_core::identity::UserId;
use scef_core::network::DeliveryStatus;
use scef_core::nidd::buffer::{Downlink, Options};
use scef_core::nidd::configuration::{Configuration, Holder};
use scef_core::nidd::group::Group;
use scef_core::nidd::{amendment, mobile_terminated};
use scef_core::policy::Api;
use scef_core::refusal::Refusal;
use scef_store::StoreError;

use crate::owner::{Owner, Record};
use crate::{Caller, Engine, Error};

/// A configuration, as its partner may see it.
#[derive(Clone, Debug)]
pub struct ConfigurationView {
    pub configuration: Configuration,
    pub deliveries: Vec<Delivery>,
}

/// A downlink, as its partner may see it.
#[derive(Clone, Debug)]
pub struct Delivery {
    pub id: PacketId,
    pub user: UserId,
    pub downlink: Downlink,
    pub status: DeliveryStatus,
}

/// The subject that a configuration is in.
#[derive(Clone)]
enum Target {
    Device(Box<Device>),
    Group(Box<Group>),
}

impl Target {
    fn blank(owner: Owner) -> Result<Self, Refusal> {
        match owner {
            Owner::Device(imsi) => Ok(Device::unknown(imsi).into()),
            Owner::Group(id) => Ok(Group::unknown(id).into()),
            _ => Err(Refusal::NotFound("NIDD configuration")),
        }
    }

    fn holder(&self) -> &dyn Holder {
        match self {
            Self::Device(device) => &**device,
            Self::Group(group) => &**group,
        }
    }

    fn owner(&self) -> Owner {
        match self {
            Self::Device(device) => device.owner(),
            Self::Group(group) => group.owner(),
        }
    }

    /// For what TS 29.122 does not allow of a group.
    fn device(self) -> Result<Device, Refusal> {
        match self {
            Self::Device(device) => Ok(*device),
            Self::Group(_) => Err(Refusal::Prohibited("this cannot be done for a group")),
        }
    }

    fn pending(&self, configuration: ResourceId) -> Vec<(PacketId, Options, DeliveryStatus)> {
        match self {
            Self::Device(device) => (amendment::pending(device, configuration))
                .map(|packet| {
                    (packet.id, packet.options, mobile_terminated::status(device, packet.id))
                })
                .collect(),
            Self::Group(group) => group
                .deliveries
                .iter()
                .map(|it| (it.id, it.options, DeliveryStatus::Sending))
                .collect(),
        }
    }
}

impl From<Device> for Target {
    fn from(device: Device) -> Self {
        Self::Device(Box::new(device))
    }
}

impl From<Group> for Target {
    fn from(group: Group) -> Self {
        Self::Group(Box::new(group))
    }
}

impl Engine {
    /// The subject that has the caller's configuration, not yet read.
    async fn target(&self, caller: &Caller, id: ResourceId) -> Result<Target, Error> {
        Ok(Target::blank(self.locate(caller, Api::Nidd, id).await?)?)
    }

    async fn load_target(&self, blank: Target) -> Result<Target, StoreError> {
        Ok(match blank {
            Target::Device(device) => self.read(*device).await?.into(),
            Target::Group(group) => self.read(*group).await?.into(),
        })
    }

    /// With all its pending packets, or `only` one. One that has gone since the subject was read is left out.
    async fn view(
        &self,
        target: &Target,
        configuration: &Configuration,
        only: Option<PacketId>,
    ) -> Result<ConfigurationView, StoreError> {
        let mut deliveries = Vec::new();
        for (id, options, status) in target.pending(configuration.id()) {
            if only.is_none_or(|only| only == id)
                && let Some(data) = self.store().get::<Bytes>(&target.owner().payload(id)).await?
            {
                let downlink = Downlink { data: data.value, options };
                deliveries.push(Delivery {
                    id,
                    user: configuration.user.clone(),
                    downlink,
                    status,
                });
            }
        }
        Ok(ConfigurationView { configuration: configuration.clone(), deliveries })
    }
}
