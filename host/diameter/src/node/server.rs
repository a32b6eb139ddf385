//! Serving a peer's request, and the error answers of the base protocol (RFC 6733 sections 6.1
//! and 7).

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use scef_core::network::{self, Answer};
use scef_core::repeats::Fingerprint;
use sha2::{Digest, Sha256};

use super::client::NO_STATE_MAINTAINED;
use super::link::Link;
use super::{Destination, Endpoint, Node, Role, base};
use crate::codec::{Avps, Frame, Header, Message};
use crate::dictionary::*;
use crate::result::{self, Code, ProtocolError, Reply};
use crate::{Application, Body, Command};

/// The work that a request has started, or why it was refused outright.
pub type Served = Result<BoxFuture<'static, Response>, ProtocolError>;

pub enum Response {
    Own(Reply),
    /// Another node's answer, passed back as it came.
    Relayed(Message),
    /// Nothing is sent, because it is not known whether the request took effect.
    Unanswered,
}

impl Response {
    pub fn to<C: Command>(answer: Answer<C::Answer>) -> Self {
        let reply = answer.map_or_else(Reply::from, |body| Reply::success(body.encode()));
        let result = reply.code.number().to_string();
        metrics::counter!("scef_diameter_requests_served_total", "command" => C::NAME, "result" => result).increment(1);
        Self::Own(reply)
    }

    pub fn is_success(&self) -> bool {
        match self {
            Self::Own(reply) => reply.code == Code::Base(result::SUCCESS),
            Self::Relayed(message) => result::interpret(&message.avps) == Ok(Ok(())),
            Self::Unanswered => false,
        }
    }
}

pub trait Handler: Send + Sync + 'static {
    /// Called in the order in which a connection's requests arrive, and must not block. The futures
    /// then run side by side, and each to its end.
    fn handle(&self, request: &Request<'_>) -> Served;
}

/// A request that is for this node, and well formed as far as the base protocol can tell.
pub struct Request<'a> {
    pub from: network::Node,
    /// Of the peer that it came through.
    pub role: Role,
    /// This node, unless it is an IWK-SCEF.
    pub destination: Destination,
    pub session: String,
    pub message: &'a Message,
}

impl Request<'_> {
    pub fn is<C: Command>(&self) -> bool {
        let header = self.message.header;
        (header.application, header.command) == (C::APPLICATION.id(), C::CODE)
            && C::recognises(&self.message.avps)
    }

    /// Decodes the request as a `C`, and hands it to `serve`.
    pub fn serve<C, F>(&self, serve: impl FnOnce(C) -> F) -> Served
    where
        C: Command + 'static,
        F: Future<Output = Answer<C::Answer>> + Send + 'static,
    {
        Ok(serve(C::decode(&self.message.avps)?).map(Response::to::<C>).boxed())
    }

    /// Covers what a relay leaves as it is when it sends a request again.
    pub fn fingerprint(&self) -> Fingerprint {
        let header = self.message.header;
        let hash = Sha256::new()
            .chain_update(self.from.host.as_str())
            .chain_update(header.end_to_end.to_be_bytes());
        let hash = hash
            .chain_update(&self.session)
            .finalize()
            .into_iter()
            .take(8)
            .fold(0, |sum, octet| sum << 8 | u64::from(octet));
        Fingerprint { hash, marked: header.has(Header::RETRANSMITTED) }
    }

    pub fn unsupported(&self) -> ProtocolError {
        unsupported(&self.message.header)
    }
}

fn unsupported(header: &Header) -> ProtocolError {
    ProtocolError::new(
        result::COMMAND_UNSUPPORTED,
        format!("command {} is not supported", header.command),
    )
}

pub(super) fn serve(endpoint: &Endpoint, link: &Arc<Link>, frame: Frame) {
    let node = &endpoint.node;
    link.counters.received.increment(1);
    let well_formed = base::check_form(&frame);
    let message = frame.message;
    let started = well_formed.and_then(|()| {
        let request = check(node, link, &message)?;
        let permit = link.admit(&message).filter(|_| !node.0.stopping.is_cancelled());
        let permit =
            permit.ok_or_else(|| ProtocolError::new(result::TOO_BUSY, "this node is too busy"))?;
        Ok((endpoint.handler.handle(&request)?, permit))
    });
    match started {
        Ok((reply, permit)) => {
            let (node, link) = (node.clone(), link.clone());
            endpoint.node.0.serving.spawn(async move {
                match reply.await {
                    Response::Own(reply) => link.send(answer(&node, &message, reply)),
                    Response::Relayed(answer) => link.send(answer),
                    Response::Unanswered => {}
                }
                drop(permit);
            });
        }
        Err(error) => {
            let (peer, command) = (&link.peer.host, message.header.command);
            tracing::warn!(%peer, command, %error, "refused a Diameter request");
            link.send(answer(node, &message, error.into()));
        }
    }
}

fn check<'m>(node: &Node, link: &Link, message: &'m Message) -> Result<Request<'m>, ProtocolError> {
    let (Message { header, avps }, ours) = (message, node.settings());
    let refuse = |code, why: String| Err(ProtocolError::new(code, why));
    if header.application == 0 {
        return Err(unsupported(header));
    }
    if !Application::from_id(header.application).is_some_and(|it| link.speaks(it)) {
        let why = format!("application {} is not in use with this peer", header.application);
        return refuse(result::APPLICATION_UNSUPPORTED, why);
    }
    if avps.each_readable(&ROUTE_RECORD).any(|host| host == ours.host) {
        return refuse(result::LOOP_DETECTED, "the request has been here before".into());
    }
    let (host, realm) = (avps.get(&DESTINATION_HOST)?, avps.require(&DESTINATION_REALM)?);
    match &host {
        _ if ours.role == Role::IwkScef && !header.has(Header::PROXIABLE) => {
            let why = "a request without the P bit cannot be passed on".into();
            return refuse(result::UNABLE_TO_DELIVER, why);
        }
        // A proxy leaves it to the destination to know itself, and to understand the AVPs.
        _ if ours.role == Role::IwkScef => {}
        Some(host) if *host == ours.host || host == ours.scef_id() => avps.check_understood()?,
        _ if realm != ours.realm => {
            return refuse(result::REALM_NOT_SERVED, format!("realm {realm} is not served here"));
        }
        Some(host) => return refuse(result::UNABLE_TO_DELIVER, format!("this is not {host}")),
        None => avps.check_understood()?,
    }
    Ok(Request {
        from: link.node(avps.require(&ORIGIN_HOST)?, avps.require(&ORIGIN_REALM)?),
        role: link.peer.role,
        destination: Destination { host, realm, via: None, origin: None },
        session: avps.require(&SESSION_ID)?,
        message,
    })
}

/// A protocol error has a grammar of its own (section 7.2). Any other answer is the application's.
fn answer(node: &Node, request: &Message, Reply { code, mut avps }: Reply) -> Message {
    let application = Application::from_id(request.header.application);
    if let Some(application) = application.filter(|_| !code.is_protocol_error()) {
        let state = Avps::new().with(&AUTH_SESSION_STATE, &NO_STATE_MAINTAINED);
        avps = state.and(application.features()).and(avps);
    }
    base::answer(node, request, Reply { code, avps })
}
