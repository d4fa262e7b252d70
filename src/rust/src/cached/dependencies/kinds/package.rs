//! The packages that code calls.
//!
//! Recorded by the version. Checked by the snapshot, which holds the namespace or the function. Described as
//! "package name version".
//!
//! A large package that names no repository may be the user's own, or a library that was built from its source. Where
//! following its code would take too long, it counts by its *outline*, which `key-outline.R` makes: its code, the
//! settings that this names, and its plain state.

use crate::cached::dependencies::bindings::{Place, namespace_name};
use crate::cached::dependencies::live::{Live, Source};
use crate::cached::dependencies::reach::{Mode, Reach, Route};
use crate::cached::dependencies::reader::{Code, Reader, spelt};
use crate::cached::dependencies::scope::Variable;
use crate::failure::Result;
use crate::r::{Value, callbacks};

impl Reach {
    /// A package's function counts by the package, but the user may have given it methods.
    pub fn use_package_value(&mut self, variable: &Variable, code: &Code, reader: &mut Reader) -> Result<()> {
        if code.maker.is_none() {
            self.indirect.note_package(variable.package.expect("a package's"));
            self.use_package_function(variable.place.name, variable.value, reader)?;
        }
        Ok(())
    }

    pub fn use_outline(&mut self, namespace: Value, reader: &mut Reader) -> Result<()> {
        let package = spelt(namespace_name(namespace)?);
        let label = format!("the code and settings of `{package}`");
        self.add_live(Live::new(label, Source::Outline, vec![namespace]));
        let owner = Route { path: package, environment: namespace, mode: Mode::UNSURE };
        for (name, home) in reader.hold(callbacks::outline_state(namespace)?)?.named_elements()? {
            self.use_field(Place { home, name }, &owner.to_field(name), reader)?;
        }
        Ok(())
    }
}

/// The namespace to outline, if the walk has run out of budget in one.
pub fn library_over_budget(reader: &Reader) -> Result<Option<Value>> {
    if reader.problem.as_ref().is_none_or(|problem| problem.reason != "budget") {
        return Ok(None);
    }
    let mut counts: Vec<_> = reader.package_code_counts.iter().collect();
    counts.sort_unstable_by_key(|&(_, &count)| std::cmp::Reverse(count));
    for (&namespace, _) in counts {
        if callbacks::may_be_library(namespace)? {
            return Ok(Some(namespace));
        }
    }
    Ok(None)
}
