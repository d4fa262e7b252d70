# What `cached()` counts in place of environments, and of objects whose insides are machinery. Rust calls these.

# `list(kind, parts)`, or else as an adapter's `views` do. A class that has no view counts as it does in `cache_key()`.
tracked_view <- function(x, visited, is_whole) {
  if (inherits(x, "cachers_view")) {
    return(unclass(x))
  }
  if (has_proxy_method(x)) {
    return(list("proxy", watch_view(visited, function() own_proxy(x))))
  }
  kind <- intersect(.class2(x), known("viewed_class"))[1L]
  if (!is.na(kind) && !kind %in% names(session$views)) {
    return(key_proxy(x, visited))
  }
  parts <- if (!is.na(kind)) session$views[[kind]](x, is_whole, visited)
  if (is.null(parts) && typeof(x) %in% c("externalptr", "weakref")) {
    return(list("pointer", pointer_parts(x)))
  }
  if (is.list(parts)) list(kind, parts) else parts
}

# A weak reference counts by the object that it refers to.
pointer_parts <- function(pointer) {
  is_weak <- rlang::is_weakref(pointer)
  object <- if (is_weak) rlang::wref_key(pointer) else pointer
  list(if (!is.null(object)) token_of(object), if (is_weak) rlang::wref_value(pointer), attributes(pointer))
}

# An environment that was given as an argument. Only the variables above it that code names count.
whole_environment <- function(env) {
  if (is_reference_object(env)) {
    return(reference_object_parts(env, data_fields(env)))
  }
  names <- own_names(env)
  list(bindings_in(env, names, promise_preview), scope_of(NULL, parent.env(env), NULL), are_active(names, env))
}

# An environment that is a variable. The fields that the code reads count apart from this.
functions_in <- function(env, left_out) {
  if (is_reference_object(env)) {
    return(reference_object_parts(env, list()))
  }
  if (!lists_functions(env)) {
    return(list())
  }
  names <- if ("" %in% left_out) character() else setdiff(own_names(env), left_out)
  members <- mget(names[!are_lazy(names, env) & !are_active(names, env)], env)
  list(members[vapply(members, holds_code, NA)])
}

holds_code <- function(x, depth = 0L) {
  is.function(x) || is.environment(x) ||
    (typeof(x) == "list" && depth < 10L && any(vapply(unclass(x), holds_code, NA, depth + 1L)))
}

# For code that may read any field. An active binding counts by its function.
fields_of <- function(env) {
  names <- if (is_reference_object(env)) field_variables(env) else own_names(env)
  values <- bindings_in(env, names, promise_preview)
  is_inert <- !are_lazy(names, env) & !are_active(names, env)
  list(values = values, is_inert = is_inert & !vapply(values, rlang::is_missing, NA, USE.NAMES = FALSE))
}
