//! R's C API, as extendr declares it, and our own C files.

// extendr's opaque `SEXPREC` is marked in a way that this lint takes for a layout.
#![allow(improper_ctypes)]

pub use extendr_ffi::*;
use std::ffi::{c_int, c_void};

/// Repeated in `perform.c`.
#[repr(C)]
#[derive(Clone, Copy)]
pub enum Operation {
    Allocate,
    MakeString,
    MakePointer,
    CallByName,
    AttributesOf,
    AnyOtherAttribute,
    UsualAttributes,
    LengthOf,
    ElementOf,
    CopyRegion,
    ToUtf8,
    LookUp,
    LookUpAll,
    LookUpAllFields,
    MakeSymbol,
    FindHome,
    ActiveFunction,
    NamesIn,
    Preserve,
    ShallowCopy,
    SetSlot,
    DataAtHand,
    StringsIn,
    MakeLease,
    MakeView,
    MakeMark,
    CheckInterrupt,
}

/// Repeated in `perform.c`.
#[repr(C)]
pub struct Request {
    pub operation: Operation,
    pub kind: c_int,
    pub object: SEXP,
    pub arguments: *const SEXP,
    pub bytes: *mut c_void,
    pub index: isize,
    pub length: isize,
    pub result: SEXP,
}

/// Repeated in `stream.c`.
#[repr(C)]
pub struct Stream {
    pub at: *mut u8,
    pub end: *mut u8,
    pub next_window: unsafe extern "C" fn(*mut Stream) -> c_int,
    pub owner: *mut c_void,
    pub value: SEXP,
    pub error: SEXP,
    pub aside: SEXP,
    pub stack_start: usize,
    pub depth_limit: usize,
    pub window_count: c_int,
    pub saw_reference: c_int,
    pub is_polling: c_int,
}

// Ours, which never jump.
unsafe extern "C" {
    pub fn cachers_keep(object: SEXP) -> c_int;
    pub fn cachers_is_view(object: SEXP) -> c_int;
    pub fn cachers_release(place: c_int);
}

// Ours. Those with a number as their result give 0 when they hold a jump.
unsafe extern "C" {
    pub fn cachers_front(routine: *const u8, argument_count: c_int) -> *const u8;
    pub fn cachers_namespace() -> SEXP;
    pub fn cachers_set_namespace(environment: SEXP);
    pub fn cachers_has_attributes(object: SEXP) -> c_int;
    pub fn cachers_parent_environment(environment: SEXP) -> SEXP;
    pub fn cachers_closure_formals(closure: SEXP) -> SEXP;
    pub fn cachers_closure_environment(closure: SEXP) -> SEXP;
    pub fn cachers_closure_body(closure: SEXP) -> SEXP;
    pub fn cachers_try(call: SEXP, frame: SEXP, error_box: SEXP, value: *mut SEXP) -> c_int;
    pub fn cachers_catch(
        run: unsafe extern "C" fn(*mut c_void),
        data: *mut c_void,
        error: *mut SEXP,
    ) -> c_int;
    pub fn cachers_clean_up(run: unsafe extern "C" fn(*mut c_void), data: *mut c_void);
    pub fn cachers_perform(request: *mut Request) -> c_int;
    pub fn cachers_serialize(stream: *mut Stream) -> c_int;
    pub fn cachers_unserialize(stream: *mut Stream) -> c_int;
}

// The few of R's that extendr does not declare. None of them jumps on an object of the right type.
unsafe extern "C" {
    pub fn R_ClosureExpr(closure: SEXP) -> SEXP;
    pub fn Rf_GetOption1(symbol: SEXP) -> SEXP;
    pub fn Rf_getCharCE(string: SEXP) -> cetype_t;
    pub fn Rf_ScalarLogical(flag: c_int) -> SEXP;
    pub fn R_WeakRefKey(reference: SEXP) -> SEXP;
    pub fn R_WeakRefValue(reference: SEXP) -> SEXP;
}
