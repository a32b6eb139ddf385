//! The client's methods for tables.

use anyhow::Result;
use bytes::Bytes;
use futures_util::Stream;
use http::Method;
use scef_policy::tables::TableName;
use scef_web::body::JSON;

use super::{AdminClient, Answer, ChangeOptions, admin_path, with_query};
use crate::client::escape;
use crate::table_file::CsvOptions;
use crate::types::{ChangedTable, ExportQuery, RowQuery, Table, TableContent, TableRow};

/// Rows for a table, as the host is to read them.
pub enum RowsBody {
    /// A file of JSON with the member `rows`.
    Json(Bytes),
    /// A CSV file, and how to read it.
    Csv(Bytes, CsvOptions),
}

impl RowsBody {
    /// Rows that the caller has made.
    pub fn of(content: &TableContent) -> Result<Self> {
        Ok(Self::Json(serde_json::to_vec(content)?.into()))
    }
}

impl AdminClient {
    /// Lists all tables.
    pub async fn tables(&self) -> Result<Answer<Vec<Table>>> {
        self.list("/tables").await
    }

    /// Reads one table, without its rows.
    pub async fn table(&self, name: &TableName) -> Result<Answer<Table>> {
        self.get(&format!("/tables/{name}")).await
    }

    /// Creates a table, or replaces its rows.
    pub async fn put_table(
        &self,
        name: &TableName,
        rows: RowsBody,
        options: &ChangeOptions,
    ) -> Result<Answer<ChangedTable>> {
        self.send_rows(Method::PUT, name, rows, options).await
    }

    /// Adds, alters and deletes rows.
    pub async fn patch_table(
        &self,
        name: &TableName,
        rows: RowsBody,
        options: &ChangeOptions,
    ) -> Result<Answer<ChangedTable>> {
        self.send_rows(Method::PATCH, name, rows, options).await
    }

    /// Deletes a table.
    pub async fn delete_table(&self, name: &TableName, options: &ChangeOptions) -> Result<()> {
        let path = format!("/tables/{name}");
        self.send_change(Method::DELETE, &path, JSON, Bytes::new(), options).await.map(drop)
    }

    /// Reads a page of a table's rows. The flag says whether there are more.
    pub async fn rows(
        &self,
        name: &TableName,
        query: &RowQuery,
    ) -> Result<(Answer<Vec<TableRow>>, bool)> {
        let path = admin_path(&with_query(&format!("/tables/{name}/rows"), query)?);
        let reply = self.api.get(&path).await?;
        let has_more = reply.next_page().is_some();
        Ok((Answer::from_reply(reply)?, has_more))
    }

    /// Looks a key up.
    pub async fn row(&self, name: &TableName, key: &str) -> Result<Answer<TableRow>> {
        self.get(&format!("/tables/{name}/rows/{}", escape(key))).await
    }

    /// Streams a table as a file.
    pub async fn export_table(
        &self,
        name: &TableName,
        query: &ExportQuery,
    ) -> Result<impl Stream<Item = Result<Bytes>> + use<>> {
        self.api.download(&admin_path(&with_query(&format!("/tables/{name}/export"), query)?)).await
    }

    async fn send_rows(
        &self,
        method: Method,
        name: &TableName,
        rows: RowsBody,
        options: &ChangeOptions,
    ) -> Result<Answer<ChangedTable>> {
        let (media_type, body) = match rows {
            RowsBody::Json(body) => (JSON.to_owned(), body),
            RowsBody::Csv(body, csv) => (csv.media_type(), body),
        };
        let path = format!("/tables/{name}");
        Answer::from_reply(self.send_change(method, &path, &media_type, body, options).await?)
    }
}
