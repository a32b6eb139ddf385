//! What a patch may repeat of a resource, and may not change.
//!
//! A partner may read a resource, change one member and send it all back. So these members are
//! refused only if they differ (TS 29.500 clause 5.2.7.2, MODIFICATION_NOT_ALLOWED).

use crate::identity::UserId;
use crate::notification::Callback;
use crate::refusal::Refusal;

/// Each is `None` if the patch does not have it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ImmutableMembers {
    pub user: Option<UserId>,
    pub mtc_provider: Option<Option<String>>,
    pub websocket: Option<bool>,
    pub test: Option<bool>,
}

impl ImmutableMembers {
    /// Checks it against whom the resource is for.
    pub(crate) fn check_user(
        &self,
        user: &UserId,
        mtc_provider: &Option<String>,
    ) -> Result<(), Refusal> {
        same(self.user.as_ref().map_or("", UserId::member), self.user.as_ref(), user)?;
        same("mtcProviderId", self.mtc_provider.as_ref(), mtc_provider)
    }

    /// Checks it against how the resource is notified. `destination` is the patch's.
    pub(crate) fn check_callback(
        &self,
        callback: &Callback,
        destination: Option<&str>,
    ) -> Result<(), Refusal> {
        same("websockNotifConfig", self.websocket.as_ref(), &callback.websocket)?;
        same("requestTestNotification", self.test.as_ref(), &callback.test)?;
        if callback.websocket && destination.is_some_and(|url| url != callback.destination) {
            let reason = "this resource is notified over its WebSocket, and never at a destination";
            return Err(Refusal::Unchangeable { field: "notificationDestination", reason });
        }
        Ok(())
    }
}

fn same<T: PartialEq>(field: &'static str, given: Option<&T>, held: &T) -> Result<(), Refusal> {
    match given {
        Some(given) if given != held => {
            Err(Refusal::Unchangeable { field, reason: "a patch cannot change this" })
        }
        _ => Ok(()),
    }
}
