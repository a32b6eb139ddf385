//! The messages that wait to be written to a connection.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::io::{AsyncWriteExt, WriteHalf};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::connection::Stream;

/// Several full windows of the usual messages, or a few of the longest.
const MAX_QUEUED_BYTES: usize = 64 << 20;

/// What a message counts for at least, which bounds their number too.
const LEAST_BYTES: usize = 4096;

/// How long the last messages have to get out of a connection that is closing.
pub(super) const LINGER: Duration = Duration::from_secs(1);

pub(super) type Writer = WriteHalf<Box<dyn Stream>>;

/// The peer has stopped reading, or the connection has closed.
pub(super) struct QueueFull;

struct Queued {
    bytes: Bytes,
    _room: OwnedSemaphorePermit,
}

pub(super) struct Outgoing {
    queue: mpsc::Sender<Queued>,
    /// One permit for each byte.
    room: Arc<Semaphore>,
}

impl Outgoing {
    /// Writes `first` and then what is queued, up to `batch` messages at a time, until `closed`.
    pub(super) fn start(
        writer: Writer,
        first: Option<Bytes>,
        batch: usize,
        closed: CancellationToken,
    ) -> Self {
        let (queue, queued) = mpsc::channel(MAX_QUEUED_BYTES / LEAST_BYTES);
        tokio::spawn(async move {
            let linger = async {
                closed.cancelled().await;
                sleep(LINGER).await;
            };
            tokio::select! {
                _ = write(writer, first, batch, queued, &closed) => closed.cancel(),
                () = linger => {}
            }
        });
        Self { queue, room: Arc::new(Semaphore::new(MAX_QUEUED_BYTES)) }
    }

    pub(super) fn push(&self, bytes: Bytes) -> Result<(), QueueFull> {
        let size = u32::try_from(bytes.len().max(LEAST_BYTES)).map_err(|_| QueueFull)?;
        let room = self.room.clone().try_acquire_many_owned(size).map_err(|_| QueueFull)?;
        self.queue.try_send(Queued { bytes, _room: room }).map_err(|_| QueueFull)
    }
}

async fn write(
    mut writer: Writer,
    first: Option<Bytes>,
    batch: usize,
    mut queued: mpsc::Receiver<Queued>,
    closed: &CancellationToken,
) -> std::io::Result<()> {
    let mut messages = Vec::new();
    let mut bytes = first.unwrap_or_default().to_vec();
    loop {
        writer.write_all(&bytes).await?;
        writer.flush().await?;
        messages.clear();
        tokio::select! {
            biased;
            1.. = queued.recv_many(&mut messages, batch) => {}
            () = closed.cancelled() => return writer.shutdown().await,
        }
        let parts: Vec<&[u8]> = messages.iter().map(|message| message.bytes.as_ref()).collect();
        bytes = parts.concat();
    }
}
