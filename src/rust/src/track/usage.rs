//! How a piece of code uses the names in it: which fields it reads and assigns, and what it quotes.

use super::vocabulary as known;
use crate::failure::Result;
use crate::inspect::Walk;
use crate::inspect::mentions::{elements, is_embrace, literal, spelling};
use crate::r::{self, Type, Value};
use foldhash::HashSet;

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
    /// It stands inside Shiny's `isolate()`.
    pub is_isolated: bool,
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
    /// Arguments, and names that are assigned whole. Here or there, they mean a local.
    pub locals: HashSet<Value>,
    /// Variables that are spelt in another way, as in `..cols` and `.env$k`.
    pub respelt: Vec<Value>,
    pub formula_names: Vec<Value>,
    /// Every name that follows a `$`.
    pub field_names: Vec<Value>,
    /// The arguments whose code is read.
    pub quoted: Vec<Value>,
    /// What is given to `UseMethod()` or `standardGeneric()`.
    pub generics: Vec<Value>,
    pub settings: Vec<Setting>,
    pub computes_variable_names: bool,
    pub computes_function_names: bool,
    pub lists_globals: bool,
}

#[derive(Clone, Copy, Default)]
struct Surroundings {
    is_isolated: bool,
    is_formula: bool,
    is_quoted: bool,
    is_substituted: bool,
}

#[derive(Default)]
struct Scanner {
    usage: Usage,
    pending: Vec<(Value, Surroundings)>,
    seen: HashSet<Access>,
    around: Surroundings,
}

/// `code` may be a closure.
pub fn usage_of(code: Value) -> Result<Usage> {
    let (mut scanner, mut walk) = (Scanner::default(), Walk::default());
    match code.closure() {
        Some(closure) => scanner.read_function(closure.formals, closure.body),
        None => scanner.later([code]),
    }
    while let Some((code, around)) = scanner.pending.pop() {
        walk.step()?;
        scanner.around = around;
        scanner.read(code)?;
    }
    Ok(scanner.usage)
}

/// The name of the function in `name(...)` or `package::name(...)`.
pub fn callee(call: Value) -> Option<Value> {
    let [_, head, _] = call.cell().filter(|_| call.kind() == Type::LANGSXP)?;
    match elements(head)[..] {
        [operator, _, name] if spelling(operator).is_some_and(|it| it.string_bytes().starts_with(b"::")) => {
            name.symbol_name()
        }
        _ => head.symbol_name(),
    }
}

fn is_named(name: Option<Value>, spelling: &str) -> bool {
    name.is_some_and(|name| name.string_bytes() == spelling.as_bytes())
}

