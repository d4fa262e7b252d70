# Reading and building R code.

formals_of <- function(fn) {
  as.list(formals(if (is.primitive(fn)) args(fn) %||% function(...) NULL else fn))
}

# The calls hold their functions, so that no argument or variable can hide them.
inline <- function(fn, ...) {
  as.call(list(fn, ...))
}

empty_formals <- function(names) {
  `names<-`(rep(list(rlang::missing_arg()), length(names)), names)
}

# As `head(x = x, ...)`.
passing_on <- function(head, names, is_by_position = FALSE) {
  as.call(c(head, `names<-`(lapply(names, as.name), replace(names, is_by_position | names == "...", ""))))
}

code_of <- function(fn) {
  call("function", formals(fn), body(fn))
}

# The facts of a piece of code, or of a closure. `syntax/scanner.rs` lists them.
scan_code <- function(code) {
  .Call(C_scan_code, code)
}

called_in <- function(mentions) {
  mentions$name[mentions$how %in% c("call", "export")]
}

# By rlang's convention, the arguments `call` and `error_call` only say which call an error is to name.
called_by <- function(fn) {
  defaults <- formals_of(fn)[!names(formals_of(fn)) %in% c("call", "error_call")]
  called_in(scan_code(call("function", as.pairlist(defaults), body(fn))))
}

mentions_of <- function(fn) {
  scan_code(if (typeof(fn) == "closure") fn)
}

quoted_names <- function(fn) {
  if (typeof(fn) == "closure") intersect(names(formals(fn)), scan_code(fn)$quoted) else character()
}

words_in <- function(texts) {
  words <- unlist(strsplit(as.character(texts), "[^A-Za-z0-9._\\x80-\\xff]+", perl = TRUE, useBytes = TRUE))
  words <- unique(`Encoding<-`(as.character(words), "unknown"))
  words[nchar(words, "bytes") %in% 1:256]
}

# The last name in `f()`, `package::f()` or `object$f()`.
name_of_callee <- function(call) {
  head <- call[[1L]]
  if (rlang::is_call(head, c("::", ":::", "$"))) head <- head[[3L]]
  if (is.symbol(head)) as.character(head) else "(function)"
}

# As `fits$a` or `stats::lm`, which can be evaluated again without any effect.
is_path <- function(code) {
  is.symbol(code) || is.atomic(code) ||
    (rlang::is_call(code, c("$", "[[", "@", "::", ":::")) && all(vapply(as.list(code)[-1L], is_path, NA)))
}
