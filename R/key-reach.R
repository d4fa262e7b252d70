# The variables that a piece of code can reach in the local environments around it, for `cache_key()`.

# With one of these, a function can reach its caller's variables.
caller_functions <- c("parent.frame", "eval.parent", "sys.frame", "sys.frames", "dynGet", "caller_env")

# Gives a list of `list(name, home, value, fields, is_sure)`, with each value in a list. A variable is not
# sure if only indirect code might reach it. `fields` is `NULL` unless code reads nothing but those.
# `homes` are the local environments from `env` up.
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

# Rust calls this for a package's function, and for one of the user's that looks at its caller's frame.
reaches_caller <- function(fn) {
  if (isNamespace(environment(fn))) any(vapply(c(get, get0, mget, eval), identical, NA, fn)) else !is_cache_method(fn)
}
