//! Reading a redirect agent's answer (RFC 6733 sections 6.1.8 and 6.12).

use scef_core::identity::NodeName;

use crate::codec::Avps;
use crate::dictionary::REDIRECT_HOST;
use crate::result::{self, Code};

/// The hosts that an answer redirects us to, in its order. The list is empty for any other answer.
pub(super) fn hosts(answer: &Avps) -> Vec<NodeName> {
    if Code::read(answer) != Ok(Code::Base(result::REDIRECT_INDICATION)) {
        return Vec::new();
    }
    answer.each_readable(&REDIRECT_HOST).filter_map(|uri| host_of(&uri)).collect()
}

/// Reads the host of a DiameterURI, such as `aaa://host:port;transport=tcp` (section 4.3.1). Some
/// agents send the host alone.
fn host_of(uri: &str) -> Option<NodeName> {
    let authority = uri.split_once("://").map_or(uri, |(_scheme, rest)| rest);
    authority.split([':', ';']).next()?.parse().ok()
}
