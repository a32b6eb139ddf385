//! Reads the settings and the SLA: to check them when they are saved, to prepare them, and for each
//! decision.

use std::any::{Any, TypeId};
use std::cell::RefCell;
use std::mem::take;
use std::rc::Rc;

use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Deserializer, Serialize};

use crate::bindings::base::scef::policy::types as wit;
use crate::bindings::{prepare, validate};
use crate::{Flaw, Policy};

/// Stands for a document, or a part of one, that the plugin does not read. It accepts anything.
///
/// ```
/// use scef_sdk::{Context, Ignored, Policy};
///
/// struct Unconfigured;
///
/// impl Policy for Unconfigured {
///     type Settings = Ignored;
///     type Sla = Ignored;
/// }
///
/// let context = Context::<Unconfigured>::new("acme", "{}", r#"{"apis": ["nidd"]}"#)?;
/// assert_eq!(*context.sla, Ignored);
/// # Ok::<(), scef_sdk::Flaw>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Ignored;

impl<'de> Deserialize<'de> for Ignored {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            IgnoredAny::deserialize(deserializer).map(|_| Self)
        } else {
            // The prepared form cannot skip a value of unknown type, and holds nothing here.
            <()>::deserialize(deserializer).map(|()| Self)
        }
    }
}

/// Parses a document, and says where it is wrong.
pub(crate) fn parse<T: DeserializeOwned + 'static>(text: &str) -> Result<T, Flaw> {
    // Spend no fuel on parsing a document that is not read.
    let text = if TypeId::of::<T>() == TypeId::of::<Ignored>() { "null" } else { text };
    let document = serde_json::from_str(text).map_err(|error| Flaw::new("", error.to_string()))?;
    scef_lenient::read(document).map_err(|error| Flaw::new(error.path, error.message))
}

pub(crate) type Documents<P> = (Rc<<P as Policy>::Settings>, Rc<<P as Policy>::Sla>);

/// The documents as the host gave them: either the two texts, or the prepared bytes.
struct Input {
    settings: String,
    sla: String,
    prepared: Vec<u8>,
}

impl Input {
    fn same_as(&self, other: &Self) -> bool {
        equal(self.settings.as_bytes(), other.settings.as_bytes())
            && equal(self.sla.as_bytes(), other.sla.as_bytes())
            && equal(&self.prepared, &other.prepared)
    }

    fn decode<P: Policy>(&self) -> Option<(P::Settings, P::Sla)> {
        if self.settings.is_empty() {
            return postcard::from_bytes(&self.prepared).ok();
        }
        Some((parse(&self.settings).ok()?, parse(&self.sla).ok()?))
    }
}

/// The last call's documents. An instance serves several calls, which usually have the same ones.
struct Cached {
    input: Input,
    settings: Rc<dyn Any>,
    sla: Rc<dyn Any>,
}

thread_local! {
    static CACHE: RefCell<Option<Cached>> = const { RefCell::new(None) };
}

/// Takes the documents out of `context`, and parses them unless they are those of the last call.
///
/// The host has had both validated, so `None` means that something is badly wrong.
pub(crate) fn from_context<P: Policy>(context: &mut wit::Context) -> Option<Documents<P>> {
    let input = Input {
        settings: take(&mut context.settings),
        sla: take(&mut context.sla),
        prepared: take(&mut context.prepared),
    };
    CACHE.with_borrow_mut(|cache| {
        if let Some(cached) = cache.as_ref().filter(|cached| cached.input.same_as(&input)) {
            let settings = cached.settings.clone().downcast().ok()?;
            let sla = cached.sla.clone().downcast().ok()?;
            return Some((settings, sla));
        }

        let (settings, sla) = input.decode::<P>()?;
        let settings = Rc::new(settings);
        let sla = Rc::new(sla);
        *cache = Some(Cached { input, settings: settings.clone(), sla: sla.clone() });
        Some((settings, sla))
    })
}

/// Compares 16 bytes at a time. `==` would use more fuel, because Wasm's `memcmp` loops over single
/// bytes.
fn equal(a: &[u8], b: &[u8]) -> bool {
    let (a, a_rest) = a.as_chunks();
    let (b, b_rest) = b.as_chunks();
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
        // Some serde attributes write what postcard cannot read. Find that out now, while the
        // operator can be told, and not at each decision.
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
                let other: Vec<u8> =
                    (0..length).map(|index| 7 + u8::from(index == place)).collect();
                assert!(!equal(&document, &other));
            }
        }
    }
}
