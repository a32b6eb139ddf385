//! Making a request: building its message, and interpreting its answer.

use std::time::Duration;

use scef_core::id::RequestId;
use scef_core::network::{Answer, Failure};

use super::Node;
use super::base::NO_STATE_MAINTAINED;
use super::destination::Destination;
use super::settings::Role;
use crate::codec::{Avps, Header, Message};
use crate::dictionary::{
    AUTH_SESSION_STATE, DESTINATION_HOST, DESTINATION_REALM, ORIGIN_HOST, ORIGIN_REALM,
    ROUTE_RECORD, SESSION_ID,
};
use crate::{Body, Command, result};

impl Node {
    /// A destination that any node in `role` can satisfy.
    ///
    /// Its realm is the first of these that exists: `hss_realm`, for an HSS; the realm of the first
    /// connected peer in that role; the realm of the first such peer at all; our own.
    pub fn any(&self, role: Role) -> Destination {
        let settings = self.settings();
        let configured_realm = settings.hss_realm.clone().filter(|_| role == Role::Hss);
        let peers = self.cluster_peers().into_iter().filter(|peer| peer.role == role);
        let peer_realm = peers.min_by_key(|peer| !peer.connected).map(|peer| peer.realm);
        let realm = configured_realm.or(peer_realm).unwrap_or_else(|| settings.realm.clone());
        Destination { host: None, realm, via: None, origin: None }
    }

    /// Sends `command`, and waits for the answer.
    ///
    /// The Session-Id ends with `id`, so that a capture can be matched with the logs. `timeout`
    /// overrides the configured one.
    pub async fn request<C: Command>(
        &self,
        to: &Destination,
        command: &C,
        id: RequestId,
        timeout: Option<Duration>,
    ) -> Answer<C::Answer> {
        let session = self.next_session_id(id);
        let request = self.build_request(to, command, &session);

        let timeout = timeout.unwrap_or(self.settings().timeout);
        let answer = self.send(C::APPLICATION, to, request, timeout).await;
        let answer = answer.and_then(|Message { avps, .. }| {
            result::interpret(&avps).map_err(unreadable)??;
            C::Answer::decode(&avps).map_err(unreadable)
        });

        let failure = answer.as_ref().err().map(tracing::field::display);
        tracing::debug!(command = C::NAME, session, failure, "Diameter request sent");
        let outcome = if answer.is_ok() { "success" } else { "failure" };
        metrics::counter!("scef_diameter_requests_sent_total", "command" => C::NAME, "outcome" => outcome)
            .increment(1);
        answer
    }

    fn build_request<C: Command>(
        &self,
        to: &Destination,
        command: &C,
        session: &String,
    ) -> Message {
        let header = Header {
            flags: Header::REQUEST | Header::PROXIABLE,
            command: C::CODE,
            application: C::APPLICATION.id(),
            // The link that sends the request fills this in.
            hop_by_hop: 0,
            end_to_end: self.next_end_to_end(),
        };
        let origin = match &to.origin {
            None => self.origin(),
            Some(origin) => {
                Avps::new().with(&ORIGIN_HOST, &origin.host).with(&ORIGIN_REALM, &origin.realm)
            }
        };
        let avps = Avps::new()
            .with(&SESSION_ID, session)
            .and(command.encode())
            .with(&AUTH_SESSION_STATE, &NO_STATE_MAINTAINED)
            .and(origin)
            .with_each(&DESTINATION_HOST, &to.host)
            .with(&DESTINATION_REALM, &to.realm)
            .and(C::APPLICATION.features())
            .with_each(&ROUTE_RECORD, to.origin.as_ref().map(|origin| &origin.host));
        Message { header, avps }
    }
}

fn unreadable(error: result::ProtocolError) -> Failure {
    tracing::warn!(%error, "cannot read a Diameter answer");
    Failure::Rejected { code: error.code }
}
