# Copying a value through its serialization, as `cache_mem(copy = TRUE)` and `cached()` do.

# R's serializer asks about each environment, pointer and weak reference. What cannot or must not be
# copied goes into the environment `aside`, under the name that this gives.
set_aside <- function(x, aside) {
  if (!is.environment(x) || is_never_copied(x) || any(vapply(session$uncopied, identical, NA, x))) {
    # The length of an environment takes counting.
    aside$count <- aside$count + 1L
    name <- as.character(aside$count)
    aside[[name]] <- x
    name
  }
}

is_never_copied <- function(env) {
  inherits(env, c(known("shared_class"), known("uncopied_class"))) || is_cache_frame(env) || has_pointer_field(env)
}

take_back <- function(name, aside) {
  aside[[name]]
}

new_aside <- function() {
  list2env(list(count = 0L), new.env(parent = emptyenv()))
}

# `NULL`, or which kinds of part a caller could change for all who hold the value.
mutable_parts <- function(value) {
  .Call(C_mutable_parts, value)
}

may_change_in_place <- function() {
  for (package in known("in_place_package")) if (isNamespaceLoaded(package)) return(TRUE)
  FALSE
}

is_own_environment <- function(name, env) {
  value <- if (!bindingIsActive(name, env)) settled_value(name, env)
  is.environment(value[[1L]]) && is.null(shared_name(value[[1L]]))
}
