use async_trait::async_trait;
use scef_core::time::Timestamp;
use scef_store::{Backend, Memory, Row, Snapshot};

use super::*;

struct Shared(Memory);

#[async_trait]
impl Backend for Shared {
    async fn get(&self, key: &Key) -> Result<Option<Row>, StoreError> {
        self.0.get(key).await
    }

    async fn scan(
        &self,
        prefix: &Key,
        after: Option<&Key>,
        limit: usize,
    ) -> Result<Vec<(Key, Row)>, StoreError> {
        self.0.scan(prefix, after, limit).await
    }

    async fn due(&self, limit: usize) -> Result<Vec<(Timestamp, Key)>, StoreError> {
        self.0.due(limit).await
    }

    async fn commit(&self, commit: Commit) -> Result<(), CommitError> {
        self.0.commit(commit).await
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>, StoreError> {
        self.0.snapshot().await
    }

    fn is_shared(&self) -> bool {
        true
    }
}

#[tokio::test]
async fn a_commit_from_before_a_restart_cannot_land_once_its_lines_are_cut_off() {
    let store = Store::new(Arc::new(Shared(Memory::default())));
    let folder = tempfile::tempdir().unwrap();
    let start = || {
        let clock = Clock::steady(Timestamp::default());
        Accounting::new(store.clone(), "a", clock, folder.path().into(), Settings::default())
    };
    let killed = start();
    killed.export().await.unwrap();
    let Stored { value, version } = store.get::<Cursor>(&killed.cursor_key).await.unwrap().unwrap();
    let cursor = value.append(folder.path(), &killed.settings, killed.clock.now(), b"a\n").unwrap();
    let mut late = Commit::default();
    late.put(killed.cursor_key, Expect::Version(version), &cursor, None).unwrap();

    start().export().await.unwrap();
    assert_eq!(std::fs::read(folder.path().join("0000000000.jsonl.open")).unwrap(), b"");
    assert!(matches!(store.commit(late).await, Err(CommitError::Conflict)));
}
