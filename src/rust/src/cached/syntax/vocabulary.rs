//! The functions whose names tell something about the code that calls them.

use crate::r::Value;

pub struct Names(&'static [&'static str]);

impl Names {
    pub fn has(&self, name: Value) -> bool {
        self.0.iter().any(|known| known.as_bytes() == name.string_bytes())
    }

    pub fn has_start_of(&self, name: Value) -> bool {
        self.0.iter().any(|known| name.string_bytes().starts_with(known.as_bytes()))
    }

    pub fn iter(&self) -> impl Iterator<Item = &'static str> {
        self.0.iter().copied()
    }
}

// `cache_key()` goes by the next four, so they never change.

/// With one of these, code can reach a variable that it does not name.
#[rustfmt::skip]
pub const INDIRECT: Names = Names(&[
    "get", "get0", "mget", "exists", "dynGet", "do.call", "match.fun", "eval", "evalq", "eval.parent", "source",
    "sys.source", "environment", "parent.env", "sys.function", "as.environment", "ls", "objects", "as.formula",
    "reformulate", "parse", "str2lang", "str2expression", "as.name", "as.symbol", "call", "eval_tidy", "eval_bare",
    "exec", "env_get", "current_env", "sym", "syms", "parse_expr", "parse_exprs", "call2", "aes_string", "knit",
    "render",
]);
/// As a value, a word such as `call` or `source` is far likelier to be a column than a function.
pub const INDIRECT_AS_VALUE: Names = Names(&["get", "get0", "mget", "eval", "do.call", "match.fun"]);
/// With one of these, a helper can reach its caller's variables.
pub const CALLER_READERS: Names =
    Names(&["parent.frame", "eval.parent", "sys.frame", "sys.frames", "dynGet", "caller_env"]);
/// With one of these too, it most likely evaluates its caller's own words there, and those are seen anyway.
pub const CALL_QUOTERS: Names = Names(&["match.call", "substitute", "enexpr", "enquo"]);

/// These take names or code as text too.
#[rustfmt::skip]
pub const TEXT_EVALUATORS: Names = Names(&[
    "formula", "getFunction", "getAnywhere", "as.call", "invoke", "invoke_map", "env_get_list", "parse_quo",
    "data_sym", "data_syms", "aes_", "sqldf", "substitute2", "glue_sql", "str_interp",
]);
/// These evaluate code in an environment that they are given.
pub const SCOPE_CHANGERS: Names =
    Names(&["with", "within", "local", "evalq", "eval", "eval_tidy", "eval_bare"]);
/// These give an environment, so a field of their result may be a variable.
#[rustfmt::skip]
pub const ENVIRONMENT_GETTERS: Names = Names(&[
    "globalenv", "environment", "parent.env", "parent.frame", "topenv", "as.environment", "attr", "get_env", "f_env",
    "fn_env", "global_env", "current_env", "caller_env",
]);

/// The first argument of these is the name of a variable, or code.
#[rustfmt::skip]
pub const VARIABLE_LOOK_UPS: Names = Names(&[
    "get", "get0", "mget", "exists", "parse", "str2lang", "str2expression", "parse_expr", "as.name", "as.symbol",
    "sym",
]);
pub const FUNCTION_LOOK_UPS: Names = Names(&["do.call", "match.fun", "exec", "call", "call2", "getFunction"]);
/// With one of these, the name that is looked up may stand nowhere as a whole.
#[rustfmt::skip]
pub const TEXT_BUILDERS: Names = Names(&[
    "paste", "paste0", "sprintf", "sub", "gsub", "tolower", "toupper", "glue", "str_c", "str_glue", "str_to_lower",
    "str_to_upper",
]);
pub const LISTERS: Names = Names(&["ls", "objects", "ls.str", "eapply", "as.list"]);

/// These give the code of the argument that they are given.
#[rustfmt::skip]
pub const ARGUMENT_QUOTERS: Names = Names(&[
    "substitute", "enquo", "enquos", "enquo0", "enquos0", "enexpr", "enexprs", "ensym", "ensyms", "caller_arg",
    "englue", "lazy", "lazy_dots",
]);
/// Whoever evaluates the result of these gets the code of any `...` in it.
pub const CODE_QUOTERS: Names = Names(&["quote", "bquote", "expr", "quo", "expression", "alist", "~"]);

