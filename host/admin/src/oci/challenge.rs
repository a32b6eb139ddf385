//! Parsing the `WWW-Authenticate` header (RFC 9110 section 11.6.1).

use std::collections::HashMap;

use http::HeaderMap;
use http::header::WWW_AUTHENTICATE;

/// The parameters of the Bearer challenge, with their names in lower case, if there is one.
pub(super) fn bearer(headers: &HeaderMap) -> Option<HashMap<String, String>> {
    let lines = headers.get_all(WWW_AUTHENTICATE).iter().filter_map(|line| line.to_str().ok());
    let mut found = None;
    for element in lines.flat_map(elements) {
        // An element is a parameter, a scheme, or a scheme and its first parameter.
        let (words, value) = element.split_once('=').unzip();
        let mut words = words.unwrap_or(&element).split_whitespace();
        let name = value.and_then(|_| words.next_back());
        match words.next() {
            Some(_) if found.is_some() => break,
            Some(scheme) if scheme.eq_ignore_ascii_case("bearer") => found = Some(HashMap::new()),
            _ => {}
        }
        if let (Some(parameters), Some(name), Some(value)) = (&mut found, name, value) {
            parameters.insert(name.to_ascii_lowercase(), value.trim().to_owned());
        }
    }
    found
}

/// Splits a header at the commas that are outside quotes, and removes the quoting.
fn elements(line: &str) -> Vec<String> {
    let mut elements = Vec::new();
    let mut element = String::new();
    let mut is_quoted = false;
    let mut rest = line.chars();
    while let Some(next) = rest.next() {
        match next {
            '"' => is_quoted = !is_quoted,
            '\\' if is_quoted => element.extend(rest.next()),
            ',' if !is_quoted => elements.push(std::mem::take(&mut element)),
            other => element.push(other),
        }
    }
    elements.push(element);
    elements
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(lines: &[&str]) -> Option<HashMap<String, String>> {
        bearer(&lines.iter().map(|line| (WWW_AUTHENTICATE, line.parse().unwrap())).collect())
    }

    #[test]
    fn the_bearer_challenge_is_found_however_it_is_written() {
        let expected = [("realm", "https://a/t?x=1"), ("scope", "a:pull,push"), ("service", "s")];
        let expected = HashMap::from(expected.map(|(name, value)| (name.into(), value.into())));
        let usual = r#"Bearer realm="https://a/t?x=1",service="s",scope="a:pull,push""#;
        for lines in [
            &[usual][..],
            &[r#"bearer Realm = "https://a/t?x=1", service=s, scope="a:pull\,push""#],
            &[r#"Basic realm="b, Bearer c""#, usual],
            &[&format!(r#"Negotiate, {usual}, Basic realm="b""#)],
        ] {
            assert_eq!(parse(lines).as_ref(), Some(&expected), "{lines:?}");
        }
        assert_eq!(parse(&[r#"Basic realm="Bearer""#]), None);
    }
}
