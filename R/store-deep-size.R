#' The size of a value, with all that it keeps alive
#'
#' @description
#' `deep_size()` estimates how much memory a value takes, including the environments that it refers to.
#'
#' [object.size()] does not look into environments, so a function, a model, a plot or an R6 object can hide megabytes
#' from it. A memory cache does look, but leaves out what is in memory anyway, such as the variables of your app. To
#' charge each entry for those too, use `cache_mem(size_fn = deep_size)`.
#'
#' @section What is counted:
#' A part that occurs several times in the value is counted once. Measuring runs none of your code: it evaluates no
#' lazy argument, and calls no active binding.
#'
#' Things that would stay in memory without the value are left out. These are the global and base environments,
#' those of packages, caches, and Shiny's sessions with their inputs and reactives. A cache's entries are counted
#' only if that cache is `x` itself.
#'
#' Byte code, source files and memory behind an external pointer are not counted either.
#'
#' @param x Any value.
#' @return The number of bytes.
#' @export
#' @examples
#' # The function that this returns holds on to a large table.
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

# Rust calls these two, for what R's C API does not show.

# `list(formals, body, environment)` or `list(bindings, parent, is_active)`. `NULL` for what is shared.
held_parts <- function(x, root) {
  if (is.function(x)) {
    if (!is_cache_method(x) || inherits(root, "cachem")) list(as.list(formals(x)), body(x), environment(x))
  } else if (is.null(shared_name(x))) {
    names <- names_in(x)
    list(bindings_in(x, names, promise_code), parent.env(x), are_active(names, x))
  }
}

stored_row_names <- function(x) {
  .row_names_info(x, 0L)
}
