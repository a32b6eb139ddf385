//! T4: device triggers to the SMS-SC.
//!
//! This module has not been checked against TS 29.337, whose text was not available. The codes are
//! from TS 29.230, and from the dictionaries of python-diameter and Wireshark.

use std::time::Duration;

use bytes::Bytes;
use scef_core::identity::Msisdn;
use scef_core::network::{TriggerReport, TriggerRequest};

use crate::codec::{Avps, Value};
use crate::dictionary::*;
use crate::result::ProtocolError;
use crate::s6m::{decode_nodes, encode_nodes};
use crate::values::{decode_subscriber, encode_address, encode_subscriber};
use crate::{Application, Command};

// The values of SM-Delivery-Outcome-T4.
const ABSENT_SUBSCRIBER: u32 = 0;
const SUCCESSFUL_TRANSFER: u32 = 2;

/// The number in SM-RP-SMEA, if that AVP is present and can be read.
fn decode_address(avps: &Avps) -> Option<Msisdn> {
    let address = avps.get(&SM_RP_SMEA).ok().flatten()?;
    // The digits follow an octet for their count, and one for the type of address.
    let digits = address.get(2..)?;
    Msisdn::decode(&Bytes::copy_from_slice(digits)).ok()
}

impl Command for TriggerRequest {
    const APPLICATION: Application = Application::T4;
    const CODE: u32 = 8_388_643;
    const NAME: &'static str = "DTR";

    type Answer = ();

    fn encode(&self) -> Avps {
        Avps::new()
            .with(&USER_IDENTIFIER, &encode_subscriber(&self.target.subscriber))
            .with(&SM_RP_SMEA, &encode_address(&self.from))
            // The port alone tells the device what to do, but the grammar requires a payload.
            .with(&PAYLOAD, &Bytes::from_static(&[0]))
            .and(encode_nodes(&self.target))
            .with(&REFERENCE_NUMBER, &self.reference)
            .with(&VALIDITY_TIME, &self.validity.as_secs().try_into().unwrap_or(u32::MAX))
            .with(&PRIORITY_INDICATION, &self.urgent.into())
            .with(&APPLICATION_PORT_IDENTIFIER, &self.port.into())
    }

    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        Ok(Self {
            target: decode_nodes(&avps.require(&USER_IDENTIFIER)?, avps)?,
            from: decode_address(avps).ok_or_else(|| SM_RP_SMEA.missing())?,
            port: avps
                .get(&APPLICATION_PORT_IDENTIFIER)?
                .and_then(|port| port.try_into().ok())
                .unwrap_or(0),
            reference: avps.get(&REFERENCE_NUMBER)?.unwrap_or(0),
            validity: Duration::from_secs(avps.get(&VALIDITY_TIME)?.unwrap_or(0).into()),
            urgent: avps.get(&PRIORITY_INDICATION)? == Some(1),
        })
    }
}

impl Command for TriggerReport {
    const APPLICATION: Application = Application::T4;
    const CODE: u32 = 8_388_644;
    const NAME: &'static str = "DRR";

    type Answer = ();

    fn encode(&self) -> Avps {
        let outcome = if self.delivered { SUCCESSFUL_TRANSFER } else { ABSENT_SUBSCRIBER };
        Avps::new()
            .with(&USER_IDENTIFIER, &encode_subscriber(&self.subscriber))
            .with_each(&SM_RP_SMEA, self.from.as_ref().map(encode_address))
            .with(&SM_DELIVERY_OUTCOME_T4, &outcome)
            .with_each(&REFERENCE_NUMBER, self.reference)
    }

    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        Ok(Self {
            subscriber: decode_subscriber(&avps.require(&USER_IDENTIFIER)?)?,
            from: decode_address(avps),
            reference: avps.get(&REFERENCE_NUMBER)?,
            delivered: avps.require(&SM_DELIVERY_OUTCOME_T4)? == SUCCESSFUL_TRANSFER,
        })
    }
}
