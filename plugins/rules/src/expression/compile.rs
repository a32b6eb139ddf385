//! Checks an expression's names and types, and lowers it to bytes.

use cel::IdedExpr;
use cel::common::ast::{
    ComprehensionExpr, EntryExpr, Expr, LiteralValue, MapExpr, SelectExpr, operators,
};

use super::parse::{offset_of, parse};
use super::{Absent, Mistake, Op, Reads, Type, code, suggestion};
use crate::facts::{self, FACTS, Fact, Section, Source};

/// Compiles an expression of a rule in `section`, whose value must be one of the `wanted`. Returns
/// its root node, and adds what it reads to `reads`.
pub fn compile(
    source: &str,
    section: Section,
    wanted: &[Type],
    reads: &mut Reads,
) -> Result<Vec<u8>, Mistake> {
    let tree = parse(source)?;
    let mut compiler = Compiler { source, section, locals: Vec::new(), reads };
    Ok(compiler.lower_as(&tree, wanted)?.code)
}

/// The state of one expression's compilation.
pub(super) struct Compiler<'a> {
    pub source: &'a str,
    section: Section,
    /// The variables of the enclosing macros, from the outermost.
    locals: Vec<String>,
    pub reads: &'a mut Reads,
}

/// A part of an expression, lowered.
pub(super) struct Lowered {
    pub code: Vec<u8>,
    pub kind: Type,
}

pub(super) type Lowering = Result<Lowered, Mistake>;

