//! What becomes of a value that code reads or assigns. `flow.rs` puts that together for a whole call.

use crate::cached::syntax::mentions::elements;
use crate::inspect::Known;
use crate::r::{Type, Value};

/// What becomes of the value of an expression.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Default)]
pub enum Fate {
    #[default]
    Used,
    /// The value is the function's result, and so used only if that is.
    Returned,
    Discarded,
}

/// An argument's place in a call.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Handover {
    /// Counts among the calls of one piece of code.
    pub call: usize,
    pub tag: Option<Value>,
    /// Among the arguments that have no tag.
    pub position: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Default)]
pub struct Role {
    pub fate: Fate,
    /// The value only decides which way the code goes.
    pub is_test: bool,
    /// This part only runs once the code has found something to be empty.
    pub is_guarded: bool,
    /// The assignment that it is a part of, among those of one piece of code.
    pub assignment: Option<usize>,
    /// The call that it is a part of, if that may be made for its effect on its first argument.
    pub effect: Option<usize>,
    pub handover: Option<Handover>,
    /// The code for the field that is meant, as in `table[[key]]` and `get(key, table)`.
    pub key: Option<Value>,
}

impl Role {
    /// For a part of the expression that has this role.
    pub fn inner(self, fate: Fate) -> Self {
        Self { fate, handover: None, key: None, ..self }
    }
}

/// The name of the function in `name(...)` or `package::name(...)`.
pub fn callee(call: Value) -> Option<Value> {
    let [_, head, _] = call.cell().filter(|_| call.kind() == Type::LANGSXP)?;
    match elements(head)[..] {
        [operator, _, name]
            if operator.symbol_name().is_some_and(|it| it.string_bytes().starts_with(b"::")) =>
        {
            name.symbol_name()
        }
        _ => head.symbol_name(),
    }
}

pub fn is_call_to(code: Value, function: &str) -> bool {
    callee(code).is_some_and(|name| name.string_bytes() == function.as_bytes())
}

pub fn is_assignment(code: Value) -> bool {
    ["<-", "=", "<<-", "assign"].iter().any(|function| is_call_to(code, function))
}

/// The statements in braces, or else the code itself.
pub fn statements(code: Value) -> Vec<Value> {
    if is_call_to(code, "{") { elements(code).split_off(1) } else { vec![code] }
}

pub fn tests_emptiness(condition: Value) -> bool {
    let mut pending = vec![condition];
    while let Some(code) = pending.pop() {
        if callee(code).is_some_and(|name| Known::EmptinessTest.has(name)) {
            return true;
        }
        pending.extend(elements(code).into_iter().filter(|part| part.kind() == Type::LANGSXP));
    }
    false
}

/// As `if (!is.null(known)) return(known)`.
pub fn returns_unless_empty(statement: Value) -> bool {
    let ends_in_return = |branch| statements(branch).last().is_some_and(|&last| is_call_to(last, "return"));
    is_call_to(statement, "if")
        && matches!(elements(statement)[..], [_, condition, branch] if ends_in_return(branch) && tests_emptiness(condition))
}
