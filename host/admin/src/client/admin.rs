//! A typed method for each route of the admin API.

mod tables;

use std::marker::PhantomData;

use anyhow::{Context, Result};
use bytes::Bytes;
use futures_util::Stream;
use http::header::{CONTENT_TYPE, IF_MATCH, IF_NONE_MATCH};
use http::{Method, StatusCode};
use scef_core::identity::{PartnerId, PolicyName, TokenName};
use scef_web::body::JSON;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

pub use self::tables::RowsBody;
use super::balances::BalancePages;
use super::reply::Reply;
use super::transport::{ApiClient, escape};
use crate::types::{
    Applied, Apply, AuditEntry, AuditQuery, ChangeNote, DecisionQuery, Decisions, Definition,
    DeviceQuery, DeviceTotal, Event, Host, IssuedToken, Module, NewToken, Notification,
    NotificationFilter, NotificationWithBody, Operator, Partner, PartnerChange, PartnerDevice,
    Peer, Plan, Policy, Pull, Replay, ReplayReport, RequestDecisions, Revision, Rollback, Rollout,
    Rotation, StoredModule, TagQuery, TagTotal, Token, Total, Upgraded, UsageQuery,
};
use crate::types::{Balance, BalanceFilter, Reset, TopUp};

/// A successful answer, which can be read as a `T` or passed on as the host wrote it.
pub struct Answer<T> {
    /// The host's own JSON. It has any members that a newer host has added.
    pub json: Value,
    parsed_as: PhantomData<fn() -> T>,
}

impl<T> Answer<T> {
    fn new(json: Value) -> Self {
        Self { json, parsed_as: PhantomData }
    }

    pub(super) fn from_reply(reply: Reply) -> Result<Self> {
        Ok(Self::new(reply.success()?.body))
    }
}

impl<T: DeserializeOwned> Answer<T> {
    /// Reads the answer as its type.
    pub fn parse(&self) -> Result<T> {
        T::deserialize(&self.json).context("the host's answer is not that of an admin API")
    }
}

/// What a change may carry beside its body.
#[derive(Clone, Debug, Default)]
pub struct ChangeOptions {
    /// Who makes the change, and why.
    pub note: ChangeNote,
    /// The version that the resource must still have.
    pub if_match: Option<String>,
    /// Whether the resource must not exist yet.
    pub must_be_new: bool,
}

/// A client for the admin API. An error status becomes a [`Refused`](super::Refused) error.
#[derive(Clone)]
pub struct AdminClient {
    api: ApiClient,
}

impl AdminClient {
    /// Wraps a client that has the admin listener's URL and an operator's token.
    pub fn new(api: ApiClient) -> Self {
        Self { api }
    }

    /// Lists all partners.
    pub async fn partners(&self) -> Result<Answer<Vec<Partner>>> {
        self.list("/partners").await
    }

    /// Reads one partner.
    pub async fn partner(&self, id: &PartnerId) -> Result<Answer<Partner>> {
        self.get(&format!("/partners/{id}")).await
    }

    /// Adds or changes a partner.
    pub async fn put_partner(
        &self,
        id: &PartnerId,
        change: &PartnerChange,
    ) -> Result<Answer<Partner>> {
        let path = admin_path(&format!("/partners/{id}"));
        Answer::from_reply(self.api.put(&path, &serde_json::to_value(change)?).await?)
    }

    /// Removes a partner, and all that it has made.
    pub async fn delete_partner(&self, id: &PartnerId) -> Result<()> {
        self.delete(&format!("/partners/{id}")).await
    }

    /// Reads the first page of a partner's devices that match the query.
    pub async fn devices(
        &self,
        id: &PartnerId,
        query: &DeviceQuery,
    ) -> Result<Answer<Vec<PartnerDevice>>> {
        self.get(&with_query(&format!("/partners/{id}/devices"), query)?).await
    }

    /// Begins to read those of a partner's balances that match.
    pub fn balances(&self, id: &PartnerId, filter: BalanceFilter) -> BalancePages {
        BalancePages::new(self.api.clone(), admin_path(&format!("/partners/{id}/balances")), filter)
    }

