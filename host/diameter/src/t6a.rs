//! T6a, T6b and T7: between the SCEF and the MME, SGSN or IWK-SCEF (TS 29.128 clause 6.2).

use scef_core::identity::Imsi;
use scef_core::network::{Access, BearerId};
use scef_core::nidd::messages::{
    BufferingPermission, ConnectionAction, ConnectionAnswer, ConnectionRequest, Delivered, MoData,
    MtData,
};

use crate::codec::Avps;
use crate::dictionary::*;
use crate::result::ProtocolError;
use crate::{Application, Body, Command};

// The values of Connection-Action.
const ESTABLISH: u32 = 0;
const RELEASE: u32 = 1;
const UPDATE: u32 = 2;

/// Bit 0 of CMR-Flags.
const UE_REACHABLE: u32 = 1;
/// Bit 0 of TDA-Flags.
const ACKNOWLEDGED_DELIVERY: u32 = 1;

/// The longest 3GPP-Charging-Characteristics that is kept. TS 29.061 gives it four hexadecimal
/// digits, so one that is much longer is not worth storing.
const MAX_CHARGING_CHARACTERISTICS: usize = 16;

/// The two AVPs that follow Session-Id in every request.
fn encode_connection(imsi: &Imsi, bearer: &BearerId) -> Avps {
    let user = Avps::new().with(&USER_NAME, imsi);
    Avps::new().with(&USER_IDENTIFIER, &user).with(&BEARER_IDENTIFIER, bearer)
}

fn decode_connection(avps: &Avps) -> Result<(Imsi, BearerId), ProtocolError> {
    let imsi = avps.require(&USER_IDENTIFIER)?.require(&USER_NAME)?;
    let bearer = avps.require(&BEARER_IDENTIFIER)?;
    Ok((imsi, bearer))
}

impl Command for ConnectionRequest {
    const APPLICATION: Application = Application::T6a;
    const CODE: u32 = 8_388_732;
    const NAME: &'static str = "CMR";

    type Answer = ConnectionAnswer;

    fn encode(&self) -> Avps {
        let (action, apn, flags) = match &self.action {
            ConnectionAction::Establish { apn } => (ESTABLISH, Some(apn), None),
            ConnectionAction::Update { reachable } => {
                (UPDATE, None, reachable.then_some(UE_REACHABLE))
            }
            ConnectionAction::Release => (RELEASE, None, None),
            ConnectionAction::Unknown(action) => (*action, None, None),
        };
        let rate_control =
            self.plmn_downlink_limit.map(|limit| Avps::new().with(&DOWNLINK_RATE_LIMIT, &limit));

        encode_connection(&self.imsi, &self.bearer)
            .with_each(&CMR_FLAGS, flags)
            .with(&CONNECTION_ACTION, &action)
            .with_each(&SERVICE_SELECTION, apn)
            .with_each(&SERVING_PLMN_RATE_CONTROL, rate_control)
            .with_each(&EXTENDED_PCO, &self.pco)
            .with_each(&CHARGING_CHARACTERISTICS, &self.access.charging_characteristics)
            .with_each(&RAT_TYPE, self.access.rat_type)
            .with_each(&VISITED_PLMN_ID, &self.access.visited_plmn)
            .with_each(&PACKET_REPORT, &self.reports)
    }

    /// TS 29.128 asks for more AVPs in an establishment than are required here. A connection works
    /// without the others, so their absence is no reason to keep a device off the network.
    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        let (imsi, bearer) = decode_connection(avps)?;
        // The grammar lets the action be absent. Clause 5.7.3 then refuses it like an unknown one.
        let action = match avps.get(&CONNECTION_ACTION)?.unwrap_or(u32::MAX) {
            ESTABLISH => ConnectionAction::Establish { apn: avps.require(&SERVICE_SELECTION)? },
            RELEASE => ConnectionAction::Release,
            UPDATE => {
                let flags = avps.get(&CMR_FLAGS)?.unwrap_or(0);
                ConnectionAction::Update { reachable: flags & UE_REACHABLE != 0 }
            }
            other => ConnectionAction::Unknown(other),
        };

