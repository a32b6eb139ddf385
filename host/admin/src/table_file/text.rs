//! A CSV file's encoding, line ends and separator.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use scef_core::identity::excerpt;

use super::FileError;

/// The separators that are recognised. Of two that fit equally well, the later is taken, since it is
/// less likely to be part of a cell.
const SEPARATORS: [u8; 4] = [b'|', b',', b';', b'\t'];

/// The number of lines by which the separator is chosen.
const SAMPLE_LINES: usize = 100;

/// Decodes a file, and ends each of its lines with a line feed.
pub(super) fn decode(
    bytes: &[u8],
    charset: Option<&str>,
    warnings: &mut Vec<String>,
) -> Result<String, FileError> {
    let (encoding, content) = match (Encoding::for_bom(bytes), charset) {
        (Some((encoding, mark)), _) => (encoding, bytes.get(mark..).unwrap_or_default()),
        (None, Some(label)) => (named_encoding(label)?, bytes),
        (None, None) => (guess_encoding(bytes), bytes),
    };
    if encoding == WINDOWS_1252 && charset.is_none() {
        let warning = "it is not UTF-8, and was read as Windows-1252; give any other charset";
        warnings.push(warning.to_owned());
    }

    let text = encoding.decode_without_bom_handling_and_without_replacement(content);
    let text = text.ok_or_else(|| {
        FileError::new(format!("it is not valid {}; save it as UTF-8", encoding.name()))
    })?;
    if text.contains('\0') {
        return Err(FileError::new("it is not text; save the sheet as CSV"));
    }
    // Some programs for DOS end a file with a control character.
    let mut text = text.trim_end_matches('\u{1a}').replace("\r\n", "\n");
    if text.contains('\r') {
        text = text.replace('\r', "\n");
    }
    text.push('\n');
    Ok(text)
}

fn named_encoding(label: &str) -> Result<&'static Encoding, FileError> {
    let unknown = || FileError::new(format!("{:?} is not a known charset", excerpt(label)));
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(unknown)
}

fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=255, 0, _, 0, ..] => UTF_16LE,
        [0, 1..=255, 0, ..] => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}

/// Finds the separator. A `sep=` line, with which Excel is told it, is blanked out.
pub(super) fn take_separator(text: &mut String) -> u8 {
    let first_line = text.lines().next().unwrap_or_default();
    let declared = first_line.trim_matches('"').split_at_checked(4).and_then(|(word, rest)| {
        rest.bytes().next().filter(|byte| byte.is_ascii() && word.eq_ignore_ascii_case("sep="))
    });
    if let Some(separator) = declared {
        text.replace_range(..first_line.len(), "");
        return separator;
    }

    let lines_with = |separator: &u8| {
        let mut is_quoted = false;
        let mut has_separator = |line: &&str| {
            // A tab at either end of a line is padding.
            line.trim().bytes().fold(false, |found, byte| {
                is_quoted ^= byte == b'"';
                found || (byte == *separator && !is_quoted)
            })
        };
        text.lines().take(SAMPLE_LINES).filter(&mut has_separator).count()
    };
    let best = SEPARATORS.into_iter().filter(|byte| lines_with(byte) > 0).max_by_key(lines_with);
    best.unwrap_or(b',')
}