    /// Tops a limit up, and returns its balance.
    pub async fn top_up(
        &self,
        id: &PartnerId,
        top_up: &TopUp,
        note: &ChangeNote,
    ) -> Result<Answer<Balance>> {
        self.post(&with_query(&format!("/partners/{id}/credits"), note)?, top_up).await
    }

    /// Resets a limit's usage, and returns its balance.
    pub async fn reset_usage(
        &self,
        id: &PartnerId,
        reset: &Reset,
        note: &ChangeNote,
    ) -> Result<Answer<Balance>> {
        self.post(&with_query(&format!("/partners/{id}/resets"), note)?, reset).await
    }

    /// Lists all of a partner's undelivered notifications that match. The filter must have no `limit`.
    pub async fn notifications(
        &self,
        partner: &PartnerId,
        filter: &NotificationFilter,
    ) -> Result<Answer<Vec<Notification>>> {
        self.list(&with_query(&format!("/partners/{partner}/notifications"), filter)?).await
    }

    /// Reads one notification, with its body.
    pub async fn notification(
        &self,
        partner: &PartnerId,
        id: &str,
    ) -> Result<Answer<NotificationWithBody>> {
        self.get(&notification_path(partner, id)).await
    }

    /// Abandons the first notification of a queue.
    pub async fn skip_notification(&self, partner: &PartnerId, id: &str) -> Result<()> {
        let path = admin_path(&notification_path(partner, id)) + "/skip";
        self.api.call(Method::POST, &path, None).await?.success()?;
        Ok(())
    }

    /// Sends a notification again. Returns whether it was delivered, and does not wait in its queue.
    pub async fn resend_notification(&self, partner: &PartnerId, id: &str) -> Result<bool> {
        let path = admin_path(&notification_path(partner, id)) + "/resend";
        let reply = self.api.call(Method::POST, &path, None).await?.success()?;
        Ok(reply.status == StatusCode::NO_CONTENT)
    }

    /// Deletes an abandoned notification, or the first of a queue.
    pub async fn delete_notification(&self, partner: &PartnerId, id: &str) -> Result<()> {
        self.delete(&notification_path(partner, id)).await
    }

    /// Lists all stored modules.
    pub async fn modules(&self) -> Result<Answer<Vec<StoredModule>>> {
        self.list("/modules").await
    }

    /// Uploads a module. `signature` is in base64.
    pub async fn upload_module(
        &self,
        module: Vec<u8>,
        signature: Option<&str>,
    ) -> Result<Answer<Module>> {
        Answer::from_reply(self.api.upload_signed(module, signature).await?)
    }

    /// Has the host fetch a module from an OCI registry.
    pub async fn pull_module(&self, pull: &Pull) -> Result<Answer<Module>> {
        self.post("/modules/pull", pull).await
    }

    /// Lists the chain, in order.
    pub async fn policies(&self) -> Result<Answer<Vec<Policy>>> {
        self.list("/policies").await
    }

    /// Reads a policy's revision in force.
    pub async fn policy(&self, name: &PolicyName) -> Result<Answer<Policy>> {
        self.get(&format!("/policies/{name}")).await
    }

    /// Puts a policy in force.
    pub async fn put_policy(
        &self,
        name: &PolicyName,
        definition: &Definition,
        options: &ChangeOptions,
    ) -> Result<Answer<Revision>> {
        let body = serde_json::to_value(definition)?;
        Answer::from_reply(
            self.change(Method::PUT, &format!("/policies/{name}"), body, options).await?,
        )
    }

    /// Takes a policy out of the chain.
    pub async fn delete_policy(&self, name: &PolicyName, options: &ChangeOptions) -> Result<()> {
        self.change(Method::DELETE, &format!("/policies/{name}"), no_members(), options).await?;
        Ok(())
    }

    /// Lists all of a policy's revisions.
    pub async fn revisions(&self, name: &PolicyName) -> Result<Answer<Vec<Revision>>> {
        self.list(&format!("/policies/{name}/revisions")).await
    }

    /// Lists all that has been done to a policy.
    pub async fn history(&self, name: &PolicyName) -> Result<Answer<Vec<Event>>> {
        self.list(&format!("/policies/{name}/history")).await
    }

