//! How a piece of code uses the names in it: which fields it reads and assigns, and what it quotes.

use crate::cached::syntax::mentions::{elements, is_embrace, literal};
use crate::cached::syntax::role::{
    Fate, Handover, Role, callee, is_assignment, is_call_to, returns_unless_empty, statements,
    tests_emptiness,
};
use crate::failure::Result;
use crate::inspect::Known;
use crate::r::{self, Type, Value};
use foldhash::{HashMap, HashSet};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Action {
    Read,
    Call,
    CallWithArguments,
    Assign,
    /// As in `memo[[key]] <- value`.
    AssignAnyField,
}

/// Something done to `root$path[0]$path[1]`.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Access {
    pub root: Value,
    pub path: Vec<Value>,
    pub action: Action,
    /// The access stands inside a function such as `isolate()`.
    pub is_isolated: bool,
    pub role: Role,
}

/// An assignment, which may reach outside the function.
pub struct Assignment {
    pub root: Value,
    pub path: Vec<Value>,
    /// As in `memo[[key]] <- value`, where the role may have the key.
    pub is_by_key: bool,
    /// The root is never a local.
    pub is_outer: bool,
    pub role: Role,
}

/// A call of `root$path[0]$path[1]`.
pub struct CallSite {
    /// `None` if the function has no name.
    pub root: Option<Value>,
    pub path: Vec<Value>,
    /// The variable that is its first argument, or that has it as a method.
    pub subject: Option<Value>,
    pub argument_count: usize,
    pub tags: Vec<Value>,
    pub literals: Vec<(Handover, Value)>,
    pub role: Role,
}

impl Access {
    pub fn is_assignment(&self) -> bool {
        matches!(self.action, Action::Assign | Action::AssignAnyField)
    }
}

/// A call such as `getOption("digits")`. There is no name if the code computes it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Setting {
    pub reader: Value,
    pub name: Option<Value>,
}

#[derive(Default)]
pub struct Usage {
    pub accesses: Vec<Access>,
    pub assignments: Vec<Assignment>,
    pub calls: Vec<CallSite>,
    /// The locals that are assigned whole.
    pub rebound: HashSet<Value>,
    /// Arguments, and names that are assigned whole. Here or there, they mean a local.
    pub locals: HashSet<Value>,
    /// Variables that are spelt in another way, as in `..cols` and `.env$k`.
    pub respelt: Vec<Value>,
    pub formula_names: Vec<Value>,
    /// Every name that follows a `$`.
    pub field_names: Vec<Value>,
    /// The arguments whose code is read.
    pub quoted: Vec<Value>,
    /// The variables that are handed straight to a function such as `try()`, which matters while they are evaluated.
    pub run_as_code: Vec<Value>,
    /// What is given to `UseMethod()` or `standardGeneric()`.
    pub generics: Vec<Value>,
    pub settings: Vec<Setting>,
    pub computes_variable_names: bool,
    pub computes_function_names: bool,
    pub lists_globals: bool,
    /// The code has a template whose code does not stand in braces.
    pub has_other_delimiters: bool,
}

#[derive(Clone, Copy, Default)]
struct Context {
    is_isolated: bool,
    is_formula: bool,
    is_quoted: bool,
    is_substituted: bool,
    /// In a function that the code defines.
    is_nested: bool,
    role: Role,
}

#[derive(Default)]
pub struct UsageRules {
    pub usage: Usage,
    /// The parts of the piece that is being read, and the calls among earlier ones that the scanner has yet to reach.
    pending: Vec<(Value, Context)>,
    awaited: HashMap<Value, Vec<Context>>,
    seen: HashSet<Access>,
    around: Context,
}

fn is_named(name: Option<Value>, spelling: &str) -> bool {
    name.is_some_and(|name| name.string_bytes() == spelling.as_bytes())
}

/// The name that one string spells, if a variable could have it.
fn literal_name(code: Value) -> Result<Option<Value>> {
    literal(code).filter(|&string| crate::cached::syntax::words::is_word(string)).map(r::as_name).transpose()
}

