//! Evaluates a lowered expression.

use std::fmt;
use std::rc::Rc;

use super::code::Nodes;
use super::{Node, Op, Value, functions, operators};
use crate::question::Question;

/// Why an expression has no value.
///
/// A message names types and keys and never a value, which may be from a table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    /// It depends on a fact that has been left open, as when limits are listed.
    Open,
    /// An error in CEL's sense. `&&` and `||` pass over it if their other side decides.
    Error(String),
    /// Such an error that comes of using null, which is what a missing row is.
    Null(String),
    /// An error that nothing passes over, such as a missing table.
    Fatal(String),
}

impl Failure {
    /// An error in CEL's sense.
    #[cold]
    pub fn error(message: impl Into<String>) -> Self {
        Self::Error(message.into())
    }

    /// An error in CEL's sense, which one of these operands has caused.
    #[cold]
    pub(super) fn about(operands: &[Value<'_>], message: String) -> Self {
        if operands.contains(&Value::Null) { Self::Null(message) } else { Self::Error(message) }
    }

    /// The prepared bytes are not what this plugin wrote.
    #[cold]
    pub fn damaged() -> Self {
        Self::Fatal("the compiled rule is damaged".to_owned())
    }

    #[cold]
    pub(super) fn overflow() -> Self {
        Self::error("a number is too large")
    }

    #[cold]
    pub(super) fn wrong_types(operation: &str, operands: &[Value<'_>]) -> Self {
        let kinds: Vec<_> = operands.iter().map(|value| value.kind().to_string()).collect();
        Self::about(operands, format!("`{operation}` does not apply to {}", kinds.join(" and ")))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Open => f.write_str("it depends on the packet"),
            Self::Error(message) | Self::Null(message) | Self::Fatal(message) => {
                f.write_str(message)
            }
        }
    }
}

/// The result of an expression.
pub type Outcome<'a> = Result<Value<'a>, Failure>;

/// Evaluates expressions about one question, under one of the device's names.
pub struct Evaluator<'a> {
    question: &'a Question<'a>,
    device: &'a str,
    /// The variables of the enclosing macros, from the outermost.
    locals: Vec<Value<'a>>,
}

impl<'a> Evaluator<'a> {
    /// An evaluator in which the fact `device` is this name.
    pub fn new(question: &'a Question<'a>, device: &'a str) -> Self {
        Self { question, device, locals: Vec::new() }
    }

    /// Evaluates a node that must be true or false.
    pub fn test(&mut self, node: Node<'a>) -> Result<bool, Failure> {
        match node.op {
            Op::And | Op::Or => {
                let decisive = node.op == Op::Or;
                fold(node.operands(), decisive, |term| self.test(term))
            }
            _ => match self.value(node)? {
                Value::Bool(flag) => Ok(flag),
                other => Err(not_a_condition(&other)),
            },
        }
    }

