//! What the engine has to say about a WebSocket that a partner opens (TS 29.122 clause 5.2.5.4).

use scef_core::id::ResourceId;
use scef_core::outbox::Callback;
use scef_core::policy::Api;
use scef_core::refusal::Refusal;
use scef_store::StoreError;

use super::records::{Backlog, Kept};
use crate::{Caller, Engine, Error};

impl Engine {
    /// Checks that the caller may open a WebSocket for this resource's notifications. It may after
    /// the resource has ended, for as long as any of them is undelivered.
    pub async fn check_websocket(
        &self,
        caller: &Caller,
        api: Api,
        id: ResourceId,
    ) -> Result<(), Error> {
        let callback = match self.present_callback(caller, api, id).await {
            Err(ended @ Error::Refused(Refusal::NotFound(_))) => {
                let callback = self.last_callback(caller, id).await?.ok_or(ended)?;
                self.authorize_reading(caller, api).await?;
                Some(callback)
            }
            callback => callback?,
        };
        let has_socket = callback.is_some_and(|callback| callback.websocket);
        Ok(has_socket.then_some(()).ok_or(Refusal::NotFound("WebSocket"))?)
    }

    async fn present_callback(
        &self,
        caller: &Caller,
        api: Api,
        id: ResourceId,
    ) -> Result<Option<Callback>, Error> {
        let outbox = match api {
            Api::Nidd => Some(self.configuration(caller, id).await?.configuration.outbox),
            Api::Pfd => self.pfds(caller).await?.transaction(id)?.outbox.clone(),
            Api::Cp => None,
        };
        Ok(outbox.map(|outbox| outbox.callback().clone()))
    }

    /// That of a resource which has ended, if it has left notifications.
    async fn last_callback(
        &self,
        caller: &Caller,
        id: ResourceId,
    ) -> Result<Option<Callback>, StoreError> {
        let prefix = Backlog::prefix(&caller.partner, Some(id));
        // More than one, since a member's may have emptied meanwhile.
        for (_, backlog) in self.store().scan::<Backlog>(&prefix, None, 8).await? {
            if let Some(outbox) = self.read_outbox(&backlog.value.owner, id).await? {
                return Ok(Some(outbox.callback().clone()));
            }
        }
        let prefix = Kept::prefix(&caller.partner, Some(id));
        let kept = self.store().scan::<Kept>(&prefix, None, 1).await?.pop();
        Ok(kept.map(|(_, kept)| kept.value.abandoned.callback))
    }

    /// The partner can be reached again, so what waits for it need not sit out its pause.
    pub async fn hurry_notifications(&self, caller: &Caller, api: Api, id: ResourceId) {
        // One that an older host has paused is in no list. If the store fails, the pause ends by itself.
        if let Ok(false) = self.hurry_backlogs(&caller.partner, Some(id)).await
            && let Ok(owner) = self.locate(caller, api, id).await
        {
            drop(self.hurry(owner, id).await);
        }
    }
}
