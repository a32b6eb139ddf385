//! The limits that a UE has been told, and so the only ones that it can be held to (TS 24.301
//! clause 6.3.9).

use serde::{Deserialize, Serialize};

use crate::nidd::pco::Offer;
use crate::policy::Allowance;

/// The packet size and the uplink rates that a UE has been told.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct UeLimits {
    /// The longest that a packet may be, with any RDS header.
    pub mtu: Option<u16>,
    pub uplink_rate: Option<Allowance>,
    pub exceptions: Exceptions,
}

/// How much MO exception data a UE may send beyond its uplink rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Exceptions {
    Forbidden,
    Limited(Allowance),
    /// The UE knows that exception data is allowed, but cannot be told a limit.
    Unlimited,
}

impl From<Offer> for UeLimits {
    fn from(offer: Offer) -> Self {
        let exceptions = if offer.exception_reports {
            offer.exception_rate.map_or(Exceptions::Unlimited, Exceptions::Limited)
        } else {
            Exceptions::Forbidden
        };
        Self { mtu: offer.mtu, uplink_rate: offer.uplink_rate.flatten(), exceptions }
    }
}

impl UeLimits {
    /// The limits for a UE that may know either `self` or `other`: the smaller packet size, and the
    /// higher rates.
    pub(crate) fn or(self, other: Self) -> Self {
        use Exceptions::{Forbidden, Limited, Unlimited};

        let rates = self.uplink_rate.zip(other.uplink_rate);
        Self {
            mtu: self.mtu.into_iter().chain(other.mtu).min(),
            uplink_rate: rates.map(|(ours, theirs)| higher(ours, theirs)),
            exceptions: match (self.exceptions, other.exceptions) {
                (Unlimited, _) | (_, Unlimited) => Unlimited,
                (Limited(ours), Limited(theirs)) => Limited(higher(ours, theirs)),
                (Forbidden, only) | (only, Forbidden) => only,
            },
        }
    }
}

/// A rate that admits whatever either does. With different periods it is above both.
fn higher(one: Allowance, other: Allowance) -> Allowance {
    let per = std::cmp::min_by_key(one.per, other.per, |period| period.length());
    Allowance { messages: one.messages.max(other.messages), per }
}
