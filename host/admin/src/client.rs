//! A client for the host's own JSON APIs: for the CLI, the demo and the tests.

use std::time::Duration;

use anyhow::{Context, Result};
use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use http::header::{AUTHORIZATION, CONTENT_TYPE, LINK, LOCATION};
use http::{HeaderMap, Method, Request, StatusCode};
use http_body_util::BodyExt;
use scef_tls::ClientTls;
use scef_web::body::{JSON, MERGE_PATCH};
use scef_web::{Client, Guard, WhenBusy, retry_after};
use serde_json::Value;

/// Long enough for a large module to compile.
const PATIENCE: Duration = Duration::from_mins(10);

#[derive(Clone)]
pub struct ApiClient {
    http: Client,
    pub root: String,
    pub token: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    /// A body that is not JSON is a string.
    pub body: Value,
}

/// The server answered with an error.
#[derive(Debug, thiserror::Error)]
#[error("{detail}")]
pub struct Refused {
    pub status: StatusCode,
    pub detail: String,
}

impl Reply {
    fn new(head: http::response::Parts, body: &[u8]) -> Self {
        let body =
            serde_json::from_slice(body).unwrap_or_else(|_| String::from_utf8_lossy(body).into());
        Self { status: head.status, headers: head.headers, body }
    }

    /// A member of the body, by JSON Pointer, as text. Empty if it is not there.
    pub fn text(&self, pointer: &str) -> &str {
        self.body.pointer(pointer).and_then(Value::as_str).unwrap_or_default()
    }

    /// The path in the `Link` header, if there may be more of a list.
    pub fn next_page(&self) -> Option<&str> {
        self.headers.get(LINK)?.to_str().ok()?.strip_prefix('<')?.strip_suffix(">; rel=\"next\"")
    }

    pub fn success(self) -> Result<Self, Refused> {
        if self.status.is_success() { Ok(self) } else { Err(self.refusal()) }
    }

    fn refusal(&self) -> Refused {
        let given = ["/detail", "/problemDetail/detail", "/error_description"]
            .map(|member| self.text(member));
        let detail = given.into_iter().find(|detail| !detail.is_empty());
        let location = self.headers.get(LOCATION).and_then(|value| value.to_str().ok());
        // The host gives a detail with every error, so one without is most likely a proxy's.
        let mut detail = match (detail, location) {
            (Some(detail), _) => detail.to_owned(),
            (None, Some(location)) => format!("{}, to {location}; correct the URL", self.status),
            (None, None) if self.status == StatusCode::NOT_FOUND => {
                format!("{}; check the URL, with any path that a proxy puts first", self.status)
            }
            (None, None) => self.status.to_string(),
        };
        if let Some(wait) = retry_after(&self.headers) {
            detail += &format!("; try again in {}s", wait.as_secs());
        }
        Refused { status: self.status, detail }
    }
}

impl ApiClient {
    pub fn new(root: &str, token: Option<String>) -> Result<Self> {
        let client = Self::with_tls(root, token, &ClientTls::default())?;
        Ok(Self { http: client.http.when_busy(WhenBusy::Return), ..client })
    }

    /// For the CLI. It sits out a short `Retry-After`, and repeats what is safe to repeat.
    pub fn with_tls(root: &str, token: Option<String>, tls: &ClientTls) -> Result<Self> {
        Ok(Self {
            http: Client::with_tls(
                Guard::unrestricted(),
                Some(256 << 20),
                tls.watch("TLS", scef_tls::HTTP)?,
            )
            .when_busy(WhenBusy::Repeat),
            root: root.trim_end_matches('/').to_owned(),
            token,
        })
    }

    /// A client with a partner's token, from the T8 listener that this one points at.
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

    pub async fn get(&self, path: &str) -> Result<Reply> {
        self.call(Method::GET, path, None).await
    }

    /// All of a list of the admin API's, a page at a time.
    pub async fn get_all(&self, path: &str) -> Result<Vec<Value>> {
        let mut items = Vec::new();
        let separator = if path.contains('?') { '&' } else { '?' };
        let mut next = Some(format!("{path}{separator}limit=1000"));
        while let Some(path) = next {
            let reply = self.get(&path).await?.success()?;
            next = reply.next_page().map(str::to_owned);
            let Value::Array(page) = reply.body else { anyhow::bail!("{path} is not a list") };
            items.extend(page);
        }
        Ok(items)
    }

    pub async fn post(&self, path: &str, body: &Value) -> Result<Reply> {
        self.call(Method::POST, path, Some(body)).await
    }

    pub async fn put(&self, path: &str, body: &Value) -> Result<Reply> {
        self.call(Method::PUT, path, Some(body)).await
    }

    pub async fn patch(&self, path: &str, body: &Value) -> Result<Reply> {
        self.call(Method::PATCH, path, Some(body)).await
    }

    pub async fn delete(&self, path: &str) -> Result<Reply> {
        self.call(Method::DELETE, path, None).await
    }

    pub async fn upload(&self, module: impl Into<Bytes>) -> Result<Reply> {
        self.upload_signed(module, None).await
    }

    /// `signature` is in base64.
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

    pub async fn call(&self, method: Method, path: &str, body: Option<&Value>) -> Result<Reply> {
        let media_type = if method == Method::PATCH { MERGE_PATCH } else { JSON };
        let request = self.request(method, path);
        self.send(match body {
            Some(body) => request.header(CONTENT_TYPE, media_type).body(body.to_string().into())?,
            None => request.body(Bytes::new())?,
        })
        .await
    }

    /// `path` may also be a whole URL, as a `self` link is.
    pub fn request(&self, method: Method, path: &str) -> http::request::Builder {
        let request = Request::builder().method(method).uri(self.url(path));
        match &self.token {
            Some(token) => request.header(AUTHORIZATION, format!("Bearer {token}")),
            None => request,
        }
    }

    pub async fn send(&self, request: Request<Bytes>) -> Result<Reply> {
        let response = self.http.send(request, PATIENCE).await;
        let (head, body) = response.with_context(|| self.silence())?.into_parts();
        Ok(Reply::new(head, &body))
    }

    /// For an answer that is too long to hold.
    pub async fn download(&self, path: &str) -> Result<impl Stream<Item = Result<Bytes>> + use<>> {
        let response = self.http.open(self.request(Method::GET, path).body(Bytes::new())?).await;
        let (head, body) = response.with_context(|| self.silence())?.into_parts();
        if !head.status.is_success() {
            let refusal = Reply::new(head, &body.collect().await?.to_bytes()).refusal();
            return Err(refusal.into());
        }
        Ok(body.into_data_stream().err_into())
    }

    fn silence(&self) -> String {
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
