//! Finding out whether writes work, when no request does.

use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::future::join4;

use super::failure::Failure;
use super::health::Use;
use super::session::Session;
use super::transaction::{Changes, WRITE};
use super::writer::Writer;
use crate::{Key, Row, Table, Version};

const INTERVAL: Duration = Duration::from_secs(1);

/// After a failure, the probe writes about as much as a large group does, so that it does not fit
/// in what a full disk has left: this many rows that stay in the table's own pages,
const ROWS: usize = 128;
const ROW_BYTES: usize = 1500;
/// and one that goes to its TOAST table.
const LARGE_ROW_BYTES: usize = 64 << 10;

pub(super) async fn keep_probing(writer: Writer) {
    loop {
        tokio::time::sleep(INTERVAL).await;
        let has_failed = writer.health.has_failed(Use::Writing);
        if writer.has_written.swap(false, Ordering::Relaxed) && !has_failed {
            continue;
        }
        let rows: Vec<_> = if has_failed {
            [ROW_BYTES; ROWS].into_iter().chain([LARGE_ROW_BYTES]).map(scratch_row).collect()
        } else {
            vec![scratch_row(0)]
        };
        let outcome = writer.pool.run(async |session| write_and_delete(session, &rows).await).await;
        if has_failed || outcome.is_err() {
            writer.health.note(Use::Writing, &outcome);
        }
    }
}

/// Its bytes are random, so that they cannot be compressed.
fn scratch_row(bytes: usize) -> (Key, Row) {
    let mut body = vec![0_u8; bytes];
    rand::fill(body.as_mut_slice());
    let key = Key::new(Table::Host).text("probe").id(rand::random());
    (key, Row { version: Version::default(), due: None, body: body.into() })
}

/// It uses the statement that commits use, and so needs the same privileges and locks.
async fn write_and_delete(session: &Session, rows: &[(Key, Row)]) -> Result<(), Failure> {
    let write = session.prepare_cached(WRITE).await?;
    let mut making = Changes::default();
    let mut deleting = Changes::default();
    for (key, row) in rows {
        making.made.push(key, row);
        deleting.deleted.push(key.as_bytes());
    }
    let (begun, made, deleted, committed) = join4(
        session.batch_execute("BEGIN"),
        making.write(session, &write),
        deleting.write(session, &write),
        session.commit(),
    )
    .await;
    begun?;
    made.and(deleted).and(committed)
}