    /// Ends a policy's rollout or, with none, goes back to the previous revision.
    ///
    /// Returns `None` if the rollout was of a new policy, so that no revision is in force.
    pub async fn roll_back(
        &self,
        name: &PolicyName,
        options: &ChangeOptions,
    ) -> Result<Option<Answer<Rollback>>> {
        let path = format!("/policies/{name}/rollback");
        let reply = self.change(Method::POST, &path, no_members(), options).await?;
        Ok((reply.status != StatusCode::NO_CONTENT).then(|| Answer::new(reply.body)))
    }

    /// Lists the rollouts that are under way.
    pub async fn rollouts(&self) -> Result<Answer<Vec<Rollout>>> {
        self.get("/rollouts").await
    }

    /// Reads a policy's rollout.
    pub async fn rollout(&self, name: &PolicyName) -> Result<Answer<Rollout>> {
        self.get(&format!("/policies/{name}/rollout")).await
    }

    /// Starts or changes a shadow or a canary.
    pub async fn put_rollout(
        &self,
        name: &PolicyName,
        plan: &Plan,
        options: &ChangeOptions,
    ) -> Result<Answer<Rollout>> {
        let path = format!("/policies/{name}/rollout");
        Answer::from_reply(
            self.change(Method::PUT, &path, serde_json::to_value(plan)?, options).await?,
        )
    }

    /// Ends a rollout, and leaves the chain as it is.
    pub async fn withdraw(&self, name: &PolicyName, options: &ChangeOptions) -> Result<()> {
        let path = format!("/policies/{name}/rollout");
        self.change(Method::DELETE, &path, no_members(), options).await?;
        Ok(())
    }

    /// Puts a rollout's candidate in force for everybody.
    pub async fn promote(
        &self,
        name: &PolicyName,
        options: &ChangeOptions,
    ) -> Result<Answer<Revision>> {
        let path = format!("/policies/{name}/promote");
        Answer::from_reply(self.change(Method::POST, &path, no_members(), options).await?)
    }

    /// Reads a page of the decision log.
    pub async fn decisions(&self, query: &DecisionQuery) -> Result<Answer<Decisions>> {
        self.get(&with_query("/decisions", query)?).await
    }

    /// Reads one request's decisions. `id` is a request id, or an error's whole `instance`.
    pub async fn explain(&self, id: &str) -> Result<Answer<RequestDecisions>> {
        self.get(&format!("/decisions/{}", escape(id))).await
    }

    /// Puts the logged questions to other rules.
    pub async fn replay(&self, replay: &Replay) -> Result<Answer<ReplayReport>> {
        self.post("/replay", replay).await
    }

    /// Sets partners and the whole chain, all or nothing.
    pub async fn apply(&self, apply: &Apply, options: &ChangeOptions) -> Result<Answer<Applied>> {
        let body = serde_json::to_value(apply)?;
        Answer::from_reply(self.change(Method::POST, "/apply", body, options).await?)
    }

    /// Reads a page of the partners' totals.
    pub async fn usage(&self, query: &UsageQuery) -> Result<Answer<Vec<Total>>> {
        self.get(&with_query("/usage", query)?).await
    }

    /// Reads a page of the totals of a partner's devices.
    pub async fn partner_usage(
        &self,
        partner: &str,
        query: &UsageQuery,
    ) -> Result<Answer<Vec<DeviceTotal>>> {
        self.get(&with_query(&format!("/usage/{}", escape(partner)), query)?).await
    }

    /// Reads one device's totals.
    pub async fn device_usage(&self, partner: &str, device: &str) -> Result<Answer<DeviceTotal>> {
        self.get(&format!("/usage/{}/{}", escape(partner), escape(device))).await
    }

    /// Lists the usage by tag of one partner, or of all. The query must have no `limit`.
    pub async fn tag_usage(
        &self,
        partner: Option<&str>,
        query: &TagQuery,
    ) -> Result<Answer<Vec<TagTotal>>> {
        let partner = partner.map(|partner| format!("/{}", escape(partner))).unwrap_or_default();
        self.list(&with_query(&format!("/tag-usage{partner}"), query)?).await
    }

