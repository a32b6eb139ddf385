//! What is a packet charged to?

use crate::bindings::base::scef::policy::types as wit;
use crate::bindings::tariffs::Guest;
pub use crate::bindings::tariffs::{
    Calendar, Direction, Interval, Kind, Limit, Listing, Meter, Packet, Scope, Span, Tariff, Unit,
};
use crate::{Context, Device, Duration, Policy};

/// Declares limits with calendar periods, tiers, pools, thresholds and tags.
///
/// The plugin counts nothing: the host keeps the usage, chooses the tier and sends the alerts. It
/// does not call [`Limits::meters`](crate::limits::Limits::meters) on a plugin that exports this.
///
/// ```
/// use scef_sdk::tariffs::{Direction, Meter, Packet, Span, Tariff, Tariffs, Unit};
/// use scef_sdk::{Context, Duration};
/// # use scef_sdk::{Ignored, Policy};
///
/// struct Bundle;
///
/// # impl Policy for Bundle {
/// #     type Settings = Ignored;
/// #     type Sla = Ignored;
/// # }
/// impl Tariffs for Bundle {
///     fn charge(_: &Context<Self>, packet: Packet) -> Tariff {
///         if packet.direction == Direction::Uplink {
///             return Tariff::default();
///         }
///         let bundle = Meter::quota("bundle", 100_000, Unit::Bytes, Span::month("Europe/Berlin"));
///         let overage = Meter::rate("overage", 5, Unit::Messages, Duration::hours(1));
///         Tariff::default().with(bundle.warning_at([80]).then(overage.tagged("overage")))
///     }
/// }
///
/// scef_sdk::export!(Bundle: tariffs);
///
/// let listed = Bundle::all_limits(&Context::new("acme", "{}", "{}")?, None);
/// assert_eq!(listed.len(), 1);
/// assert_eq!(listed[0].direction, Some(Direction::Downlink));
/// assert_eq!(listed[0].limit.tiers[1].tag.as_deref(), Some("overage"));
/// # Ok::<(), scef_sdk::Flaw>(())
/// ```
pub trait Tariffs: Policy {
    /// Returns the limits that this packet must pass, at most 16, and its tags, at most 8.
    fn charge(context: &Context<Self>, packet: Packet) -> Tariff;

    /// Returns every limit that this device's packets may meet, at most 64, for balances and
    /// top-ups. With no device, the question is about the partner's and the pools' limits.
    ///
    /// The default asks [`charge`](Self::charge) about one byte in each direction. Write your own
    /// if a limit depends on the time, the packet or where the device is.
    fn all_limits(context: &Context<Self>, device: Option<Device>) -> Vec<Listing> {
        let device = device.unwrap_or_else(|| Device::ExternalId("any@device.invalid".into()));
        let limits = |direction| {
            let device = device.clone();
            let packet = Packet { device, direction, size: 1, exception_data: false };
            Self::charge(context, packet).limits
        };

        Listing::merge(limits(Direction::Downlink), limits(Direction::Uplink))
    }
}

impl Listing {
    /// Lists the limits of the two directions. One that is in both is listed once, for both.
    pub fn merge(downlink: Vec<Limit>, mut uplink: Vec<Limit>) -> Vec<Self> {
        let mut listings = Vec::new();
        for limit in downlink {
            let is_for_both = uplink.contains(&limit);
            uplink.retain(|other| *other != limit);
            let direction = (!is_for_both).then_some(Direction::Downlink);
            listings.push(Listing { limit, direction });
        }
        let direction = Some(Direction::Uplink);
        listings.extend(uplink.into_iter().map(|limit| Listing { limit, direction }));
        listings
    }
}

impl<P: Tariffs> Guest for P {
    fn charge(context: wit::Context, packet: Packet) -> Tariff {
        <P as Tariffs>::charge(&Context::from_wit(context), packet)
    }

    fn all_limits(context: wit::Context, device: Option<Device>) -> Vec<Listing> {
        <P as Tariffs>::all_limits(&Context::from_wit(context), device)
    }
}

impl Span {
    /// Days that begin at midnight in this time zone.
    pub fn day(time_zone: impl Into<String>) -> Self {
        Self::calendar(Interval::Day, time_zone, 1)
    }

    /// Weeks that begin on Monday in this time zone.
    pub fn week(time_zone: impl Into<String>) -> Self {
        Self::calendar(Interval::Week, time_zone, 1)
    }

    /// Months that begin on the first in this time zone.
    pub fn month(time_zone: impl Into<String>) -> Self {
        Self::calendar(Interval::Month, time_zone, 1)
    }

    /// Periods that begin on this day of the month, or of the week with Monday as 1.
    pub fn calendar(every: Interval, time_zone: impl Into<String>, billing_day: u8) -> Self {
        Self::Period(Calendar { every, time_zone: time_zone.into(), billing_day })
    }
}

/// A sliding window.
impl From<Duration> for Span {
    fn from(window: Duration) -> Self {
        Self::Window(window.millis)
    }
}

impl Meter {
    /// A quota for each device. A partner that has used it up is answered with 403.
    pub fn quota(key: impl Into<String>, limit: u64, unit: Unit, span: impl Into<Span>) -> Self {
        Self {
            key: key.into(),
            name: None,
            scope: Scope::Device,
            unit,
            limit,
            span: span.into(),
            kind: Kind::Quota,
            warn_at: Vec::new(),
            tag: None,
        }
    }

    /// A rate for each device. A partner that goes beyond it is answered with 429.
    pub fn rate(key: impl Into<String>, limit: u64, unit: Unit, span: impl Into<Span>) -> Self {
        Self { kind: Kind::Rate, ..Self::quota(key, limit, unit, span) }
    }

    /// Sets who shares the usage.
    #[must_use]
    pub fn per(self, scope: Scope) -> Self {
        Self { scope, ..self }
    }

    /// Sets what balances, alerts and top-ups call the meter. Otherwise they use its key.
    #[must_use]
    pub fn named(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Alerts the partner when usage reaches each of these percentages.
    #[must_use]
    pub fn warning_at(self, percentages: impl Into<Vec<u8>>) -> Self {
        Self { warn_at: percentages.into(), ..self }
    }

    /// Tags the accounting record of each packet that is charged to this meter.
    #[must_use]
    pub fn tagged(self, tag: impl Into<String>) -> Self {
        Self { tag: Some(tag.into()), ..self }
    }

    /// A limit whose second tier takes the packets that this meter has no room for.
    pub fn then(self, next: Self) -> Limit {
        Limit::from(self).then(next)
    }
}

impl Limit {
    /// Adds a tier, which takes the packets that the others have no room for.
    #[must_use]
    pub fn then(mut self, next: Meter) -> Self {
        self.tiers.push(next);
        self
    }
}

/// A limit of one tier.
impl From<Meter> for Limit {
    fn from(meter: Meter) -> Self {
        Self { tiers: vec![meter] }
    }
}

impl Tariff {
    /// Adds a limit, or a meter as a limit of one tier.
    #[must_use]
    pub fn with(mut self, limit: impl Into<Limit>) -> Self {
        self.limits.push(limit.into());
        self
    }

    /// Tags the packet's accounting record, whichever tiers it is charged to.
    #[must_use]
    pub fn tagged(mut self, tag: impl Into<String>) -> Self {
        self.tags.push(tag.into());
        self
    }
}

/// No limits and no tags.
impl Default for Tariff {
    fn default() -> Self {
        Self { limits: Vec::new(), tags: Vec::new() }
    }
}
