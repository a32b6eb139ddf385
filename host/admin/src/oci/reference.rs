//! The name of an artifact in a registry.

use std::fmt;
use std::str::FromStr;

use scef_policy::Digest;

const SYNTAX_ERROR: &str = "must be oci://HOST/REPOSITORY, and then :TAG, @sha256:... or both";

/// `oci://HOST/REPOSITORY`, and then `:TAG`, `@DIGEST` or both.
pub(crate) struct Reference {
    /// The registry's host name, and its port if one is given.
    pub(super) host: String,
    pub(super) repository: String,
    pub(super) version: Version,
}

#[derive(Clone)]
pub(super) enum Version {
    Tag(String),
    /// If a reference has both a tag and a digest, the tag is ignored, as with Docker and ORAS.
    Digest(Digest),
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tag(tag) => tag.fmt(f),
            Self::Digest(digest) => digest.fmt(f),
        }
    }
}

/// Whether `text` has only letters, digits and `punctuation`, and is more than dots.
fn is_name(text: &str, punctuation: &str) -> bool {
    !text.trim_matches('.').is_empty()
        && text.chars().all(|c| c.is_ascii_alphanumeric() || punctuation.contains(c))
}

fn split(text: &str, separator: char) -> (&str, Option<&str>) {
    text.split_once(separator).map_or((text, None), |(before, after)| (before, Some(after)))
}

impl FromStr for Reference {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let name = text.trim().strip_prefix("oci://").ok_or(SYNTAX_ERROR)?;
        let (host, rest) = name.split_once('/').ok_or(SYNTAX_ERROR)?;
        if host.contains('@') {
            return Err("must hold no login; give that as `login`, or in SCEF_OCI_LOGIN");
        }
        let (rest, digest) = split(rest, '@');
        let (repository, tag) = split(rest, ':');
        let is_well_formed = is_name(host, ".-:[]")
            && repository.split('/').all(|part| is_name(part, "._-"))
            && tag.is_none_or(|tag| is_name(tag, "._-"));
        if !is_well_formed {
            return Err(SYNTAX_ERROR);
        }

        let version = match (digest, tag) {
            (Some(digest), _) => Version::Digest(
                digest
                    .parse()
                    .map_err(|_| "its digest must be \"sha256:\" and all 64 hexadecimal digits")?,
            ),
            (None, Some(tag)) => Version::Tag(tag.to_owned()),
            (None, None) => return Err("names no version; add a tag such as :latest, or a digest"),
        };

        // Docker Hub's usual name is not that of its registry, and its own images have a short form.
        let is_docker_hub = matches!(host, "docker.io" | "index.docker.io");
        let host = if is_docker_hub { "registry-1.docker.io" } else { host };
        let namespace = if is_docker_hub && !repository.contains('/') { "library/" } else { "" };
        Ok(Self { host: host.to_owned(), repository: format!("{namespace}{repository}"), version })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reference_is_read_as_docker_reads_it() {
        let digest = Digest::of(b"");
        for (text, expected) in [
            ("oci://r.example:5000/a/b:v1".into(), "r.example:5000 a/b v1".into()),
            (format!("oci://[::1]:5000/a:v1@{digest}"), format!("[::1]:5000 a {digest}")),
            ("oci://docker.io/a:1".into(), "registry-1.docker.io library/a 1".into()),
            ("oci://docker.io/a/b:1".into(), "registry-1.docker.io a/b 1".into()),
        ] {
            let Reference { host, repository, version } = text.parse().unwrap();
            assert_eq!(format!("{host} {repository} {version}"), expected);
        }
        for (text, words) in [
            ("oci://r.example/a", ":latest"),
            ("oci://r.example/a:v1@sha256:12", "64 hexadecimal"),
            ("oci://me:word@r.example/a:v1", "SCEF_OCI_LOGIN"),
            ("oci://r.example/../a:v1", "must be oci://"),
            ("oci://r.example/a:v1?b", "must be oci://"),
        ] {
            assert!(text.parse::<Reference>().err().unwrap().contains(words), "{text}");
        }
    }
}
