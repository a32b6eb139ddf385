//! What is known of a value before it is computed.

use std::fmt;

/// The type of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Null,
    Bool,
    Int,
    Double,
    Text,
    List,
    Map,
    /// Known only at run time, as for a table's row.
    Any,
}

impl Type {
    /// Whether a value of this type may turn out to be one of the `wanted`.
    pub fn may_be(self, wanted: &[Self]) -> bool {
        self == Self::Any || wanted.contains(&self) || wanted.contains(&Self::Any)
    }

    /// Whether values of the two types can ever be equal.
    pub fn may_equal(self, other: Self) -> bool {
        self.may_be(&[other]) || (self.is_number() && other.is_number())
    }

    /// Whether it is an int or a double.
    pub fn is_number(self) -> bool {
        matches!(self, Self::Int | Self::Double)
    }

    /// The type of a value that is of either type.
    pub fn or(self, other: Self) -> Self {
        if self == other { self } else { Self::Any }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Null => "null",
            Self::Bool => "true or false",
            Self::Int => "a whole number",
            Self::Double => "a decimal number",
            Self::Text => "text",
            Self::List => "a list",
            Self::Map => "a map",
            Self::Any => "any value",
        })
    }
}
