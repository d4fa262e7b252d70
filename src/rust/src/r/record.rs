//! Named lists that R reads by name, and Rust by position.

use super::ffi::Operation;
use super::guarded::{list, perform, request, texts};
use super::parts::{set_slot, shallow_copy};
use super::value::Value;
use crate::failure::Result;

/// A list of `NULL` with these names, which lives as long as the process.
pub fn lasting_template(names: &[&str]) -> Result<Value> {
    let template =
        named_list(&vec![Value::null(); names.len()], *texts(names.iter().copied())?.keep())?.keep();
    perform(request(Operation::Preserve, *template)).map(|_| *template)
}

/// Copying a template takes a fraction of the time that setting names does.
pub fn filled_template(template: Value, elements: &[Value]) -> Result<Value> {
    let list = shallow_copy(template)?;
    for (index, &element) in elements.iter().enumerate().filter(|(_, element)| !element.is_null()) {
        list.set(index, element);
    }
    Ok(list)
}

/// All the arguments must be kept alive. `names` may be `NULL`.
pub fn named_list(elements: &[Value], names: Value) -> Result<Value> {
    let list = list(elements)?.keep();
    if names.is_null() {
        return Ok(*list);
    }
    set_slot(*list, Value::names_string(), names).map(|()| *list)
}

/// Declares a struct of R objects, with `to_r()`, which makes the list, and `from_r()`, which reads it.
macro_rules! record {
    ($(#[$doc:meta])* pub struct $name:ident { $($(#[$field_doc:meta])* $field:ident),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy)]
        pub struct $name {
            $($(#[$field_doc])* pub $field: $crate::r::Value),*
        }

        // Not every record travels both ways.
        #[allow(dead_code)]
        impl $name {
            const FIELDS: &[&str] = &[$(stringify!($field)),*];

            /// A record whose fields are all `NULL`.
            pub fn empty() -> Self {
                Self { $($field: $crate::r::Value::null()),* }
            }

            /// The fields must be kept alive meanwhile.
            pub fn to_r(self) -> $crate::failure::Result<$crate::r::Value> {
                thread_local!(static TEMPLATE: std::cell::Cell<Option<$crate::r::Value>> = const { std::cell::Cell::new(None) });
                let template = TEMPLATE.get().map_or_else(|| $crate::r::record::lasting_template(Self::FIELDS), Ok)?;
                TEMPLATE.set(Some(template));
                $crate::r::record::filled_template(template, &[$(self.$field),*])
            }

            #[inline]
            pub fn from_r(list: $crate::r::Value) -> Self {
                let &[$($field,)* ..] = list.plain_elements() else { panic!("a record is too short") };
                Self { $($field),* }
            }

            /// From a list that R made, in any order. A field that it lacks is `NULL`.
            pub fn from_names(list: $crate::r::Value) -> $crate::failure::Result<Self> {
                Ok(Self { $($field: list.field(stringify!($field))?),* })
            }

            /// Changes the list that this was read from, in place.
            pub fn write_to(self, list: $crate::r::Value) {
                let old = Self::from_r(list);
                for (index, (field, old)) in [$((self.$field, old.$field)),*].into_iter().enumerate() {
                    if field != old {
                        list.set(index, field);
                    }
                }
            }
        }
    };
}
pub(crate) use record;
