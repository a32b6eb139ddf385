//! CEL's operators on two values.

use std::cmp::Ordering;

use super::{Failure, Op, Outcome, Value};

/// Applies an operator.
#[inline(never)]
pub fn apply<'a>(op: Op, operands: &[Value<'a>; 2]) -> Outcome<'a> {
    let [left, right] = operands;
    let ordered = |holds: fn(Ordering) -> bool| left.order(right).map(holds).map(Value::Bool);
    let result = match op {
        Op::Equal => Some(Value::Bool(left == right)),
        Op::NotEqual => Some(Value::Bool(left != right)),
        Op::Less => ordered(Ordering::is_lt),
        Op::AtMost => ordered(Ordering::is_le),
        Op::Greater => ordered(Ordering::is_gt),
        Op::AtLeast => ordered(Ordering::is_ge),
        Op::In => contains(right, left).map(Value::Bool),
        Op::Has => contains(left, right).filter(|_| is_map(left)).map(Value::Bool),
        Op::Field => return field(left, right),
        Op::Index => index(left, right)?,
        _ => arithmetic(op, left, right)?,
    };
    result.ok_or_else(|| Failure::wrong_types(symbol(op), operands))
}

/// Applies `-` to one value.
pub fn negate(value: Value<'_>) -> Outcome<'_> {
    match value {
        Value::Int(number) => number.checked_neg().map(Value::Int).ok_or_else(Failure::overflow),
        Value::Double(number) => Ok(Value::Double(-number)),
        other => Err(Failure::wrong_types("-", &[other])),
    }
}

fn is_map(value: &Value<'_>) -> bool {
    matches!(value, Value::Map(_))
}

fn contains<'a>(container: &Value<'a>, item: &Value<'a>) -> Option<bool> {
    match (container, item) {
        (Value::List(items), _) => Some(items.contains(item)),
        (_, Value::Null | Value::List(_) | Value::Map(_)) => None,
        _ => is_map(container).then(|| container.get(item).is_some()),
    }
}

/// The key was written in the rule, so an error may name it.
fn field<'a>(map: &Value<'a>, key: &Value<'a>) -> Outcome<'a> {
    map.get(key).cloned().ok_or_else(|| {
        let key = key.clone().into_text().unwrap_or_default();
        Failure::about(
            std::slice::from_ref(map),
            match map {
                Value::Map(_) => format!("there is no key `{key:.40}`; test for it with `has`"),
                Value::Null => {
                    format!("null has no key `{key:.40}`; `lookup` gives null for no row")
                }
                other => format!("{} has no key `{key:.40}`", other.kind()),
            },
        )
    })
}

fn index<'a>(container: &Value<'a>, key: &Value<'a>) -> Result<Option<Value<'a>>, Failure> {
    let found = match container {
        Value::Map(_) => container.get(key),
        Value::List(items) => {
            key.whole_number().and_then(|at| items.get(usize::try_from(at).ok()?))
        }
        _ => return Ok(None),
    };
    let missing = || Failure::error(format!("{} has nothing at that index", container.kind()));
    Ok(Some(found.ok_or_else(missing)?.clone()))
}

/// Returns `None` if the operator does not apply to such values.
fn arithmetic<'a>(
    op: Op,
    left: &Value<'a>,
    right: &Value<'a>,
) -> Result<Option<Value<'a>>, Failure> {
    use Value::{Double, Int, List, Text};

    let checked = |result: Option<i64>| result.map(Int).ok_or_else(Failure::overflow);
    Ok(Some(match (op, left, right) {
        (Op::Divide | Op::Remainder, Int(_), Int(0)) => {
            return Err(Failure::error("division by zero"));
        }
        (Op::Add, Int(left), Int(right)) => checked(left.checked_add(*right))?,
        (Op::Subtract, Int(left), Int(right)) => checked(left.checked_sub(*right))?,
        (Op::Multiply, Int(left), Int(right)) => checked(left.checked_mul(*right))?,
        (Op::Divide, Int(left), Int(right)) => checked(left.checked_div(*right))?,
        (Op::Remainder, Int(left), Int(right)) => checked(left.checked_rem(*right))?,
        (Op::Add, Double(left), Double(right)) => Double(left + right),
        (Op::Subtract, Double(left), Double(right)) => Double(left - right),
        (Op::Multiply, Double(left), Double(right)) => Double(left * right),
        (Op::Divide, Double(left), Double(right)) => Double(left / right),
        (Op::Add, Text(left), Text(right)) => [&**left, &**right].concat().into(),
        (Op::Add, List(left), List(right)) => [left.as_slice(), right.as_slice()].concat().into(),
        _ => return Ok(None),
    }))
}

fn symbol(op: Op) -> &'static str {
    match op {
        Op::Less => "<",
        Op::AtMost => "<=",
        Op::Greater => ">",
        Op::AtLeast => ">=",
        Op::In => "in",
        Op::Has => "has",
        Op::Index => "[]",
        Op::Add => "+",
        Op::Subtract => "-",
        Op::Multiply => "*",
        Op::Divide => "/",
        _ => "%",
    }
}
