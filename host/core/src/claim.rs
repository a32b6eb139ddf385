//! Names that only one subject may hold at a time, such as an application's id at the PFDF.

/// A name that only one subject may hold. A subject keeps the claims that it holds in its record.
pub trait Claim: Ord {
    /// What the name is stored under.
    fn key(&self) -> ClaimKey;
}

/// A [`Claim`]'s stored form: a word for the kind of name, and then the name's parts.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ClaimKey {
    /// The kind of name. No two APIs may use the same word.
    pub kind: &'static str,
    /// The name.
    pub parts: Vec<String>,
}