/// The owner and the field of `owner$field` or `owner[["field"]]`.
fn fixed_field(code: Value) -> Result<Option<(Value, Value)>> {
    let [head, owner, field] = elements(code)[..] else { return Ok(None) };
    let name = match head.symbol_name() {
        operator if is_named(operator, "$") && field.kind() == Type::SYMSXP => field.symbol_name(),
        operator if is_named(operator, "$") || is_named(operator, "[[") => literal_name(field)?,
        _ => None,
    };
    Ok(name.map(|name| (owner, name)))
}

/// Takes `a$b$c` apart into `a` and `[b, c]`.
fn split_path(mut code: Value) -> Result<(Value, Vec<Value>)> {
    let mut path = Vec::new();
    while let Some((owner, field)) = fixed_field(code)? {
        path.push(field);
        code = owner;
    }
    path.reverse();
    Ok((code, path))
}

fn is_global(code: Value) -> bool {
    is_named(code.symbol_name(), ".GlobalEnv") || is_named(callee(code), "globalenv")
}

fn is_scope(code: Value) -> bool {
    is_global(code)
        || is_named(code.symbol_name(), ".env")
        || callee(code).is_some_and(|name| Known::EnvironmentGetter.has(name))
}

/// The owner and the code for the field, in `owner[[key]]` or `get(key, owner)`.
fn keyed_read(call: Value) -> Option<(Value, Value)> {
    match elements(call)[..] {
        [_, owner, key] if is_call_to(call, "[[") => Some((owner, key)),
        _ if ["get", "get0", "exists"].iter().any(|function| is_call_to(call, function)) => {
            argument(call, &["envir", "pos", "where"], 1).zip(argument(call, &["x"], 0))
        }
        _ => None,
    }
}

/// The element that `list(a, b)[[2]]` picks, counted from 1.
fn picked_element(call: Value) -> Option<(Value, usize)> {
    let [_, list, index] = elements(call)[..] else { return None };
    let is_plain = is_call_to(call, "[[")
        && is_call_to(list, "list")
        && !list.cells().any(|(_, element)| is_named(element.symbol_name(), "..."));
    index.as_number().filter(|_| is_plain).map(|index| (list, index as usize))
}

/// An argument by its name, or else the unnamed one at this position.
fn argument(call: Value, names: &[&str], position: usize) -> Option<Value> {
    let arguments = || call.cells().skip(1);
    let by_name = arguments().find(|(tag, _)| names.iter().any(|name| is_named(tag.symbol_name(), name)));
    by_name.or_else(|| arguments().filter(|(tag, _)| tag.is_null()).nth(position)).map(|(_, value)| value)
}

impl UsageRules {
    pub fn start(&mut self, code: Value) -> Result<()> {
        match code.closure() {
            Some(closure) => self.read_function(closure.formals, closure.body, Fate::Returned),
            None => self.later([code]),
        }
        self.settle_pending()
    }

    /// A piece that no context awaits has been dealt with as a part of a larger one, as `a$b` is of `a$b$c`.
    pub fn read_piece(&mut self, code: Value) -> Result<()> {
        let Some(context) = self.awaited.get_mut(&code).and_then(Vec::pop) else { return Ok(()) };
        self.around = context;
        self.read(code)?;
        self.settle_pending()
    }

    fn settle_pending(&mut self) -> Result<()> {
        while let Some((piece, context)) = self.pending.pop() {
            if matches!(piece.kind(), Type::LANGSXP | Type::EXPRSXP) {
                self.awaited.entry(piece).or_default().push(context);
            } else {
                self.around = context;
                self.read(piece)?;
            }
        }
        Ok(())
    }

    fn later(&mut self, pieces: impl IntoIterator<Item = Value, IntoIter: DoubleEndedIterator>) {
        let role = self.around.role.inner(Fate::Used);
        pieces.into_iter().rev().for_each(|piece| self.later_as(piece, role));
    }

    /// What is added last is read first.
    fn later_as(&mut self, piece: Value, role: Role) {
        self.pending.push((piece, Context { role, ..self.around }));
    }

