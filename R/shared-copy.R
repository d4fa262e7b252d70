# The R side of `cache_mem(copy = TRUE)`, which keeps each value as its serialization.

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
  inherits(env, c(shared_classes, "Promise", "srcfile", "Geom", "Stat")) || is_cache_frame(env) ||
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
