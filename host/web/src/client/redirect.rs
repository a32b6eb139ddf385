//! Redirects (RFC 9110 section 15.4).

use http::header::{AUTHORIZATION, COOKIE, LOCATION};
use http::uri::Scheme;
use http::{Request, Response, Uri};
use iri_string::types::{UriAbsoluteStr, UriReferenceStr};

/// If `response` is a redirect that may be followed, points `request` at its target and returns
/// true.
pub(super) fn follow<A, B>(request: &mut Request<A>, response: &Response<B>) -> bool {
    let keeps_request = match response.status().as_u16() {
        307 | 308 => true,
        // These may turn a POST into a GET, whose success would say nothing of the POST.
        301..=303 => request.method().is_safe(),
        _ => false,
    };

    let location = response.headers().get(LOCATION).and_then(|value| value.to_str().ok());
    let from = request.uri();
    let Some(to) = location.filter(|_| keeps_request).and_then(|text| resolve(from, text)) else {
        return false;
    };

    // What was sent encrypted is never sent again in the clear.
    if to.scheme() != from.scheme() && to.scheme() != Some(&Scheme::HTTPS) {
        return false;
    }
    if origin(&to) != origin(from) {
        request.headers_mut().remove(AUTHORIZATION);
        request.headers_mut().remove(COOKIE);
    }
    *request.uri_mut() = to;
    true
}

/// Makes a `Location` absolute. It may be relative in any of the ways of RFC 3986 section 5
/// (section 10.2.2).
fn resolve(base: &Uri, location: &str) -> Option<Uri> {
    let text = base.to_string();
    if let Ok(base) = UriAbsoluteStr::new(&text)
        && let Ok(reference) = UriReferenceStr::new(location)
    {
        return reference.resolve_against(base).to_string().parse().ok();
    }

    // Servers also write characters that RFC 3986 would have them escape, such as `|`.
    let mut parts = location.parse::<Uri>().ok()?.into_parts();
    if location.starts_with('/') && !location.starts_with("//") {
        parts.scheme = base.scheme().cloned();
        parts.authority = base.authority().cloned();
    }
    Uri::from_parts(parts).ok().filter(|uri| uri.scheme().is_some())
}

/// The scheme, host and port, which together are a URI's origin (section 4.3.1).
fn origin(uri: &Uri) -> (Option<&Scheme>, Option<String>, u16) {
    let default_port = if uri.scheme() == Some(&Scheme::HTTPS) { 443 } else { 80 };
    (uri.scheme(), uri.host().map(str::to_ascii_lowercase), uri.port_u16().unwrap_or(default_port))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Where the request then goes, and whether it still has its credentials.
    fn redirected(method: &str, status: u16, location: &str) -> Option<(String, bool)> {
        let request = Request::builder().method(method).uri("https://a.example/b/c?q");
        let mut request = request.header(AUTHORIZATION, "Bearer t").body(()).unwrap();
        let response = Response::builder().status(status).header(LOCATION, location).body(());
        follow(&mut request, &response.unwrap())
            .then(|| (request.uri().to_string(), request.headers().contains_key(AUTHORIZATION)))
    }

    #[test]
    fn a_location_is_resolved_and_credentials_stay_with_their_origin() {
        for (location, expected, keeps_credentials) in [
            ("d", "https://a.example/b/d", true),
            ("../d?x#fragment", "https://a.example/d?x", true),
            ("?r", "https://a.example/b/c?r", true),
            ("/d|e", "https://a.example/d|e", true),
            ("https://A.example:443/d", "https://A.example:443/d", true),
            ("https://a.example:444/d", "https://a.example:444/d", false),
            ("//other.example/d", "https://other.example/d", false),
        ] {
            let expected = Some((expected.to_owned(), keeps_credentials));
            assert_eq!(redirected("POST", 307, location), expected, "{location}");
        }
    }

    #[test]
    fn no_redirect_changes_the_method_or_gives_up_tls() {
        for status in [301, 302, 303] {
            assert!(redirected("GET", status, "/d").is_some());
            assert_eq!(redirected("POST", status, "/d"), None);
        }
        assert!(redirected("DELETE", 308, "/d").is_some());
        assert_eq!(redirected("GET", 304, "/d"), None);
        for location in ["http://a.example/", "ftp://a.example/", "not a URL"] {
            assert_eq!(redirected("GET", 307, location), None, "{location}");
        }
    }
}
