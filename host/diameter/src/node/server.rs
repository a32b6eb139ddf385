//! Serving a peer's request, and the error answers of the base protocol (RFC 6733 sections 6.1
//! and 7).

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use scef_core::duplicates::Fingerprint;
use scef_core::network::{self, Answer};
use sha2::{Digest, Sha256};
use tokio::sync::OwnedSemaphorePermit;

use super::Node;
use super::base::{self, NO_STATE_MAINTAINED};
use super::destination::Destination;
use super::link::Link;
use super::settings::{Role, Settings};
use crate::codec::{Avps, Frame, Header, Message};
use crate::dictionary::*;
use crate::result::{self, Code, ProtocolError, Reply};
use crate::{Application, Body, Command};

/// What a [`Handler`] returns: the work that a request has started, or why it was refused outright.
pub type Served = Result<BoxFuture<'static, Response>, ProtocolError>;

/// What is sent back for a request.
pub enum Response {
    /// This node's own answer.
    Own(Reply),
    /// Another node's answer, passed back as it came.
    Relayed(Message),
    /// Nothing is sent, because it is not known whether the request took effect.
    Unanswered,
}

impl Response {
    /// Encodes this node's answer to a `C`, and counts it in the metrics.
    pub fn to<C: Command>(answer: Answer<C::Answer>) -> Self {
        let reply = answer.map_or_else(Reply::from, |body| Reply::success(body.encode()));
        let result = reply.code.number().to_string();
        metrics::counter!("scef_diameter_requests_served_total", "command" => C::NAME, "result" => result).increment(1);
        Self::Own(reply)
    }

    /// Whether the response reports success.
    pub fn is_success(&self) -> bool {
        match self {
            Self::Own(reply) => reply.code == Code::Base(result::SUCCESS),
            Self::Relayed(message) => result::interpret(&message.avps) == Ok(Ok(())),
            Self::Unanswered => false,
        }
    }
}

/// Serves the requests of the applications, as opposed to those of the base protocol.
pub trait Handler: Send + Sync + 'static {
    /// Starts to serve `request`.
    ///
    /// This is called in the order in which a connection's requests arrive, and must not block. The
    /// futures that it returns run concurrently, and each runs to completion.
    fn handle(&self, request: &Request<'_>) -> Served;
}

/// A request that is for this node, and well formed as far as the base protocol can tell.
pub struct Request<'a> {
    /// The node that made the request.
    pub from: network::Node,
    /// The role of the peer that the request came through.
    pub role: Role,
    /// The node that the request is for. That is this node, unless this is an IWK-SCEF.
    pub destination: Destination,
    /// The Session-Id.
    pub session: String,
    /// The whole message.
    pub message: &'a Message,
}

impl Request<'_> {
    /// Whether the request is a `C`.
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

    /// Identifies the request, so that a retransmission can be recognised. It covers only the parts
    /// that a relay leaves unchanged when it sends a request again.
    pub fn fingerprint(&self) -> Fingerprint {
        let header = self.message.header;
        let digest = Sha256::new()
            .chain_update(self.from.host.as_str())
            .chain_update(header.end_to_end.to_be_bytes())
            .chain_update(&self.session)
            .finalize();
        let hash = digest.into_iter().take(8).fold(0, |hash, octet| hash << 8 | u64::from(octet));
        Fingerprint { hash, marked: header.has(Header::RETRANSMITTED) }
    }

    /// The error for a command that the handler does not serve.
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

/// Checks the applications' requests, hands them to the handler, and sends its answers.
pub(super) struct Server {
    pub node: Node,
    pub handler: Arc<dyn Handler>,
}

impl Server {
    /// Starts to serve a request that came on `link`, or refuses it at once.
    pub(super) fn serve(&self, link: &Arc<Link>, frame: Frame) {
        link.counters.received.increment(1);
        let started = self.start(link, &frame);
        let request = frame.message;

        match started {
            Ok((response, permit)) => {
                let node = self.node.clone();
                let link = link.clone();
                self.node.shared.serving.spawn(async move {
                    match response.await {
                        Response::Own(reply) => link.send(answer(&node, &request, reply)),
                        Response::Relayed(answer) => link.send(answer),
                        Response::Unanswered => {}
                    }
                    drop(permit);
                });
            }
            Err(error) => {
                let command = request.header.command;
                tracing::warn!(peer = %link.peer.host, command, %error, "refused a Diameter request");
                link.send(answer(&self.node, &request, error.into()));
            }
        }
    }

    /// Returns the handler's work, and the request's room in the link's window.
    fn start(
        &self,
        link: &Link,
        frame: &Frame,
    ) -> Result<(BoxFuture<'static, Response>, OwnedSemaphorePermit), ProtocolError> {
        base::check_form(frame)?;
        let request = check(self.node.settings(), link, &frame.message)?;
        let permit = link
            .admit(&frame.message)
            .filter(|_| !self.node.shared.stopping.is_cancelled())
            .ok_or_else(|| ProtocolError::new(result::TOO_BUSY, "this node is too busy"))?;
        Ok((self.handler.handle(&request)?, permit))
    }
}

/// Checks that a request is of an application in use, has not looped, and is for this node.
fn check<'m>(
    settings: &Settings,
    link: &Link,
    message: &'m Message,
) -> Result<Request<'m>, ProtocolError> {
    let Message { header, avps } = message;
    let refuse = |code, why: String| Err(ProtocolError::new(code, why));

    if header.application == 0 {
        return Err(unsupported(header));
    }
    let application = Application::from_id(header.application);
    if !application.is_some_and(|application| link.speaks(application)) {
        let why = format!("application {} is not in use with this peer", header.application);
        return refuse(result::APPLICATION_UNSUPPORTED, why);
    }
    if avps.each_readable(&ROUTE_RECORD).any(|host| host == settings.host) {
        return refuse(result::LOOP_DETECTED, "the request has been here before".into());
    }

    let host = avps.get(&DESTINATION_HOST)?;
    let realm = avps.require(&DESTINATION_REALM)?;
    let is_proxy = settings.role == Role::IwkScef;
    match &host {
        _ if is_proxy && !header.has(Header::PROXIABLE) => {
            let why = "a request without the P bit cannot be passed on".into();
            return refuse(result::UNABLE_TO_DELIVER, why);
        }
        // A proxy leaves it to the destination to check its own name, and to understand the AVPs.
        _ if is_proxy => {}
        Some(host) if *host == settings.host || host == settings.scef_id() => {
            avps.check_understood()?;
        }
        _ if realm != settings.realm => {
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

/// Builds an answer with the AVPs that its application's grammar requires. A protocol error has a
/// grammar of its own, without them (section 7.2).
fn answer(node: &Node, request: &Message, Reply { code, mut avps }: Reply) -> Message {
    let application = Application::from_id(request.header.application);
    if let Some(application) = application.filter(|_| !code.is_protocol_error()) {
        let state = Avps::new().with(&AUTH_SESSION_STATE, &NO_STATE_MAINTAINED);
        avps = state.and(application.features()).and(avps);
    }
    node.answer(request, Reply { code, avps })
}