    /// Reads the name and the role of this client's token.
    pub async fn me(&self) -> Result<Answer<Operator>> {
        self.get("/me").await
    }

    /// Lists the named tokens.
    pub async fn tokens(&self) -> Result<Answer<Vec<Token>>> {
        self.list("/tokens").await
    }

    /// Issues a named token.
    pub async fn create_token(&self, token: &NewToken) -> Result<Answer<IssuedToken>> {
        self.post("/tokens", token).await
    }

    /// Replaces a token with one of the same role and lifetime.
    pub async fn rotate_token(
        &self,
        name: &TokenName,
        rotation: &Rotation,
    ) -> Result<Answer<IssuedToken>> {
        self.post(&format!("/tokens/{name}/rotate"), rotation).await
    }

    /// Revokes a token, and any that it replaced.
    pub async fn revoke_token(&self, name: &TokenName) -> Result<()> {
        self.delete(&format!("/tokens/{name}")).await
    }

    /// Reads a page of the audit log.
    pub async fn audit(&self, query: &AuditQuery) -> Result<Answer<Vec<AuditEntry>>> {
        self.get(&with_query("/audit", query)?).await
    }

    /// Streams an archive of the store and the modules.
    pub async fn backup(&self) -> Result<impl Stream<Item = Result<Bytes>> + use<>> {
        self.api.download(&admin_path("/backup")).await
    }

    /// Lists the Diameter peers.
    pub async fn peers(&self) -> Result<Answer<Vec<Peer>>> {
        self.list("/peers").await
    }

    /// Lists the cluster's hosts.
    pub async fn hosts(&self) -> Result<Answer<Vec<Host>>> {
        self.list("/hosts").await
    }

    /// Raises the store's format to that of the host that answers.
    pub async fn upgrade_store(&self) -> Result<Answer<Upgraded>> {
        self.post("/hosts/upgrade", &no_members()).await
    }

    /// Reads the host's metrics, in Prometheus's text format.
    pub async fn metrics(&self) -> Result<Answer<String>> {
        Answer::from_reply(self.api.get("/metrics").await?)
    }

    async fn get<T>(&self, path: &str) -> Result<Answer<T>> {
        Answer::from_reply(self.api.get(&admin_path(path)).await?)
    }

    async fn list<T>(&self, path: &str) -> Result<Answer<Vec<T>>> {
        Ok(Answer::new(self.api.get_all(&admin_path(path)).await?.into()))
    }

    async fn post<T>(&self, path: &str, body: &impl Serialize) -> Result<Answer<T>> {
        Answer::from_reply(self.api.post(&admin_path(path), &serde_json::to_value(body)?).await?)
    }

    async fn delete(&self, path: &str) -> Result<()> {
        self.api.delete(&admin_path(path)).await?.success()?;
        Ok(())
    }

    /// Sends a change with its note and its precondition.
    async fn change(
        &self,
        method: Method,
        path: &str,
        body: Value,
        options: &ChangeOptions,
    ) -> Result<Reply> {
        self.send_change(method, path, JSON, body.to_string().into(), options).await
    }

    async fn send_change(
        &self,
        method: Method,
        path: &str,
        media_type: &str,
        body: Bytes,
        options: &ChangeOptions,
    ) -> Result<Reply> {
        let path = admin_path(&with_query(path, &options.note)?);
        let mut request = self.api.request(method, &path).header(CONTENT_TYPE, media_type);
        if let Some(version) = &options.if_match {
            request = request.header(IF_MATCH, format!("\"{version}\""));
        }
        if options.must_be_new {
            request = request.header(IF_NONE_MATCH, "*");
        }
        Ok(self.api.send(request.body(body)?).await?.success()?)
    }
}

fn admin_path(path: &str) -> String {
    format!("/admin/v1{path}")
}

fn notification_path(partner: &PartnerId, id: &str) -> String {
    format!("/partners/{partner}/notifications/{}", escape(id))
}

pub(super) fn with_query(path: &str, query: &impl Serialize) -> Result<String> {
    let query = serde_urlencoded::to_string(query)?;
    Ok(if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") })
}

/// The body of a request that has nothing to say.
fn no_members() -> Value {
    Map::new().into()
}
