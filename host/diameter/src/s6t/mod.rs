//! S6t: between the SCEF and the HSS (TS 29.336 clause 8.2).

mod authorization;
mod patterns;
mod reports;

pub use patterns::ConfigurePatterns;
pub use reports::{GroupReport, HssReport};

use crate::codec::Avps;
use crate::dictionary::{MTC_PROVIDER_ID, MTC_PROVIDER_INFO};
use crate::result::ProtocolError;

fn encode_provider(id: Option<&String>) -> Avps {
    let info = id.map(|id| Avps::new().with(&MTC_PROVIDER_ID, id));
    Avps::new().with_each(&MTC_PROVIDER_INFO, info)
}

fn decode_provider(avps: &Avps) -> Result<Option<String>, ProtocolError> {
    avps.get(&MTC_PROVIDER_INFO)?.unwrap_or_default().get(&MTC_PROVIDER_ID)
}
