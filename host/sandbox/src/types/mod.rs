//! The requests and answers of the sandbox API, which the server and its clients share.
//!
//! `docs/api/sandbox.yaml` is generated from these types, so their doc comments are written for
//! partners. None of them holds anything that a partner may not know, such as an IMSI.

mod device;
mod order;
mod sandbox;
mod scenario;
pub mod schemas;
mod timeline;

pub use self::device::{
    BufferedPacket, Device, DeviceState, MeterDirection, NetworkSide, Reading, SandboxDevice,
};
pub use self::order::Order;
pub use self::sandbox::{Advance, Candidate, Clock, Rules, SandboxStatus};
pub use self::scenario::{
    Breach, Counts, Delay, Expectation, Limit, Play, Point, Report, Run, StartedRun,
};
pub use self::timeline::{Accepted, Entry, EntryKind, Explanation, TimelineQuery, VisibleAnswer};
