//! Options, environment variables, the time zone, and the settings of R that matter though no code names them.
//!
//! Recorded and checked as live parts, which are read at each call. Described by the call that reads them, as
//! "`getOption("digits")`".

use crate::cached::dependencies::bindings::as_string;
use crate::cached::dependencies::live::{Live, Source};
use crate::cached::dependencies::reach::{Mode, Reach};
use crate::cached::dependencies::reader::{Reader, spelt};
use crate::cached::syntax::usage::Setting;
use crate::cached::syntax::words::Words;
use crate::failure::Result;
use crate::inspect::Known;
use crate::r::{self, Type, Value, callbacks, known_symbol};
use std::cell::Cell;

impl Reach {
    pub fn use_settings(&mut self, settings: &[Setting], mode: Mode, reader: &mut Reader) -> Result<()> {
        for &Setting { reader: function, name } in settings {
            let Some(name) = name else { continue };
            let label = format!("`{}(\"{}\")`", spelt(function), spelt(name));
            if reader.bindings().ignores(&spelt(name)) {
                self.untracked.push((label, "ignored".to_owned()));
            } else if !self.has_live(&label) {
                let [function, name] = [function, name].map(|it| reader.hold(*as_string(it)?));
                let arguments = vec![function?, name?, Value::logical(mode.is_isolated)];
                self.add_live(Live::new(label, Source::Setting, arguments));
            }
        }
        Ok(())
    }

    pub fn guess_settings(&mut self, words: &Words, reader: &mut Reader) -> Result<()> {
        if self.indirect.has_date_times && !self.has_live("the time zone") {
            self.add_live(Live::new("the time zone".to_owned(), Source::TimeZone, Vec::new()));
        }
        let asks_for_session =
            Known::SessionGetter.names().iter().any(|&name| self.indirect.functions.has(name));
        if asks_for_session && !self.has_live("the visitor's session") {
            let fields = reader.hold(r::character(self.indirect.field_names.items().iter().copied())?)?;
            let arguments = vec![fields, Value::logical(self.indirect.reactive_use.isolates)];
            self.add_live(Live {
                is_guarded: true,
                ..Live::new("the visitor's session".to_owned(), Source::Domain, arguments)
            });
        }
        for function in self.indirect.setting_readers.items().to_vec() {
            let label = format!("what `{}()` may be asked for", spelt(function));
            if !words.is_empty() && !self.has_live(&label) {
                let words = reader.hold(r::character(words.all().collect::<Vec<_>>().into_iter())?)?;
                let arguments = vec![
                    reader.hold(*as_string(function)?)?,
                    words,
                    Value::logical(self.indirect.builds_text),
                ];
                self.add_live(Live::new(label, Source::SettingsAmong, arguments));
            }
        }
        Ok(())
    }
}

/// The first number of `.Random.seed` for Mersenne-Twister, with inversion and rejection sampling.
const USUAL_GENERATOR: i32 = 10403;

thread_local! {
    static WAS_USUAL_WITHOUT_SEED: Cell<bool> = const { Cell::new(false) };
}

/// What `unusual_settings()` in R gives, which is nearly always `NULL`.
///
/// Where there is no seed, only R can tell the generator. That takes as long as half a hit, so it is asked again
/// only if `is_thorough`. Choosing a generator makes a seed.
pub fn unusual_settings(is_thorough: bool) -> Result<Value> {
    let seed = r::look_up_field(known_symbol!(".Random.seed")?, Value::global_environment())?;
    let code =
        seed.plain_bytes().filter(|_| seed.kind() == Type::INTSXP).and_then(|bytes| bytes.first_chunk());
    let is_usual_generator = match code {
        Some(&code) => i32::from_ne_bytes(code) == USUAL_GENERATOR,
        None => WAS_USUAL_WITHOUT_SEED.get() && !is_thorough,
    };
    let contrasts = r::option(known_symbol!("contrasts")?);
    let are_usual =
        |names: &[Value]| names.iter().map(Value::string_bytes).eq([&b"contr.treatment"[..], b"contr.poly"]);
    let is_usual = is_usual_generator && contrasts.plain_strings().is_some_and(are_usual);
    let settings = if is_usual { Value::null() } else { callbacks::unusual_settings()? };
    WAS_USUAL_WITHOUT_SEED.set(code.is_none() && settings.is_null());
    Ok(settings)
}
