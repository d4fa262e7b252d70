//! The key of one call, and the check after a miss that the call left its inputs alone.

use crate::cached::arguments::{Arguments, Setting};
use crate::cached::dependencies::changes::first_change;
use crate::cached::dependencies::kinds::setting::unusual_settings;
use crate::cached::dependencies::plan::{self, Plan, Terms, hex};
use crate::cached::dependencies::reader::{Problem, elements_of, spelt};
use crate::cached::dependencies::sample::may_change_in_place;
use crate::cached::dependencies::snapshot::{self, Bound, Snapshot};
use crate::failure::Result;
use crate::r::record::record;
use crate::r::{self, Kept, Value};
use twox_hash::XxHash3_128;

/// The start of a key shows this much of the key of the code that it belongs to.
const SHOWN_LEN: usize = 12;
const HASH_LEN: usize = 16;

record! {
    /// All that is the same from call to call. R gives the fields up to `hits`, and only Rust changes any.
    pub struct PreparedCall {
        /// The function's [`Plan`].
        code,
        environment,
        /// The call that gives the inputs when it is evaluated in the wrapper's frame, and `parent.frame()`.
        inputs,
        caller,
        looks_at_caller,
        /// An edit may change which arguments can be evaluated.
        checks_code_first,
        /// The wrapper's own environment.
        home,
        /// A handle, or `NULL` if R has to look.
        store,
        /// R has to see each hit, for `depends`, `ttl` or `keep`.
        has_terms,
        /// R's environment of that name.
        session,
        hits,
        /// The [`Plan`] for the last call's arguments, its fingerprint, and what keeps that true.
        of_arguments,
        fingerprint,
        objects,
        /// A [`Key`].
        last_hit,
        /// A list of one, for `last_object.rs`.
        last_object,
    }
}

record! {
    pub struct Key {
        key,
        /// 16 bytes for each input, so that `explain()` can tell which one changed.
        inputs,
        /// Which of them hold an environment or a pointer, counted from 1.
        has_objects,
        has_settings,
        /// The plans, each with its hashes at this time.
        code,
        code_hashes,
        of_arguments,
        argument_hashes,
    }
}

record! {
    /// What [`effect_of_call`] compares.
    pub struct Before {
        values,
        /// A call could change one of them.
        may_change,
        callers_variables,
    }
}

record! {
    /// How far a call has come. Each field is `NULL` until its step has been taken.
    pub struct Lookup {
        inputs,
        /// From evaluating an argument.
        error,
        problem,
        key,
        before,
        /// A hit, or `FALSE` for a miss.
        found,
    }
}

/// A call with its key, or else the reason that it has none.
pub struct Call {
    pub key: Kept,
    pub problem: Kept,
    arguments: Option<Arguments>,
}

fn setting_of(prepared: PreparedCall) -> Setting {
    Setting {
        plan: prepared.code,
        environment: prepared.environment,
        looks_at_caller: prepared.looks_at_caller.is_true(),
        last_object: prepared.last_object,
    }
}

fn problem_of(plan: Plan) -> Option<Value> {
    [plan.effect, plan.problem].into_iter().find(|problem| !problem.is_null())
}

fn join(prefix: Value, hashes: &[u8]) -> Vec<u8> {
    let prefix = prefix.plain_at(0);
    let hash = XxHash3_128::oneshot(&[hashes, prefix.string_bytes()].concat());
    [&prefix.string_bytes()[..SHOWN_LEN], b"-", hex(hash).as_bytes()].concat()
}

fn key_to_r(key: &[u8]) -> Result<Kept> {
    r::strings(std::iter::once(key), r::Encoding::CE_NATIVE).map(Value::keep)
}

impl Call {
    fn uncached(problem: Value) -> Self {
        Self { key: Value::null().keep(), problem: problem.keep(), arguments: None }
    }

    /// `record` is a [`PreparedCall`] whose plan is up to date.
    pub fn new(record: Value, inputs: Value, frame: Value) -> Result<Self> {
        let prepared = PreparedCall::from_r(record);
        let code = Plan::from_r(prepared.code);
        if let Some(problem) = problem_of(code) {
            return Ok(Self::uncached(problem));
        }
        // Reading a reactive may call the same function, which replaces these.
        let (prefix, code_hashes) = (code.key.keep(), code.hashes.keep());
        let mut arguments = Arguments::new(inputs, setting_of(prepared))?;
        let settings = unusual_settings()?.keep();
        arguments.values.extend((!settings.is_null()).then_some(*settings));
        arguments.reader.hold(*settings)?;
        arguments.hash(inputs)?;
        if let Some(problem) = &arguments.reader.problem {
            return Ok(Self::uncached(problem.to_r()?));
        }
        let of_arguments = plan_of_arguments(record, &mut arguments, frame)?.keep();
        let mut key = key_to_r(&join(*prefix, &arguments.hashes))?;
        let mut argument_hashes = Value::null();
        if !of_arguments.is_null() {
            let of_arguments = Plan::from_r(*of_arguments);
            if let Some(problem) = problem_of(of_arguments) {
                return Ok(Self::uncached(problem));
            }
            if arguments.references.has_references
                || of_arguments.hashes.len()? + of_arguments.packages.len()? > 0
            {
                let mut both = Arguments::of_values(vec![*key, of_arguments.key], setting_of(prepared));
                both.hash(Value::null())?;
                key = key_to_r(&join(*prefix, &both.hashes))?;
            }
            argument_hashes = of_arguments.hashes;
        }
        let key = Key {
            key: *key,
            inputs: *r::raw(&arguments.hashes)?.keep(),
            has_objects: *if arguments.with_objects.is_empty() {
                Value::null()
            } else {
                r::doubles(arguments.with_objects.iter().copied())?
            }
            .keep(),
            has_settings: Value::logical(!settings.is_null()),
            code: prepared.code,
            code_hashes: *code_hashes,
            of_arguments: *of_arguments,
            argument_hashes,
        }
        .to_r()?;
        Ok(Self { key: key.keep(), problem: Value::null().keep(), arguments: Some(arguments) })
    }

