//! The values that a fact can have, so that a comparison with any other is refused on saving.

use crate::expression::{Value, suggestion};

/// The values that a fact can have.
#[derive(Clone, Copy)]
pub enum Possible {
    /// Any of its type.
    Any,
    /// One of these words.
    Words(&'static [&'static str]),
    /// A number from the first to the second.
    Range(i64, i64),
    /// An external identifier or an MSISDN.
    Name,
    /// An MCC and an MNC.
    Plmn,
    /// Such as `2030-01-31`.
    Date,
    /// Such as `07:30`.
    Time,
}

impl Possible {
    /// The words, if it is a list of them.
    pub fn words(self) -> &'static [&'static str] {
        if let Self::Words(words) = self { words } else { &[] }
    }

    /// What to write instead, if comparing the fact with `value` is surely a mistake.
    pub fn objection(self, value: &Value<'_>, is_equality: bool) -> Option<String> {
        let advise = |is_fine: bool, advice: &str| (!is_fine).then(|| advice.to_owned());
        match (self, value) {
            (Self::Range(least, most), Value::Int(number)) => {
                // `hour < 24` is a natural way to end a range.
                let is_fine = (least..=most + i64::from(!is_equality)).contains(number);
                advise(is_fine, &format!("it is from {least} to {most}"))
            }
            // These are compared as text, so `'7:30'` would come after `'22:00'`.
            (Self::Time, Value::Text(text)) => {
                let is_fine = has_shape(text, "29:59") && **text <= *"24:00";
                advise(is_fine, "it is written as in `'07:30'`")
            }
            (Self::Date, Value::Text(text)) => {
                advise(has_shape(text, "9999-19-39"), "it is written as in `'2030-01-31'`")
            }
            (_, Value::Text(text)) if !is_equality || text.is_empty() => None,
            (Self::Words(words), Value::Text(text)) if !words.contains(&&**text) => {
                Some(suggestion(text, words.iter().copied()))
            }
            (Self::Plmn, Value::Text(text)) => {
                let is_fine = has_shape(text, "99999") || has_shape(text, "999999");
                advise(is_fine, "it is an MCC and an MNC as 5 or 6 digits, such as `'26201'`")
            }
            (Self::Name, Value::Text(text)) => objection_to_name(text),
            _ => None,
        }
    }
}

/// Whether `text` is like `shape`, in which a digit stands for any digit up to itself.
fn has_shape(text: &str, shape: &str) -> bool {
    let fits = |(given, wanted): (u8, u8)| {
        given == wanted || (wanted.is_ascii_digit() && (b'0'..wanted).contains(&given))
    };
    text.len() == shape.len() && text.bytes().zip(shape.bytes()).all(fits)
}

fn objection_to_name(name: &str) -> Option<String> {
    match name.rsplit_once('@') {
        _ if name.starts_with('*') || name.ends_with('*') => {
            Some("`*` is not a wildcard here; use `startsWith` or `endsWith`".to_owned())
        }
        Some((local, domain)) if domain.bytes().any(|byte| byte.is_ascii_uppercase()) => {
            Some(format!("did you mean `{local:.40}@{:.40}`?", domain.to_ascii_lowercase()))
        }
        None if !name.bytes().all(|byte| byte.is_ascii_digit()) => {
            Some("a name is `local@domain`, or an MSISDN of digits alone".to_owned())
        }
        _ => None,
    }
}
