//! Sending requests to one of a host's listeners.

use std::time::Duration;

use anyhow::{Context, Result};
use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use http::header::{AUTHORIZATION, CONTENT_TYPE};
use http::{Method, Request};
use http_body_util::BodyExt;
use scef_tls::ClientTls;
use scef_web::body::{JSON, MERGE_PATCH};
use scef_web::paging::LARGEST_PAGE;
use scef_web::{Client, Guard, WhenBusy};
use serde_json::Value;

use super::reply::Reply;

/// How long a request may take. A large module needs minutes to compile.
const TIMEOUT: Duration = Duration::from_mins(10);

/// The largest answer that is read into memory.
const MAX_ANSWER_BYTES: usize = 256 << 20;

/// An untyped client for any of the host's JSON APIs.
///
/// Unless a method says otherwise, an error status is a [`Reply`] like any other.
#[derive(Clone)]
pub struct ApiClient {
    http: Client,
    /// The URL that paths are appended to, with no trailing slash.
    pub root: String,
    /// The bearer token that each request carries.
    pub token: Option<String>,
}

impl ApiClient {
    /// Makes a client that trusts the system's authorities, and never repeats a request.
    pub fn new(root: &str, token: Option<String>) -> Result<Self> {
        let client = Self::with_tls(root, token, &ClientTls::default())?;
        Ok(Self { http: client.http.when_busy(WhenBusy::Return), ..client })
    }

    /// Makes a client that waits out a short `Retry-After`, and repeats what is safe to repeat.
    pub fn with_tls(root: &str, token: Option<String>, tls: &ClientTls) -> Result<Self> {
        let tls = tls.watch("TLS", scef_tls::HTTP)?;
        let http = Client::with_tls(Guard::unrestricted(), Some(MAX_ANSWER_BYTES), tls);
        let root = root.trim_end_matches('/').to_owned();
        Ok(Self { http: http.when_busy(WhenBusy::Repeat), root, token })
    }

    /// Logs in at this client's T8 listener, and returns a client with the partner's token.
    pub async fn log_in(&self, partner: &str, secret: &str) -> Result<Self> {
        let form = form_urlencoded::Serializer::new(String::new())
            .extend_pairs([
                ("grant_type", "client_credentials"),
                ("client_id", partner),
                ("client_secret", secret),
            ])
            .finish();
        let request = Request::post(self.url("/oauth2/token"))
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded");
        let reply = self.send(request.body(form.into())?).await?.success()?;
        Ok(Self { token: Some(reply.text("/access_token").to_owned()), ..self.clone() })
    }

    /// Sends a GET.
    pub async fn get(&self, path: &str) -> Result<Reply> {
        self.call(Method::GET, path, None).await
    }

    /// Reads all pages of a list of the admin API. An error status is an error.
    pub async fn get_all(&self, path: &str) -> Result<Vec<Value>> {
        let mut items = Vec::new();
        let separator = if path.contains('?') { '&' } else { '?' };
        let mut next = Some(format!("{path}{separator}limit={LARGEST_PAGE}"));
        while let Some(path) = next {
            let reply = self.get(&path).await?.success()?;
            next = reply.next_page().map(str::to_owned);
            let Value::Array(page) = reply.body else { anyhow::bail!("{path} is not a list") };
            items.extend(page);
        }
        Ok(items)
    }

    /// Sends a POST with a JSON body.
    pub async fn post(&self, path: &str, body: &Value) -> Result<Reply> {
        self.call(Method::POST, path, Some(body)).await
    }

    /// Sends a PUT with a JSON body.
    pub async fn put(&self, path: &str, body: &Value) -> Result<Reply> {
        self.call(Method::PUT, path, Some(body)).await
    }

    /// Sends a PATCH with a JSON merge patch.
    pub async fn patch(&self, path: &str, body: &Value) -> Result<Reply> {
        self.call(Method::PATCH, path, Some(body)).await
    }

    /// Sends a DELETE.
    pub async fn delete(&self, path: &str) -> Result<Reply> {
        self.call(Method::DELETE, path, None).await
    }

    /// Uploads a module, with no signature, to the admin API.
    pub async fn upload(&self, module: impl Into<Bytes>) -> Result<Reply> {
        self.upload_signed(module, None).await
    }

    /// Uploads a module to the admin API. `signature` is in base64.
    pub async fn upload_signed(
        &self,
        module: impl Into<Bytes>,
        signature: Option<&str>,
    ) -> Result<Reply> {
        let mut request = self
            .request(Method::POST, "/admin/v1/modules")
            .header(CONTENT_TYPE, "application/wasm");
        if let Some(signature) = signature {
            request = request.header("scef-signature", signature);
        }
        self.send(request.body(module.into())?).await
    }

    /// Sends a request, with a JSON body if there is one.
    pub async fn call(&self, method: Method, path: &str, body: Option<&Value>) -> Result<Reply> {
        let media_type = if method == Method::PATCH { MERGE_PATCH } else { JSON };
        let request = self.request(method, path);
        self.send(match body {
            Some(body) => request.header(CONTENT_TYPE, media_type).body(body.to_string().into())?,
            None => request.body(Bytes::new())?,
        })
        .await
    }

    /// Starts a request with the token. `path` may also be a whole URL, such as a `self` link.
    pub fn request(&self, method: Method, path: &str) -> http::request::Builder {
        let request = Request::builder().method(method).uri(self.url(path));
        match &self.token {
            Some(token) => request.header(AUTHORIZATION, format!("Bearer {token}")),
            None => request,
        }
    }

    /// Sends a request as it is, and reads the whole response.
    pub async fn send(&self, request: Request<Bytes>) -> Result<Reply> {
        let response = self.http.send(request, TIMEOUT).await;
        let (head, body) = response.with_context(|| self.no_answer())?.into_parts();
        Ok(Reply::new(head, &body))
    }

    /// Streams an answer that is too long to hold in memory. An error status is an error.
    pub async fn download(&self, path: &str) -> Result<impl Stream<Item = Result<Bytes>> + use<>> {
        let response = self.http.open(self.request(Method::GET, path).body(Bytes::new())?).await;
        let (head, body) = response.with_context(|| self.no_answer())?.into_parts();
        if !head.status.is_success() {
            let refusal = Reply::new(head, &body.collect().await?.to_bytes()).refusal();
            return Err(refusal.into());
        }
        Ok(body.into_data_stream().err_into())
    }

    fn no_answer(&self) -> String {
        format!("no answer from {}", self.root)
    }

    fn url(&self, path: &str) -> String {
        if path.starts_with('/') { format!("{}{path}", self.root) } else { path.to_owned() }
    }
}

/// Makes text safe as one segment of a path, or as a value in a query.
pub fn escape(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>().replace('+', "%20")
}
