//! A node under test, and a peer that is played by hand over an in-memory stream.

use std::net::Ipv4Addr;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use scef_core::identity::NodeName;
use scef_core::network::BearerId;
use scef_core::nidd::messages::MoData;
use scef_core::time::Timestamp;
use tokio::io::{AsyncWriteExt, DuplexStream};
use tokio::sync::mpsc;
use tokio_util::codec::FramedRead;

use crate::codec::{Avps, Framing, Header, Message};
use crate::dictionary::*;
use crate::node::*;
use crate::result::{Code, SUCCESS};
use crate::{Application, Command};

pub const RELAY: u32 = u32::MAX;
pub const T6A: u32 = Application::T6a as u32;
pub const S6T: u32 = Application::S6t as u32;

pub fn name(label: &str) -> NodeName {
    format!("{label}.example.org").parse().unwrap()
}

pub fn realm() -> NodeName {
    "example.org".parse().unwrap()
}

const UPLINK_TAKES: Duration = Duration::from_millis(10);

struct TakesUplinks;

impl Handler for TakesUplinks {
    fn handle(&self, request: &Request<'_>) -> Served {
        match request.is::<MoData>() {
            true => request.serve(|_: MoData| async {
                tokio::time::sleep(UPLINK_TAKES).await;
                Ok(())
            }),
            false => Err(request.unsupported()),
        }
    }
}

/// `scef.example.org`, with these peers.
pub struct Scef {
    pub node: Node,
    endpoint: Endpoint,
}

impl Scef {
    pub fn new(peers: &[(&str, Role)]) -> Self {
        Self::in_role(Role::Scef, peers)
    }

    pub fn in_role(own: Role, peers: &[(&str, Role)]) -> Self {
        let peer = |&(label, role): &(&str, Role)| Peer::new(role, name(label), realm());
        let peers = peers.iter().map(peer).collect();
        let settings = Settings {
            host: name("scef"),
            realm: realm(),
            peers,
            role: own,
            ..Settings::default()
        };
        let node = Node::new(settings, Timestamp::default());
        Self { endpoint: Endpoint::new(node.clone(), TakesUplinks), node }
    }

    /// A connection that has said nothing yet.
    pub fn call(&self, label: &str) -> Puppet {
        let (puppet, connection) = Puppet::new(label);
        self.endpoint.accept(connection);
        puppet
    }

    pub async fn connect(&self, label: &str, application: u32) -> Puppet {
        let mut puppet = self.call(label);
        assert_eq!(puppet.greet(application).await, SUCCESS);
        puppet
    }

    /// Has the node dial `label`, and yields the far end of each attempt.
    pub fn dials(&self, label: &'static str) -> mpsc::Receiver<Puppet> {
        let (attempts, puppets) = mpsc::channel(8);
        self.endpoint.keep_dialling(&name(label), move || {
            let (puppet, connection) = Puppet::new(label);
            attempts.try_send(puppet).ok();
            async { Ok(connection) }
        });
        puppets
    }

    pub fn is_connected(&self, label: &str) -> bool {
        self.node.peers().iter().any(|peer| peer.host == name(label) && peer.connected)
    }
}

pub struct Puppet {
    host: NodeName,
    stream: FramedRead<DuplexStream, Framing>,
}

impl Puppet {
    fn new(label: &str) -> (Self, Connection) {
        let (ours, theirs) = tokio::io::duplex(1 << 16);
        let stream = FramedRead::new(ours, Framing::new(1 << 24));
        (Self { host: name(label), stream }, Connection::new(theirs, Ipv4Addr::LOCALHOST.into()))
    }

    fn origin(&self) -> Avps {
        Avps::new().with(&ORIGIN_HOST, &self.host).with(&ORIGIN_REALM, &realm())
    }

    pub fn request(&self, application: u32, command: u32, avps: Avps) -> Message {
        let header =
            Header { flags: Header::REQUEST, command, application, hop_by_hop: 7, end_to_end: 8 };
        Message { header, avps: avps.and(self.origin()) }
    }

    pub fn uplink(&self) -> Message {
        let (imsi, bearer) =
            ("001010000000001".parse().unwrap(), BearerId(Bytes::from_static(&[5])));
        let avps = Avps::new()
            .with(&SESSION_ID, &"mme;1;1".to_owned())
            .and(MoData::new(imsi, bearer, "a".into()).encode())
            .with(&DESTINATION_REALM, &realm());
        self.request(Application::T6a.id(), MoData::CODE, avps)
    }

    pub async fn write(&mut self, bytes: &[u8]) {
        self.stream.get_mut().write_all(bytes).await.unwrap();
    }

    /// The next message, or `None` once the node has closed the connection.
    pub async fn next(&mut self) -> Option<Message> {
        self.stream.next().await.map(|frame| frame.unwrap().message)
    }

    pub async fn ask(&mut self, request: &Message) -> Message {
        self.write(&request.encode()).await;
        self.next().await.unwrap()
    }

    /// Sends a CER, and gives the CEA's result.
    pub async fn greet(&mut self, application: u32) -> u32 {
        let request = self.request(0, 257, Avps::new().with(&AUTH_APPLICATION_ID, &application));
        result(&self.ask(&request).await)
    }

    /// Answers the next request, and gives it back.
    pub async fn answer(&mut self, code: u32, avps: Avps) -> Message {
        let request = self.next().await.unwrap();
        self.write(&self.answer_to(&request, code, avps).encode()).await;
        request
    }

    pub fn answer_to(&self, request: &Message, code: u32, avps: Avps) -> Message {
        let avps = Code::Base(code).write().and(self.origin()).and(avps);
        Message { header: request.header.answer(false), avps }
    }

    /// Answers the node's CER.
    pub async fn welcome(&mut self, application: u32) -> Message {
        self.answer(SUCCESS, Avps::new().with(&AUTH_APPLICATION_ID, &application)).await
    }
}

pub fn result(answer: &Message) -> u32 {
    Code::read(&answer.avps).unwrap().number()
}
