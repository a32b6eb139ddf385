//! The report as JUnit XML, with a test case for each expectation.

use scef_sandbox::types::{Expectation, Report};

use super::markup::escape;
use super::summary::first_breach;

pub(crate) fn junit(report: &Report) -> String {
    let suite = escape(&report.name);
    let mut cases = String::new();
    for Expectation { name, expected, actual, passed } in &report.expectations {
        let name = escape(name);
        let failure = if *passed {
            String::new()
        } else {
            let message = format!("{name} is {expected}, and the run had {actual}");
            format!("<failure message=\"{message}\">{}</failure>", escape(&first_breach(report)))
        };
        cases +=
            &format!("  <testcase classname=\"{suite}\" name=\"{name}\">{failure}</testcase>\n");
    }

    let tests = report.expectations.len();
    let failures = report.expectations.iter().filter(|expectation| !expectation.passed).count();
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
         <testsuite name=\"{suite}\" tests=\"{tests}\" failures=\"{failures}\">\n{cases}</testsuite>\n"
    )
}
