//! Decodes text in the encodings that editors save.

use std::borrow::Cow;

use serde::de::Error as _;

use crate::Error;

/// Decodes UTF-8, or UTF-16 that has a byte-order mark, and removes any such mark.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    match bytes {
        [0xff, 0xfe, rest @ ..] => decode_utf16(rest, u16::from_le_bytes).map(Cow::Owned),
        [0xfe, 0xff, rest @ ..] => decode_utf16(rest, u16::from_be_bytes).map(Cow::Owned),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => decode_utf8(rest).map(Cow::Borrowed),
    }
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Error> {
    let (pairs, odd) = bytes.as_chunks();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>();
    text.ok()
        .filter(|_| odd.is_empty())
        .ok_or_else(|| Error::custom("it is marked as UTF-16, and is not; save it as UTF-8"))
}

fn decode_utf8(bytes: &[u8]) -> Result<&str, Error> {
    match str::from_utf8(bytes) {
        Ok(text) if !text.contains('\0') => Ok(text),
        Ok(_) => Err(Error::custom(
            "it holds NUL bytes, as UTF-16 without a byte-order mark does; save it as UTF-8",
        )),
        Err(error) => {
            let valid = bytes.iter().take(error.valid_up_to());
            let line = valid.filter(|byte| **byte == b'\n').count() + 1;
            Err(Error::custom(format_args!("line {line} is not UTF-8; save it as UTF-8")))
        }
    }
}
