//! Writes lines to the host's log, and to the record of the decision.
//!
//! A call that logs more than the policy's `log_bytes` fails, so keep lines short. In a native test
//! they go to standard error.
//!
//! ```
//! use scef_sdk::{Denial, log};
//!
//! fn deny(partner: &str) -> Denial {
//!     // The operator sees this line. The partner sees only the denial's reason.
//!     log::info(&format!("{partner} has an unpaid invoice"));
//!     Denial::new("this account is suspended")
//! }
//!
//! assert_eq!(deny("acme").reason, "this account is suspended");
//! ```

use crate::bindings::base::scef::policy::log::{self, Level};

/// Logs detail that is useful when tracing a problem.
pub fn debug(message: &str) {
    write(Level::Debug, message);
}

/// Logs an ordinary event.
pub fn info(message: &str) {
    write(Level::Info, message);
}

/// Logs something that the operator should look at.
pub fn warn(message: &str) {
    write(Level::Warn, message);
}

/// Logs an error. This does not fail the call.
pub fn error(message: &str) {
    write(Level::Error, message);
}

fn write(level: Level, message: &str) {
    if cfg!(target_family = "wasm") {
        log::write(level, message);
    } else {
        eprintln!("{level:?}: {message}");
    }
}
