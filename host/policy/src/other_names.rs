//! Makes a rule about a device hold under each of its names, for a plugin that sees only one.
//!
//! Such a plugin is asked again under each other name. Its answer may then differ for two reasons.
//! It may have a rule about that name, as a block list does. Or it may treat every name that it does
//! not know in that way, as a list of allowed names does. Only the first counts, and asking about
//! made-up names tells the two apart.

use std::sync::Arc;

use scef_core::identity::UserId;
use scef_core::policy::{RequestContext, attribute};
use scef_core::refusal::Refusal;
use wasmtime::component::{ComponentNamedList, Lift, Lower};

use crate::LoadedPolicy;
use crate::from_wit::Checked;
use crate::module::Export;
use crate::runner::{Attempt, Runner};
use crate::to_wit::Context;

/// The feature by which a plugin says that it reads a device's other names itself.
const FEATURE: &str = "other-names";

/// Names that no device has, of either kind. The domain is reserved by RFC 2606, and no country
/// code begins with 0.
pub(crate) const UNKNOWN_ID: &str = "~@unknown.invalid";
const UNKNOWN_MSISDN: &str = "000000000000";

/// A question about a device, in a form that can be put under any name.
pub(crate) struct NamedQuestion<'a, Params, Answer, T> {
    pub export: &'a Export<Params, Answer>,
    pub params: &'a dyn Fn(Context, &UserId) -> Params,
    pub check: &'a dyn Fn(Answer) -> Checked<T>,
    /// Whether two answers come to the same.
    pub agree: fn(&T, &T) -> bool,
}

/// One policy's answers about one device.
pub(crate) struct Answers<T> {
    /// Under the question's own name.
    pub own: T,
    /// Under those of its other names that the policy has a rule about.
    pub specific: Vec<Specific<T>>,
}

/// An answer that a policy gives for one name, and not for every name like it.
pub(crate) struct Specific<T> {
    pub name: UserId,
    pub answer: T,
    /// What it answers for a made-up name instead, unless it fails.
    pub otherwise: Option<T>,
}

impl Runner {
    /// Like [`Runner::ask`], under each of the device's names.
    pub(crate) fn ask_by_names<Params, Answer, T>(
        &mut self,
        policy: &Arc<LoadedPolicy>,
        context: &RequestContext,
        device: &UserId,
        question: &NamedQuestion<'_, Params, Answer, T>,
    ) -> Result<Option<Answers<T>>, Refusal>
    where
        Params: ComponentNamedList + Lower,
        (Answer,): ComponentNamedList + Lift,
    {
        let NamedQuestion { export, params, check, agree } = *question;
        let Some(function) = export else { return Ok(None) };
        let own = self.ask(policy, export, context, |context| params(context, device), check)?;
        let Some(own) = own else { return Ok(None) };

        let mut answers = Answers { own, specific: Vec::new() };
        let mut names = other_names(context).peekable();
        if names.peek().is_none() || policy.has_feature(FEATURE) {
            return Ok(Some(answers));
        }

        let attempt = |runner: &mut Self, name: &UserId| {
            let asked_as = Some(name.as_str().to_owned());
            let params = |context| params(context, name);
            let attempt = runner.attempt(policy, function, context, asked_as, params, check);
            let is_abandoned = attempt.outcome.as_ref().is_err_and(|failure| failure.over_budget);
            if is_abandoned { Err(Refusal::Overloaded) } else { Ok(attempt) }
        };
        'names: for name in names {
            let named = attempt(self, &name)?;
            if !named.outcome.as_ref().is_ok_and(|answer| agree(answer, &answers.own)) {
                for made_up in made_up_names(&name) {
                    let probe = attempt(self, &made_up)?;
                    let otherwise = self.set_aside(policy, probe);
                    let is_specific = match (&named.outcome, &otherwise) {
                        (Ok(answer), Some(otherwise)) => !agree(answer, otherwise),
                        (outcome, otherwise) => outcome.is_ok() != otherwise.is_some(),
                    };
                    if is_specific {
                        let answer = self.conclude(policy, named)?;
                        answers.specific.extend(answer.map(|answer| Specific {
                            name,
                            answer,
                            otherwise,
                        }));
                        continue 'names;
                    }
                }
            }
            self.set_aside(policy, named);
        }
        Ok(Some(answers))
    }

    /// Records a call that does not decide the question, so that its failure is no fault.
    fn set_aside<T>(&mut self, policy: &LoadedPolicy, attempt: Attempt<T>) -> Option<T> {
        self.record(policy, attempt.call);
        attempt.outcome.ok()
    }
}

/// A member's own name, and then the rest.
fn other_names(context: &RequestContext) -> impl Iterator<Item = UserId> {
    let lists = [attribute::MEMBER, attribute::OTHER_NAMES].map(|name| context.attribute(name));
    lists.into_iter().flatten().flat_map(str::split_whitespace).filter_map(|name| name.parse().ok())
}

/// A name with the domain or the digits of `name`, and one that is like it only in kind. The first
/// shows a rule about one device within a domain or a range, and the second one about all of it.
fn made_up_names(name: &UserId) -> impl Iterator<Item = UserId> + use<> {
    let names = match name.as_str().split_once('@') {
        Some((_, domain)) => [format!("~@{domain}"), UNKNOWN_ID.to_owned()],
        None => [format!("{}0", name.as_str()), UNKNOWN_MSISDN.to_owned()],
    };
    names.into_iter().filter_map(|name| name.parse().ok())
}
