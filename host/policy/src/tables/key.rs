//! The normal form of a key.
//!
//! Policies are given an MSISDN as digits only, and a domain in lower case. A row that spelled them
//! in another way would never match, and a block list would let the device through. So a key takes
//! one form, both when it is stored and when it is looked up.

use std::borrow::Cow;

use scef_core::identity::ExternalId;

/// The fewest digits that are taken for a telephone number when punctuation lies between them.
const PUNCTUATED_DIGITS: usize = 7;

/// Removes what cannot be seen from both ends of `text`: spaces of any kind, and the marks that come
/// with text that was copied from a page or an address book.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || is_invisible(c))
}

fn is_invisible(c: char) -> bool {
    matches!(c, '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
}

/// The form in which a key is stored and looked up. It has no padding, a number that began with `+`
/// is only its digits, and an external identifier's domain is in lower case.
pub fn normal_key(key: &str) -> Cow<'_, str> {
    let key = trim(key);
    if let Some(digits) = key.strip_prefix('+').and_then(telephone_digits) {
        return digits.into();
    }

    let domain = key.split_once('@').map_or("", |(_, domain)| domain);
    if domain.bytes().any(|byte| byte.is_ascii_uppercase())
        && let Ok(id) = key.parse::<ExternalId>()
    {
        return id.to_string().into();
    }
    key.into()
}

/// The digits of a telephone number such as `44 (0)7700 900-123`, or `None` for any other text.
pub(super) fn telephone_digits(text: &str) -> Option<String> {
    let is_punctuation =
        |c: char| c.is_whitespace() || is_invisible(c) || "-.,/()\u{2011}\u{2013}".contains(c);
    if !text.chars().all(|c| c.is_ascii_digit() || is_punctuation(c)) {
        return None;
    }

    // A zero in brackets is dialled only from within the country.
    let digits: String = text.replace("(0)", "").chars().filter(char::is_ascii_digit).collect();
    let least = if digits.len() == text.len() { 1 } else { PUNCTUATED_DIGITS };
    (digits.len() >= least).then_some(digits)
}
