//! Numbers and text in a rule that may be worked out for each question.

use std::fmt;

use scef_sdk::Flaw;
use serde::de::{self, Deserializer, Visitor};
use serde::{Deserialize, Serialize};

use crate::builder::Builder;
use crate::effects::{LABEL_BYTES, REASON_BYTES};
use crate::expression::{Failure, Mistake, PRINTABLE, Type, Value};
use crate::question::Question;
use crate::stored::Expression;

/// A number as the operator writes it: itself, or an expression in quotes.
pub enum WrittenAmount {
    Fixed(u64),
    Source(String),
}

impl<'de> Deserialize<'de> for WrittenAmount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AmountVisitor)
    }
}

struct AmountVisitor;

impl Visitor<'_> for AmountVisitor {
    type Value = WrittenAmount;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a whole number, 0 or more, or an expression in quotes")
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<WrittenAmount, E> {
        Ok(WrittenAmount::Fixed(number))
    }

    fn visit_str<E: de::Error>(self, source: &str) -> Result<WrittenAmount, E> {
        Ok(WrittenAmount::Source(source.to_owned()))
    }
}

/// A whole number, 0 or more.
#[derive(Serialize, Deserialize)]
pub enum Amount {
    Fixed(u64),
    Computed(Expression),
}

impl Amount {
    /// Compiles the amount at `key` of the rule that is being built.
    pub fn compile(
        written: &WrittenAmount,
        key: &str,
        builder: &mut Builder,
    ) -> Result<Self, Flaw> {
        match written {
            WrittenAmount::Fixed(number) => Ok(Self::Fixed(*number)),
            WrittenAmount::Source(source) => builder
                .expression(source, &[Type::Int])
                .map(Self::Computed)
                .map_err(|mistake| builder.flaw(key, mistake.placed_in(source))),
        }
    }

    /// The number, for this question. If the device's names give several, it is the lowest.
    pub fn get(&self, question: &Question<'_>) -> Result<u64, Failure> {
        match self {
            Self::Fixed(number) => Ok(*number),
            Self::Computed(expression) => {
                let mut values = expression.values(question).into_iter();
                values.try_fold(u64::MAX, |lowest, value| Ok(lowest.min(whole_number(&value?)?)))
            }
        }
    }
}

fn whole_number(value: &Value<'_>) -> Result<u64, Failure> {
    let number = match value {
        // A spreadsheet's numbers may have been loaded as text.
        Value::Text(digits) => digits.parse().ok(),
        other => other.whole_number().and_then(|number| number.try_into().ok()),
    };
    number.ok_or_else(|| {
        Failure::error(match value.kind() {
            Type::Null => "the amount is null; `lookup` gives null for no row".to_owned(),
            kind => format!("the amount is {kind}, and must be a whole number, 0 or more"),
        })
    })
}

/// Text in which each `{{expression}}` stands for its value.
#[derive(Serialize, Deserialize)]
pub struct Template {
    /// Each expression, after the text that comes before it.
    pieces: Vec<(String, Expression)>,
    /// The text after the last expression.
    end: String,
}

impl Template {
    /// Compiles the text at `key` of the rule that is being built. Without its expressions, it must
    /// be one line of at most `max_bytes`.
    pub fn compile(
        written: &str,
        key: &str,
        max_bytes: usize,
        builder: &mut Builder,
    ) -> Result<Self, Flaw> {
        let template = Self::split(written, builder)
            .map_err(|mistake| builder.flaw(key, mistake.placed_in(written)))?;
        let before: String = template.pieces.iter().map(|(text, _)| text.as_str()).collect();
        let fixed = before + &template.end;
        if written.trim().is_empty() || fixed.len() > max_bytes || fixed.contains(char::is_control)
        {
            return Err(builder.flaw(key, format!("must be one line of 1 to {max_bytes} bytes")));
        }
        Ok(template)
    }

    fn split(written: &str, builder: &mut Builder) -> Result<Self, Mistake> {
        let mut pieces = Vec::new();
        let mut rest = written;
        while let Some((before, inside)) = rest.split_once("{{") {
            let start = written.len() - inside.len();
            let unclosed = || Mistake::new(start - 2, "this `{{` has no `}}`");
            let (source, after) = inside.split_once("}}").ok_or_else(unclosed)?;
            let expression = builder
                .expression(source, PRINTABLE)
                .map_err(|mistake| Mistake { offset: start + mistake.offset, ..mistake })?;
            pieces.push((before.to_owned(), expression));
            rest = after;
        }
        Ok(Self { pieces, end: rest.to_owned() })
    }

    /// The text as a denial's reason. What does not fit is cut off.
    pub fn reason(&self, question: &Question<'_>) -> Result<String, Failure> {
        let mut line = self.render(question)?;
        for secret in question.secret_names() {
            line = conceal(&line, secret, question.own_name());
        }
        while line.len() > REASON_BYTES {
            line.pop();
        }
        Ok(line)
    }

    /// The text as a tag or a pool's name, unless it is blank. It is never cut, since two
    /// customers might then share it.
    pub fn label(&self, question: &Question<'_>) -> Result<Option<String>, Failure> {
        let label = self.render(question)?;
        if label.len() > LABEL_BYTES {
            return Err(Failure::error(format!("the text is longer than {LABEL_BYTES} bytes")));
        }
        Ok(Some(label).filter(|label| !label.trim().is_empty()))
    }

    fn render(&self, question: &Question<'_>) -> Result<String, Failure> {
        if self.pieces.is_empty() {
            return Ok(self.end.clone());
        }

        let mut text = String::new();
        for (before, expression) in &self.pieces {
            let value = expression.value(question)?;
            let kind = value.kind();
            let unprintable = || Failure::error(format!("`{{{{ }}}}` cannot show {kind}"));
            text += before;
            text += &value.into_text().ok_or_else(unprintable)?;
        }
        text += &self.end;
        Ok(text.replace(char::is_control, " "))
    }
}

/// Puts the partner's `own` name for a device in place of a `secret` one, which may be a part of it.
fn conceal(text: &str, secret: &str, own: &str) -> String {
    if !own.contains(secret) {
        return text.replace(secret, own);
    }
    let between_own_names: Vec<_> = text.split(own).map(|part| part.replace(secret, own)).collect();
    between_own_names.join(own)
}
