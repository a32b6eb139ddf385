//! Typed access to the attributes of a [`Context`].

use crate::{Attribute, Context, Device, Policy};

/// The host's names for the RAT-Type values of TS 29.212.
pub const RADIO_TYPES: &[&str] = &[
    "nb-iot",
    "lte-m",
    "eutran",
    "utran",
    "geran",
    "gan",
    "hspa-evolution",
    "nr",
    "wlan",
    "nb-iot-satellite",
    "lte-m-satellite",
    "eutran-satellite",
];

impl<P: Policy> Context<P> {
    /// Sets an attribute, for a test.
    ///
    /// ```
    /// # use scef_sdk::{Context, Device, Ignored, Policy};
    /// # struct Abroad;
    /// # impl Policy for Abroad {
    /// #     type Settings = Ignored;
    /// #     type Sla = Ignored;
    /// # }
    /// let context = Context::<Abroad>::new("acme", "{}", "{}")?;
    /// assert_eq!(context.roaming(), None);
    ///
    /// let context = context
    ///     .with_attribute("roaming", "true")
    ///     .with_attribute("rat", "nb-iot")
    ///     .with_attribute("other-names", "m1@acme.example 447700900001");
    /// assert_eq!(context.roaming(), Some(true));
    /// assert_eq!(context.rat(), Some("nb-iot"));
    /// assert_eq!(context.other_names().last(), Some(Device::Msisdn("447700900001".into())));
    /// assert!(!context.is_recheck());
    /// # Ok::<(), scef_sdk::Flaw>(())
    /// ```
    #[must_use]
    pub fn with_attribute(mut self, name: &str, value: &str) -> Self {
        self.attributes.retain(|attribute| attribute.name != name);
        let place = self.attributes.partition_point(|attribute| attribute.name.as_str() < name);
        self.attributes.insert(place, Attribute { name: name.into(), value: value.into() });
        self
    }

    /// The network that serves the device, as its MCC and MNC, if that is known.
    pub fn visited_plmn(&self) -> Option<&str> {
        self.attribute("visited-plmn")
    }

    /// Whether the device is away from its home network, if that is known.
    pub fn roaming(&self) -> Option<bool> {
        self.attribute("roaming").map(|value| value == "true")
    }

    /// The device's radio type, if that is known. It is one of [`RADIO_TYPES`], or `other`.
    pub fn rat(&self) -> Option<&str> {
        self.attribute("rat")
    }

    /// The member's own name, when the question's device is its group.
    pub fn member(&self) -> Option<Device> {
        self.attribute("member").map(device_named)
    }

    /// The device's further names, where the HSS has given them. A partner must not learn them, so
    /// keep them out of a denial's reason.
    pub fn other_names(&self) -> impl Iterator<Item = Device> {
        self.attribute("other-names").unwrap_or_default().split_ascii_whitespace().map(device_named)
    }

    /// Whether the packet was accepted earlier, and is being asked about again before it leaves.
    pub fn is_recheck(&self) -> bool {
        self.attribute("recheck") == Some("true")
    }
}

fn device_named(name: &str) -> Device {
    if name.contains('@') { Device::ExternalId(name.into()) } else { Device::Msisdn(name.into()) }
}
