//! What each side says of itself in a capabilities exchange (RFC 6733 section 5.3).

use std::collections::BTreeSet;
use std::net::IpAddr;

use scef_core::identity::NodeName;

use super::settings::Role;
use crate::Application;
use crate::codec::Avps;
use crate::dictionary::*;
use crate::result::{self, ProtocolError};

/// The application id that a relay advertises, to say that it takes every application.
const RELAY: u32 = 0xffff_ffff;
const NO_INBAND_SECURITY: u32 = 0;

/// The AVPs of our CER or CEA (TS 29.128 clause 6.1.7). `address` is our end of the connection.
pub(super) fn advertise(our_role: Role, address: IpAddr) -> Avps {
    let describe = |application: Application| {
        Avps::new().with(&VENDOR_ID, &TGPP).with(&AUTH_APPLICATION_ID, &application.id())
    };
    Avps::new()
        // A listener on `::` sees its IPv4 address mapped into IPv6.
        .with(&HOST_IP_ADDRESS, &address.to_canonical())
        // The maker's enterprise number; 0 says that there is none.
        .with(&VENDOR_ID, &0)
        .with(&PRODUCT_NAME, &"scef".to_owned())
        .with(&SUPPORTED_VENDOR_ID, &TGPP)
        .with_each(&VENDOR_SPECIFIC_APPLICATION_ID, applications(our_role).map(describe))
}

fn applications(role: Role) -> impl Iterator<Item = Application> {
    Application::ALL.into_iter().filter(move |application| role.speaks(*application))
}

/// What a peer says of itself in a CER or a CEA.
pub(super) struct Capabilities {
    pub host: NodeName,
    pub realm: NodeName,
    /// The applications that both sides support.
    pub applications: BTreeSet<Application>,
    /// Whether the peer advertises itself as a relay.
    pub relays: bool,
}

impl Capabilities {
    /// Reads a peer's CER or CEA. Fails if the peer shares no application with us, or insists on
    /// in-band TLS.
    pub(super) fn read(our_role: Role, avps: &Avps) -> Result<Self, ProtocolError> {
        let host = avps.require(&ORIGIN_HOST)?;
        let realm = avps.require(&ORIGIN_REALM)?;

        let mut ids = avps.all(&AUTH_APPLICATION_ID)?;
        ids.extend(avps.all(&ACCT_APPLICATION_ID)?);
        for group in avps.all(&VENDOR_SPECIFIC_APPLICATION_ID)? {
            ids.extend(group.all(&AUTH_APPLICATION_ID)?);
        }
        let relays = ids.contains(&RELAY);
        let applications: BTreeSet<_> = applications(our_role)
            .filter(|application| relays || ids.contains(&application.id()))
            .collect();
        if applications.is_empty() {
            let why = "no application is shared";
            return Err(ProtocolError::new(result::NO_COMMON_APPLICATION, why));
        }

        let security = avps.all(&INBAND_SECURITY_ID)?;
        if !security.is_empty() && !security.contains(&NO_INBAND_SECURITY) {
            let why = "in-band TLS is not supported";
            return Err(ProtocolError::new(result::NO_COMMON_SECURITY, why));
        }
        Ok(Self { host, realm, applications, relays })
    }
}
