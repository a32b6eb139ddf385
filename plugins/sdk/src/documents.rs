//! Reading the operator's two documents: when they are saved, once for the host to keep, and at
//! each decision.

use std::any::{Any, TypeId};
use std::cell::RefCell;
use std::rc::Rc;

use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Deserializer, Serialize};

use crate::bindings::base::scef::policy::types as wit;
use crate::bindings::{prepare, validate};
use crate::{Flaw, Policy};

/// Stands for a document, or a part of one, that the plugin does not read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Ignored;

impl<'de> Deserialize<'de> for Ignored {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        match from.is_human_readable() {
            true => IgnoredAny::deserialize(from).map(|_| Self),
            false => <()>::deserialize(from).map(|()| Self),
        }
    }
}

/// Parses a document, and says where it is wrong.
pub(crate) fn parse<T: DeserializeOwned + 'static>(text: &str) -> Result<T, Flaw> {
    let text = if TypeId::of::<T>() == TypeId::of::<Ignored>() { "null" } else { text };
    let document = serde_json::from_str(text).map_err(|error| Flaw::new("", error.to_string()))?;
    scef_lenient::read(document).map_err(|error| Flaw::new(error.path, error.message))
}

pub(crate) type Documents<P> = (Rc<<P as Policy>::Settings>, Rc<<P as Policy>::Sla>);

/// The documents as they last came, and as they were read. An instance serves several calls.
struct Last {
    given: [Vec<u8>; 3],
    settings: Rc<dyn Any>,
    sla: Rc<dyn Any>,
}

/// `None` only if something is badly wrong, since the host has had both validated.
pub(crate) fn receive<P: Policy>(context: &mut wit::Context) -> Option<Documents<P>> {
    thread_local! {
        static LAST: RefCell<Option<Last>> = const { RefCell::new(None) };
    }
    use std::mem::take;
    let (settings, sla) = (take(&mut context.settings), take(&mut context.sla));
    let given = [settings.into_bytes(), sla.into_bytes(), take(&mut context.prepared)];
    LAST.with_borrow_mut(|last| {
        let unchanged = |last: &&Last| last.given.iter().zip(&given).all(|(a, b)| equal(a, b));
        if let Some(last) = last.as_ref().filter(unchanged) {
            return Some((
                last.settings.clone().downcast().ok()?,
                last.sla.clone().downcast().ok()?,
            ));
        }
        let (settings, sla): (P::Settings, P::Sla) = match &given {
            [settings, _, prepared] if settings.is_empty() => {
                postcard::from_bytes(prepared).ok()?
            }
            [settings, sla, _] => (
                parse(str::from_utf8(settings).ok()?).ok()?,
                parse(str::from_utf8(sla).ok()?).ok()?,
            ),
        };
        let (settings, sla) = (Rc::new(settings), Rc::new(sla));
        *last = Some(Last { given, settings: settings.clone(), sla: sla.clone() });
        Some((settings, sla))
    })
}

/// Wasm's `memcmp` goes a byte at a time, and each turn of a loop is metered.
fn equal(a: &[u8], b: &[u8]) -> bool {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks(), b.as_chunks());
    let word = |bytes: &[u8; 16]| u128::from_ne_bytes(*bytes);
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| word(a) == word(b)) && a_rest == b_rest
}

impl<P: Policy> validate::Guest for P {
    fn check_settings(settings: String) -> Result<(), Flaw> {
        <P as Policy>::check_settings(&parse(&settings)?)
    }

    fn check_sla(settings: String, sla: String) -> Result<(), Flaw> {
        <P as Policy>::check_sla(&parse(&settings)?, &parse(&sla)?)
    }
}

impl<P: Policy<Settings: Serialize, Sla: Serialize>> prepare::Guest for P {
    fn compile(settings: String, sla: String) -> Result<Vec<u8>, Flaw> {
        let documents: (P::Settings, P::Sla) = (parse(&settings)?, parse(&sla)?);
        let round_trip = || {
            let bytes = postcard::to_allocvec(&documents).ok()?;
            let again: (P::Settings, P::Sla) = postcard::from_bytes(&bytes).ok()?;
            equal(&postcard::to_allocvec(&again).ok()?, &bytes).then_some(bytes)
        };
        round_trip().ok_or_else(|| {
            Flaw::new("", "the plugin's types do not read back as they are written; take `prepare` out of its exports")
        })
    }
}

#[cfg(test)]
mod tests {
    use super::equal;

    #[test]
    fn documents_differ_by_any_one_byte_and_by_their_length() {
        for length in 0..50 {
            let document = vec![7; length];
            assert!(equal(&document, &document.clone()));
            assert!([1, 16].iter().all(|more| !equal(&document, &vec![7; length + more])));
            for place in 0..length {
                let other: Vec<u8> = (0..length).map(|it| 7 + u8::from(it == place)).collect();
                assert!(!equal(&document, &other));
            }
        }
    }
}