impl Compiler<'_> {
    pub(super) fn lower(&mut self, tree: &IdedExpr) -> Lowering {
        match &tree.expr {
            Expr::Literal(literal) => self.literal(tree, literal),
            Expr::Ident(name) => self.variable(tree, name),
            Expr::Call(call) => self.call(tree, call),
            Expr::Select(select) => self.field(select),
            Expr::List(list) => {
                let items = self.lower_all(&list.elements, &[Type::Any])?;
                branch(Op::List, &items, Type::List)
            }
            Expr::Map(map) => self.map(tree, map),
            Expr::Comprehension(comprehension) => self.comprehension(tree, comprehension),
            Expr::Struct(_) | Expr::Unspecified => {
                Err(self.mistake(tree, "rules have no message types; a map is `{'key': value}`"))
            }
        }
    }

    /// Lowers a part whose value must be one of the `wanted`.
    pub(super) fn lower_as(&mut self, tree: &IdedExpr, wanted: &[Type]) -> Lowering {
        let lowered = self.lower(tree)?;
        if !lowered.kind.may_be(wanted) {
            return Err(self.wrong_type(tree, lowered.kind, wanted));
        }
        if !Type::Null.may_be(wanted) {
            self.reads.needed.extend(as_row(tree));
        }
        Ok(lowered)
    }

    pub(super) fn lower_all(
        &mut self,
        trees: &[IdedExpr],
        wanted: &[Type],
    ) -> Result<Vec<Lowered>, Mistake> {
        let mut lowered = Vec::with_capacity(trees.len());
        for tree in trees {
            lowered.push(self.lower_as(tree, wanted)?);
        }
        Ok(lowered)
    }

    pub(super) fn mistake(&self, tree: &IdedExpr, message: impl Into<String>) -> Mistake {
        Mistake::new(offset_of(self.source, tree.id), message)
    }

    #[cold]
    pub(super) fn wrong_type(&self, tree: &IdedExpr, given: Type, wanted: &[Type]) -> Mistake {
        let subject = match &tree.expr {
            Expr::Ident(name) => format!("`{name}`"),
            _ => "this".to_owned(),
        };
        let advice = match (given, wanted) {
            (Type::Text, [Type::Bool]) => "; compare it with something, as in `!= ''`",
            (Type::Int, [Type::Bool]) => "; compare it with something, as in `> 0`",
            (Type::Int, [Type::Text]) => "; put it in quotes, or in `string()`",
            _ => "",
        };
        let wanted: Vec<_> = wanted.iter().map(Type::to_string).collect();
        let wanted = wanted.join(" or ");
        self.mistake(tree, format!("{subject} is {given}, and must be {wanted}{advice}"))
    }

    /// The fact that `tree` is, if it is nothing more.
    pub(super) fn as_fact(&self, tree: &IdedExpr) -> Option<&'static Fact> {
        let name = match &tree.expr {
            Expr::Ident(name) if !self.locals.contains(name) => name,
            Expr::Call(call) if call.target.is_none() => &call.func_name,
            _ => return None,
        };
        let (_, fact) = facts::named(name)?;
        (matches!(tree.expr, Expr::Ident(_)) || matches!(fact.source, Source::Clock(_)))
            .then_some(fact)
    }

    #[inline(never)]
    fn literal(&self, tree: &IdedExpr, literal: &LiteralValue) -> Lowering {
        match literal {
            LiteralValue::Null => leaf(Op::Null, &[], Type::Null),
            LiteralValue::Boolean(flag) if *flag.inner() => leaf(Op::True, &[], Type::Bool),
            LiteralValue::Boolean(_) => leaf(Op::False, &[], Type::Bool),
            LiteralValue::Int(number) => leaf(Op::Int, &number.to_le_bytes(), Type::Int),
            LiteralValue::Double(number) => leaf(Op::Double, &number.to_le_bytes(), Type::Double),
            LiteralValue::String(text) => leaf(Op::Text, text.as_bytes(), Type::Text),
            LiteralValue::UInt(_) => {
                Err(self.mistake(tree, "rules have no unsigned numbers; leave out the `u`"))
            }
            LiteralValue::Bytes(_) => {
                Err(self.mistake(tree, "rules have no bytes; leave out the `b`"))
            }
        }
    }

    #[inline(never)]
    fn variable(&mut self, tree: &IdedExpr, name: &str) -> Lowering {
        if let Some(depth) = self.locals.iter().rposition(|local| local == name) {
            // The bound on nesting keeps this far below 256.
            return leaf(Op::Local, &[depth as u8], Type::Any);
        }
        let Some((index, fact)) = facts::named(name) else {
            return Err(self.mistake(tree, self.unknown_name(name)));
        };
        if !fact.sections.contains(&self.section) {
            let sections: Vec<_> = fact.sections.iter().map(|section| section.key()).collect();
            let here = self.section.key();
            let message =
                format!("`{name}` is not known in `{here}`, only in `{}`", sections.join("`, `"));
            return Err(self.mistake(tree, message));
        }
        self.reads.facts.push(fact);
        leaf(Op::Fact, &[index], fact.kind)
    }

    fn unknown_name(&self, name: &str) -> String {
        let is_a_value = FACTS.iter().any(|fact| fact.values.words().contains(&name));
        let advice = if is_a_value {
            format!("did you mean `'{name}'`, in quotes?")
        } else {
            let known = FACTS.iter().filter(|fact| fact.sections.contains(&self.section));
            let locals = self.locals.iter().map(String::as_str);
            suggestion(name, known.map(|fact| fact.name).chain(locals).chain(["true", "false"]))
        };
        format!("unknown name `{name:.40}`; {advice}")
    }

    #[inline(never)]
    fn field(&mut self, select: &SelectExpr) -> Lowering {
        let map = self.lower(&select.operand)?;
        if !map.kind.may_be(&[Type::Map]) {
            let message = format!("this is {}, so it has no key `{:.40}`", map.kind, select.field);
            return Err(self.mistake(&select.operand, message));
        }
        self.note_key(select);
        let operands = [map, leaf(Op::Text, select.field.as_bytes(), Type::Text)?];
        if select.test {
            branch(Op::Has, &operands, Type::Bool)
        } else {
            branch(Op::Field, &operands, Type::Any)
        }
    }

    #[inline(never)]
    fn note_key(&mut self, select: &SelectExpr) {
        self.reads.needed.extend(as_row(&select.operand));
        if self.as_fact(&select.operand).is_some_and(|fact| matches!(fact.source, Source::Custom)) {
            let list = if select.test { &mut self.reads.tested } else { &mut self.reads.needed };
            list.push(Absent::Custom(select.field.clone()));
        }
    }

    #[inline(never)]
    fn map(&mut self, tree: &IdedExpr, map: &MapExpr) -> Lowering {
        let mut operands = Vec::new();
        for entry in &map.entries {
            let EntryExpr::MapEntry(entry) = &entry.expr else {
                return Err(self.mistake(tree, "a map is `{'key': value}`"));
            };
            operands.push(self.lower_as(&entry.key, &[Type::Text, Type::Int, Type::Bool])?);
            operands.push(self.lower(&entry.value)?);
        }
        branch(Op::Map, &operands, Type::Map)
    }

    #[inline(never)]
    fn comprehension(&mut self, tree: &IdedExpr, comprehension: &ComprehensionExpr) -> Lowering {
        let Some(Macro { op, condition, item }) = Macro::of(comprehension) else {
            return Err(self.mistake(tree, "rules do not have this macro"));
        };
        let mut operands =
            vec![self.lower_as(&comprehension.iter_range, &[Type::List, Type::Map])?];

        self.locals.push(comprehension.iter_var.clone());
        operands.push(match condition {
            Some(condition) => self.lower_as(condition, &[Type::Bool])?,
            None => leaf(Op::True, &[], Type::Bool)?,
        });
        if let Some(item) = item {
            operands.push(self.lower(item)?);
        }
        self.locals.pop();

        branch(op, &operands, if op == Op::Collect { Type::List } else { Type::Bool })
    }
}