    /// Evaluates any node.
    pub fn value(&mut self, node: Node<'a>) -> Outcome<'a> {
        use Op::*;

        let mut operands = node.operands();
        let number = || node.body.try_into().map_err(|_| Failure::damaged());
        match node.op {
            Null => Ok(Value::Null),
            False | True => Ok(Value::Bool(node.op == True)),
            Int => Ok(Value::Int(i64::from_le_bytes(number()?))),
            Double => Ok(Value::Double(f64::from_le_bytes(number()?))),
            Text => str::from_utf8(node.body).map(Value::from).map_err(|_| Failure::damaged()),
            List => self.values(operands).map(Value::from),
            Map => self.map(operands),
            Fact => self.fact(node.body),
            Local => self.local(node.body).ok_or_else(Failure::damaged),
            And | Or => self.test(node).map(Value::Bool),
            Not => self.test(next(&mut operands)?).map(|flag| Value::Bool(!flag)),
            Negate => operators::negate(self.value(next(&mut operands)?)?),
            Choose => {
                if !self.test(next(&mut operands)?)? {
                    operands.next();
                }
                self.value(next(&mut operands)?)
            }
            Equal | NotEqual | Less | AtMost | Greater | AtLeast | In | Add | Subtract
            | Multiply | Divide | Remainder | Index | Field | Has => self.binary(node.op, operands),
            Exists | All | ExistsOne | Collect => self.comprehension(node.op, operands),
            Size | Contains | StartsWith | EndsWith | Matches | LowerAscii | UpperAscii
            | Substring | Split | ToInt | ToDouble | ToText | Dynamic | Listed | Lookup => {
                functions::call(node.op, &self.values(operands)?)
            }
        }
    }

    #[inline(never)]
    fn values(&mut self, nodes: Nodes<'a>) -> Result<Vec<Value<'a>>, Failure> {
        let mut values = Vec::new();
        for node in nodes {
            values.push(self.value(node)?);
        }
        Ok(values)
    }

    #[inline(never)]
    fn binary(&mut self, op: Op, mut operands: Nodes<'a>) -> Outcome<'a> {
        let left = self.value(next(&mut operands)?)?;
        let right = next(&mut operands)?;
        if let Value::Text(text) = &left
            && let Some(holds) = compare_in_place(op, text, right)
        {
            return Ok(Value::Bool(holds));
        }
        operators::apply(op, &[left, self.value(right)?])
    }

    #[inline(never)]
    fn map(&mut self, mut operands: Nodes<'a>) -> Outcome<'a> {
        let mut entries: Vec<(Value<'a>, Value<'a>)> = Vec::new();
        while let Some(key) = operands.next() {
            let key = self.value(key)?;
            if !matches!(key, Value::Text(_) | Value::Int(_) | Value::Bool(_)) {
                return Err(Failure::wrong_types("{}", &[key]));
            }
            let value = self.value(next(&mut operands)?)?;
            if entries.iter().any(|(earlier, _)| *earlier == key) {
                return Err(Failure::error("a map has the same key twice"));
            }
            entries.push((key, value));
        }
        Ok(Value::Map(Rc::new(entries)))
    }

    #[inline(never)]
    fn fact(&mut self, body: &'a [u8]) -> Outcome<'a> {
        let (&index, zone) = body.split_first().ok_or_else(Failure::damaged)?;
        let Some(zone) = Node::first(zone) else {
            return self.question.fact(index, self.device, None);
        };
        match self.value(zone)? {
            Value::Text(zone) => self.question.fact(index, self.device, Some(&zone)),
            other => Err(Failure::error(format!("a time zone is text, and not {}", other.kind()))),
        }
    }

    fn local(&self, body: &[u8]) -> Option<Value<'a>> {
        self.locals.get(usize::from(*body.first()?)).cloned()
    }

    #[inline(never)]
    fn comprehension(&mut self, op: Op, mut operands: Nodes<'a>) -> Outcome<'a> {
        let items = match self.value(next(&mut operands)?)? {
            Value::List(items) => items,
            Value::Map(entries) => Rc::new(entries.iter().map(|(key, _)| key.clone()).collect()),
            other => {
                let message = format!("{} has no items", other.kind());
                return Err(Failure::about(&[other], message));
            }
        };
        let condition = next(&mut operands)?;
        if matches!(op, Op::Exists | Op::All) {
            let test = |item| self.with_local(item, |inner| inner.test(condition));
            return fold(items.iter(), op == Op::Exists, test).map(Value::Bool);
        }

        let result = operands.next();
        let mut collected = Vec::new();
        for item in items.iter() {
            if self.with_local(item, |inner| inner.test(condition))? {
                let collect = |result| self.with_local(item, |inner| inner.value(result));
                collected.push(result.map_or(Ok(Value::Null), collect)?);
            }
        }
        Ok(if op == Op::Collect { collected.into() } else { Value::Bool(collected.len() == 1) })
    }

    fn with_local<T>(&mut self, item: &Value<'a>, body: impl FnOnce(&mut Self) -> T) -> T {
        self.locals.push(item.clone());
        let result = body(self);
        self.locals.pop();
        result
    }
}

fn next<'a>(operands: &mut Nodes<'a>) -> Result<Node<'a>, Failure> {
    operands.next().ok_or_else(Failure::damaged)
}

/// CEL's `||` if `decisive` is true, and its `&&` if false. One decisive term settles the result,
/// even if others have failed, since no value of theirs could have changed it.
fn fold<T>(
    terms: impl Iterator<Item = T>,
    decisive: bool,
    mut test: impl FnMut(T) -> Result<bool, Failure>,
) -> Result<bool, Failure> {
    let mut failure = None;
    for term in terms {
        match test(term) {
            Ok(flag) if flag == decisive => return Ok(decisive),
            Ok(_) => {}
            Err(fatal @ Failure::Fatal(_)) => return Err(fatal),
            // An open term may yet be decisive, so it outweighs an error.
            Err(Failure::Open) => failure = Some(Failure::Open),
            Err(error) => failure = failure.or(Some(error)),
        }
    }
    failure.map_or(Ok(!decisive), Err)
}

/// Compares text with constants without making values of them, since most rules do little else.
/// Returns `None` if the comparison is of another kind.
fn compare_in_place(op: Op, text: &str, right: Node<'_>) -> Option<bool> {
    let equals = |node: Node<'_>| (node.op == Op::Text).then(|| node.body == text.as_bytes());
    match (op, right.op) {
        (Op::Equal, _) => equals(right),
        (Op::NotEqual, _) => equals(right).map(|equal| !equal),
        (Op::In, Op::List) => {
            right.operands().try_fold(false, |found, item| Some(equals(item)? || found))
        }
        _ => None,
    }
}

#[cold]
fn not_a_condition(value: &Value<'_>) -> Failure {
    let message = format!("a condition must be true or false, and not {}", value.kind());
    Failure::about(std::slice::from_ref(value), message)
}
