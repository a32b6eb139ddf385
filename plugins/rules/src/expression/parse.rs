//! Runs `cel`'s parser within bounds, and says where and why it fails.

use cel::IdedExpr;
use cel::parser::PrattParser;
use cel::parser::pratt_parser::{Lexer, Token, TokenKind};

use super::Mistake;

/// The longest expression. A longer list belongs in a table.
const MAX_BYTES: usize = 4096;

/// How deep an expression's tree may be. Parsing, compiling and evaluating all recurse, and a
/// plugin's stack is 32 KiB.
const MAX_DEPTH: usize = 24;

/// Parses an expression.
pub fn parse(source: &str) -> Result<IdedExpr, Mistake> {
    if source.len() > MAX_BYTES {
        let message = format!("is longer than {MAX_BYTES} bytes; keep long lists in a table");
        return Err(Mistake::new(0, message));
    }
    check_depth(source)?;

    parser().parse(source).map_err(|failure| {
        let Some(error) = failure.errors.first() else { return Mistake::new(0, "is not CEL") };
        let (line, column) = error.pos;
        let earlier_lines =
            source.split_inclusive('\n').take(line.unsigned_abs().saturating_sub(1));
        let line_start: usize = earlier_lines.map(str::len).sum();
        explain(source, line_start + column.unsigned_abs().saturating_sub(1), &error.msg)
    })
}

/// Where the node `id` of a valid expression is.
pub fn offset_of(source: &str, id: u64) -> usize {
    // The parser gives up its map of the source only with an error, so it is given one.
    let Err(failure) = parser().parse(&format!("{source}\n)")) else { return 0 };
    let offsets =
        failure.errors.iter().find_map(|error| error.source_info.as_ref()?.offset_for(id));
    offsets.map_or(0, |(start, _)| start as usize)
}

/// A chain of `&&` or of `||` becomes one node, however long it is.
fn parser() -> PrattParser {
    PrattParser::new().enable_variadic_operator_asts(true)
}

fn tokens(source: &str) -> impl Iterator<Item = Token> {
    let mut lexer = Lexer::new(source);
    let all = std::iter::repeat_with(move || lexer.lex());
    // Each token but the last takes at least a byte.
    all.take(source.len())
        .take_while(|token| token.kind != TokenKind::TokEnd)
        .filter(|token| !matches!(token.kind, TokenKind::TokWhitespace | TokenKind::TokComment))
}

/// What adds to the depth of the tree between one pair of brackets.
#[derive(Default)]
struct Level {
    /// The `?` since the last comma.
    choices: usize,
    /// The other operators and the brackets since the last comma, `?`, `:`, `&&` or `||`.
    operators: usize,
    /// The depth inside the deepest of those brackets.
    inner: usize,
    /// The greatest depth that has been reached at this level.
    deepest: usize,
}

/// Refuses an expression that may be too deep, from its tokens alone. The parser's own bound counts
/// only brackets, and not chains such as `a + b + c`.
fn check_depth(source: &str) -> Result<(), Mistake> {
    use TokenKind::*;

    let mut outer: Vec<Level> = Vec::new();
    let mut level = Level::default();
    for token in tokens(source) {
        match token.kind {
            TokLeftParen | TokLeftBracket | TokLeftBrace => {
                // One for the call or the list, and one for any `&&` and `||` in it.
                level.operators += 2;
                outer.push(std::mem::take(&mut level));
            }
            TokRightParen | TokRightBracket | TokRightBrace => {
                let inside = std::mem::replace(&mut level, outer.pop().unwrap_or_default());
                level.inner = level.inner.max(inside.deepest);
            }
            TokComma => level = Level { deepest: level.deepest, ..Level::default() },
            TokQuestion | TokColon | TokLogicalAnd | TokLogicalOr => {
                let choices = level.choices + usize::from(token.kind == TokQuestion);
                level = Level { choices, deepest: level.deepest, ..Level::default() };
            }
            TokNull | TokFalse | TokTrue | TokInt | TokUint | TokFloat | TokString | TokBytes
            | TokIdent | TokReservedWord | TokError => {}
            _ => level.operators += 1,
        }

        level.deepest = level.deepest.max(level.choices + level.operators + level.inner);
        let around: usize = outer.iter().map(|level| level.choices + level.operators).sum();
        if around + level.deepest > MAX_DEPTH {
            let message = "is nested too deeply here; split it into several rules, or use a table";
            return Err(Mistake::new(token.start, message));
        }
    }
    Ok(())
}

/// Puts a syntax error in plain words, with a remedy for the usual slips.
fn explain(source: &str, offset: usize, message: &str) -> Mistake {
    let rest = source.get(offset..).unwrap_or_default();
    let found = tokens(rest).next().and_then(|token| rest.get(token.start..token.end));
    let found = found.map_or_else(|| rest.chars().take(1).collect(), str::to_owned);
    let previous = source.get(..offset).unwrap_or_default().trim_end();

    let message = match found.to_ascii_lowercase().as_str() {
        "" if source.trim().is_empty() => "is empty; write a condition, or `true`".to_owned(),
        "" if message.starts_with("expected") => format!("it ends too soon; {message}"),
        "" => "it ends too soon; a value must follow".to_owned(),
        "=" if previous.ends_with("==") => "unexpected `=`; did you mean `==`?".to_owned(),
        "=" if previous.ends_with("!=") => "unexpected `=`; did you mean `!=`?".to_owned(),
        "=" => "unexpected `=`; did you mean `==`?".to_owned(),
        "&" | "and" => format!("unexpected `{found}`; did you mean `&&`?"),
        "|" | "or" => format!("unexpected `{found}`; did you mean `||`?"),
        "not" => format!("unexpected `{found}`; write `!(a in b)`"),
        ">" if previous.ends_with('<') => "unexpected `<>`; did you mean `!=`?".to_owned(),
        _ if rest.starts_with(['‘', '’', '“', '”']) => {
            "unexpected curly quote; did you mean `'`?".to_owned()
        }
        _ if previous == "not" || previous.ends_with(" not") => {
            "`not` is not an operator; did you mean `!`?".to_owned()
        }
        _ if message.starts_with("Syntax error") || message.starts_with("unexpected token") => {
            format!("unexpected `{found:.40}`; an operator or a value may be missing before it")
        }
        _ if message.starts_with("unexpected character") => {
            format!("unexpected `{found:.40}`; text must be in quotes")
        }
        _ if message.starts_with("expected") => format!("unexpected `{found:.40}`; {message}"),
        _ => message.to_owned(),
    };
    Mistake::new(offset, message)
}
