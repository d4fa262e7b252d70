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

# The environment that the methods of one of our caches, or of cachem's, have in common.
is_cache_frame <- function(env) {
  is.environment(env) && is.null(shared_name(env)) &&
    isTRUE(shared_name(parent.env(env)) %in% c("namespace:cachers", "namespace:cachem")) &&
    any(c("handle", "stack", "complete", "executes", "logfile_") %in% all_names(env))
}

is_reference_object <- function(env) {
  binds(env, ".refClassDef") && binds(env, ".self")
}

# A value may refer to these, but they are no part of it.
shared_classes <- c(
  "cachem", "ShinySession", "MockShinySession", "session_proxy", "ReactiveValues", "ReactiveVal", "Observable",
  "Observer", "Context"
)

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
  parts <- c(parts, attributes(x)[!names(attributes(x)) %in% c(".internal.selfref", "srcref")])
  depth < 50L && !inherits(x, "connection") && all(vapply(parts, is_plain_value, NA, depth + 1L))
}
