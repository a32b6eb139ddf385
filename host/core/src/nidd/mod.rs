//! Non-IP Data Delivery (TS 23.682 clause 5.13).

pub mod action;
pub mod amendment;
pub mod authorization;
pub mod buffer;
pub mod configuration;
pub mod connection;
pub mod device;
pub mod event;
pub mod group;
pub mod group_delivery;
pub mod interworking;
pub mod membership;
pub mod messages;
pub mod mobile_originated;
pub mod mobile_terminated;
pub mod network;
pub mod pco;
mod pieces;
pub mod ports;
pub mod rate_control;
pub mod rds;
pub mod renewal;
pub mod reports;
mod told;
pub mod trigger;
