//! What a peer has said that it does not support (TS 29.336 clause 8.4.23).

use std::sync::atomic::{AtomicBool, Ordering};

use scef_core::nidd::messages::AuthorizationRequest;

use crate::Command;
use crate::codec::{Avps, Header, Message};
use crate::command::S6T_NIDD_AUTHORIZATION;
use crate::dictionary::{FEATURE_LIST, FEATURE_LIST_ID, SUPPORTED_FEATURES, TGPP, VENDOR_ID};

/// The features that a peer has said it lacks. They are remembered only for one connection, because
/// a peer that is upgraded connects again.
#[derive(Default)]
pub(super) struct MissingFeatures {
    nidd_authorization: AtomicBool,
}

impl MissingFeatures {
    /// Reads the Supported-Features of an answer that the peer itself made. Returns whether a
    /// feature that we need is missing.
    pub(super) fn learn_from(&self, answer: &Message) -> bool {
        let lacks = is_about_nidd(&answer.header)
            && first_feature_list(&answer.avps)
                .is_some_and(|list| list & S6T_NIDD_AUTHORIZATION == 0);
        if lacks {
            self.nidd_authorization.store(true, Ordering::Relaxed);
        }
        lacks
    }

    /// Whether the peer must not be sent `request`.
    pub(super) fn rules_out(&self, request: &Message) -> bool {
        is_about_nidd(&request.header) && self.nidd_authorization.load(Ordering::Relaxed)
    }
}

fn is_about_nidd(header: &Header) -> bool {
    header.application == AuthorizationRequest::APPLICATION.id()
        && header.command == AuthorizationRequest::CODE
}

/// The bits of 3GPP's Feature-List 1. An answer that has no such list says nothing either way.
fn first_feature_list(avps: &Avps) -> Option<u32> {
    let is_first = |features: &Avps| {
        features.get(&VENDOR_ID) == Ok(Some(TGPP)) && features.get(&FEATURE_LIST_ID) == Ok(Some(1))
    };
    avps.each_readable(&SUPPORTED_FEATURES).find(is_first)?.get(&FEATURE_LIST).ok()?
}
