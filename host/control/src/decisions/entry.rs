//! The lines of the decision log, which `docs/rollouts.md` describes.

use scef_core::time::Timestamp;
use std::collections::BTreeMap;

use scef_core::id::RequestId;
use scef_core::identity::{Imsi, PartnerId, PolicyName};
use scef_core::policy::Case;
use scef_policy::{Answer, Call, Decision, Digest, Document, Question};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Line {
    /// The first line of a file.
    Format(u32),
    /// In each file, before the first decision that names it.
    Sla {
        digest: Digest,
        document: Document,
    },
    Decision(Box<Entry>),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Entry {
    /// The request's, which its other decisions share.
    pub id: String,
    pub at: Timestamp,
    pub partner: PartnerId,
    pub attributes: BTreeMap<String, String>,
    pub question: Question,
    pub answer: Answer,
    /// Why the request was refused, by this answer or by one of its meters.
    pub reason: Option<String>,
    pub calls: Vec<Call>,
    /// The revisions that made up the chain that answered.
    pub chain: Vec<InChain>,
    pub canary: bool,
    pub sla: Digest,
    pub subscriber: Option<Imsi>,
}

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct InChain {
    pub policy: PolicyName,
    pub revision: u64,
}

impl Entry {
    pub(super) fn new(decision: Decision, sla: Digest) -> Self {
        let Decision { case, question, answer, calls, chain, canary, subscriber, exceeded, .. } =
            decision;
        let chain = chain.answering(canary);
        Self {
            id: case.request.to_string(),
            at: case.now,
            partner: case.partner,
            attributes: case
                .attributes
                .into_iter()
                .map(|(name, value)| (name.into(), value))
                .collect(),
            reason: answer.refusal().map(str::to_owned).or(exceeded.map(|it| it.to_string())),
            chain: chain
                .policies
                .iter()
                .map(|it| InChain {
                    policy: it.revision.name.clone(),
                    revision: it.revision.number,
                })
                .collect(),
            question,
            answer,
            calls,
            canary,
            sla,
            subscriber,
        }
    }

    pub(super) fn case(&self) -> Case {
        Case {
            request: self.id.parse().unwrap_or(RequestId::new(0)),
            now: self.at,
            partner: self.partner.clone(),
            attributes: self
                .attributes
                .iter()
                .map(|(name, value)| (name.clone().into(), value.clone()))
                .collect(),
        }
    }
}