/// The first argument of these names something that `read_setting()` in R can read.
#[rustfmt::skip]
pub const NAMED_SETTINGS: Names = Names(&[
    "getOption", "options", "peek_option", "Sys.getenv", "getShinyOption", ".C", ".Call", ".Fortran", ".External",
]);
/// What these give depends on the visitor or on the locale, and not on any argument.
pub const SETTINGS: Names = Names(&["getQueryString", "getUrlHash", "Sys.getlocale"]);
pub const TIMERS: Names = Names(&["invalidateLater", "reactiveTimer"]);

#[rustfmt::skip]
pub const DATE_TIME_STARTS: Names = Names(&[
    "as.POSIX", ".POSIX", "POSIX", "format.POSIX", "strptime", "strftime", "ISOdate", "Sys.time", "difftime",
    "file.mtime",
]);
pub const DATE_TIME_PACKAGES: Names = Names(&["lubridate", "anytime", "clock", "timechange", "parsedate"]);

/// With one of these, code may give a value a class that stands in it as text.
pub const CLASS_SETTERS: Names = Names(&["structure", "class<-", "oldClass<-", "attr<-", "new", "setattr"]);
/// R and packages call these on any object, so their methods matter though the code does not name them.
#[rustfmt::skip]
pub const COMMON_GENERICS: Names = Names(&[
    "print", "format", "toString", "summary", "as.character", "as.double", "as.list", "as.data.frame", "length", "c",
    "[", "[[", "$", "+", "==", "Ops", "Math", "Summary",
]);

/// What these give differs from call to call.
#[rustfmt::skip]
pub const RANDOM: Names = Names(&[
    "sample", "sample.int", "runif", "rnorm", "rbinom", "rpois", "rexp", "rgamma", "rbeta", "rt", "rchisq", "rf",
    "rlnorm", "rlogis", "rweibull", "rcauchy", "rgeom", "rhyper", "rnbinom", "rmultinom", "rWishart", "r2dtable",
    "jitter", "simulate", "arima.sim", "mvrnorm", "sample_n", "sample_frac", "slice_sample",
]);
/// These read the clock, a file or a server, or are called for an effect.
#[rustfmt::skip]
pub const OUTSIDE: Names = Names(&[
    "Sys.time", "Sys.Date", "date", "now", "today", "proc.time", "Sys.getpid", "Sys.glob", "tempfile", "getwd", "scan",
    "load", "source", "dget", "file", "url", "gzfile", "pipe", "dir", "system", "system2", "fread", "vroom",
    "fromJSON", "GET", "POST", "collect", "assign", "set.seed", "library", "require", "nextElem", "UUIDgenerate",
]);
#[rustfmt::skip]
pub const OUTSIDE_STARTS: Names = Names(&[
    "read", "import", "download", "db", "req_", "st_read", "file.e", "file.i", "file.m", "file.s", "list.files",
    "dir_", "load_", "pin_", "tar_",
]);

/// A condition with one of these may ask whether a place is still empty.
#[rustfmt::skip]
pub const EMPTINESS_TESTS: Names = Names(&[
    "!", "is.null", "is.na", "exists", "length", "nrow", "NROW", "nzchar", "%in%", "hasName", "isTRUE", "isFALSE",
    "is_null", "is_empty", "env_has", "is.key_missing",
]);
pub const TYPE_TESTS: Names = Names(&["is.null", "exists", "is.numeric", "is.character", "is.list"]);
/// These give what their argument gives.
#[rustfmt::skip]
pub const PASSING_ON: Names = Names(&[
    "(", "invisible", "local", "try", "tryCatch", "withCallingHandlers", "suppressWarnings", "suppressMessages",
]);
/// With one of these, a function matters to its caller even if its result is not used.
#[rustfmt::skip]
pub const FAR_REACHING: Names = Names(&[
    "stop", "stopifnot", "warning", "abort", "warn", "cli_abort", "cli_warn", "req", "validate", "signalCondition",
    "set.seed", "options", "Sys.setenv", "setwd", "saveRDS", "write.csv", "eval", "source",
]);
