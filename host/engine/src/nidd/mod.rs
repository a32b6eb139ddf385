//! A partner's NIDD requests.

mod configurations;
mod deliveries;
mod groups;
mod hss;
mod ports;
mod reading;
mod renewal;
pub(crate) mod tally;

use scef_core::device::Device;
use scef_core::id::{PacketId, ResourceId};
use scef_core::identity::UserId;
use scef_core::network::DeliveryStatus;
use scef_core::nidd::buffer::Downlink;
use scef_core::nidd::configuration::{Configuration, Holder};
use scef_core::nidd::group::Group;
use scef_core::policy::Api;
use scef_core::refusal::Refusal;
use scef_store::StoreError;

pub use self::reading::{Entry, Reader, StoredConfiguration};
use crate::owner::{Owner, Record};
use crate::{Caller, Engine, Error};

/// A new configuration, with the downlink that came with it.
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
}
