//! What the host is compared with: sled by itself, and a relay that does nothing else.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};
use axum::Router;
use axum::routing::post;
use bytes::Bytes;
use scef_tools::bench::{Connection, Load, Sender};
use scef_web::Server;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, oneshot};

/// The argument with which this program is the relay.
pub const RELAY: &str = "relay";

/// One 200-byte record for each request, with group commit and `fdatasync`.
#[derive(Clone)]
pub struct BareSled {
    jobs: mpsc::Sender<(u64, oneshot::Sender<()>)>,
}

impl BareSled {
    pub fn load(directory: &Path, clients: usize) -> Result<Load<Self>> {
        let folder = tempfile::tempdir_in(directory)?;
        let db = sled::open(&folder)?;
        let file = File::open(folder.path().join("db"))?;
        let (jobs, mut queue) = mpsc::channel::<(u64, oneshot::Sender<()>)>(clients);
        std::thread::spawn(move || -> Result<()> {
            // The folder must last as long as this thread.
            let _folder = folder;
            let mut group = Vec::new();
            while queue.blocking_recv_many(&mut group, clients) > 0 {
                let mut batch = sled::Batch::default();
                for (ticket, _) in &group {
                    batch.insert(
                        &ticket.wrapping_mul(0x9e37_79b9_7f4a_7c15).to_be_bytes(),
                        &[0; 200][..],
                    );
                }
                db.apply_batch(batch)?;
                db.flush()?;
                file.sync_data()?;
                group.drain(..).for_each(|(_, done)| done.send(()).unwrap_or(()));
            }
            Ok(())
        });
        Ok(Load::new(clients, || Self { jobs: jobs.clone() }))
    }
}

impl Sender for BareSled {
    async fn send(&mut self, ticket: u64) -> bool {
        let (done, written) = oneshot::channel();
        self.jobs.send((ticket, done)).await.is_ok() && written.await.is_ok()
    }
}

/// Passes each POST's body down one TCP connection, and answers once it has come back. Like the
/// host, it is a process of its own, on tokio, hyper and axum, and writes in batches.
pub async fn relay(far_end: SocketAddr) -> Result<()> {
    let stream = TcpStream::connect(far_end).await?;
    stream.set_nodelay(true)?;
    let (reader, mut writer) = stream.into_split();
    let (jobs, mut queue) = mpsc::channel::<(Bytes, oneshot::Sender<Vec<u8>>)>(4096);
    let (sent, mut awaited) = mpsc::channel(4096);

    let forward = async move |body: Bytes| {
        let (done, answer) = oneshot::channel();
        drop(jobs.send((body, done)).await);
        answer.await.unwrap_or_default()
    };
    let server = Server::start(
        TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?,
        Router::new().route("/", post(forward)),
    )?;
    println!("{}", server.address);
    tokio::spawn(async move {
        let mut batch = Vec::new();
        while queue.recv_many(&mut batch, 64).await > 0 {
            let mut bytes = Vec::new();
            for (body, done) in batch.drain(..) {
                bytes.extend(&body);
                sent.send((body.len(), done)).await.ok()?;
            }
            writer.write_all(&bytes).await.ok()?;
        }
        Some(())
    });
    let reading = tokio::spawn(async move {
        let mut reader = tokio::io::BufReader::new(reader);
        while let Some((length, done)) = awaited.recv().await {
            let mut answer = vec![0; length];
            reader.read_exact(&mut answer).await?;
            drop(done.send(answer));
        }
        Ok(())
    });
    reading.await?
}

/// The relay's process, which ends when this is dropped.
pub struct Relay {
    process: Child,
}

impl Drop for Relay {
    fn drop(&mut self) {
        drop(self.process.kill().and_then(|()| self.process.wait()));
    }
}

pub struct RelayClient {
    http: Connection,
    body: String,
}

impl Relay {
    pub async fn start(clients: usize) -> Result<(Self, Load<RelayClient>)> {
        let echo = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let mut command = Command::new(std::env::current_exe()?);
        command.args([RELAY, &echo.local_addr()?.to_string()]).stdout(Stdio::piped());
        let mut relay = Self { process: command.spawn()? };

        let (stream, _) = echo.accept().await?;
        stream.set_nodelay(true)?;
        let (mut reader, mut writer) = stream.into_split();
        tokio::spawn(async move { tokio::io::copy(&mut reader, &mut writer).await });

        let output = relay.process.stdout.take().context("the relay has no output")?;
        let first_line = BufReader::new(output).lines().next();
        let address = first_line.context("the relay stopped")??.parse()?;
        // The body is as long as a downlink's.
        let client = || RelayClient { http: Connection::new(address), body: "x".repeat(190) };
        Ok((relay, Load::new(clients, client)))
    }
}

impl Sender for RelayClient {
    async fn send(&mut self, _: u64) -> bool {
        self.http.call("POST /", "", &self.body).await.is_ok_and(|status| status == 200)
    }
}
