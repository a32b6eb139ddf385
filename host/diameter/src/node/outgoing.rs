//! The queue of messages that wait to be written to a connection, and the task that writes them.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::io::{AsyncWriteExt, WriteHalf};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::connection::Stream;

/// The size of the queue: several full windows of ordinary messages, or a few of the longest.
const MAX_QUEUED_BYTES: usize = 64 << 20;

/// Each message counts as at least this long, which also bounds the number of messages.
const MIN_MESSAGE_BYTES: usize = 4096;

/// How long the last messages have to get out of a connection that is closing.
pub(super) const LINGER: Duration = Duration::from_secs(1);

pub(super) type Writer = WriteHalf<Box<dyn Stream>>;

/// The peer has stopped reading, or the connection has closed.
pub(super) struct QueueFull;

struct Queued {
    bytes: Bytes,
    _room: OwnedSemaphorePermit,
}

/// The sending end of a connection's queue.
pub(super) struct Outgoing {
    queue: mpsc::Sender<Queued>,
    /// One permit for each byte.
    room: Arc<Semaphore>,
}

impl Outgoing {
    /// Spawns a task that writes `first` and then the queued messages, up to `batch` in each write,
    /// until `closed` is cancelled.
    pub(super) fn start(
        writer: Writer,
        first: Option<Bytes>,
        batch: usize,
        closed: CancellationToken,
    ) -> Self {
        let (queue, queued) = mpsc::channel(MAX_QUEUED_BYTES / MIN_MESSAGE_BYTES);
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
        let size = u32::try_from(bytes.len().max(MIN_MESSAGE_BYTES)).map_err(|_| QueueFull)?;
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
