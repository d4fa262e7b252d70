//! Declares routines that are bare, not `#[extendr]`.
//!
//! extendr's wrapper enters each argument and the result in a locked table. Measured on `size()`, that adds 0.6 µs,
//! which is a quarter of a whole hit in memory.

use extendr_api::metadata::{Arg, Func};

pub fn describe(name: &'static str, func_ptr: *const u8, arguments: &[&'static str]) -> Func {
    let args = arguments.iter().map(|name| Arg { name, arg_type: "Robj", default: None }).collect();
    let (rust_name, mod_name, r_name, c_name) = (name, name, name, name);
    Func {
        doc: "",
        rust_name,
        mod_name,
        r_name,
        c_name,
        args,
        return_type: "Robj",
        func_ptr,
        hidden: false,
        invisible: None,
    }
}

macro_rules! routines {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident),*) $body:block)*) => {
        vec![$({
            $(#[$doc])*
            extern "C" fn $name($($argument: $crate::r::Value),*) -> $crate::r::Value {
                $crate::r::boundary(|| $body)
            }
            $crate::routines::bare::describe(stringify!($name), $name as *const u8, &[$(stringify!($argument)),*])
        }),*]
    };
}
pub(super) use routines;

/// Routines whose first argument is a handle, which the body gets as its cache.
macro_rules! methods {
    ($($(#[$doc:meta])* fn $name:ident($cache:ident $(, $argument:ident)*) $body:block)*) => {
        $crate::routines::bare::routines! {$(
            $(#[$doc])*
            fn $name(handle $(, $argument)*) { $crate::cache::handle::resolve(handle)?.answer(|$cache| $body) }
        )*}
    };
}
pub(super) use methods;
