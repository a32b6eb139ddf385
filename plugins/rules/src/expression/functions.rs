//! The functions that an expression may call.

use std::borrow::Cow;

use regex_lite::{Regex, RegexBuilder};
use scef_sdk::tables;

use super::value::truncate;
use super::{Failure, Op, Outcome, Type, Value};

/// One way to call a function.
pub struct Function {
    /// Its name.
    pub name: &'static str,
    /// The call, as errors and the manual show it.
    pub usage: &'static str,
    /// What it is lowered to.
    pub op: Op,
    /// The types that each argument may have. A method's target is the first.
    pub takes: &'static [&'static [Type]],
    /// The type of its result.
    pub gives: Type,
}

impl Function {
    /// Whether it is written after its first argument.
    pub fn is_method(&self) -> bool {
        !self.usage.starts_with(self.name)
    }
}

const ANY: &[Type] = &[Type::Any];
const INT: &[Type] = &[Type::Int];
const TEXT: &[Type] = &[Type::Text];
const SIZED: &[Type] = &[Type::Text, Type::List, Type::Map];
const NUMERIC: &[Type] = &[Type::Int, Type::Double, Type::Text];

/// What can be turned into text.
pub const PRINTABLE: &[Type] = &[Type::Text, Type::Int, Type::Double, Type::Bool];

const fn function(
    name: &'static str,
    usage: &'static str,
    op: Op,
    takes: &'static [&'static [Type]],
    gives: Type,
) -> Function {
    Function { name, usage, op, takes, gives }
}

/// Every function. Forms of the same one are neighbours.
pub static FUNCTIONS: &[Function] = &[
    function("listed", "listed(table, key)", Op::Listed, &[TEXT, TEXT], Type::Bool),
    function("lookup", "lookup(table, key)", Op::Lookup, &[TEXT, TEXT], Type::Any),
    function("lookup", "lookup(table, key, default)", Op::Lookup, &[TEXT, TEXT, ANY], Type::Any),
    function("startsWith", "text.startsWith(text)", Op::StartsWith, &[TEXT, TEXT], Type::Bool),
    function("endsWith", "text.endsWith(text)", Op::EndsWith, &[TEXT, TEXT], Type::Bool),
    function("contains", "text.contains(text)", Op::Contains, &[TEXT, TEXT], Type::Bool),
    function("matches", "text.matches(pattern)", Op::Matches, &[TEXT, TEXT], Type::Bool),
    function("matches", "matches(text, pattern)", Op::Matches, &[TEXT, TEXT], Type::Bool),
    function("lowerAscii", "text.lowerAscii()", Op::LowerAscii, &[TEXT], Type::Text),
    function("upperAscii", "text.upperAscii()", Op::UpperAscii, &[TEXT], Type::Text),
    function("substring", "text.substring(from)", Op::Substring, &[TEXT, INT], Type::Text),
    function("substring", "text.substring(from, to)", Op::Substring, &[TEXT, INT, INT], Type::Text),
    function("split", "text.split(separator)", Op::Split, &[TEXT, TEXT], Type::List),
    function("size", "size(value)", Op::Size, &[SIZED], Type::Int),
    function("size", "value.size()", Op::Size, &[SIZED], Type::Int),
    function("int", "int(value)", Op::ToInt, &[NUMERIC], Type::Int),
    function("double", "double(value)", Op::ToDouble, &[NUMERIC], Type::Double),
    function("string", "string(value)", Op::ToText, &[PRINTABLE], Type::Text),
    function("dyn", "dyn(value)", Op::Dynamic, &[ANY], Type::Any),
];

/// The macros, each with its usage. The parser expands one that is called correctly.
pub static MACROS: &[(&str, &str)] = &[
    ("has", "has(map.key)"),
    ("exists", "list.exists(x, condition)"),
    ("all", "list.all(x, condition)"),
    ("exists_one", "list.exists_one(x, condition)"),
    ("filter", "list.filter(x, condition)"),
    ("map", "list.map(x, value)"),
];

/// Compiles a regular expression, within bounds that suit a plugin's stack and fuel.
pub fn pattern(source: &str) -> Result<Regex, regex_lite::Error> {
    RegexBuilder::new(source).nest_limit(8).size_limit(64 << 10).build()
}