/// A macro as it was written. The parser gives only the loop that it expands to.
struct Macro<'a> {
    op: Op,
    condition: Option<&'a IdedExpr>,
    /// What `map` or `filter` collects.
    item: Option<&'a IdedExpr>,
}

impl<'a> Macro<'a> {
    fn of(comprehension: &'a ComprehensionExpr) -> Option<Self> {
        let Expr::Call(step) = &comprehension.loop_step.expr else { return None };
        let counts = matches!(comprehension.accu_init.expr, Expr::Literal(_));
        let test = |op, condition| Some(Self { op, condition: Some(condition), item: None });
        let collect = |condition, append: &'a IdedExpr| {
            let Expr::Call(append) = &append.expr else { return None };
            let Expr::List(items) = &append.args.last()?.expr else { return None };
            Some(Self { op: Op::Collect, condition, item: Some(items.elements.first()?) })
        };

        match (step.func_name.as_str(), step.args.as_slice()) {
            (operators::LOGICAL_OR, [_, condition]) => test(Op::Exists, condition),
            (operators::LOGICAL_AND, [_, condition]) => test(Op::All, condition),
            (operators::CONDITIONAL, [condition, ..]) if counts => test(Op::ExistsOne, condition),
            (operators::CONDITIONAL, [condition, append, _]) => collect(Some(condition), append),
            (operators::ADD, _) => collect(None, &comprehension.loop_step),
            _ => None,
        }
    }
}

/// A node that holds a constant.
pub(super) fn leaf(op: Op, body: &[u8], kind: Type) -> Lowering {
    let code = code::encode(op, body).ok_or_else(|| Mistake::new(0, "is too long"))?;
    Ok(Lowered { code, kind })
}

/// A node that holds operands.
pub(super) fn branch(op: Op, operands: &[Lowered], kind: Type) -> Lowering {
    let mut body = Vec::new();
    for operand in operands {
        body.extend_from_slice(&operand.code);
    }
    leaf(op, &body, kind)
}

/// The text that `tree` is, if it is text in quotes.
pub(super) fn as_text(tree: &IdedExpr) -> Option<&str> {
    match &tree.expr {
        Expr::Literal(LiteralValue::String(text)) => Some(text.inner()),
        _ => None,
    }
}

/// The row that `tree` looks up, if it is a `lookup` with no default.
pub(super) fn as_row(tree: &IdedExpr) -> Option<Absent> {
    let Expr::Call(call) = &tree.expr else { return None };
    match (call.func_name.as_str(), call.args.as_slice()) {
        ("lookup", [table, _]) => Some(Absent::Row(as_text(table)?.to_owned())),
        _ => None,
    }
}
