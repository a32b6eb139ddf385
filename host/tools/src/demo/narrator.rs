//! The demo's voice. It reports only what came back, and stops the demo if that is not what the
//! story says.

use std::io::IsTerminal;

use anyhow::{Result, ensure};
use scef_admin::client::Reply;

#[derive(Default)]
pub(super) struct Narrator {
    scenes: u32,
}

impl Narrator {
    pub(super) fn title(&self, text: &str) {
        match std::io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none() {
            true => println!("\x1b[1m{text}\x1b[0m"),
            false => println!("{text}"),
        }
    }

    pub(super) fn scene(&mut self, text: &str) {
        self.scenes += 1;
        self.title(&format!("\n{}. {text}", self.scenes));
    }

    pub(super) fn line(&self, action: &str, outcome: &str) {
        println!("   {action:<44} {outcome}");
    }

    pub(super) fn answer(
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