    fn read_function(&mut self, formals: Value, body: Value, fate: Fate) {
        self.usage.locals.extend(formals.cells().filter_map(|(tag, _)| tag.symbol_name()));
        self.later_as(body, self.around.role.inner(fate));
        self.later(elements(formals));
    }

    fn read(&mut self, code: Value) -> Result<()> {
        match code.kind() {
            Type::EXPRSXP => self.later((0..code.len()?).map(|at| code.at(at)).collect::<Result<Vec<_>>>()?),
            Type::SYMSXP => self.access(code, Vec::new(), Action::Read)?,
            Type::STRSXP => {
                let is_template = |text: Value| text.string_bytes().windows(2).any(|pair| pair == b"<%");
                self.usage.has_other_delimiters |= literal(code).is_some_and(is_template);
            }
            Type::LANGSXP if fixed_field(code)?.is_some() => self.access_path(code, Action::Read)?,
            Type::LANGSXP => self.read_call(code)?,
            _ => {}
        }
        Ok(())
    }

    fn access_path(&mut self, code: Value, action: Action) -> Result<()> {
        let (root, path) = split_path(code)?;
        self.access(root, path, action)
    }

    fn access(&mut self, root: Value, mut path: Vec<Value>, action: Action) -> Result<()> {
        self.usage.field_names.extend(&path);
        let name = match root.symbol_name() {
            _ if is_scope(root) && !path.is_empty() => {
                self.later((root.kind() == Type::LANGSXP).then_some(root));
                let name = path.remove(0);
                self.usage.respelt.push(name);
                name
            }
            Some(name) => self.respell(name)?,
            None => {
                if let Some(reader) = callee(root).filter(|&name| is_named(Some(name), "options")) {
                    self.usage
                        .settings
                        .extend(path.first().map(|&name| Setting { reader, name: Some(name) }));
                }
                self.later([root]);
                return Ok(());
            }
        };
        let is_dots = name.string_bytes() == b"...";
        self.usage
            .quoted
            .extend((self.around.is_substituted || (is_dots && self.around.is_quoted)).then_some(name));
        self.usage.formula_names.extend(self.around.is_formula.then_some(name));
        let access =
            Access { root: name, path, action, is_isolated: self.around.is_isolated, role: self.around.role };
        if self.seen.insert(access.clone()) {
            self.usage.accesses.push(access);
        }
        Ok(())
    }

    /// To data.table, `..cols` is the variable `cols`.
    fn respell(&mut self, name: Value) -> Result<Value> {
        Ok(match name.string_bytes() {
            [b'.', b'.', b'0'..=b'9', ..] => r::name("...")?,
            [b'.', b'.', rest @ ..] if rest.first().is_some_and(|&first| first != b'.') => {
                let variable = r::name(&String::from_utf8_lossy(rest))?;
                self.usage.respelt.push(variable);
                variable
            }
            _ => name,
        })
    }

    fn read_call(&mut self, call: Value) -> Result<()> {
        let parts = elements(call);
        let (head, arguments) = (parts[0], &parts[1..]);
        let function = callee(call);
        self.usage.has_other_delimiters |=
            call.cells().filter_map(|(tag, _)| tag.symbol_name()).any(|tag| Known::Delimiter.has(tag));
        let role = self.around.role;
        match (function.as_ref().map_or(&[][..], Value::string_bytes), arguments) {
            (b"function", &[formals, body, ..]) => {
                // What `lapply()` and its kin get from a function goes where their own result goes.
                let call =
                    role.handover.filter(|_| role.fate == Fate::Used).map(|it| &self.usage.calls[it.call]);
                let fate = call.map_or(role.fate, |call| call.role.fate);
                self.around.is_nested = true;
                self.read_function(formals, body, if role.handover.is_some() { fate } else { Fate::Used });
            }
            (b"::" | b":::", _) => {}
            (b"@", &[owner, _]) => self.later([owner]),
            (b"<-" | b"=" | b"<<-", &[target, value]) => {
                self.read_assignment(target, value, is_named(function, "<<-"))?;
            }
            (b"for", &[variable, sequence, body]) => {
                self.usage.locals.extend(variable.symbol_name());
                self.usage.rebound.extend(variable.symbol_name());
                self.later_as(body, role.inner(Fate::Discarded));
                self.later([sequence]);
            }
            (b"{", &[inner]) if is_embrace(inner) => {
                self.around.is_substituted = true;
                self.later([inner]);
            }
            (b"{", _) => self.read_statements(arguments),
            (b"if" | b"while", &[condition, ref branches @ ..]) => {
                self.read_choice(condition, branches, is_named(function, "while"))?;
            }
            _ => self.read_ordinary_call(call, head)?,
        }
        Ok(())
    }

