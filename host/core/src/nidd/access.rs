//! Whether a partner may act on a configuration. Every request about an existing one starts here.

use super::state::configuration::{Configuration, ConfigurationHolder};
use crate::id::ResourceId;
use crate::identity::PartnerId;
use crate::policy::{Operation, Verb};
use crate::refusal::Refusal;
use crate::transaction::{Subject, Transaction};

/// The partner's configuration with this id, if the policies let the partner do `verb` to it.
pub fn open<'h>(
    holder: &'h dyn ConfigurationHolder,
    tx: &mut Transaction<'_, impl Subject>,
    partner: &PartnerId,
    id: ResourceId,
    verb: Verb,
) -> Result<&'h Configuration, Refusal> {
    open_for_packet(holder, tx, partner, id, verb, None)
}

/// Like [`open`], and tells the policies the `size` of the packet that the request is about.
pub(super) fn open_for_packet<'h>(
    holder: &'h dyn ConfigurationHolder,
    tx: &mut Transaction<'_, impl Subject>,
    partner: &PartnerId,
    id: ResourceId,
    verb: Verb,
    size: Option<u32>,
) -> Result<&'h Configuration, Refusal> {
    let configuration = holder.configuration(partner, id, tx.now)?;
    let context = holder.add_attributes(configuration.context(tx), configuration, tx.settings);
    let context = context.with("size", size);
    tx.policy.authorize(&context, Operation::nidd(verb, &configuration.user))?;
    Ok(configuration)
}
