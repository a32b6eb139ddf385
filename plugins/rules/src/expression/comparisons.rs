//! Lowers comparisons, and refuses those whose answer would always be the same. A misspelt value
//! would otherwise make a rule that looks right and never applies.

use cel::IdedExpr;
use cel::common::ast::{Expr, LiteralValue};

use super::compile::{Compiler, Lowering, as_row, branch};
use super::{Mistake, Op, Type, Value};

const ORDERED: &[Type] = &[Type::Int, Type::Double, Type::Text, Type::Bool];

/// One side of a comparison.
#[derive(Clone, Copy)]
struct Side<'t> {
    tree: &'t IdedExpr,
    kind: Type,
}

impl Compiler<'_> {
    #[inline(never)]
    pub(super) fn comparison(
        &mut self,
        tree: &IdedExpr,
        op: Op,
        operands: &[IdedExpr],
    ) -> Lowering {
        let [left_tree, right_tree] = self.exactly(tree, operands)?;
        let is_equality = matches!(op, Op::Equal | Op::NotEqual);
        let wanted = if is_equality { &[Type::Any] } else { ORDERED };
        let left = self.lower_as(left_tree, wanted)?;
        let right = self.lower_as(right_tree, wanted)?;
        if right.kind == Type::Null {
            self.reads.tested.extend(as_row(left_tree));
        }
        self.check_sides(
            Side { tree: left_tree, kind: left.kind },
            Side { tree: right_tree, kind: right.kind },
            is_equality,
        )?;
        branch(op, &[left, right], Type::Bool)
    }

    #[inline(never)]
    pub(super) fn membership(&mut self, tree: &IdedExpr, operands: &[IdedExpr]) -> Lowering {
        let [item_tree, container] = self.exactly(tree, operands)?;
        let item = self.lower(item_tree)?;
        let Expr::List(list) = &container.expr else {
            let container = self.lower_as(container, &[Type::List, Type::Map])?;
            return branch(Op::In, &[item, container], Type::Bool);
        };

        let candidates = self.lower_all(&list.elements, &[Type::Any])?;
        for (tree, candidate) in list.elements.iter().zip(&candidates) {
            let item = Side { tree: item_tree, kind: item.kind };
            self.check_sides(item, Side { tree, kind: candidate.kind }, true)?;
        }
        branch(Op::In, &[item, branch(Op::List, &candidates, Type::List)?], Type::Bool)
    }

    #[inline(never)]
    fn check_sides(
        &self,
        left: Side<'_>,
        right: Side<'_>,
        is_equality: bool,
    ) -> Result<(), Mistake> {
        // The mistake is put on the constant, whichever side that is.
        if constant(left.tree).is_some() && constant(right.tree).is_none() {
            return self.check_sides(right, left, is_equality);
        }

        let fact = self.as_fact(left.tree);
        if !left.kind.may_equal(right.kind) {
            let subject =
                fact.map_or("the other side".to_owned(), |fact| format!("`{}`", fact.name));
            let advice = match (left.kind, constant(right.tree)) {
                (Type::Text, Some(Value::Int(_))) => "; put it in quotes",
                (Type::Text, Some(Value::Null)) => "; a fact that is not known is `''`",
                (Type::Int | Type::Bool, Some(Value::Text(_))) => "; leave out the quotes",
                _ if right.kind == Type::List => "; did you mean `in`?",
                _ => "",
            };
            let message = format!("{subject} is {}, and this is {}{advice}", left.kind, right.kind);
            return Err(self.mistake(right.tree, message));
        }

        let (Some(fact), Some(value)) = (fact, constant(right.tree)) else { return Ok(()) };
        match fact.values.objection(&value, is_equality) {
            Some(advice) => {
                let value = value.into_text().unwrap_or_default();
                let message = format!("`{}` is never `{value:.40}`; {advice}", fact.name);
                Err(self.mistake(right.tree, message))
            }
            None => Ok(()),
        }
    }
}

fn constant(tree: &IdedExpr) -> Option<Value<'_>> {
    match &tree.expr {
        Expr::Literal(LiteralValue::String(text)) => Some(text.inner().into()),
        Expr::Literal(LiteralValue::Int(number)) => Some(Value::Int(*number.inner())),
        Expr::Literal(LiteralValue::Null) => Some(Value::Null),
        _ => None,
    }
}