/// Calls a function.
#[inline(never)]
pub fn call<'a>(op: Op, arguments: &[Value<'a>]) -> Outcome<'a> {
    use Value::{Bool, Double, Int, List, Map, Text};

    Ok(match (op, arguments) {
        (Op::Listed, [Text(table), Text(key)]) => Bool(row(table, key)?.is_some()),
        (Op::Lookup, [Text(table), Text(key), default @ ..]) => match row(table, key)? {
            Some(json) => Value::from_json(&json)
                .ok_or_else(|| Failure::error("the row is nested too deeply"))?,
            None => default.first().cloned().unwrap_or(Value::Null),
        },
        (Op::StartsWith, [Text(text), Text(part)]) => Bool(text.starts_with(&**part)),
        (Op::EndsWith, [Text(text), Text(part)]) => Bool(text.ends_with(&**part)),
        (Op::Contains, [Text(text), Text(part)]) => Bool(text.contains(&**part)),
        (Op::Matches, [Text(text), Text(source)]) => Bool(matches(text, source)?),
        (Op::LowerAscii, [Text(text)]) => text.to_ascii_lowercase().into(),
        (Op::UpperAscii, [Text(text)]) => text.to_ascii_uppercase().into(),
        (Op::Substring, [Text(text), Int(from)]) => substring(text, *from, length(text))?,
        (Op::Substring, [Text(text), Int(from), Int(to)]) => substring(text, *from, *to)?,
        (Op::Split, [Text(text), Text(separator)]) => split(text, separator),
        (Op::Size, [Text(text)]) => Int(length(text)),
        (Op::Size, [List(items)]) => Int(items.len() as i64),
        (Op::Size, [Map(entries)]) => Int(entries.len() as i64),
        (Op::ToInt, [Int(number)]) => Int(*number),
        (Op::ToInt, [Double(number)]) => Int(truncate(*number).ok_or_else(Failure::overflow)?),
        (Op::ToInt, [Text(text)]) => Int(text.parse().map_err(|_| not_a_number("int"))?),
        (Op::ToDouble, [Int(number)]) => Double(*number as f64),
        (Op::ToDouble, [Double(number)]) => Double(*number),
        (Op::ToDouble, [Text(text)]) => Double(text.parse().map_err(|_| not_a_number("double"))?),
        (Op::ToText, [value]) => Text(to_text(value).ok_or_else(|| misuse(op, arguments))?),
        (Op::Dynamic, [value]) => value.clone(),
        _ => return Err(misuse(op, arguments)),
    })
}

fn row(table: &str, key: &str) -> Result<Option<String>, Failure> {
    tables::try_get_json(table, key).map_err(|error| Failure::Fatal(error.to_string()))
}

#[inline(never)]
fn matches(text: &str, source: &str) -> Result<bool, Failure> {
    let pattern =
        pattern(source).map_err(|_| Failure::error("`matches` got an invalid pattern"))?;
    Ok(pattern.is_match(text))
}

fn length(text: &str) -> i64 {
    text.chars().count() as i64
}

fn substring<'a>(text: &str, from: i64, to: i64) -> Outcome<'a> {
    if from < 0 || from > to || to > length(text) {
        return Err(Failure::error("`substring` got a range that is outside the text"));
    }
    Ok(text.chars().take(to as usize).skip(from as usize).collect::<String>().into())
}

fn split<'a>(text: &str, separator: &str) -> Value<'a> {
    let parts: Vec<Value<'a>> = if separator.is_empty() {
        text.chars().map(|character| character.to_string().into()).collect()
    } else {
        text.split(separator).map(|part| part.to_owned().into()).collect()
    };
    parts.into()
}

fn to_text<'a>(value: &Value<'a>) -> Option<Cow<'a, str>> {
    value.clone().into_text()
}

#[cold]
fn not_a_number(function: &str) -> Failure {
    Failure::error(format!("`{function}` got text that is not such a number"))
}

#[cold]
fn misuse(op: Op, arguments: &[Value<'_>]) -> Failure {
    let function = FUNCTIONS.iter().find(|function| function.op == op);
    Failure::wrong_types(function.map_or("?", |function| function.name), arguments)
}
