//! What the demo prints. It shows real answers, and stops the demo at one that is not as expected.

use std::io::IsTerminal;

use anyhow::{Result, ensure};
use scef_admin::client::Reply;

#[derive(Default)]
pub(super) struct Transcript {
    sections: u32,
}

impl Transcript {
    pub(super) fn title(&self, text: &str) {
        let use_bold = std::io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        if use_bold {
            println!("\x1b[1m{text}\x1b[0m");
        } else {
            println!("{text}");
        }
    }

    /// Starts the next numbered section.
    pub(super) fn section(&mut self, text: &str) {
        self.sections += 1;
        self.title(&format!("\n{}. {text}", self.sections));
    }

    pub(super) fn line(&self, action: &str, outcome: &str) {
        println!("   {action:<44} {outcome}");
    }

    /// Prints a request with its status, and fails unless that is `expected`. `remark` follows the
    /// status, unless the reply is a problem with a cause to show.
    pub(super) fn expect_reply(
        &self,
        request: &str,
        reply: &Reply,
        expected: u16,
        remark: &str,
    ) -> Result<()> {
        let status = reply.status.as_u16();
        let explanation = match reply.text("/cause") {
            "" => remark.to_owned(),
            cause => format!("{cause}: {}", reply.text("/detail")),
        };
        self.line(request, format!("{status} {explanation}").trim_end());
        ensure!(
            status == expected,
            "{request} should have been answered {expected}: {}",
            reply.body
        );
        Ok(())
    }
}
