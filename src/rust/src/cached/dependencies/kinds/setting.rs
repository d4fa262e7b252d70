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
use crate::r::{self, Value, callbacks, known_symbol};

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

/// What `unusual_settings()` in R gives, which is nearly always `NULL`. R's own C code reads these options.
pub fn unusual_settings() -> Result<Value> {
    let has_texts = |option: Value, usual: &[&[u8]]| {
        let value = r::option(option);
        value
            .plain_strings()
            .is_some_and(|texts| texts.iter().map(Value::string_bytes).eq(usual.iter().copied()))
    };
    let is_usual = r::option(known_symbol!("digits")?).as_number() == Some(7.0)
        && r::option(known_symbol!("scipen")?).as_number() == Some(0.0)
        && has_texts(known_symbol!("OutDec")?, &[b"."])
        && has_texts(known_symbol!("contrasts")?, &[b"contr.treatment", b"contr.poly"]);
    if is_usual { Ok(Value::null()) } else { callbacks::unusual_settings() }
}
