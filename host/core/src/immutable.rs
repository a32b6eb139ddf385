//! The members of a resource that a patch may repeat but not change.
//!
//! A partner may read a resource, change one member and send it all back. So these members are
//! refused only if they differ (TS 29.500 clause 5.2.7.2, MODIFICATION_NOT_ALLOWED).

use crate::identity::UserId;
use crate::notification::Callback;
use crate::refusal::Refusal;

/// The immutable members that a patch contains. Each is `None` if the patch leaves it out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ImmutableMembers {
    /// `externalId`, `msisdn` or `externalGroupId`.
    pub user: Option<UserId>,
    /// `mtcProviderId`, which may be given as null.
    pub mtc_provider: Option<Option<String>>,
    /// Whether `websockNotifConfig` asks for a WebSocket.
    pub websocket: Option<bool>,
    /// `requestTestNotification`.
    pub test: Option<bool>,
}

impl ImmutableMembers {
    /// Refuses a patch that would change the resource's user or MTC provider.
    pub(crate) fn check_user(
        &self,
        user: &UserId,
        mtc_provider: &Option<String>,
    ) -> Result<(), Refusal> {
        check_unchanged(self.user.as_ref().map_or("", UserId::member), self.user.as_ref(), user)?;
        check_unchanged("mtcProviderId", self.mtc_provider.as_ref(), mtc_provider)
    }

    /// Refuses a patch that would change how the resource is notified. `destination` is the
    /// `notificationDestination` in the patch.
    pub(crate) fn check_callback(
        &self,
        callback: &Callback,
        destination: Option<&str>,
    ) -> Result<(), Refusal> {
        check_unchanged("websockNotifConfig", self.websocket.as_ref(), &callback.websocket)?;
        check_unchanged("requestTestNotification", self.test.as_ref(), &callback.test)?;
        if callback.websocket && destination.is_some_and(|url| url != callback.destination) {
            let reason = "this resource is notified over its WebSocket, and never at a destination";
            return Err(Refusal::Unchangeable { field: "notificationDestination", reason });
        }
        Ok(())
    }
}

fn check_unchanged<T: PartialEq>(
    field: &'static str,
    given: Option<&T>,
    held: &T,
) -> Result<(), Refusal> {
    match given {
        Some(given) if given != held => {
            Err(Refusal::Unchangeable { field, reason: "a patch cannot change this" })
        }
        _ => Ok(()),
    }
}
