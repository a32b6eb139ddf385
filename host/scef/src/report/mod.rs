//! Presents a scenario's report: as text and tables, as JUnit XML, and as an HTML page.

mod html;
mod junit;
mod markup;
mod summary;

pub(crate) use self::html::html;
pub(crate) use self::junit::junit;
pub(crate) use self::summary::{first_breach, headline, sections};
