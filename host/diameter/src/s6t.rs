//! NIDD authorization (TS 29.336 clause 7.2.3).

use scef_core::nidd::messages::{
    AuthorizationRequest, AuthorizationUpdate, Grant, Grantee, MemberSegment, Members, Validity,
};

use crate::codec::{Avps, Definition};
use crate::dictionary::*;
use crate::result::ProtocolError;
use crate::values::{
    decode_provider, decode_subscriber, decode_user, encode_provider, encode_subscriber,
    encode_user,
};
use crate::{Application, Body, Command};

/// The command code of every NIR, in either direction.
const NIDD_INFORMATION: u32 = 8_388_726;

/// Bit 0 of both NIR-Flags and NIA-Flags: more members will follow.
const INCOMPLETE_LIST: u32 = 1;

fn encode_members(members: &Members, flags: &Definition<u32>) -> Avps {
    let list = Avps::new()
        .with_each(&GROUP_USER_IDENTIFIER, members.subscribers.iter().map(encode_subscriber));
    list.with_each(flags, members.incomplete.then_some(INCOMPLETE_LIST))
}

fn decode_members(avps: &Avps, flags: &Definition<u32>) -> Result<Members, ProtocolError> {
    // The grammar lets a member go without an IMSI. Such a member cannot be served, but the
    // others can.
    let listed = avps.all(&GROUP_USER_IDENTIFIER)?;
    let subscribers: Vec<_> =
        listed.iter().filter_map(|member| decode_subscriber(member).ok()).collect();
    if subscribers.len() < listed.len() {
        let count = listed.len() - subscribers.len();
        tracing::warn!(count, "left out members of a group that the HSS gave no IMSI for");
    }

    let incomplete = avps.get(flags)?.unwrap_or(0) & INCOMPLETE_LIST != 0;
    Ok(Members { subscribers, incomplete })
}

/// The NIR that the SCEF sends.
impl Command for AuthorizationRequest {
    const APPLICATION: Application = Application::S6t;
    const CODE: u32 = NIDD_INFORMATION;
    const NAME: &'static str = "NIR";

    type Answer = Grant;

    fn encode(&self) -> Avps {
        let request = Avps::new()
            .with_each(&SERVICE_SELECTION, &self.apn)
            .with_each(&REQUESTED_VALIDITY_TIME, self.until);
        Avps::new()
            .with(&USER_IDENTIFIER, &encode_user(&self.user))
            .with(&NIDD_AUTHORIZATION_REQUEST, &request)
            .and(encode_provider(self.mtc_provider.as_ref()))
    }

    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        let request = avps.require(&NIDD_AUTHORIZATION_REQUEST)?;
        Ok(Self {
            user: decode_user(&avps.require(&USER_IDENTIFIER)?)?,
            apn: request.get(&SERVICE_SELECTION)?,
            until: request.get(&REQUESTED_VALIDITY_TIME)?,
            mtc_provider: decode_provider(avps)?,
        })
    }
}

impl Body for Grant {
    fn encode(&self) -> Avps {
        let (response, members) = match &self.grantee {
            Grantee::Device(subscriber) => (encode_subscriber(subscriber), Avps::new()),
            Grantee::Group(members) => (Avps::new(), encode_members(members, &NIA_FLAGS)),
        };
        let response = response.with_each(&GRANTED_VALIDITY_TIME, self.until);
        let response = (!response.0.is_empty()).then_some(response);
        Avps::new().with_each(&NIDD_AUTHORIZATION_RESPONSE, response).and(members)
    }

    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        let response = avps.get(&NIDD_AUTHORIZATION_RESPONSE)?.unwrap_or_default();
        let members = decode_members(avps, &NIA_FLAGS)?;
        let grantee = if members == Members::default() {
            Grantee::Device(decode_subscriber(&response)?)
        } else {
            Grantee::Group(members)
        };
        Ok(Grant { grantee, until: response.get(&GRANTED_VALIDITY_TIME)? })
    }
}

/// The NIR with which the HSS sends more of a group's members.
impl Command for MemberSegment {
    const APPLICATION: Application = Application::S6t;
    const CODE: u32 = NIDD_INFORMATION;
    const NAME: &'static str = "NIR";

    type Answer = ();

    /// The last segment may be empty, and then only its flags show what it is.
    fn recognises(avps: &Avps) -> bool {
        let has_flags = !avps.only(&NIR_FLAGS).0.is_empty();
        let is_update = !avps.only(&NIDD_AUTHORIZATION_UPDATE).0.is_empty();
        let has_members = !avps.only(&GROUP_USER_IDENTIFIER).0.is_empty();
        (has_flags && !is_update) || has_members
    }

    fn encode(&self) -> Avps {
        let group = Avps::new().with(&EXTERNAL_IDENTIFIER, &self.group);
        Avps::new().with(&USER_IDENTIFIER, &group).and(encode_members(&self.members, &NIR_FLAGS))
    }

    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        Ok(Self {
            group: avps.require(&USER_IDENTIFIER)?.require(&EXTERNAL_IDENTIFIER)?,
            members: decode_members(avps, &NIR_FLAGS)?,
        })
    }
}

/// The NIR with which the HSS changes a grant.
impl Command for AuthorizationUpdate {
    const APPLICATION: Application = Application::S6t;
    const CODE: u32 = NIDD_INFORMATION;
    const NAME: &'static str = "NIR";

    type Answer = ();

    fn encode(&self) -> Avps {
        let validities = self.validities.iter().map(|Validity { apn, until }| {
            Avps::new().with(&GRANTED_VALIDITY_TIME, until).with_each(&SERVICE_SELECTION, apn)
        });
        let update = Avps::new().with_each(&APN_VALIDITY_TIME, validities);
        Avps::new()
            .with(&USER_IDENTIFIER, &encode_subscriber(&self.subscriber))
            .with(&NIDD_AUTHORIZATION_UPDATE, &update)
    }

    fn decode(avps: &Avps) -> Result<Self, ProtocolError> {
        let subscriber = decode_subscriber(&avps.require(&USER_IDENTIFIER)?)?;
        let update = avps.get(&NIDD_AUTHORIZATION_UPDATE)?.unwrap_or_default();
        let mut validities = Vec::new();
        for members in update.all(&APN_VALIDITY_TIME)? {
            let until = members.require(&GRANTED_VALIDITY_TIME)?;
            // An APN that cannot be read must not keep the others from taking effect.
            if let Ok(apn) = members.get(&SERVICE_SELECTION) {
                validities.push(Validity { apn, until });
            }
        }
        Ok(Self { subscriber, validities })
    }
}
