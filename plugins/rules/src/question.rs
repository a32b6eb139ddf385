//! One question from the host, as rules see it.

use std::cell::OnceCell;

use scef_sdk::{Context, Device};

use crate::Rules;
use crate::clock::Clock;
use crate::expression::{Failure, Outcome, Type, Value};
use crate::facts::{FACTS, Source};

/// What the host has asked about. A field that does not apply to the question is empty or zero.
pub struct Question<'a> {
    context: &'a Context<Rules>,
    time_zone: &'a str,
    /// The SLA's `custom`, once a rule has read it.
    custom: OnceCell<Option<Value<'static>>>,
    /// The device or group, as the partner named it.
    pub device: Option<&'a Device>,
    /// Such as `nidd`.
    pub api: &'a str,
    /// Such as `downlink`.
    pub action: &'a str,
    /// The packet's size, if the question has a field for it.
    pub size: Option<u32>,
    /// Whether the packet is MO exception data.
    pub exception_data: bool,
    /// Why a downlink cannot be sent now.
    pub obstacle: &'a str,
    /// What the partner would like to happen to that downlink.
    pub preference: &'a str,
    /// The priority that the partner gave that downlink.
    pub priority: i64,
    /// The procedure that is to be ranked.
    pub procedure: &'a str,
    /// Whether it is about any packet that may come, so that facts which vary have no value.
    pub is_open: bool,
}

impl<'a> Question<'a> {
    /// A question about `api`, with no more than that filled in.
    pub fn new(context: &'a Context<Rules>, api: &'a str, device: Option<&'a Device>) -> Self {
        Self {
            context,
            time_zone: &context.settings.rules().time_zone,
            custom: OnceCell::new(),
            device,
            api,
            action: "",
            size: None,
            exception_data: false,
            obstacle: "",
            preference: "",
            priority: 0,
            procedure: "",
            is_open: false,
        }
    }

    /// The partner's `scsAsId`.
    pub fn partner(&self) -> &'a str {
        &self.context.partner
    }

    /// Seconds since 1970.
    pub fn seconds(&self) -> i64 {
        (self.context.now / 1000) as i64
    }

    /// The packet's size, or 0 if there is no packet.
    pub fn size(&self) -> i64 {
        let from_attribute = || self.context.attribute("size")?.parse().ok();
        self.size.or_else(from_attribute).unwrap_or(0).into()
    }

    /// The group's name, if the question is about a group or one of its members.
    pub fn group(&self) -> &'a str {
        if let Some(Device::Group(name)) = self.device { name } else { "" }
    }

    /// A member's own name, and otherwise the name in the question.
    pub fn own_name(&self) -> &'a str {
        self.member().or(self.device.map(Device::name)).unwrap_or_default()
    }

    /// The device's further names, and then its group's if it is asked about as a member.
    pub fn other_names(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.secret_names().chain(self.member().map(|_| self.group()))
    }

    /// The names that the HSS has given, which the partner must not learn.
    pub fn secret_names(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.context.attribute("other-names").unwrap_or_default().split_ascii_whitespace()
    }

    fn member(&self) -> Option<&'a str> {
        self.context.attribute("member").filter(|_| !self.group().is_empty())
    }

    /// The value of the fact at `index` in [`FACTS`], for a device of this name. A fact of the
    /// clock is read in `zone`, or else in the settings' zone.
    pub fn fact(&self, index: u8, device: &'a str, zone: Option<&str>) -> Outcome<'a> {
        let fact = FACTS.get(usize::from(index)).ok_or_else(Failure::damaged)?;
        if self.is_open && fact.varies {
            return Err(Failure::Open);
        }
        match fact.source {
            Source::Attribute(name) => Ok(typed(self.context.attribute(name), fact.kind)),
            Source::Question(read) => Ok(read(self)),
            Source::Device if self.is_open && device.is_empty() => Err(Failure::Open),
            Source::Device => Ok(device.into()),
            Source::Custom => {
                let custom = self.custom.get_or_init(|| self.context.sla.custom());
                custom.clone().ok_or_else(|| Failure::error("`custom` is nested too deeply"))
            }
            Source::Clock(read) => Clock::at(self.context.now, zone.unwrap_or(self.time_zone))
                .map(read)
                .ok_or_else(|| Failure::error("the time zone is not known")),
        }
    }
}

fn typed(attribute: Option<&str>, kind: Type) -> Value<'_> {
    let text = attribute.unwrap_or_default();
    match kind {
        Type::Bool => Value::Bool(text == "true"),
        Type::Int => Value::Int(text.parse().unwrap_or(0)),
        _ => text.into(),
    }
}
