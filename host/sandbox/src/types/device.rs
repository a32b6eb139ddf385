//! Devices and their meters.

use scef_core::meter::Meter;
use scef_core::nidd::buffer::{Packet, PacketState, Sender};
use scef_core::nidd::mobile_terminated::Reachability;
use scef_core::policy::Direction;
use scef_core::time::Timestamp;
use scef_sim::control::SimulatedDevice;
use scef_t8::nidd::DeviceStatus;
use scef_web::openapi::{DeviceName, Id, Time};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::schemas;

/// A device with a NIDD configuration as the SCEF sees it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Device {
    /// The name that the configuration gives it.
    #[schema(value_type = DeviceName)]
    pub device: String,
    /// The id of the NIDD configuration.
    #[schema(value_type = Id)]
    pub configuration: String,
    /// Whether a downlink could be sent to it now.
    pub state: DeviceState,
    /// When the configuration ends, if it does.
    #[schema(value_type = Option<Time>, required)]
    pub expires_at: Option<Timestamp>,
    /// The configuration's downlinks that have not been delivered yet.
    pub buffer: Vec<BufferedPacket>,
    /// The meters that a packet would count against now.
    pub meters: Vec<Reading>,
}

impl Device {
    /// Describes what the engine has found, with the meters as they stand at `now`.
    pub fn new(status: &DeviceStatus, now: Timestamp) -> Self {
        let DeviceStatus { configuration, device, readings } = status;
        let state = match device.reachability {
            _ if device.bearer().is_none() => DeviceState::NoConnection,
            Reachability::Asleep { .. } => DeviceState::Asleep,
            _ => DeviceState::Connected,
        };
        let sender = Sender::Partner(configuration.id());
        let packets = device.buffer.iter().filter(|packet| packet.sender == sender);

        Self {
            device: configuration.user.as_str().to_owned(),
            configuration: configuration.id().to_string(),
            state,
            expires_at: configuration.expiry(),
            buffer: packets.map(BufferedPacket::from).collect(),
            meters: readings.iter().map(|reading| Reading::new(reading, now)).collect(),
        }
    }
}

/// The state of a device's PDN connection, as far as the SCEF knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum DeviceState {
    /// The device has no PDN connection.
    NoConnection,
    /// The serving node has said that the device is saving power.
    Asleep,
    /// The device has a PDN connection, and is not known to be asleep.
    Connected,
}

/// A downlink that is waiting for its device.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct BufferedPacket {
    /// The id of the downlink data delivery.
    #[schema(value_type = Id)]
    pub id: String,
    /// In bytes.
    pub size: u32,
    /// As the partner gave it. Higher goes first.
    #[schema(required)]
    pub priority: Option<i64>,
    /// When the SCEF accepted it.
    #[schema(value_type = Time)]
    pub submitted_at: Timestamp,
    /// When it expires, once it is being held for a device that cannot take it.
    #[schema(value_type = Option<Time>, required)]
    pub held_until: Option<Timestamp>,
}

impl From<&Packet> for BufferedPacket {
    fn from(packet: &Packet) -> Self {
        let held_until = match packet.state {
            PacketState::Buffered { until } => Some(until),
            _ => None,
        };
        Self {
            id: packet.id.to_string(),
            size: packet.size,
            priority: packet.options.priority,
            submitted_at: packet.submitted_at,
            held_until,
        }
    }
}

/// A meter, and how much of it has been used.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Reading {
    /// The limit, as a policy has declared it.
    #[serde(flatten)]
    #[schema(value_type = schemas::Meter)]
    pub meter: Meter,
    /// The packets that count against it.
    pub direction: MeterDirection,
    /// The amount within the window, in the meter's unit.
    pub used: u64,
    /// What the operator has added to the limit.
    #[serde(default)]
    #[schema(required)]
    pub top_ups: u64,
    /// When the first of `used` frees.
    #[schema(value_type = Option<Time>, required)]
    pub frees_at: Option<Timestamp>,
    /// When all of `used` has freed.
    #[schema(value_type = Option<Time>, required)]
    pub clear_at: Option<Timestamp>,
}

impl Reading {
    pub(crate) fn new(reading: &scef_engine::MeterReading, now: Timestamp) -> Self {
        let direction = match reading.direction {
            Some(Direction::Downlink) => MeterDirection::Downlink,
            Some(Direction::Uplink) => MeterDirection::Uplink,
            None => MeterDirection::Both,
        };
        let used = reading.usage.used(now);
        Self {
            meter: reading.meter.clone(),
            direction,
            used,
            top_ups: reading.usage.credit(now),
            frees_at: reading.usage.frees_at(now),
            clear_at: reading.usage.clear_at().filter(|_| used > 0),
        }
    }
}

/// The directions that a meter counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum MeterDirection {
    /// Packets to the device.
    Downlink,
    /// Packets from the device.
    Uplink,
    /// All packets.
    Both,
}

/// A device in a sandbox, as the SCEF and the network see it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SandboxDevice {
    /// What the SCEF knows.
    #[serde(flatten)]
    pub device: Device,
    /// What the simulated network knows, if it has heard of the device.
    #[schema(required)]
    pub network: Option<NetworkSide>,
}

/// A device as the simulated network sees it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct NetworkSide {
    /// What any simulated network shows.
    #[serde(flatten)]
    pub device: SimulatedDevice,
    /// Whether it is in a visited network.
    pub roaming: bool,
}
