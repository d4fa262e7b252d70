#' Make a key from any values
#'
#' @description
#' `cache_key()` turns any R values into a short string that you can use as a key. Pass it everything that a result
#' depends on: the same values give the same key, and a change to one of them gives another.
#'
#' ```r
#' cache$get_or_set(cache_key("fit", data, degree), lm(mpg ~ poly(wt, degree), data))
#' ```
#'
#' The key is the same in every process and every release of cachers, apart from the cases under "Upgrading from
#' 0.1.0". It is a 128-bit hash, but not a cryptographic one.
#'
#' @section What changes the key:
#' The values, the order and the names of the arguments all matter.
#'
#' How R happens to hold a value does not. The key ignores the encoding of strings, the order of attributes, compact
#' forms such as that of `1:3` (ALTREP), source references and byte code. It also ignores what a class keeps only
#' for its own speed, such as the indexes of a data.table.
#'
#' @section Functions and formulas:
#' The key of a function or formula covers its code, and the local variables that this code can reach, directly or
#' through helpers. Only those variables are evaluated.
#'
#' Some code looks up names as it runs, with `get()`, `eval()` or the like. Its key covers all the variables around
#' it, except for connections that it does not name.
#'
#' The global environment and those of packages are identified by name, so **a change to a global variable does not
#' change the key**. Use [code_key()] if it should.
#'
#' @section Objects:
#' | Object | What its key covers |
#' | --- | --- |
#' | An environment | its variables, and those of its local parents |
#' | An R6 or reference-class object | its fields and methods |
#' | An igraph graph | its vertices, edges and attributes |
#' | A cache | its kind and location, but never its entries |
#' | A memoised or cached function | the function inside |
#' | Shiny's `input`, a reactive value or expression | its present value, read as your code would read it |
#' | A Shiny session | its token, inputs and `userData` |
#'
#' Some objects hide their state, and so cannot have a key: external pointers, weak references, connections, and
#' promises from the package 'promises'. If a value holds one, you get an error that says where in the value it is.
#'
#' @section Upgrading from 0.1.0:
#' Two kinds of value have a different key than in version 0.1.0, so their results are computed once more:
#'
#' * A value that holds a local environment, as a formula or function does that was written inside a function.
#' * A value that shared its key with another: a tagged `NA`, and a negative `integer64` or other number that is
#'   kept as raw bits.
#'
#' @param ... Any values.
#' @return A string of 32 hexadecimal digits.
#' @export
#' @examples
#' cache_key("fit", mtcars, degree = 2)
#' cache_key("fit", mtcars, degree = 3)
#'
#' # Equal values have the same key, however R holds them.
#' identical(cache_key(1:3), cache_key(c(1L, 2L, 3L)))
#'
#' # memoise can use it too.
#' if (requireNamespace("memoise")) {
#'   fast_mean <- memoise::memoise(mean, cache = cache_mem(), hash = cache_key)
#'   fast_mean(1:10)
#' }
cache_key <- function(...) {
  .Call(C_cache_key, list(...), native_is_utf8())
}

# The C locale says nothing of bytes above 127, and they are nearly always UTF-8.
native_is_utf8 <- function() {
  l10n_info()[["UTF-8"]] || Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX")
}

# The rest of this file serves the walk in Rust. Keys hold what it gives, so that never changes its form.

new_notebook <- function() {
  list2env(list(count = 0L), parent = emptyenv())
}

# `NULL` the first time, and then a mark with the number of that time. This is what ends a cycle.
seen_before <- function(notebook, owner, part) {
  id <- paste(c(rlang::obj_address(owner), part), collapse = " ")
  if (!is.null(notebook[[id]])) {
    return(structure(list(notebook[[id]]$number), class = "cachers_seen"))
  }
  notebook$count <- notebook$count + 1L
  # The owner is kept, so that nothing else gets its address.
  notebook[[id]] <- list(number = notebook$count, owner = owner)
  NULL
}

# A name, for what is the same in every process. Otherwise `list(formals, body, scope)` for a
# closure, and `list(bindings, scope of the parent, is_active)` for an environment.
key_parts <- function(x, notebook) {
  if (is.primitive(x)) {
    primitive_name(x)
  } else if (is.function(x)) {
    list(as.list(formals(x)), body(x), if (!is_cache_method(x)) scope_of(x, environment(x), notebook))
  } else {
    shared_name(x) %||% environment_parts(x, notebook)
  }
}

primitive_name <- function(fn) {
  sub(".*\"(.*)\".*", "\\1", deparse(fn))
}

environment_parts <- function(env, notebook) {
  if (is_reference_object(env)) {
    return(reference_parts(env$.refClassDef, reference_fields(env)))
  }
  names <- own_names(env)
  bindings <- bindings_in(env, names, promise_preview)
  # Only its methods look above the enclosure of an R6 object, and each counts by what it reaches.
  is_enclosure <- inherits(bindings[["self"]], "R6") && all(names %in% c("self", "private", "super", ".__active__"))
  list(bindings, scope_of(NULL, parent.env(env), notebook, is_indirect = !is_enclosure), are_active(names, env))
}

# R6's `clone()` is the same everywhere, and would seem to reach all the variables around the class.
own_names <- function(env) {
  setdiff(names_in(env), if (binds(env, ".__enclos_env__")) "clone")
}

formula_scope <- function(formula, notebook) {
  scope_of(formula, attr(formula, ".Environment", exact = TRUE), notebook)
}

# `env` if it is shared. Otherwise the variables that the code reaches, and the shared environment above them.
scope_of <- function(code, env, notebook, is_indirect = FALSE) {
  homes <- local_environments(env)
  if (length(homes) == 0L) {
    return(env)
  }
  variables <- reach(code, env, homes, is_indirect)
  values <- lapply(variables, function(variable) {
    seen <- seen_before(notebook, variable$home, c(variable$is_sure, variable$name, variable$fields))
    if (is.null(seen)) reached_value(variable) else list(seen)
  })
  scope <- as.list(do.call(c, values))
  names(scope) <- vapply(variables, `[[`, "", "name")
  is_active <- vapply(variables, function(variable) bindingIsActive(variable$name, variable$home), NA)
  structure(scope, active = is_active, above = parent.env(homes[[length(homes)]]), class = "cachers_scope")
}
