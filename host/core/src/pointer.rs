//! Where a member is in a request's body.

use std::fmt;

/// No name that a request may use is longer, so an error need quote no more of one.
const LONGEST_NAME: usize = 256;

/// The way from the top of a JSON document to one of its members. It is displayed like
/// `limits[0].window`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Pointer(Vec<Part>);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Part {
    Name(String),
    Index(usize),
}

impl Pointer {
    /// The whole document.
    pub const ROOT: Self = Self(Vec::new());

    /// A member of the top object.
    pub fn to(name: &str) -> Self {
        Self::ROOT.member(name)
    }

    /// A member of the object that is here.
    pub fn member(&self, name: &str) -> Self {
        self.then(Part::Name(name.chars().take(LONGEST_NAME).collect()))
    }

    /// An item of the list that is here.
    pub fn item(&self, index: usize) -> Self {
        self.then(Part::Index(index))
    }

    fn then(&self, part: Part) -> Self {
        Self(self.0.iter().cloned().chain([part]).collect())
    }

    /// As a JSON Pointer (RFC 6901), such as `/limits/0/window`.
    pub fn encode(&self) -> String {
        let encode = |part: &Part| match part {
            Part::Name(name) => format!("/{}", name.replace('~', "~0").replace('/', "~1")),
            Part::Index(index) => format!("/{index}"),
        };
        self.0.iter().map(encode).collect()
    }
}

impl fmt::Display for Pointer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().enumerate().try_for_each(|(place, part)| match part {
            Part::Name(name) if place == 0 => f.write_str(name),
            Part::Name(name) => write!(f, ".{name}"),
            Part::Index(index) => write!(f, "[{index}]"),
        })
    }
}
