//! Requests to one repository of a registry, with the login that it asks for.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use http::header::{ACCEPT, AUTHORIZATION};
use http::{HeaderMap, Request, Response, StatusCode};
use scef_web::Client;
use serde_json::Value;

use super::{Reference, challenge};

const TIMEOUT: Duration = Duration::from_mins(2);

pub(super) struct Registry<'a> {
    /// This client's guard allows `http` only on loopback.
    client: &'a Client,
    reference: &'a Reference,
    /// The login, as an Authorization header.
    basic: Option<String>,
    /// Whether the registry is called without TLS, which is tried first on loopback.
    plain_http: bool,
    /// The Authorization header that answered the registry's last challenge.
    authorization: Option<String>,
}

impl<'a> Registry<'a> {
    pub(super) fn new(client: &'a Client, reference: &'a Reference, login: Option<&str>) -> Self {
        let login = login.filter(|login| !login.is_empty());
        let basic = login.map(|login| format!("Basic {}", BASE64_STANDARD.encode(login)));
        let plain_http = client.guard().check(&format!("http://{}/", reference.host)).is_ok();
        Self { client, reference, basic, plain_http, authorization: None }
    }

    /// Fetches `path`, which is relative to the repository, and logs in if the registry demands it.
    pub(super) async fn get(&mut self, path: &str, accept: &str) -> Result<Bytes> {
        let mut response = self.request(path, accept).await;

        // A registry on loopback may use TLS too. It then rejects plain HTTP, or hangs up.
        let may_want_tls = response.as_ref().map_or(true, |response| {
            response.status() == StatusCode::BAD_REQUEST
                && String::from_utf8_lossy(response.body()).contains("HTTPS")
        });
        if self.plain_http && may_want_tls && path.starts_with("manifests/") {
            self.plain_http = false;
            response = match (response, self.request(path, accept).await) {
                (Err(plain), Err(secure)) => Err(secure.context(format!("{plain:#}; with TLS"))),
                (_, secure) => secure,
            };
        }

        let mut response = response?;
        if response.status() == StatusCode::UNAUTHORIZED {
            self.authorization = self.answer_challenge(response.headers()).await?;
            response = self.request(path, accept).await?;
        }
        self.successful_body("the registry", response)
    }

    async fn request(&self, path: &str, accept: &str) -> Result<Response<Bytes>> {
        let Reference { host, repository, .. } = self.reference;
        let scheme = if self.plain_http { "http" } else { "https" };
        let url = format!("{scheme}://{host}/v2/{repository}/{path}");
        let response = self.send(&url, accept, self.authorization.as_deref()).await;
        response.with_context(|| format!("cannot pull from {scheme}://{host}"))
    }

    /// Returns the Authorization header that answers the challenge in `headers`. For a Bearer
    /// challenge, it first fetches a token from the registry's token service.
    async fn answer_challenge(&self, headers: &HeaderMap) -> Result<Option<String>> {
        let Some(mut parameters) = challenge::bearer(headers) else {
            return Ok(self.basic.clone());
        };
        let realm = parameters.remove("realm").context("the registry's challenge has no realm")?;
        let scopes = parameters.remove("scope");
        let scopes =
            scopes.unwrap_or_else(|| format!("repository:{}:pull", self.reference.repository));
        let query = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(parameters.get_key_value("service"))
            .extend_pairs(scopes.split_whitespace().map(|scope| ("scope", scope)))
            .finish();
        let url = format!("{realm}{}{query}", if realm.contains('?') { '&' } else { '?' });

        let response = self.send(&url, "application/json", self.basic.as_deref()).await;
        let response = response.with_context(|| format!("the token service at {realm:.200}"))?;
        let grant = self.successful_body("the registry's token service", response)?;
        let grant: Value = serde_json::from_slice(&grant).unwrap_or_default();
        let mut tokens =
            ["token", "access_token"].into_iter().filter_map(|name| grant.get(name)?.as_str());
        let token = tokens
            .find(|token| !token.is_empty())
            .context("the registry's token service gave no token")?;
        Ok(Some(format!("Bearer {token}")))
    }

    /// Sends a GET. The client follows redirects, but sends `authorization` to no other origin.
    async fn send(
        &self,
        url: &str,
        accept: &str,
        authorization: Option<&str>,
    ) -> Result<Response<Bytes>> {
        if self.client.guard().check(url).is_err() {
            bail!("only an https URL is called, or an http one on loopback");
        }
        let mut request = Request::get(url).header(ACCEPT, accept);
        if let Some(authorization) = authorization {
            request = request.header(AUTHORIZATION, authorization);
        }
        Ok(self.client.send(request.body(Bytes::new())?, TIMEOUT).await?)
    }

    /// Returns the body of a successful response. Otherwise the error quotes what `server` said,
    /// and suggests a remedy.
    fn successful_body(&self, server: &str, response: Response<Bytes>) -> Result<Bytes> {
        let status = response.status();
        if status.is_success() {
            return Ok(response.into_body());
        }
        let body: Value = serde_json::from_slice(response.body()).unwrap_or_default();
        let message = body.pointer("/errors/0/message").and_then(Value::as_str);
        let message = message.map(|text| format!(" ({text:.200})")).unwrap_or_default();
        let remedy = match (status.as_u16(), &self.basic) {
            (401 | 403, None) => "; give a login as user:password, in SCEF_OCI_LOGIN",
            (401 | 403, Some(_)) => "; check the login, and that it may pull this repository",
            (404, _) => "; check the repository's name, and the tag or digest",
            (300..=399, _) => "; it leads away from TLS, or through too many redirects",
            _ => "",
        };
        bail!("{server} answered {status}{message}{remedy}")
    }
}
