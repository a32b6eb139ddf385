//! S6m: the look-up before a device trigger (TS 29.336 clauses 5.2.1 and 6.2).

use scef_core::network::{SubscriberInformation, SubscriberQuery};

use crate::codec::Avps;
use crate::dictionary::*;
use crate::result::ProtocolError;
use crate::values::{
    decode_subscriber, decode_user, encode_address, encode_subscriber, encode_user,
};
use crate::{Application, Body, Command};

/// Bit 0 of SIR-Flags: the request comes over S6m, and not S6n.
const OVER_S6M: u32 = 1;
/// The Service-ID of device triggering.
const DEVICE_TRIGGER: u32 = 0;

/// The bits of HSS-Cause that rule out an SMS: teleservice not provisioned, and call barred.
const NO_SMS: u32 = 0b110;

impl Command for SubscriberQuery {
    const APPLICATION: Application = Application::S6m;
    const CODE: u32 = 8_388_641;
    const NAME: &'static str = "SIR";

    type Answer = SubscriberInformation;

    fn encode(&self) -> Avps {
        let trigger = Avps::new()
            .with(&PRIORITY_INDICATION, &self.urgent.into())
            .with(&SM_RP_SMEA, &encode_address(&self.from));
        Avps::new()
            .with(&USER_IDENTIFIER, &encode_user(&self.user))
            .with(&SERVICE_ID, &DEVICE_TRIGGER)
            .with(&SCS_IDENTITY, &self.from)
            .with(&SERVICE_PARAMETERS, &Avps::new().with(&T4_PARAMETERS, &trigger))
            .with(&SIR_FLAGS, &OVER_S6M)
    }

    /// Clause 5.2.1.2, step 3: the HSS serves no request that names no service.
    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        avps.require(&SERVICE_ID)?;
        let parameters = avps.get(&SERVICE_PARAMETERS)?.unwrap_or_default();
        let trigger = parameters.get(&T4_PARAMETERS)?.unwrap_or_default();
        Ok(Self {
            user: decode_user(&avps.require(&USER_IDENTIFIER)?)?,
            from: avps.require(&SCS_IDENTITY)?,
            urgent: trigger.get(&PRIORITY_INDICATION)? == Some(1),
        })
    }
}

impl Body for SubscriberInformation {
    fn encode(&self) -> Avps {
        let data = Avps::new()
            .with_each(&HSS_CAUSE, self.barred.then_some(NO_SMS))
            .and(encode_nodes(self));
        let service = (!data.0.is_empty()).then(|| Avps::new().with(&T4_DATA, &data));
        Avps::new()
            .with(&USER_IDENTIFIER, &encode_subscriber(&self.subscriber))
            .with_each(&SERVICE_DATA, service)
    }

    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        let service = avps.get(&SERVICE_DATA)?.unwrap_or_default();
        let data = service.get(&T4_DATA)?.unwrap_or_default();
        // The identities may be spread over several User-Identifiers.
        let identities = avps.all(&USER_IDENTIFIER)?.into_iter().fold(Avps::new(), Avps::and);
        Ok(SubscriberInformation {
            barred: data.get(&HSS_CAUSE)?.unwrap_or(0) & NO_SMS != 0,
            ..decode_nodes(&identities, &data)?
        })
    }
}

/// The AVPs that name the nodes which can reach a device by SMS. T4 passes them on.
pub(crate) fn encode_nodes(target: &SubscriberInformation) -> Avps {
    Avps::new()
        .with_each(&SERVING_NODE, &target.serving_node)
        .with_each(&ADDITIONAL_SERVING_NODE, &target.additional_nodes)
}

/// Reads a subscriber from `identities`, and its serving nodes from `nodes`.
pub(crate) fn decode_nodes(
    identities: &Avps,
    nodes: &Avps,
) -> Result<SubscriberInformation, ProtocolError> {
    Ok(SubscriberInformation {
        subscriber: decode_subscriber(identities)?,
        barred: false,
        serving_node: nodes.get(&SERVING_NODE)?,
        additional_nodes: nodes.all(&ADDITIONAL_SERVING_NODE)?,
    })
}
