//! Query parameters that several routes take.

use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

/// Asks for a page of a list that otherwise comes whole.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ListQuery {
    /// Where the page starts, as in the `Link` header of the previous page.
    pub after: Option<String>,
    /// The size of the page. Without `limit` or `after`, the whole list comes. With `after` alone, it is 1000.
    #[param(minimum = 1, maximum = 1000)]
    pub limit: Option<usize>,
}

/// Says who makes a change, and why.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ChangeNote {
    /// The author, for a policy's history. It counts only with the token of `admin.token_file`.
    #[param(max_length = 1000)]
    pub author: Option<String>,
    /// The reason, for a policy's history and the audit log.
    #[param(max_length = 1000)]
    pub reason: Option<String>,
}