/// The name that one string spells, if a variable could have it.
fn literal_name(code: Value) -> Result<Option<Value>> {
    literal(code).filter(|&string| super::words::is_word(string)).map(r::as_name).transpose()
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

/// An argument by its name, or else the unnamed one at this position.
fn argument(call: Value, names: &[&str], position: usize) -> Option<Value> {
    let arguments = || call.cells().skip(1);
    let by_name = arguments().find(|(tag, _)| names.iter().any(|name| is_named(tag.symbol_name(), name)));
    by_name.or_else(|| arguments().filter(|(tag, _)| tag.is_null()).nth(position)).map(|(_, value)| value)
}

impl Scanner {
    fn later(&mut self, pieces: impl IntoIterator<Item = Value, IntoIter: DoubleEndedIterator>) {
        let around = self.around;
        self.pending.extend(pieces.into_iter().rev().map(|piece| (piece, around)));
    }

    fn read_function(&mut self, formals: Value, body: Value) {
        self.usage.locals.extend(formals.cells().filter_map(|(tag, _)| tag.symbol_name()));
        self.later([body]);
        self.later(elements(formals));
    }

    fn read(&mut self, code: Value) -> Result<()> {
        match code.kind() {
            Type::EXPRSXP => self.later((0..code.len()?).map(|at| code.at(at)).collect::<Result<Vec<_>>>()?),
            Type::SYMSXP => self.access(code, Vec::new(), Action::Read)?,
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
        let is_scope = is_global(root)
            || is_named(root.symbol_name(), ".env")
            || callee(root).is_some_and(|name| known::ENVIRONMENT_GETTERS.has(name));
        let name = match root.symbol_name() {
            _ if is_scope && !path.is_empty() => {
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
        let access = Access { root: name, path, action, is_isolated: self.around.is_isolated };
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
        match (function.as_ref().map_or(&[][..], Value::string_bytes), arguments) {
            (b"function", &[formals, body, ..]) => self.read_function(formals, body),
            (b"::" | b":::", _) => {}
            (b"@", &[owner, _]) => self.later([owner]),
            (b"<-" | b"=" | b"<<-", &[target, value]) => {
                self.assign_to(target, !is_named(function, "<<-"))?;
                self.later([value]);
            }
            (b"for", &[variable, sequence, body]) => {
                self.usage.locals.extend(variable.symbol_name());
                self.later([sequence, body]);
            }
            (b"{", &[inner]) if is_embrace(inner) => {
                self.around.is_substituted = true;
                self.later([inner]);
            }
            _ => {
                self.access_path(
                    head,
                    if arguments.is_empty() { Action::Call } else { Action::CallWithArguments },
                )?;
                let handled =
                    function.map(|function| self.note_function(function, call)).transpose()?.flatten();
                self.later(arguments.iter().copied().filter(|&argument| Some(argument) != handled));
            }
        }
        Ok(())
    }

    /// Gives an argument that needs no further reading.
    fn note_function(&mut self, function: Value, call: Value) -> Result<Option<Value>> {
        let first = argument(call, &["x", "what", "text", "generic", "FUN", ".NAME"], 0);
        let name = first.map(literal_name).transpose()?.flatten();
        let is_computed = first.is_some_and(|first| matches!(first.kind(), Type::SYMSXP | Type::LANGSXP));
        match function.string_bytes() {
            b"isolate" => self.around.is_isolated = true,
            b"UseMethod" | b"standardGeneric" => self.usage.generics.extend(name),
            b"[[" if first.is_some_and(|owner| is_global(owner) || is_named(owner.symbol_name(), ".env")) => {
                self.usage.computes_variable_names = true;
            }
            b"assign" | b"rm" | b"remove" => {
                let position = if is_named(Some(function), "assign") { 2 } else { usize::MAX };
                let Some(owner) = argument(call, &["envir", "pos"], position) else { return Ok(None) };
                let (root, mut path) = split_path(owner)?;
                path.extend(name);
                self.access(
                    root,
                    path,
                    if name.is_some() { Action::Assign } else { Action::AssignAnyField },
                )?;
                return Ok(Some(owner));
            }
            _ if known::ARGUMENT_QUOTERS.has(function) => {
                let code =
                    argument(call, &["expr", "arg"], 0).filter(|_| is_named(Some(function), "substitute"));
                self.around.is_substituted |= code.is_none();
                self.pending
                    .extend(code.map(|code| (code, Surroundings { is_substituted: true, ..self.around })));
                return Ok(code);
            }
            _ if known::CODE_QUOTERS.has(function) => {
                self.around.is_quoted = true;
                self.around.is_formula |= is_named(Some(function), "~");
            }
            _ if known::NAMED_SETTINGS.has(function) => self.note_settings(function, first)?,
            _ if known::SETTINGS.has(function) => {
                self.usage.settings.push(Setting { reader: function, name: Some(function) });
            }
            _ if known::VARIABLE_LOOK_UPS.has(function) && is_computed => {
                let owner = argument(call, &["envir", "pos", "where"], 1);
                let is_of_object = owner.is_some_and(|owner| !is_global(owner) && callee(owner).is_none());
                self.usage.computes_variable_names |= !is_of_object;
            }
            _ if known::FUNCTION_LOOK_UPS.has(function) => {
                let is_text = |code: Value| match code.symbol_name() {
                    Some(name) => self.usage.locals.contains(&name),
                    None => {
                        callee(code).is_some_and(|name| !matches!(name.string_bytes(), b"function" | b"::"))
                    }
                };
                self.usage.computes_function_names |= first.is_some_and(is_text);
            }
            _ if known::LISTERS.has(function) => {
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
        // A routine that is no text is a variable, and `options(old)` sets what it is given.
        let may_compute = !reader.string_bytes().starts_with(b".") && !is_named(Some(reader), "options");
        for code in names {
            let name = literal_name(code)?;
            self.usage.settings.extend((name.is_some() || may_compute).then_some(Setting { reader, name }));
        }
        Ok(())
    }

    /// `names(e$x)[i] <- value` assigns the field `x` of `e`, and reads `i`.
    fn assign_to(&mut self, mut target: Value, is_local: bool) -> Result<()> {
        let mut action = None;
        loop {
            let (root, path) = split_path(target)?;
            match (root.symbol_name(), &elements(root)[..]) {
                (Some(name), _) if path.is_empty() && action.is_none() => {
                    self.usage.locals.extend(is_local.then_some(name));
                    return Ok(());
                }
                (None, &[setter, owner, ref rest @ ..]) if root.kind() == Type::LANGSXP => {
                    let is_by_name =
                        is_named(setter.symbol_name(), "[[") || is_named(setter.symbol_name(), "[");
                    action = Some(if is_by_name { Action::AssignAnyField } else { Action::Assign });
                    self.later(rest.iter().copied());
                    target = owner;
                }
                _ => return self.access(root, path, action.unwrap_or(Action::Assign)),
            }
        }
    }
}
