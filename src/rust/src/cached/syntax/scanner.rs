//! The one walk over a piece of code. `mentions.rs` and `usage.rs` have the rules that it applies to each piece.

use crate::cached::syntax::mentions::{Mention, MentionRules, elements};
use crate::cached::syntax::role::callee;
use crate::cached::syntax::usage::{Usage, UsageRules};
use crate::failure::Result;
use crate::inspect::Walk;
use crate::r::record::record;
use crate::r::{self, Type, Value, known_symbol};

/// A call that evaluating the code may make, as opposed to one in a function, formula or quotation that it only builds.
pub struct EagerCall {
    /// `None` if the function has no name.
    pub name: Option<Value>,
    /// The name is written as `package::name`.
    pub is_export: bool,
}

#[derive(Default)]
pub struct Facts {
    /// Each distinct one.
    pub mentions: Vec<Mention>,
    pub usage: Usage,
    pub eager_calls: Vec<EagerCall>,
    /// The code of each quosure that stands among those calls, with its environment.
    pub quosures: Vec<(Value, Value)>,
}

/// `code` may be a closure.
pub fn scan(code: Value) -> Result<Facts> {
    let (mut mentions, mut usage) = (MentionRules::default(), UsageRules::default());
    let (mut facts, mut walk) = (Facts::default(), Walk::default());
    let mut deferred_above = None;
    mentions.start(code);
    usage.start(code)?;
    while let Some(piece) = mentions.next_piece()? {
        walk.step()?;
        deferred_above = deferred_above.filter(|&count| mentions.tasks_left() >= count);
        if piece.kind() == Type::LANGSXP && deferred_above.is_none() && facts.note_call(piece)? {
            deferred_above = Some(mentions.tasks_left());
        }
        usage.read_piece(piece)?;
        mentions.read(piece)?;
    }
    Ok(Facts { mentions: mentions.mentions, usage: usage.usage, ..facts })
}

impl Facts {
    /// Tells whether the call only builds code of its arguments.
    fn note_call(&mut self, call: Value) -> Result<bool> {
        let (name, parts) = (callee(call), elements(call));
        let spelling = name.as_ref().map_or(&[][..], Value::string_bytes);
        if let (b"~", &[_, code]) = (spelling, &parts[..]) {
            let home = call.attribute(known_symbol!(".Environment")?);
            self.quosures.extend(home.is_environment().then_some((code, home)));
        }
        if !matches!(spelling, b"~" | b"function") {
            self.eager_calls.push(EagerCall { name, is_export: parts[0].kind() == Type::LANGSXP });
        }
        Ok(matches!(spelling, b"~" | b"function" | b"quote" | b"expression"))
    }
}

record! {
    /// The facts that R asks for, as character vectors.
    pub struct FactsRecord {
        /// The next three fields have a row for each mention.
        name,
        how,
        detail,
        quoted,
        run_as_code,
        /// The names of those that the code names outright, and the functions that read them.
        settings,
        setting_readers,
        /// "" stands for a function that is not called by a bare name.
        eager_calls,
    }
}

pub fn facts_to_r(code: Value) -> Result<Value> {
    let Facts { mentions, usage, eager_calls, .. } = scan(code)?;
    let names = |names: Vec<Value>| r::character(names.into_iter()).map(Value::keep);
    let (readers, settings) = usage.settings.iter().filter_map(|it| Some((it.reader, it.name?))).unzip();
    let bare_name =
        |call: &EagerCall| call.name.filter(|_| !call.is_export).unwrap_or_else(Value::blank_string);
    FactsRecord {
        name: *names(mentions.iter().map(|mention| mention.name).collect())?,
        how: *r::texts(mentions.iter().map(|mention| mention.how.label()))?.keep(),
        detail: *names(mentions.iter().map(|mention| mention.detail).collect())?,
        quoted: *names(usage.quoted)?,
        run_as_code: *names(usage.run_as_code)?,
        settings: *names(settings)?,
        setting_readers: *names(readers)?,
        eager_calls: *names(eager_calls.iter().map(bare_name).collect())?,
    }
    .to_r()
}