        let access = Access {
            rat_type: avps.get(&RAT_TYPE)?,
            visited_plmn: avps.get(&VISITED_PLMN_ID)?,
            charging_characteristics: avps
                .get(&CHARGING_CHARACTERISTICS)?
                .filter(|text| text.len() <= MAX_CHARGING_CHARACTERISTICS),
        };
        let rate_control = avps.get(&SERVING_PLMN_RATE_CONTROL)?.unwrap_or_default();
        let plmn_downlink_limit = rate_control.get(&DOWNLINK_RATE_LIMIT)?;
        let pco = avps.get(&EXTENDED_PCO)?;
        let reports = avps.all(&PACKET_REPORT)?;
        Ok(Self { imsi, bearer, action, access, pco, plmn_downlink_limit, reports })
    }
}

impl Body for ConnectionAnswer {
    fn encode(&self) -> Avps {
        Avps::new()
            .with_each(&PDN_CONNECTION_CHARGING_ID, self.charging_id)
            .with_each(&EXTENDED_PCO, &self.pco)
    }

    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        Ok(ConnectionAnswer {
            charging_id: avps.get(&PDN_CONNECTION_CHARGING_ID)?,
            pco: avps.get(&EXTENDED_PCO)?,
        })
    }
}

impl Command for MoData {
    const APPLICATION: Application = Application::T6a;
    const CODE: u32 = 8_388_733;
    const NAME: &'static str = "ODR";

    type Answer = ();

    fn encode(&self) -> Avps {
        let counter = self.exception_count.map(|count| Avps::new().with(&COUNTER_VALUE, &count));
        encode_connection(&self.imsi, &self.bearer)
            .with_each(&NON_IP_DATA, &self.data)
            .with_each(&RRC_CAUSE_COUNTER, counter)
            .with_each(&EXCEPTION_DATA, self.exception_mark.map(u32::from))
    }

    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        let (imsi, bearer) = decode_connection(avps)?;
        let data = avps.get(&NON_IP_DATA)?;
        let counter = avps.get(&RRC_CAUSE_COUNTER)?.unwrap_or_default();
        Ok(Self {
            imsi,
            bearer,
            data,
            exception_count: counter.get(&COUNTER_VALUE)?,
            exception_mark: avps.get(&EXCEPTION_DATA)?.map(|mark| mark != 0),
        })
    }
}

impl Command for MtData {
    const APPLICATION: Application = Application::T6a;
    const CODE: u32 = 8_388_734;
    const NAME: &'static str = "TDR";

    type Answer = Delivered;

    fn encode(&self) -> Avps {
        encode_connection(&self.imsi, &self.bearer)
            .with(&NON_IP_DATA, &self.data)
            .with_each(&SCEF_WAIT_TIME, self.wait_until)
            .with_each(&MAXIMUM_RETRANSMISSION_TIME, self.retransmit_until)
            .with_each(&PACKET_ID, self.keep.map(|keep| keep.packet))
            .with_each(&PACKET_PRIORITY, self.keep.map(|keep| keep.priority.cast_unsigned()))
            .with_each(&NO_MORE_DATA, self.last.then_some(1))
    }

    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        let (imsi, bearer) = decode_connection(avps)?;
        let priority = avps.get(&PACKET_PRIORITY)?.unwrap_or(0).cast_signed();
        Ok(Self {
            imsi,
            bearer,
            data: avps.get(&NON_IP_DATA)?.unwrap_or_default(),
            wait_until: avps.get(&SCEF_WAIT_TIME)?,
            retransmit_until: avps.get(&MAXIMUM_RETRANSMISSION_TIME)?,
            keep: avps.get(&PACKET_ID)?.map(|packet| BufferingPermission { packet, priority }),
            last: avps.get(&NO_MORE_DATA)? == Some(1),
        })
    }
}

impl Body for Delivered {
    fn encode(&self) -> Avps {
        Avps::new().with_each(&TDA_FLAGS, self.acknowledged.then_some(ACKNOWLEDGED_DELIVERY))
    }

    /// Flags that cannot be read are ignored, because the packet has been sent all the same.
    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        let flags = avps.get(&TDA_FLAGS).ok().flatten().unwrap_or(0);
        Ok(Delivered { acknowledged: flags & ACKNOWLEDGED_DELIVERY != 0 })
    }
}
