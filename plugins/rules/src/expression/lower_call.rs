//! Checks and lowers operators and calls of functions.

use cel::IdedExpr;
use cel::common::ast::{CallExpr, operators};
use scef_sdk::time_zones;

use super::compile::{Compiler, Lowered, Lowering, as_text, branch, leaf};
use super::functions::{self, FUNCTIONS, Function};
use super::parse::offset_of;
use super::{Absent, Mistake, Op, Type, suggestion};
use crate::facts::{self, FACTS, Source};

const NUMBER: &[Type] = &[Type::Int, Type::Double];

impl Compiler<'_> {
    pub(super) fn call(&mut self, tree: &IdedExpr, call: &CallExpr) -> Lowering {
        let operands = call.args.as_slice();
        match call.func_name.as_str() {
            operators::LOGICAL_AND => self.logic(Op::And, operands),
            operators::LOGICAL_OR => self.logic(Op::Or, operands),
            operators::LOGICAL_NOT => self.logic(Op::Not, operands),
            operators::CONDITIONAL => self.choice(tree, operands),
            operators::EQUALS => self.comparison(tree, Op::Equal, operands),
            operators::NOT_EQUALS => self.comparison(tree, Op::NotEqual, operands),
            operators::LESS => self.comparison(tree, Op::Less, operands),
            operators::LESS_EQUALS => self.comparison(tree, Op::AtMost, operands),
            operators::GREATER => self.comparison(tree, Op::Greater, operands),
            operators::GREATER_EQUALS => self.comparison(tree, Op::AtLeast, operands),
            operators::IN => self.membership(tree, operands),
            operators::ADD => self.arithmetic(tree, Op::Add, operands),
            operators::SUBSTRACT => self.arithmetic(tree, Op::Subtract, operands),
            operators::MULTIPLY => self.arithmetic(tree, Op::Multiply, operands),
            operators::DIVIDE => self.arithmetic(tree, Op::Divide, operands),
            operators::MODULO => self.arithmetic(tree, Op::Remainder, operands),
            operators::NEGATE => self.arithmetic(tree, Op::Negate, operands),
            operators::INDEX => self.index(tree, operands),
            _ => self.function(tree, call),
        }
    }

    /// The operands of an operator, which the parser has counted.
    pub(super) fn exactly<'t, const N: usize>(
        &self,
        tree: &IdedExpr,
        operands: &'t [IdedExpr],
    ) -> Result<&'t [IdedExpr; N], Mistake> {
        operands.try_into().map_err(|_| self.mistake(tree, "an operand is missing"))
    }

    #[inline(never)]
    fn logic(&mut self, op: Op, operands: &[IdedExpr]) -> Lowering {
        branch(op, &self.lower_all(operands, &[Type::Bool])?, Type::Bool)
    }

    #[inline(never)]
    fn choice(&mut self, tree: &IdedExpr, operands: &[IdedExpr]) -> Lowering {
        let [condition, if_true, if_false] = self.exactly(tree, operands)?;
        let condition = self.lower_as(condition, &[Type::Bool])?;
        let if_true = self.lower(if_true)?;
        let if_false = self.lower(if_false)?;
        let kind = if_true.kind.or(if_false.kind);
        branch(Op::Choose, &[condition, if_true, if_false], kind)
    }

    #[inline(never)]
    fn arithmetic(&mut self, tree: &IdedExpr, op: Op, operands: &[IdedExpr]) -> Lowering {
        let wanted = match op {
            Op::Add => &[Type::Int, Type::Double, Type::Text, Type::List],
            Op::Remainder => &[Type::Int][..],
            _ => NUMBER,
        };
        let operands = self.lower_all(operands, wanted)?;
        let mut known =
            operands.iter().map(|operand| operand.kind).filter(|kind| *kind != Type::Any);
        let kind = known.next().unwrap_or(Type::Any);
        if let Some(other) = known.find(|other| *other != kind) {
            let remedy = if kind.is_number() && other.is_number() { "double" } else { "string" };
            let message =
                format!("{kind} and {other} do not mix; convert one, as with `{remedy}()`");
            return Err(self.mistake(tree, message));
        }
        branch(op, &operands, kind)
    }

    #[inline(never)]
    fn index(&mut self, tree: &IdedExpr, operands: &[IdedExpr]) -> Lowering {
        let [container, key] = self.exactly(tree, operands)?;
        let container = self.lower_as(container, &[Type::List, Type::Map])?;
        let wanted = if container.kind == Type::List { NUMBER } else { &[Type::Any] };
        let key = self.lower_as(key, wanted)?;
        branch(Op::Index, &[container, key], Type::Any)
    }

    #[inline(never)]
    fn function(&mut self, tree: &IdedExpr, call: &CallExpr) -> Lowering {
        if let Some(fact) = self.as_fact(tree) {
            return self.clock_in_zone(tree, call, fact.name);
        }

        let function = self.find_function(tree, call)?;
        let arguments = call.target.as_deref().into_iter().chain(&call.args);
        let mut operands = Vec::new();
        for (position, (argument, wanted)) in arguments.zip(function.takes).enumerate() {
            match (function.op, position) {
                (Op::Listed | Op::Lookup, 0) => self.note_table(function.op, argument)?,
                (Op::Matches, 1) => self.check_pattern(argument)?,
                _ => {}
            }
            operands.push(self.lower_as(argument, wanted)?);
        }
        branch(function.op, &operands, function.gives)
    }

    #[inline(never)]
    fn find_function(
        &self,
        tree: &IdedExpr,
        call: &CallExpr,
    ) -> Result<&'static Function, Mistake> {
        let name = call.func_name.as_str();
        let is_method = call.target.is_some();
        let count = call.args.len() + usize::from(is_method);
        let forms = || FUNCTIONS.iter().filter(|function| function.name == name);
        let fits = |form: &&Function| form.is_method() == is_method && form.takes.len() == count;
        if let Some(function) = forms().find(fits) {
            return Ok(function);
        }

        let macros = functions::MACROS.iter().filter(|(known, _)| *known == name);
        let usages: Vec<_> =
            forms().map(|form| form.usage).chain(macros.map(|(_, usage)| *usage)).collect();
        let message = if usages.is_empty() {
            unknown_function(name, is_method)
        } else {
            format!("`{name}` is written `{}`", usages.join("` or `"))
        };
        // A method's place is that of its bracket, and its name comes before that.
        let place = offset_of(self.source, tree.id);
        let before = self.source.get(..place).filter(|_| is_method);
        Err(Mistake::new(before.and_then(|before| before.rfind(name)).unwrap_or(place), message))
    }

    /// Lowers a call such as `hour('Asia/Tokyo')`.
    #[inline(never)]
    fn clock_in_zone(&mut self, tree: &IdedExpr, call: &CallExpr, name: &str) -> Lowering {
        let (Some((index, fact)), [zone]) = (facts::named(name), call.args.as_slice()) else {
            let message = format!("`{name}` is written `{name}` or `{name}('Europe/Berlin')`");
            return Err(self.mistake(tree, message));
        };
        if as_text(zone).is_some_and(|zone| !time_zones::exists(zone)) {
            return Err(self.mistake(zone, facts::UNKNOWN_ZONE));
        }
        let Lowered { mut code, .. } = self.lower_as(zone, &[Type::Text])?;
        code.insert(0, index);
        leaf(Op::Fact, &code, fact.kind)
    }

    /// A table's name must be plain to see, so that the host can be told which ones are needed.
    #[inline(never)]
    fn note_table(&mut self, op: Op, name: &IdedExpr) -> Result<(), Mistake> {
        let Some(table) = as_text(name).filter(|table| !table.is_empty()) else {
            return Err(
                self.mistake(name, "a table's name must be text in quotes, as in `'blocked'`")
            );
        };
        self.reads.tables.push(table.to_owned());
        if op == Op::Listed {
            self.reads.tested.push(Absent::Row(table.to_owned()));
        }
        Ok(())
    }

    #[inline(never)]
    fn check_pattern(&self, pattern: &IdedExpr) -> Result<(), Mistake> {
        match as_text(pattern).map(functions::pattern) {
            Some(Err(error)) => {
                Err(self.mistake(pattern, format!("this is not a regular expression: {error}")))
            }
            _ => Ok(()),
        }
    }
}

fn unknown_function(name: &str, is_method: bool) -> String {
    if matches!(name, "timestamp" | "duration") || name.starts_with("get") {
        return format!("unknown function `{name:.40}`; for the time, use `date`, `time` or `now`");
    }
    let functions = FUNCTIONS.iter().map(|function| function.name);
    let macros = functions::MACROS.iter().map(|(name, _)| *name);
    let clock = FACTS.iter().filter(|fact| matches!(fact.source, Source::Clock(_)));
    let mut known: Vec<_> = functions.chain(macros).chain(clock.map(|fact| fact.name)).collect();
    known.dedup();
    let what = if is_method { "method" } else { "function" };
    format!("unknown {what} `{name:.40}`; {}", suggestion(name, known))
}
