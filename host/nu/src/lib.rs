//! The client for Nu, on which the SCEF provisions packet flow descriptions (PFDs) at the PFDF (TS
//! 29.250).
//!
//! Start reading at [`Pfdf`]. [`reports`] receives what the PFDF says later. [`wire`] has the JSON in both directions, so that the
//! simulated PFDF can use it too.

#![warn(missing_docs)]

pub mod reports;
pub mod wire;

use std::time::Duration;

use async_trait::async_trait;
use http::Request;
use http::header::CONTENT_TYPE;
use scef_core::network::{Answer, Failure};
use scef_core::pfd::network::PfdNetwork;
use scef_core::pfd::report::{Order, Provisioned};
use scef_web::{Client, ClientError};

/// The operator's PFDF, as the SCEF calls it.
pub struct Pfdf {
    /// The HTTP client, which must be set to read the bodies of answers.
    pub client: Client,
    /// The URL to which orders are posted.
    pub url: String,
    /// Where the PFDF is to send its later reports.
    pub notification_uri: String,
    /// How long a request waits for its answer.
    pub timeout: Duration,
}

#[async_trait]
impl PfdNetwork for Pfdf {
    /// Sends `orders` in one request.
    ///
    /// Any 2xx counts as success. Reports of failures are looked for whatever the status.
    async fn provision(&self, orders: &[Order]) -> Answer<Provisioned> {
        let body = wire::encode_orders(orders, &self.notification_uri).to_string();
        let request = Request::post(&self.url)
            .header(CONTENT_TYPE, "application/json")
            .body(body.into())
            .map_err(|_| Failure::NoRoute)?;
        let response = self.client.send(request, self.timeout).await.map_err(|error| {
            tracing::warn!(%error, "the PFDF did not answer");
            match error {
                ClientError::Unreachable(_) => Failure::NoRoute,
                ClientError::Unanswered(_) => Failure::Timeout,
            }
        })?;

        let status = response.status();
        let body = serde_json::from_slice(response.body()).unwrap_or_default();
        let reports = wire::decode_reports(&body);
        if status.is_success() || !reports.is_empty() {
            return Ok(Provisioned { reports, uncertain: !status.is_success() });
        }

        tracing::warn!(%status, "the PFDF refused a request");
        // A server that fails may have done part of the work first.
        Err(if status.is_server_error() {
            Failure::Timeout
        } else {
            Failure::Rejected { code: status.as_u16().into() }
        })
    }
}
