//! The names of the T8 APIs, as records, metrics and policies spell them.

use serde::{Deserialize, Serialize};

/// A T8 API.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Api {
    Nidd,
    Pfd,
    Cp,
}

impl Api {
    pub fn name(self) -> &'static str {
        match self {
            Self::Nidd => "nidd",
            Self::Pfd => "pfd",
            Self::Cp => "cp",
        }
    }
}

/// What a request asks for, as far as its rank under overload goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Procedure {
    NiddConfiguration,
    NiddDownlink,
    Pfd,
    Cp,
}

impl Procedure {
    pub fn name(self) -> &'static str {
        match self {
            Self::NiddConfiguration => "nidd-configuration",
            Self::NiddDownlink => "nidd-downlink",
            Self::Pfd => "pfd",
            Self::Cp => "cp",
        }
    }
}
