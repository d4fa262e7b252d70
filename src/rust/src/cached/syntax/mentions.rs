//! The names that a piece of code may look up outside itself. These rules also give the scanner its order.
//!
//! The scan errs on one side only: a name is local just where the code is sure to have bound it first.

use crate::failure::Result;
use crate::inspect::Known;
use crate::r::{self, Type, Value};
use foldhash::{HashMap, HashSet};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Use {
    Value,
    /// Only `name$detail` is read.
    Field,
    Call,
    /// Called while a local has the name. R looks further if that is not a function.
    ShadowedCall,
    /// `detail::name`.
    Export,
    /// Written in quotes.
    Text,
    /// Assigned as a local.
    Bound,
    /// Assigned with `<<-`, where no local is sure to have the name.
    Assigned,
    /// Given `...`. The detail is the package, if the code names one.
    Forwarded,
}

impl Use {
    pub fn label(self) -> &'static str {
        match self {
            Self::Value => "value",
            Self::Field => "field",
            Self::Call => "call",
            Self::ShadowedCall => "shadowed call",
            Self::Export => "export",
            Self::Text => "text",
            Self::Bound => "bound",
            Self::Assigned => "assigned",
            Self::Forwarded => "forwarded",
        }
    }
}

/// Names are R's strings, which their symbols keep alive.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Mention {
    pub name: Value,
    pub how: Use,
    pub detail: Value,
}

enum Task {
    Read(Value),
    /// The left side of an assignment, and whether that is `<<-`.
    Target(Value, bool),
    Bind(Value),
    /// What is bound from here to the matching `Close` may not have been bound after it.
    Open,
    Close,
}

#[derive(Default)]
pub struct MentionRules {
    tasks: Vec<Task>,
    /// The locals in the order they were bound, and where each open scope starts among them.
    locals: Vec<Value>,
    scopes: Vec<usize>,
    local_counts: HashMap<Value, usize>,
    pub mentions: Vec<Mention>,
    known: HashSet<Mention>,
}

/// The name that a symbol or one string spells.
pub fn spelling(code: Value) -> Option<Value> {
    code.symbol_name().or_else(|| literal(code))
}

pub fn literal(code: Value) -> Option<Value> {
    code.plain_strings().and_then(|strings| if let &[string] = strings { Some(string) } else { None })
}

pub fn elements(cells: Value) -> Vec<Value> {
    cells.cells().map(|(_, element)| element).collect()
}

pub fn is_embrace(code: Value) -> bool {
    let is_brace = |head: Value| head.symbol_name().is_some_and(|name| name.string_bytes() == b"{");
    matches!(elements(code)[..], [head, inner] if is_brace(head) && inner.kind() == Type::SYMSXP)
}

impl MentionRules {
    pub fn start(&mut self, code: Value) {
        match code.closure() {
            Some(closure) => self.read_function(closure.formals, closure.body),
            None => self.tasks.push(Task::Read(code)),
        }
    }

    /// The next piece in the order in which the code runs. Give it to [`Self::read`].
    pub fn next_piece(&mut self) -> Result<Option<Value>> {
        while let Some(task) = self.tasks.pop() {
            match task {
                Task::Read(code) => return Ok(Some(code)),
                Task::Target(target, is_outer) => self.assign_to(target, is_outer)?,
                Task::Bind(name) => {
                    self.locals.push(name);
                    *self.local_counts.entry(name).or_default() += 1;
                }
                Task::Open => self.scopes.push(self.locals.len()),
                Task::Close => {
                    for name in self.locals.drain(self.scopes.pop().unwrap_or_default()..) {
                        self.local_counts.entry(name).and_modify(|count| *count -= 1);
                    }
                }
            }
        }
        Ok(None)
    }

    /// The count stays at least as high until all that lies inside the last piece has been given.
    pub fn tasks_left(&self) -> usize {
        self.tasks.len()
    }

