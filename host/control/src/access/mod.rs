//! Who may do what: partners' secrets, operators' tokens, an outside issuer, and the audit log.

mod audit;
mod credentials;
mod issuer;
mod throttle;
mod tokens;

pub use audit::{Audit, AuditEntry};
pub(crate) use credentials::AccessToken;
pub use credentials::{Credentials, Hasher};
pub use issuer::{Issuer, IssuerSettings};
pub use throttle::Throttle;
pub use tokens::{Operator, Role, Token, TokenHash, Tokens};
