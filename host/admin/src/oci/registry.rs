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

const PATIENCE: Duration = Duration::from_mins(2);

pub(super) struct Registry<'a> {
    /// Its guard allows `http` only on loopback.
    client: &'a Client,
    reference: &'a Reference,
    /// The login, as an Authorization header.
    basic: Option<String>,
    is_plain: bool,
    authorization: Option<String>,
}

impl<'a> Registry<'a> {
    pub(super) fn new(client: &'a Client, reference: &'a Reference, login: Option<&str>) -> Self {
        let login = login.filter(|login| !login.is_empty());
        let basic = login.map(|login| format!("Basic {}", BASE64_STANDARD.encode(login)));
        let is_plain = client.guard().check(&format!("http://{}/", reference.host)).is_ok();
        Self { client, reference, basic, is_plain, authorization: None }
    }

    /// `path` is below the repository.
    pub(super) async fn get(&mut self, path: &str, accept: &str) -> Result<Bytes> {
        let mut response = self.ask(path, accept).await;
        // A registry on loopback may have TLS too. Then it answers so, or hangs up.
        let may_want_tls = response.as_ref().map_or(true, |response| {
            response.status() == StatusCode::BAD_REQUEST
                && String::from_utf8_lossy(response.body()).contains("HTTPS")
        });
        if self.is_plain && may_want_tls && path.starts_with("manifests/") {
            self.is_plain = false;
            response = match (response, self.ask(path, accept).await) {
                (Err(plain), Err(secure)) => Err(secure.context(format!("{plain:#}; with TLS"))),
                (_, secure) => secure,
            };
        }
        let mut response = response?;
        if response.status() == StatusCode::UNAUTHORIZED {
            self.authorization = self.meet(response.headers()).await?;
            response = self.ask(path, accept).await?;
        }
        self.success("the registry", response)
    }

    async fn ask(&self, path: &str, accept: &str) -> Result<Response<Bytes>> {
        let Reference { host, repository, .. } = self.reference;
        let scheme = if self.is_plain { "http" } else { "https" };
        let url = format!("{scheme}://{host}/v2/{repository}/{path}");
        let response = self.send(&url, accept, self.authorization.as_deref()).await;
        response.with_context(|| format!("cannot pull from {scheme}://{host}"))
    }

    /// The Authorization header that answers a challenge.
    async fn meet(&self, headers: &HeaderMap) -> Result<Option<String>> {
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
        let grant = self.success("the registry's token service", response)?;
        let grant: Value = serde_json::from_slice(&grant).unwrap_or_default();
        let mut tokens =
            ["token", "access_token"].into_iter().filter_map(|name| grant.get(name)?.as_str());
        let token = tokens.find(|token| !token.is_empty());
        Ok(Some(format!("Bearer {}", token.context("the registry's token service gave no token")?)))
    }

    /// The client follows redirects, and shows `authorization` to no other origin.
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
        Ok(self.client.send(request.body(Bytes::new())?, PATIENCE).await?)
    }

    /// The body, or else what `speaker` says is wrong.
    fn success(&self, speaker: &str, response: Response<Bytes>) -> Result<Bytes> {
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
        bail!("{speaker} answered {status}{message}{remedy}")
    }
}
