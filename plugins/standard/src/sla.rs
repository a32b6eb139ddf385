//! The standard SLA. An unknown key is an error, so that a misspelt limit is never a missing one.

use scef_sdk::cp_filter::Parameters;
use scef_sdk::limits::{self, Allowance};
use scef_sdk::{Duration, Flaw, Ignored};
use serde::{Deserialize, Serialize};

use crate::applications::Applications;
use crate::pattern::Devices;
use allowances::Limits;
use allowances::{check_label, require};

/// A partner's SLA. `docs/sla.md` describes each key.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sla {
    pub apis: Vec<Api>,
    pub devices: Devices,
    pub max_nidd_duration: Option<Duration>,
    #[serde(default)]
    pub limits: Limits,
    #[serde(default)]
    pub tags: Vec<String>,
    #[serde(default = "default_packet_size")]
    pub max_packet_size: u32,
    #[serde(default)]
    pub apn_rate_control: ApnRateControl,
    #[serde(default)]
    pub no_bearer: NoBearer,
    #[serde(default = "default_true")]
    pub triggers: bool,
    #[serde(default = "default_true")]
    pub reliable_data_service: bool,
    pub max_buffer_time: Option<Duration>,
    pub min_allowed_delay: Option<Duration>,
    pub applications: Option<Applications>,
    pub cp_parameters: Option<Vec<CpParameter>>,
    pub priority: Option<u8>,
    /// Room for keys that the operator's other policies read.
    #[serde(default, rename = "custom")]
    _custom: Ignored,
}

fn default_packet_size() -> u32 {
    1358
}

fn default_true() -> bool {
    true
}

impl Sla {
    /// Refuses, when the SLA is saved, any value that the host would refuse in every answer.
    pub fn check(&self) -> Result<(), Flaw> {
        let long_enough = self.max_nidd_duration.is_none_or(|duration| duration.millis >= 1000);
        require(long_enough, "max_nidd_duration", "must be at least a second")?;

        let size_in_range = (128..=65_535).contains(&self.max_packet_size);
        require(size_in_range, "max_packet_size", "must be from 128 to 65535 bytes")?;

        self.limits.check()?;
        self.check_tags()?;
        self.apn_rate_control.check()?;
        self.check_applications()
    }

    fn check_tags(&self) -> Result<(), Flaw> {
        for (index, tag) in self.tags.iter().enumerate() {
            check_label(tag, &format!("tags[{index}]"))?;
        }
        let count = self.tags.len() + self.limits.bare_tags();
        require(count <= 8, "tags", "there may be at most 8, counting the limits that only tag")
    }

    fn check_applications(&self) -> Result<(), Flaw> {
        let invalid =
            self.applications.iter().flat_map(Applications::iter).filter(|(_, internal)| {
                !(1..=256).contains(&internal.len()) || internal.contains(char::is_control)
            });
        // The index has no useful order, so report the first in alphabetical order.
        let Some((external, _)) = invalid.min() else { return Ok(()) };
        Err(Flaw::new(format!("applications.{external}"), "must be 1 to 256 bytes on one line"))
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Api {
    Nidd,
    Pfd,
    Cp,
}

impl Api {
    pub fn name(self) -> &'static str {
        match self {
            Self::Nidd => "nidd",
            Self::Pfd => "pfd",
            Self::Cp => "cp",
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ApnRateControl {
    pub uplink: Option<Rate>,
    pub downlink: Option<Rate>,
    pub exception_data: Option<Rate>,
}

impl ApnRateControl {
    /// Checks that each rate fits its field in the PCO that carries it to the device.
    fn check(&self) -> Result<(), Flaw> {
        for (name, rate, max) in [
            ("uplink", self.uplink, 0xff_ffff),
            ("downlink", self.downlink, 0xff_ffff),
            ("exception_data", self.exception_data, 0xffff),
        ] {
            if rate.is_some_and(|rate| rate.messages > max) {
                let path = format!("apn_rate_control.{name}.messages");
                return Err(Flaw::new(path, format!("must be at most {max}")));
            }
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rate {
    messages: u32,
    per: Period,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Period {
    Minute,
    Hour,
    Day,
    Week,
}

impl From<Rate> for Allowance {
    fn from(rate: Rate) -> Self {
        let per = match rate.per {
            Period::Minute => limits::Period::Minute,
            Period::Hour => limits::Period::Hour,
            Period::Day => limits::Period::Day,
            Period::Week => limits::Period::Week,
        };
        Self { messages: rate.messages, per }
    }
}

/// What to do with a downlink for a device that has no bearer, if the partner states no preference.
#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NoBearer {
    #[default]
    Wait,
    Refuse,
    Trigger,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum CpParameter {
    PeriodicCommunicationIndicator,
    CommunicationDurationTime,
    PeriodicTime,
    ScheduledCommunicationTime,
    StationaryIndication,
    BatteryInds,
    TrafficProfile,
}

impl CpParameter {
    pub fn flag(self) -> Parameters {
        match self {
            Self::PeriodicCommunicationIndicator => Parameters::PERIODIC_COMMUNICATION_INDICATOR,
            Self::CommunicationDurationTime => Parameters::COMMUNICATION_DURATION_TIME,
            Self::PeriodicTime => Parameters::PERIODIC_TIME,
            Self::ScheduledCommunicationTime => Parameters::SCHEDULED_COMMUNICATION_TIME,
            Self::StationaryIndication => Parameters::STATIONARY_INDICATION,
            Self::BatteryInds => Parameters::BATTERY_INDS,
            Self::TrafficProfile => Parameters::TRAFFIC_PROFILE,
        }
    }
}