    fn read_statements(&mut self, statements: &[Value]) {
        let role = self.around.role;
        let guard = statements.iter().position(|&statement| returns_unless_empty(statement));
        for (at, &statement) in statements.iter().enumerate().rev() {
            let is_guarded = role.is_guarded || guard.is_some_and(|guard| at > guard);
            let fate = if at + 1 == statements.len() { role.fate } else { Fate::Discarded };
            self.later_as(statement, Role { is_guarded, ..role.inner(fate) });
        }
    }

    fn read_choice(&mut self, condition: Value, branches: &[Value], is_loop: bool) -> Result<()> {
        let role = self.around.role;
        let is_guarded = role.is_guarded || tests_emptiness(condition);
        let of_branch = Role { is_guarded, ..role.inner(if is_loop { Fate::Discarded } else { role.fate }) };
        let mut of_condition = Role { is_test: true, ..role.inner(Fate::Used) };
        match branches.iter().flat_map(|&branch| statements(branch)).collect::<Vec<_>>()[..] {
            // A condition that decides nothing but one assignment is a part of it.
            [only] if is_assignment(only) && role.assignment.is_none() => {
                let (around, count) = (self.around, self.usage.assignments.len());
                self.around.role = of_branch;
                self.read_call(only)?;
                self.around = around;
                of_condition.assignment = (self.usage.assignments.len() > count).then_some(count);
            }
            _ => branches.iter().rev().for_each(|&branch| self.later_as(branch, of_branch)),
        }
        self.later_as(condition, of_condition);
        Ok(())
    }

    fn read_assignment(&mut self, target: Value, value: Value, is_outer: bool) -> Result<()> {
        let is_default = is_call_to(value, "%||%") && elements(value).len() == 3;
        self.around.role.is_guarded |= is_default;
        let setters = self.pending.len();
        // An assignment inside another one passes its value on to that.
        let is_inner = self.around.role.assignment.is_some();
        self.around.role.assignment = self.assign_to(target, is_outer)?.filter(|_| !is_inner);
        for (_, around) in &mut self.pending[setters..] {
            around.role.assignment = self.around.role.assignment;
        }
        let role = self.around.role.inner(Fate::Used);
        match elements(value)[..] {
            [operator, old, new] if is_default => {
                self.later([operator, new]);
                self.later_as(old, Role { is_test: true, ..role });
            }
            _ => self.later_as(value, role),
        }
        Ok(())
    }

