//! Where subjects, and the records that belong to them, are stored.

use scef_core::cp::{Patterns, Whose};
use scef_core::device::Device;
use scef_core::id::{PacketId, ResourceId};
use scef_core::identity::{Imsi, PartnerId, UserId};
use scef_core::nidd::group::Group;
use scef_core::outbox::NotificationId;
use scef_core::pfd::Catalogue;
use scef_core::pieces::Divisible;
use scef_core::policy::Api;
use scef_core::step::{Claim, Subject};
use scef_store::{Key, Table};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// Names a subject.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Owner {
    Device(Imsi),
    Group(ResourceId),
    Catalogue(PartnerId),
    Patterns(Whose),
}

impl Owner {
    pub(crate) fn key(&self) -> Key {
        match self {
            Self::Device(imsi) => Key::new(Table::Device).text(imsi.as_str()),
            Self::Group(id) => Key::new(Table::Group).text(&id.to_string()),
            Self::Catalogue(partner) => Key::new(Table::Catalogue).text(partner.as_str()),
            Self::Patterns(whose) => Key::new(Table::Patterns).text(&match whose {
                Whose::Subscriber(imsi) => format!("imsi:{imsi}"),
                Whose::Name(UserId::Group(group)) => format!("group:{group}"),
                Whose::Name(name) => format!("name:{name}"),
            }),
        }
    }

    pub(crate) fn from_key(key: &Key) -> Option<Self> {
        let name = key.first_text()?;
        Some(match key.table()? {
            Table::Device => Self::Device(name.parse().ok()?),
            Table::Group => Self::Group(name.parse().ok()?),
            Table::Catalogue => Self::Catalogue(name.parse().ok()?),
            Table::Patterns => Self::Patterns(match name.split_once(':')? {
                ("imsi", imsi) => Whose::Subscriber(imsi.parse().ok()?),
                ("group", group) => Whose::Name(UserId::Group(group.parse().ok()?)),
                (_, name) => Whose::Name(name.parse().ok()?),
            }),
            _ => return None,
        })
    }

    pub(crate) fn payload(&self, packet: PacketId) -> Key {
        Key::new(Table::Payload).owner(&self.key()).id(packet.bits())
    }

    pub(crate) fn notification(&self, id: NotificationId) -> Key {
        Key::new(Table::Notification).owner(&self.key()).id(id.resource.bits()).number(id.sequence)
    }

    pub(crate) fn members(&self, page: u32) -> Key {
        Key::new(Table::Members).owner(&self.key()).number(page.into())
    }
}

/// Its value is the [`Owner`] that holds the claim.
pub(crate) fn claim_key(claim: &Claim) -> Key {
    match claim {
        Claim::Application(id) => Key::new(Table::Claim).text("application").text(id),
        Claim::CpSet(partner, id) => {
            Key::new(Table::Claim).text("set").text(partner.as_str()).text(id)
        }
    }
}

/// Each key under it ends in a subject whose CP sets go by `name`, and its value is that [`Owner`].
pub(crate) fn pattern_name_prefix(name: &UserId) -> Key {
    Key::new(Table::Claim).text("pattern-name").text(name.as_str())
}

/// A subject that can be stored. Read it by `Engine::fetch`, since it may be in pieces.
pub(crate) trait Record:
    Subject + Divisible + PartialEq + Serialize + DeserializeOwned + Send + Sync + 'static
{
    fn owner(&self) -> Owner;
}

impl Record for Device {
    fn owner(&self) -> Owner {
        Owner::Device(self.imsi.clone())
    }
}

impl Record for Group {
    fn owner(&self) -> Owner {
        Owner::Group(self.id)
    }
}

impl Record for Catalogue {
    fn owner(&self) -> Owner {
        Owner::Catalogue(self.partner.clone())
    }
}

impl Record for Patterns {
    fn owner(&self) -> Owner {
        Owner::Patterns(self.whose.clone())
    }
}

/// Leads from a partner's resource to the subject that holds it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Listing {
    pub resource: ResourceId,
    pub owner: Owner,
}

impl Listing {
    pub(crate) fn prefix(api: Api, partner: &PartnerId) -> Key {
        Key::new(Table::Listing).text(partner.as_str()).text(api.name())
    }

    /// How many the partner has.
    pub(crate) fn count(api: Api, partner: &PartnerId) -> Key {
        Key::count(&Self::prefix(api, partner))
    }

    pub(crate) fn key(api: Api, partner: &PartnerId, resource: ResourceId) -> Key {
        Self::prefix(api, partner).id(resource.bits())
    }
}