    fn is_local(&self, name: Value) -> bool {
        self.local_counts.get(&name).is_some_and(|&count| count > 0)
    }

    fn mention(&mut self, name: Value, how: Use) {
        self.mention_with(name, how, Value::blank_string());
    }

    fn mention_with(&mut self, name: Value, how: Use, detail: Value) {
        let mention = Mention { name, how, detail };
        if name != Value::blank_string() && !name.is_na_string() && self.known.insert(mention) {
            self.mentions.push(mention);
        }
    }

    fn mention_call(&mut self, name: Value) {
        self.mention(name, if self.is_local(name) { Use::ShadowedCall } else { Use::Call });
    }

    fn then(&mut self, tasks: impl DoubleEndedIterator<Item = Task>) {
        self.tasks.extend(tasks.rev());
    }

    /// Arguments are lazy, so none is sure to run before another.
    fn read_each(&mut self, arguments: &[Value]) {
        self.then(arguments.iter().flat_map(|&argument| [Task::Open, Task::Read(argument), Task::Close]));
    }

    fn read_function(&mut self, formals: Value, body: Value) {
        self.tasks.extend([Task::Close, Task::Read(body)]);
        self.read_each(&elements(formals));
        self.tasks.extend(formals.cells().filter_map(|(tag, _)| tag.symbol_name()).map(Task::Bind));
        self.tasks.push(Task::Open);
    }

    /// `..1` and `...length()` stand for `...`.
    fn read_name(&mut self, name: Value) -> Result<()> {
        let is_of_dots = match name.string_bytes() {
            b"...length" | b"...elt" | b"...names" => true,
            [b'.', b'.', digits @ ..] => !digits.is_empty() && digits.iter().all(u8::is_ascii_digit),
            _ => false,
        };
        let name = if is_of_dots { r::name("...")? } else { name };
        if !self.is_local(name) {
            self.mention(name, Use::Value);
        }
        Ok(())
    }

    pub fn read(&mut self, code: Value) -> Result<()> {
        match code.kind() {
            Type::SYMSXP => self.read_name(code.symbol_name().expect("a symbol"))?,
            Type::STRSXP => literal(code).into_iter().for_each(|text| self.mention(text, Use::Text)),
            Type::EXPRSXP => {
                self.read_each(&(0..code.len()?).map(|index| code.at(index)).collect::<Result<Vec<_>>>()?)
            }
            Type::LANGSXP => self.read_call(&elements(code))?,
            _ => {}
        }
        Ok(())
    }

    fn read_call(&mut self, parts: &[Value]) -> Result<()> {
        if parts[1..].iter().any(|part| part.symbol_name().is_some_and(|name| name.string_bytes() == b"..."))
        {
            self.mention_forwarding(parts[0])?;
        }
        let Some(function) = parts[0].symbol_name() else {
            self.read_each(parts);
            return Ok(());
        };
        let arguments = &parts[1..];
        match (function.string_bytes(), arguments) {
            // rlang's way of quoting an argument.
            (b"{", &[inner]) if is_embrace(inner) => {
                self.mention(r::name("enquo")?, Use::Call);
                self.tasks.push(Task::Read(inner));
            }
            (b"{", _) => self.then(arguments.iter().copied().map(Task::Read)),
            (b"function", &[formals, body, ..]) => self.read_function(formals, body),
            (operator @ (b"<-" | b"=" | b"<<-"), &[target, value]) => {
                self.then([Task::Read(value), Task::Target(target, operator == b"<<-")].into_iter());
            }
            (b"for", &[variable, sequence, body]) => {
                let tasks =
                    [Task::Read(sequence), Task::Open, Task::Target(variable, false), Task::Read(body)];
                self.then(tasks.into_iter().chain([Task::Close]));
            }
            (b"::" | b":::", &[package, name]) => {
                if let Some((package, name)) = spelling(package).zip(spelling(name)) {
                    self.mention_with(name, Use::Export, package);
                }
            }
            (operator @ (b"$" | b"[["), &[owner, field]) if self.read_field(owner, operator, field) => {
                self.mention_call(function);
            }
            (b"$" | b"@", &[owner, _]) => {
                self.mention_call(function);
                self.tasks.push(Task::Read(owner));
            }
            // What is removed no longer hides the variable outside.
            (b"rm" | b"remove", _) => {
                self.mention_call(function);
                for &argument in arguments {
                    spelling(argument).into_iter().for_each(|name| self.mention(name, Use::Value));
                }
                self.read_each(arguments);
            }
            (_, [first, ..]) if Known::ByName.has(function) && self.read_by_name(function, *first) => {
                self.read_each(arguments);
            }
            (name, _) => {
                if name.starts_with(b"...") {
                    self.read_name(function)?;
                }
                self.mention_call(function);
                self.read_each(arguments);
            }
        }
        Ok(())
    }

