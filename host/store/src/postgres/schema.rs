//! The tables, and how they come to be.

use super::pool::Pool;
use crate::StoreError;

/// Each runs once, in order. Never change one that has been released.
const MIGRATIONS: [&str; 1] = [r"
    CREATE TABLE scef_records (
        key bytea PRIMARY KEY,
        version bigint NOT NULL,
        due bigint,
        body bytea NOT NULL
    ) WITH (autovacuum_vacuum_scale_factor = 0.02);
    CREATE INDEX scef_records_due ON scef_records (due) WHERE due IS NOT NULL;
    DO $$ BEGIN
        EXECUTE 'ALTER TABLE scef_records ALTER COLUMN body SET COMPRESSION lz4';
    EXCEPTION WHEN feature_not_supported OR syntax_error THEN NULL;
    END $$;"];

/// Hosts that start together take turns under the lock, and all but the first find nothing to do.
const BEGIN: &str = "
    BEGIN;
    SELECT pg_advisory_xact_lock(hashtext('scef_schema'));
    CREATE TABLE IF NOT EXISTS scef_schema (version integer PRIMARY KEY);";

pub(super) async fn migrate(pool: &Pool) -> Result<(), StoreError> {
    let newer = pool.run(async |connection| {
        connection.batch_execute(BEGIN).await?;
        let present: i32 = connection
            .query_one("SELECT coalesce(max(version), 0) FROM scef_schema", &[])
            .await?
            .try_get(0)?;
        let mut latest = 0;
        for (version, migration) in (1..).zip(MIGRATIONS) {
            latest = version;
            if version > present {
                connection
                    .batch_execute(&format!(
                        "{migration} INSERT INTO scef_schema VALUES ({version})"
                    ))
                    .await?;
            }
        }
        connection.batch_execute("COMMIT").await?;
        Ok((present > latest).then_some(present))
    });
    newer.await?.map_or(Ok(()), |version| Err(StoreError::NewerSchema(version)))
}
