//! The lines of the decision log, which `docs/rollouts.md` describes.

use std::collections::BTreeMap;

use scef_core::id::RequestId;
use scef_core::identity::{Imsi, PartnerId, PolicyName};
use scef_core::policy::RequestContext;
use scef_core::time::Timestamp;
use scef_policy::{Answer, Call, Decision, Digest, Document, Question};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Line {
    /// The first line of a volume.
    Format(u32),
    /// An SLA. Each volume has it before the first decision that names its digest.
    Sla {
        digest: Digest,
        document: Document,
    },
    Decision(Box<Entry>),
}

/// One logged decision.
#[derive(Clone, Serialize, Deserialize)]
pub struct Entry {
    /// The id of the request, which its other decisions share.
    pub id: String,
    /// The time that the policies were given.
    pub at: Timestamp,
    /// The partner whose request it was.
    pub partner: PartnerId,
    /// The further facts that the policies were given.
    pub attributes: BTreeMap<String, String>,
    /// What the policies were asked.
    pub question: Question,
    /// What they answered together.
    pub answer: Answer,
    /// Why the request was refused, by this answer or by one of its meters.
    pub reason: Option<String>,
    /// The call to each policy that was asked.
    pub calls: Vec<Call>,
    /// The revisions that made up the chain that answered.
    pub chain: Vec<InChain>,
    /// Whether that chain had a canary's candidate in it.
    pub canary: bool,
    /// The digest of the partner's SLA at the time.
    pub sla: Digest,
    /// The subscriber whose meters a packet counts against.
    pub subscriber: Option<Imsi>,
}

/// A revision that was in the chain when a decision was made.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct InChain {
    /// The policy's name.
    pub policy: PolicyName,
    /// The revision's number.
    pub revision: u64,
}

impl Entry {
    pub(super) fn new(decision: Decision, sla: Digest) -> Self {
        let Decision {
            context, question, answer, calls, chain, canary, subscriber, exceeded, ..
        } = decision;
        let attributes = context.attributes.into_iter().map(|(name, value)| (name.into(), value));
        let refusal = answer.refusal().map(str::to_owned);
        let revisions = chain.answering(canary).policies.iter().map(|policy| InChain {
            policy: policy.revision.name.clone(),
            revision: policy.revision.number,
        });

        Self {
            id: context.request.to_string(),
            at: context.now,
            partner: context.partner,
            attributes: attributes.collect(),
            question,
            answer,
            reason: refusal.or(exceeded.map(|exceeded| exceeded.to_string())),
            calls,
            chain: revisions.collect(),
            canary,
            sla,
            subscriber,
        }
    }

    /// What the policies were told besides the question, for asking it again.
    pub(super) fn context(&self) -> RequestContext {
        RequestContext {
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