    /// For R to go on from.
    pub fn into_lookup(mut self, inputs: Value, found: Value) -> Result<Value> {
        let before = self.arguments.as_mut().map_or(Ok(Value::null()), note_before)?.keep();
        Lookup { inputs, problem: *self.problem, key: *self.key, before: *before, found, ..Lookup::empty() }
            .to_r()
    }
}

/// The plan for what the arguments lead to, or `NULL`.
fn plan_of_arguments(record: Value, arguments: &mut Arguments, frame: Value) -> Result<Value> {
    let caller = PreparedCall::from_r(record).caller;
    let Some(fingerprint) = arguments.fingerprint(|| r::look_up(caller, frame))? else {
        return Ok(Value::null());
    };
    let prepared = PreparedCall::from_r(record);
    let earlier = prepared.of_arguments.keep();
    if prepared.fingerprint.plain_bytes() == Some(&fingerprint) && plan::refresh(*earlier)? {
        return Ok(*earlier);
    }
    let of_arguments = plan::plan(
        arguments,
        Terms { ignored: Plan::from_r(prepared.code).ignored, ..Terms::empty() },
        *earlier,
    )?
    .keep();
    let (fingerprint, objects) = (r::raw(&fingerprint)?.keep(), arguments.objects()?.keep());
    PreparedCall {
        of_arguments: *of_arguments,
        fingerprint: *fingerprint,
        objects: *objects,
        ..PreparedCall::from_r(record)
    }
    .write_to(record);
    Ok(*of_arguments)
}

fn note_before(arguments: &mut Arguments) -> Result<Value> {
    let may_change = arguments.references.has_references || arguments.holds_table || may_change_in_place()?;
    Before {
        values: *r::list(&arguments.values)?.keep(),
        may_change: Value::logical(may_change),
        callers_variables: *snapshot::bind_places(arguments.callers_variables()?)?.keep(),
    }
    .to_r()
}

/// What the call has done that a hit would not do, or `NULL`.
pub fn effect_of_call(prepared: Value, lookup: Value) -> Result<Value> {
    let lookup = Lookup::from_r(lookup);
    let (key, before) = (Key::from_r(lookup.key), Before::from_r(lookup.before));
    let changed = |subject: String| Problem::new("changed", subject).to_r();
    if before.may_change.is_true() {
        let mut arguments =
            Arguments::of_values(elements_of(before.values), setting_of(PreparedCall::from_r(prepared)));
        arguments.hash(lookup.inputs)?;
        let mut now = arguments.hashes.chunks(HASH_LEN);
        let then = key.inputs.plain_bytes().unwrap_or_default().chunks(HASH_LEN);
        if let Some(index) = then.into_iter().position(|hash| now.next() != Some(hash)) {
            return changed(crate::cached::arguments::input_label(lookup.inputs, index)?);
        }
    }
    if let Some(index) = snapshot::next_changed(before.callers_variables, 0, false)? {
        let symbol = Bound::from_r(before.callers_variables).symbols.plain_at(index);
        return changed(format!("variable `{}`", spelt(symbol.symbol_name().expect("a symbol"))));
    }
    for (plan, hashes) in [(key.code, key.code_hashes), (key.of_arguments, key.argument_hashes)] {
        if let Some(label) =
            (!plan.is_null()).then(|| plan::changed_guarded(plan, hashes)).transpose()?.flatten()
        {
            return changed(spelt(label));
        }
        if !plan.is_null() && !Snapshot::from_r(Plan::from_r(plan).snapshot).are_tables_unchanged()? {
            return changed("a table in place".to_owned());
        }
    }
    let of_arguments = (!key.of_arguments.is_null()).then(|| Plan::from_r(key.of_arguments));
    match of_arguments
        .map(|plan| first_change(Snapshot::from_r(plan.snapshot), plan.flow))
        .transpose()?
        .flatten()
    {
        Some(label) => changed(format!("{label}, which an argument references to")),
        None => Ok(Value::null()),
    }
}
