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
  above <- scope_of(NULL, parent.env(env), visited, is_indirect = !is_enclosure(bindings))
  list(bindings, above, are_active(names, env))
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

# The variables that code can reach in `homes`, the local environments from `env` up. Each is
# `list(name, home, value, fields, is_sure)`, with the value in a list. A variable is not sure if only indirect code
# might reach it. `fields` is `NULL` unless the code reads nothing but those fields.
reach <- function(code, env, homes, is_indirect = FALSE) {
  scope <- .Call(C_local_scope, code, env)
  variables <- lapply(scope$variables, c, is_sure = TRUE)
  if (!scope$is_indirect && !is_indirect) {
    return(variables)
  }
  id_of <- function(name, home) sprintf("%s %09d", name, Position(function(other) identical(other, home), homes))
  names(variables) <- vapply(variables, function(variable) id_of(variable$name, variable$home), "")
  for (home in homes) {
    for (name in names_in(home)) {
      id <- id_of(name, home)
      if (is.null(variables[[id]])) {
        value <- unname(bindings_in(home, name, promise_preview))
        variables[[id]] <- list(name = name, home = home, value = value, is_sure = FALSE)
      }
      variables[[id]]["fields"] <- list(NULL)
    }
  }
  unname(variables[byte_order(names(variables))])
}

# For a package's function, and for one of the user's that looks at its caller's frame.
reaches_caller <- function(fn) {
  if (isNamespace(environment(fn))) any(vapply(c(get, get0, mget, eval), identical, NA, fn)) else !is_cache_method(fn)
}

# What a variable counts by. Code that might reach anything most likely does not reach the connection beside it.
reached_value <- function(variable) {
  boxed <- variable$value
  if (!variable$is_sure && inherits(boxed[[1L]], known("connection_class"))) {
    return(list(class(boxed[[1L]])))
  }
  (if (!is.null(variable$fields)) named_fields(boxed[[1L]], variable$fields)) %||% boxed
}
