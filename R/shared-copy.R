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

# The pointer in a reference-class object, as in an lme4 fit, may lead into the memory of its fields.
is_never_copied <- function(env) {
  inherits(env, c(shared_classes, "Promise", "srcfile", "Geom", "Stat", "cachers_marker")) || is_cache_frame(env) ||
    (is_reference_object(env) && "externalptr" %in% env$.refClassDef@fieldClasses)
}

take_back <- function(name, aside) {
  aside[[name]]
}

new_aside <- function() {
  list2env(list(count = 0L), new.env(parent = emptyenv()))
}

# Rust calls this.
with_usable_tables <- function(value) {
  map_tables(value, ready_for_use)
}

# Serializing drops the room that a data.table keeps for new columns.
ready_for_use <- function(value) {
  if (inherits(value, "data.table") && isNamespaceLoaded("data.table")) data.table::setalloccol(value) else value
}

# `NULL`, or which kinds of part a caller could change for all who hold the value.
mutable_parts <- function(value) {
  .Call(C_mutable_parts, value, isNamespaceLoaded("data.table"))
}

# Rust calls this.
is_own_environment <- function(name, env) {
  value <- if (!bindingIsActive(name, env)) settled_value(name, env)
  is.environment(value[[1L]]) && is.null(shared_name(value[[1L]]))
}

# A data frame inside a model or a plot is left alone.
map_tables <- function(value, fn, is_inside_object = FALSE, depth = 0L) {
  if (typeof(value) != "list" || depth >= 20L || !isTRUE(mutable_parts(value)$has_table)) {
    value
  } else if (inherits(value, "data.table") || (is.data.frame(value) && !is_inside_object)) {
    fn(value)
  } else {
    elements <- lapply(unclass(value), map_tables, fn, is_inside_object || is.object(value), depth + 1L)
    `attributes<-`(elements, attributes(value))
  }
}
