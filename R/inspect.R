#' The size of a value, with all that it keeps alive
#'
#' [object.size()] does not look into environments, so a closure, a plot or an
#' R6 object can hide megabytes from `max_size`. `deep_size()` follows them. It
#' counts shared parts once, and stops at the global and base environments and at
#' those of packages. It forces no promise and calls no active binding. Byte
#' code, source files and memory behind an external pointer are not counted.
#'
#' @param x Any value.
#' @return The number of bytes.
#' @export
#' @examples
#' make_lookup <- function(table = runif(1e5)) {
#'   force(table)
#'   function(i) table[i]
#' }
#' object.size(make_lookup())
#' deep_size(make_lookup())
#'
#' cache <- cache_mem(size_fn = deep_size)
deep_size <- function(x) {
  .Call(C_deep_size, list(x))
}

#' Make a key from any values
#'
#' Gives a 128-bit hash that is the same in every process and every release of
#' cachers. It does not depend on the encoding of strings, the order of
#' attributes, ALTREP, source references or byte code. The order and the names of
#' the arguments do count. It is not a cryptographic hash.
#'
#' An environment, and so a function or a formula, is hashed by what it holds,
#' and promises in it are forced. The global environment and those of packages are
#' hashed by name. External pointers and weak references are refused, since what
#' they stand for cannot be seen.
#'
#' @param ... Any values.
#' @return A string of 32 hexadecimal digits.
#' @export
#' @examples
#' cache_key("fit", mtcars, degree = 2)
#' identical(cache_key(1:3), cache_key(c(1L, 2L, 3L)))
#'
#' if (requireNamespace("memoise")) {
#'   fast_mean <- memoise::memoise(mean, cache = cache_mem(), hash = cache_key)
#'   fast_mean(1:10)
#' }
cache_key <- function(...) {
  # The C locale says nothing of bytes above 127, and they are nearly always UTF-8.
  .Call(C_cache_key, list(...), l10n_info()[["UTF-8"]] || Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX"))
}

# The rest of this file serves the walks in Rust, for what R's C API does not show.

# `object.size()` spends most of a small value's time on giving the result a
# class. This gives the same function without that step.
without_structure <- function(fn) {
  environment(fn) <- list2env(list(structure = function(x, ...) x), parent = environment(fn))
  fn
}

stored_row_names <- function(x) {
  .row_names_info(x, 0L)
}

stop_unhashable <- function(x) {
  what <- switch(typeof(x),
    externalptr = "an external pointer",
    weakref = "a weak reference",
    typeof(x)
  )
  raise("value", sprintf("Can't make a key from %s, because what it stands for can't be seen.", what))
}

# A name, for what is the same in every process. Otherwise `list(formals, body,
# environment)` for a closure, and `list(bindings, parent, is_active)` for an
# environment. `cache_key()` hashes these, so their form never changes.
parts_of <- function(x, force_promises) {
  if (is.primitive(x)) {
    sub(".*\"(.*)\".*", "\\1", deparse(x))
  } else if (is.function(x)) {
    list(as.list(formals(x)), body(x), environment(x))
  } else {
    shared_name(x) %||% environment_parts(x, force_promises)
  }
}

shared_name <- function(env) {
  name <- attr(env, "name", exact = TRUE)
  if (isNamespace(env)) {
    paste0("namespace:", getNamespaceName(env))
  } else if (identical(env, globalenv()) || identical(env, baseenv()) || identical(env, emptyenv())) {
    environmentName(env)
  } else if (is_string(name) && grepl("^(package|imports):", name, useBytes = TRUE)) {
    name
  }
}

environment_parts <- function(env, force_promises) {
  names <- ls(env, all.names = TRUE, sorted = FALSE)
  # Sorted by bytes, which no locale changes.
  names <- names[order(enc2utf8(names), method = "radix")]
  is_active <- vapply(names, bindingIsActive, NA, env, USE.NAMES = FALSE)
  is_dots <- names == "..."
  is_lazy <- !is_active & !is_dots
  if (any(is_lazy)) is_lazy[is_lazy] <- rlang::env_binding_are_lazy(env, names[is_lazy])
  is_plain <- !(is_active | is_dots | is_lazy)

  bindings <- vector("list", length(names))
  names(bindings) <- names
  bindings[is_plain] <- mget(names[is_plain], env)
  bindings[is_active] <- lapply(names[is_active], activeBindingFunction, env)
  bindings[is_lazy] <- lapply(names[is_lazy], function(name) {
    promised(env, as.name(name), as.call(list(rlang::enquo0, as.name(name))), force_promises)
  })
  if (any(is_dots)) {
    dots <- quote(...)
    capturing <- as.call(list(rlang::enquos0, dots))
    bindings[is_dots] <- list(promised(env, as.call(list(list, dots)), capturing, force_promises))
  }
  list(bindings, parent.env(env), is_active)
}

# The value of a promise, or else a quosure of its code and its environment.
promised <- function(env, forcing, capturing, force_promises) {
  capture <- function(error = NULL) rlang::eval_bare(capturing, env)
  if (force_promises) tryCatch(rlang::eval_bare(forcing, env), error = capture) else capture()
}
