# How `cache_key()` counts functions and environments. Rust calls these. Keys hold what they give, so that never
# changes its form.

# A name, for what is the same in every process. Otherwise `list(formals, body, scope)` for a
# closure, and `list(bindings, scope of the parent, is_active)` for an environment.
key_parts <- function(x, visited) {
  if (is.primitive(x)) {
    primitive_name(x)
  } else if (is.function(x)) {
    list(as.list(formals(x)), body(x), if (!is_cache_method(x)) scope_of(x, environment(x), visited))
  } else {
    name_in_keys(x) %||% environment_parts(x, visited)
  }
}

primitive_name <- function(fn) {
  sub(".*\"(.*)\".*", "\\1", deparse(fn))
}

environment_parts <- function(env, visited) {
  if (is_reference_object(env)) {
    return(reference_parts(env$.refClassDef, reference_fields(env)))
  }
  names <- own_names(env)
  bindings <- bindings_in(env, names, promise_preview)
  # Only its methods look above the enclosure of an R6 object, and each counts by what it reaches.
  is_enclosure <- inherits(bindings[["self"]], "R6") && all(names %in% c("self", "private", "super", ".__active__"))
  list(bindings, scope_of(NULL, parent.env(env), visited, is_indirect = !is_enclosure), are_active(names, env))
}

# R6's `clone()` is the same everywhere, and would seem to reach all the variables around the class.
own_names <- function(env) {
  setdiff(names_in(env), if (binds(env, ".__enclos_env__")) "clone")
}

formula_scope <- function(formula, visited) {
  scope_of(formula, attr(formula, ".Environment", exact = TRUE), visited)
}

# `env` if it is shared. Otherwise the variables that the code reaches, and the shared environment above them.
scope_of <- function(code, env, visited, is_indirect = FALSE) {
  homes <- local_environments(env, name_in_keys)
  if (length(homes) == 0L) {
    return(env)
  }
  variables <- reach(code, env, homes, is_indirect)
  values <- lapply(variables, function(variable) {
    seen <- seen_before(visited, variable$home, c(variable$is_sure, variable$name, variable$fields))
    if (is.null(seen)) reached_value(variable) else list(seen)
  })
  scope <- as.list(do.call(c, values))
  names(scope) <- vapply(variables, `[[`, "", "name")
  is_active <- vapply(variables, function(variable) bindingIsActive(variable$name, variable$home), NA)
  structure(scope, active = is_active, above = parent.env(homes[[length(homes)]]), class = "cachers_scope")
}
