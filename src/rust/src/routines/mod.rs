//! The native routines, which R calls as `C_<name>`.
//!
//! Saved caches call them by name, so their arguments never change.

mod bare;
mod module;
mod per_call;
mod per_entry;
mod per_record;
mod per_request;

use crate::r::ffi::cachers_front;
use crate::r::{Value, boundary};
use extendr_api::DllInfo;
use std::ffi::c_int;

/// For `enter()` in `init.c`.
// SAFETY: the name is used nowhere else.
#[unsafe(no_mangle)]
extern "C" fn cachers_shortcut(state: Value, frame: Value) -> Value {
    boundary(|| crate::cached::entry::shortcut::take(state, frame))
}

/// Registers every routine behind its front from `init.c`. Gives 0 if there are too few of those.
///
/// # Safety
/// `dll` must be what R gives to `R_init_cachers()`. The name is used nowhere else.
#[unsafe(no_mangle)]
unsafe extern "C" fn cachers_register(dll: *mut DllInfo) -> c_int {
    let mut metadata = module::get_cachers_metadata();
    metadata.functions.retain(|function| !function.hidden);
    let bare = [per_entry::all(), per_call::all(), per_record::all(), per_request::all()];
    metadata.functions.extend(bare.into_iter().flatten());
    for function in &mut metadata.functions {
        function.c_name = function.r_name;
        // SAFETY: each routine is a C function that takes this many R objects, and gives one.
        function.func_ptr = unsafe { cachers_front(function.func_ptr, function.args.len() as c_int) };
        if function.func_ptr.is_null() {
            return 0;
        }
    }
    // SAFETY: as the caller promises, and each front takes the arguments of its routine.
    unsafe { extendr_api::register_call_methods(dll, metadata) };
    1
}