    fn read_ordinary_call(&mut self, call: Value, head: Value) -> Result<()> {
        let (function, role, index) = (callee(call), self.around.role, self.usage.calls.len());
        let arguments: Vec<_> = call.cells().skip(1).collect();
        let (root, path) = split_path(head)?;
        let first =
            arguments.first().map(|&(_, first)| split_path(first)).transpose()?.map(|(first, _)| first);
        self.usage.calls.push(CallSite {
            root: root.symbol_name().or(function),
            subject: if path.is_empty() { first } else { Some(root) }.and_then(Value::symbol_name),
            path,
            tags: arguments.iter().filter_map(|(tag, _)| tag.symbol_name()).collect(),
            argument_count: arguments.len(),
            literals: Vec::new(),
            role,
        });
        self.access_path(head, if arguments.is_empty() { Action::Call } else { Action::CallWithArguments })?;
        if let Some((list, picked)) = picked_element(call) {
            for (at, element) in elements(list).into_iter().enumerate().skip(1).rev() {
                self.later_as(element, role.inner(if at == picked { role.fate } else { Fate::Discarded }));
            }
            return Ok(());
        }
        let is = |names: Known| function.is_some_and(|function| names.has(function));
        self.around.role.is_test |= is(Known::TypeTest);
        self.around.role.effect =
            role.effect.or((role.fate != Fate::Used && !is(Known::PassingOn)).then_some(index));
        let handled = function.map(|function| self.note_function(function, call)).transpose()?.flatten();
        let keyed = keyed_read(call);
        let mut position = arguments.iter().filter(|(tag, _)| tag.is_null()).count();
        for (at, &(tag, argument)) in arguments.iter().enumerate().rev() {
            position -= usize::from(tag.is_null());
            let handover = Handover { call: index, tag: tag.symbol_name(), position };
            self.usage.calls[index].literals.extend(literal_name(argument)?.map(|name| (handover, name)));
            let fate = match function.as_ref().map_or(&[][..], Value::string_bytes) {
                b"return" if !self.around.is_nested => Fate::Returned,
                b"on.exit" | b"message" | b"repeat" => Fate::Discarded,
                b"switch" if at > 0 => role.fate,
                _ if is(Known::TypeTest) && is_assignment(argument) && !is_named(function, "is.null") => {
                    Fate::Discarded
                }
                _ if is(Known::PassingOn) => role.fate,
                _ => Fate::Used,
            };
            let key = keyed.filter(|&(owner, _)| owner == argument).map(|(_, key)| key);
            if Some(argument) != handled {
                self.later_as(
                    argument,
                    Role { handover: Some(handover), key, ..self.around.role.inner(fate) },
                );
            }
        }
        Ok(())
    }

    /// Gives an argument that needs no further reading.
    fn note_function(&mut self, function: Value, call: Value) -> Result<Option<Value>> {
        let first = argument(call, &["x", "what", "text", "generic", "FUN", ".NAME"], 0);
        let name = first.map(literal_name).transpose()?.flatten();
        let is_computed = first.is_some_and(|first| matches!(first.kind(), Type::SYMSXP | Type::LANGSXP));
        if Known::CodeRunner.has(function) {
            let is_code = |&(tag, _): &(Value, Value)| {
                tag.is_null() || is_named(tag.symbol_name(), "expr") || is_named(tag.symbol_name(), "code")
            };
            let code = call.cells().skip(1).filter(is_code).last();
            self.usage.run_as_code.extend(code.and_then(|(_, code)| code.symbol_name()));
        }
        match function.string_bytes() {
            _ if Known::Isolator.has(function) => self.around.is_isolated = true,
            b"UseMethod" | b"standardGeneric" => self.usage.generics.extend(name),
            b"[[" if first.is_some_and(|owner| is_global(owner) || is_named(owner.symbol_name(), ".env")) => {
                self.usage.computes_variable_names = true;
            }
            b"assign" | b"rm" | b"remove" => {
                let position = if is_named(Some(function), "assign") { 2 } else { usize::MAX };
                let Some(owner) = argument(call, &["envir", "pos"], position) else { return Ok(None) };
                let (root, mut path) = split_path(owner)?;
                path.extend(name);
                let action = if name.is_some() { Action::Assign } else { Action::AssignAnyField };
                self.around.role.assignment = self.note_assignment(root, &path, action, first, false);
                self.access(root, path, action)?;
                return Ok(Some(owner));
            }
            _ if Known::ArgumentQuoter.has(function) => {
                let code =
                    argument(call, &["expr", "arg"], 0).filter(|_| is_named(Some(function), "substitute"));
                self.around.is_substituted |= code.is_none();
                self.pending.extend(code.map(|code| (code, Context { is_substituted: true, ..self.around })));
                return Ok(code);
            }
            _ if Known::CodeQuoter.has(function) => {
                self.around.is_quoted = true;
                self.around.is_formula |= is_named(Some(function), "~");
            }
            _ if Known::NamedSetting.has(function) => self.note_settings(function, first)?,
            _ if Known::Setting.has(function) => {
                self.usage.settings.push(Setting { reader: function, name: Some(function) });
            }
            _ if Known::VariableLookUp.has(function) && is_computed => {
                let owner = argument(call, &["envir", "pos", "where"], 1);
                let is_of_object = owner.is_some_and(|owner| !is_global(owner) && callee(owner).is_none());
                self.usage.computes_variable_names |= !is_of_object;
            }
            _ if Known::FunctionLookUp.has(function) => {
                let is_text = |code: Value| match code.symbol_name() {
                    Some(name) => self.usage.locals.contains(&name),
                    None => {
                        callee(code).is_some_and(|name| !matches!(name.string_bytes(), b"function" | b"::"))
                    }
                };
                self.usage.computes_function_names |= first.is_some_and(is_text);
            }
            _ if Known::Lister.has(function) => {
                self.usage.lists_globals |= call.cells().any(|(_, argument)| is_global(argument));
            }
            _ => {}
        }
        Ok(None)
    }

