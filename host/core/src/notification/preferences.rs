//! What a partner has chosen for all of its notifications.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::id::ResourceId;
use crate::refusal::Refusal;
use crate::time::Timestamp;

/// Two are enough for a rotation. Each costs a signature on every notification.
const MAX_SECRETS: usize = 4;

/// A partner's choices for its notifications. They need format 2, since an older host would ignore
/// them.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Preferences {
    /// The failures after which a notification makes way for the next. Without it, order is strict.
    pub set_aside_after: Option<u32>,
    /// The signing keys, oldest first. Each signs every notification that is posted.
    pub secrets: Vec<Secret>,
}

/// A signing key that is shared with the partner.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Secret {
    /// The id by which the partner deletes the key.
    pub id: ResourceId,
    /// The key's bytes.
    pub key: Bytes,
    /// When the key was made.
    pub created_at: Timestamp,
}

impl Preferences {
    /// Adds a signing key, unless the partner has as many as it may.
    pub fn add_secret(&mut self, secret: Secret) -> Result<(), Refusal> {
        if self.secrets.len() >= MAX_SECRETS {
            return Err(Refusal::Full { what: "signing secrets", limit: MAX_SECRETS });
        }
        self.secrets.push(secret);
        Ok(())
    }

    /// Removes a signing key.
    pub fn remove_secret(&mut self, id: ResourceId) -> Result<(), Refusal> {
        let place = self.secrets.iter().position(|secret| secret.id == id);
        self.secrets.remove(place.ok_or(Refusal::NotFound("signing secret"))?);
        Ok(())
    }
}
