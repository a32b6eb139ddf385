//! The limits of a table.

use anyhow::Result;
use scef_admin::client::{AdminClient, ChangeOptions, RowsBody};
use scef_admin::table_file::CsvOptions;
use scef_policy::tables::TableName;

use super::harness::Harness;

/// The rows in a large patch, unless the table has fewer.
const PATCH_ROWS: u32 = 10_000;

/// A file of `count` customers, spread evenly over a table of `size`.
fn customers(count: u32, size: u32, plan: u32) -> RowsBody {
    let numbers = (0..count).map(|index| index * (size / count));
    let lines = numbers.map(|number| format!("meter-{number}@acme.example,plan-{plan}\n"));
    RowsBody::Csv(lines.collect::<String>().into(), CsvOptions::default())
}

pub(super) async fn rows(harness: &Harness) -> Result<()> {
    let client = AdminClient::new(harness.admin.clone());
    let name: TableName = "customers".parse()?;
    let options = ChangeOptions::default();
    let size = harness.size;

    let replace = client.put_table(&name, customers(size, size, 0), &options);
    harness.measure_once("Replace the table, for each", size, replace).await?;

    let many = PATCH_ROWS.min(size);
    let patch = client.patch_table(&name, customers(many, size, 1), &options);
    harness.measure_once("Patch 10,000, for each", many, patch).await?;

    let patch =
        async |round| client.patch_table(&name, customers(1, size, 2 + round), &options).await;
    harness.measure_repeated("Patch one", 1, patch).await?;

    let key = format!("meter-{}@acme.example", size / 2);
    harness.measure_repeated("Read one", 1, async |_| client.row(&name, &key).await).await
}