    fn note_settings(&mut self, reader: Value, first: Option<Value>) -> Result<()> {
        let names = match first {
            Some(first) if is_named(callee(first), "c") => elements(first).split_off(1),
            Some(first) => vec![first],
            None if is_named(Some(reader), "Sys.getenv") => vec![Value::null()],
            None => Vec::new(),
        };
        // A native routine that is no text is a variable, and `options(old)` sets what it is given.
        let may_compute = !reader.string_bytes().starts_with(b".") && !is_named(Some(reader), "options");
        for code in names {
            let name = literal_name(code)?;
            self.usage.settings.extend((name.is_some() || may_compute).then_some(Setting { reader, name }));
        }
        Ok(())
    }

    /// `names(e$x)[i] <- value` assigns the field `x` of `e`, and reads `i`. Gives the number of the assignment, unless
    /// it binds a local.
    fn assign_to(&mut self, mut target: Value, is_outer: bool) -> Result<Option<usize>> {
        let (mut action, mut key) = (None, None);
        loop {
            let (root, path) = split_path(target)?;
            match (root.symbol_name(), &elements(root)[..]) {
                (Some(name), _) if path.is_empty() && action.is_none() => {
                    self.usage.locals.extend((!is_outer).then_some(name));
                    self.usage.rebound.extend((!is_outer).then_some(name));
                    return Ok(is_outer
                        .then(|| self.note_assignment(root, &[], Action::Assign, None, true))
                        .flatten());
                }
                (None, &[setter, owner, ref rest @ ..])
                    if root.kind() == Type::LANGSXP && !is_scope(root) =>
                {
                    let is_by_name =
                        is_named(setter.symbol_name(), "[[") || is_named(setter.symbol_name(), "[");
                    action = Some(if is_by_name { Action::AssignAnyField } else { Action::Assign });
                    key = rest.first().copied();
                    self.later(rest.iter().copied());
                    target = owner;
                }
                _ => {
                    let action = action.unwrap_or(Action::Assign);
                    let number = self.note_assignment(root, &path, action, key, is_outer);
                    return self.access(root, path, action).map(|()| number);
                }
            }
        }
    }

    fn note_assignment(
        &mut self,
        root: Value,
        path: &[Value],
        action: Action,
        key: Option<Value>,
        is_outer: bool,
    ) -> Option<usize> {
        let (name, path) = match path {
            [name, rest @ ..] if is_scope(root) => (*name, rest),
            _ => (root.symbol_name()?, path),
        };
        let is_by_key = action == Action::AssignAnyField;
        self.usage.assignments.push(Assignment {
            root: name,
            path: path.to_vec(),
            is_by_key,
            is_outer: is_outer || is_scope(root),
            role: Role { key: key.filter(|_| is_by_key), ..self.around.role },
        });
        Some(self.usage.assignments.len() - 1)
    }
}
