//! The requests and answers of the admin API, which the server and its clients share.
//!
//! `docs/api/admin.yaml` is generated from these types, so their doc comments are also the
//! descriptions that the API's users read.
//!
//! A request refuses members that it does not know. An answer ignores them, and takes new values
//! of its enumerations ([`Open`]), so that a client works with hosts of other releases.

mod apply;
mod credits;
mod decisions;
mod hosts;
mod members;
mod modules;
mod partners;
mod policies;
mod queries;
mod rollouts;
pub(crate) mod schema;
mod tables;
mod tokens;
mod usage;
mod warnings;

pub use scef_t8::nidd::balances::{Balance, BalanceFilter, BalanceScope};
pub use scef_t8::tag_usage::{TagQuery, TagTotal};
pub use scef_t8::undelivered::{
    Filter as NotificationFilter, Notification, NotificationId, NotificationWithBody,
    State as NotificationState,
};

pub use self::apply::{Applied, Apply, Change, ChangeAction, ChangeKind, Difference};
pub use self::credits::{Reset, TopUp};
pub use self::decisions::{
    Decision, DecisionQuery, Decisions, Disagreement, Effect, PolicyCall, PolicyRevision, Replay,
    ReplayChange, ReplayReport, RequestDecisions,
};
pub use self::hosts::{Host, Peer, Serving, Upgraded};
pub use self::members::{Input, Open, Tagged};
pub use self::modules::{Module, Pull, StoredModule};
pub use self::partners::{DeviceQuery, Partner, PartnerChange, PartnerDevice};
pub use self::policies::{
    Definition, EffectiveLimits, Event, EventAction, Limits, OnError, Policy, Revision, Rollback,
};
pub use self::queries::{ChangeNote, ListQuery};
pub use self::rollouts::{Canary, EffectiveCanary, Plan, Rollout, Stage, Tally};
pub use self::tables::{
    ChangedTable, ExportFormat, ExportQuery, GivenRows, RowQuery, Table, TableContent, TableLookup,
    TableRow,
};
pub use self::tokens::{
    AuditEntry, AuditQuery, IssuedToken, NewToken, Operator, Role, Rotation, Token,
};
pub use self::usage::{DeviceTotal, Total, Traffic, UsageQuery};
pub use self::warnings::{Warned, Warning};
