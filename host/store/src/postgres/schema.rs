//! The tables, and their migrations.

use super::pool::Pool;
use crate::StoreError;

/// Each migration runs once, in order. Never change one that has been released.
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

/// The lock serializes hosts that start together, and all but the first find nothing to do.
const BEGIN: &str = "
    BEGIN;
    SELECT pg_advisory_xact_lock(hashtext('scef_schema'));
    CREATE TABLE IF NOT EXISTS scef_schema (version integer PRIMARY KEY);";

const CURRENT_VERSION: &str = "SELECT coalesce(max(version), 0) FROM scef_schema";

/// Runs the migrations that the database lacks. It fails if a later release has migrated it further.
pub(super) async fn migrate(pool: &Pool) -> Result<(), StoreError> {
    let migrating = pool.run(async |session| {
        session.batch_execute(BEGIN).await?;
        let current: i32 = session.query_one(CURRENT_VERSION, &[]).await?.try_get(0)?;

        let mut latest = 0;
        for (version, migration) in (1..).zip(MIGRATIONS) {
            latest = version;
            if version > current {
                let sql = format!("{migration} INSERT INTO scef_schema VALUES ({version})");
                session.batch_execute(&sql).await?;
            }
        }
        session.batch_execute("COMMIT").await?;
        Ok((current > latest).then_some(current))
    });

    match migrating.await? {
        Some(newer_version) => Err(StoreError::NewerSchema(newer_version)),
        None => Ok(()),
    }
}
