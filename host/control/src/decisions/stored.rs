//! A cluster's log, in its store, so that any host can read it and it outlives the host that wrote it.
//!
//! Hosts add chunks of lines to one numbered sequence. Whoever finds it too long deletes the oldest.

use std::io::{self, BufRead};

use bytes::Bytes;
use scef_policy::Decision;
use scef_store::{Commit, CommitError, Expect, Key, Store, StoreError, Table};
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;

use super::lines::{Encoder, Volumes};

const CHUNK_BYTES: usize = 256 << 10;
/// Chunks that are read at a time.
const VOLUME: u16 = 64;

pub(super) struct Stored {
    pub store: Store,
    pub runtime: Handle,
    pub max_bytes: u64,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Span {
    first: u64,
    next: u64,
    bytes: u64,
}

fn span_key() -> Key {
    Key::new(Table::Host).text("decisions")
}

fn chunk_key(number: u64) -> Key {
    Key::new(Table::Decisions).number(number / u64::from(VOLUME)).number(number)
}

impl Stored {
    async fn add(&self, chunks: &[Bytes]) -> Result<(), StoreError> {
        loop {
            let (stored, mut commit) =
                (self.store.get::<Span>(&span_key()).await?, Commit::default());
            let mut span = stored.as_ref().map(|stored| stored.value).unwrap_or_default();
            let end = span.next.min(span.first + u64::from(VOLUME));
            for chunk in chunks {
                commit.set(chunk_key(span.next), Some(chunk))?;
                (span.next, span.bytes) = (span.next + 1, span.bytes + chunk.len() as u64);
            }
            while span.bytes > self.max_bytes && span.first < end {
                let oldest = self.store.get::<Bytes>(&chunk_key(span.first)).await?;
                commit.delete(chunk_key(span.first), Expect::Anything);
                span.bytes =
                    span.bytes.saturating_sub(oldest.map_or(0, |it| it.value.len() as u64));
                span.first += 1;
            }
            commit.put(span_key(), Expect::as_read(stored.as_ref()), &span, None)?;
            match self.store.commit(commit).await {
                Ok(()) => return Ok(()),
                Err(CommitError::Store(error)) => return Err(error),
                Err(_) => {}
            }
        }
    }
}

impl Volumes for Stored {
    fn numbers(&self) -> io::Result<Vec<u64>> {
        let stored =
            self.runtime.block_on(self.store.get::<Span>(&span_key())).map_err(io::Error::other)?;
        let Span { first, next, .. } = stored.map(|stored| stored.value).unwrap_or_default();
        Ok((first / u64::from(VOLUME)..next.div_ceil(VOLUME.into())).collect())
    }

    fn open(&self, number: u64) -> io::Result<Box<dyn BufRead>> {
        let prefix = Key::new(Table::Decisions).number(number);
        let chunks =
            self.runtime.block_on(self.store.all::<Bytes>(&prefix)).map_err(io::Error::other)?;
        Ok(Box::new(io::Cursor::new(chunks.concat())))
    }

    fn append(&self, decisions: Vec<Decision>) -> io::Result<()> {
        let (mut decisions, mut chunks) = (decisions.into_iter().peekable(), Vec::new());
        while decisions.peek().is_some() {
            let mut encoder = Encoder::begin()?;
            while let Some(decision) = decisions.next_if(|_| encoder.text.len() < CHUNK_BYTES) {
                encoder.add(decision)?;
            }
            chunks.push(encoder.text.into());
        }
        chunks
            .chunks(8)
            .try_for_each(|some| self.runtime.block_on(self.add(some)).map_err(io::Error::other))
    }
}