    /// A function that is not named shows as `(`.
    fn mention_forwarding(&mut self, function: Value) -> Result<()> {
        let parts: Vec<_> = elements(function).into_iter().filter_map(spelling).collect();
        match (function.symbol_name(), &parts[..]) {
            (Some(name), _) if !self.is_local(name) => self.mention(name, Use::Forwarded),
            (_, &[operator, package, name]) if operator.string_bytes().starts_with(b"::") => {
                self.mention_with(name, Use::Forwarded, package);
            }
            _ => self.mention(r::name("(")?, Use::Forwarded),
        }
        Ok(())
    }

    /// False unless this is a fixed field of a variable outside.
    fn read_field(&mut self, owner: Value, operator: &[u8], field: Value) -> bool {
        let field = if operator == b"$" { spelling(field) } else { literal(field) };
        let owner = owner
            .symbol_name()
            .filter(|&name| !self.is_local(name) && !name.string_bytes().starts_with(b".."));
        owner.zip(field).map(|(owner, field)| self.mention_with(owner, Use::Field, field)).is_some()
    }

    /// False unless the code shows what is looked up. Only then does the look-up itself go unmentioned.
    fn read_by_name(&mut self, function: Value, first: Value) -> bool {
        let wants_function = matches!(function.string_bytes(), b"do.call" | b"match.fun");
        let is_shown = match (literal(first), first.symbol_name()) {
            (Some(name), _) => {
                self.mention(name, if wants_function { Use::Call } else { Use::Value });
                true
            }
            (_, Some(name)) => wants_function && !self.is_local(name),
            _ => {
                let head = first.cells().next().and_then(|(_, head)| head.symbol_name());
                wants_function && head.is_some_and(|head| matches!(head.string_bytes(), b"function" | b"::"))
            }
        };
        if is_shown {
            self.mention(function, Use::ShadowedCall);
        }
        is_shown
    }

    /// `names(x)[i] <- value` reads `x` and `i`, calls `names<-` and `[<-`, and binds `x`.
    fn assign_to(&mut self, target: Value, is_outer: bool) -> Result<()> {
        let mut variable = target;
        while variable.kind() == Type::LANGSXP {
            let parts = elements(variable);
            if let Some(getter) = parts[0].symbol_name() {
                let setter = [getter.string_bytes(), b"<-"].concat();
                let setter = r::strings(std::iter::once(setter.as_slice()), getter.encoding())?;
                self.mention_call(r::as_name(setter.keep().plain_at(0))?);
            }
            variable = parts.get(1).copied().unwrap_or_else(Value::null);
        }
        let name = spelling(variable);
        if let Some(name) = name {
            self.mention(name, if is_outer && !self.is_local(name) { Use::Assigned } else { Use::Bound });
        }
        self.tasks.extend(name.filter(|_| !is_outer).map(Task::Bind));
        if variable != target {
            self.tasks.push(Task::Read(target));
            name.filter(|_| is_outer).into_iter().for_each(|name| self.mention(name, Use::Value));
        }
        Ok(())
    }
}
