# Telling caches and other special objects from ordinary values.

# `NULL` if the cache has no such method. `$` would match part of a name in a
# list, and is an error for an unknown name in a reference class.
method_of <- function(cache, name) {
  method <- if (isS4(cache)) {
    tryCatch(do.call(`$`, list(cache, name)), error = function(error) NULL)
  } else {
    .subset2(cache, name)
  }
  if (is.function(method)) method
}

is_cache_like <- function(x) {
  (is.list(x) || is.environment(x)) && !is.null(method_of(x, "get")) && !is.null(method_of(x, "set"))
}

# A method that is held apart from its cache, as in `lookup <- cache$get`.
is_cache_method <- function(fn) {
  is_cache_frame(environment(fn))
}

# The environment that the methods of a cache have in common.
is_cache_frame <- function(env) {
  is.environment(env) && is.null(shared_name(env)) &&
    isTRUE(shared_name(parent.env(env)) %in% paste0("namespace:", known("cache_package"))) &&
    any(known("cache_variable") %in% all_names(env))
}

# The keys under which `cached()` stores results.
entry_key_pattern <- "^[0-9a-f]{12}-[0-9a-f]{32}$"

# Data or code that leads to no local environment and no pointer.
is_plain_value <- function(x, depth = 0L) {
  parts <- switch(typeof(x),
    environment = return(!is.null(shared_name(x))),
    closure = return(!is.null(shared_name(environment(x)))),
    externalptr = , weakref = , bytecode = return(FALSE),
    symbol = return(TRUE),
    list = , expression = , language = , pairlist = as.list(unclass(x))
  )
  parts <- c(parts, attributes(x)[!names(attributes(x)) %in% c(known("table_mark"), "srcref")])
  depth < 50L && !inherits(x, "connection") && all(vapply(parts, is_plain_value, NA, depth + 1L))
}

# Counts as `key_proxy()` would have the object count, with the values that were read just now.
as_view <- function(kind, parts) {
  `class<-`(list(kind, parts), "cachers_view")
}

is_plain_data <- function(x, depth = 0L) {
  is.null(x) || is.atomic(x) ||
    (typeof(x) == "list" && depth < 10L && all(vapply(unclass(x), is_plain_data, NA, depth + 1L)))
}

is_local_environment <- function(x) {
  is.environment(x) && is.null(shared_name(x))
}

# An environment with more variables is a store of data.
most_members <- 1000L

lists_functions <- function(env) {
  !is_reference_object(env) && rlang::env_length(env) <= most_members
}

# For an adapter: a class may only have the name of the one that it knows.
only_if <- function(is_real, parts) function(x) if (is_real(x)) parts(x)

# The problem with a result that holds this object, as its adapter sees it, or `NULL`.
refusal_of <- function(x) {
  refusal <- for_class(session$refusals, x)
  if (!is.null(refusal)) refusal(x)
}
