# What `cached()` counts in place of environments, and of objects whose insides are machinery. Rust calls these.
#
# It goes by the proxies of `cache_key()`, but for the objects here. `is_whole` is true for an argument, which
# counts by all that it holds, and false for a variable, which counts by what the code uses of it.

# Each gives a list, `NULL` if the object counts by itself, or the reason why calls cannot be cached.
views <- list(
  cachem = function(x, is_whole, visited) if (is_cache_like(x)) cache_parts(x, visited),
  connection = function(x, is_whole, visited) if (!is.null(attr(x, "conn_id"))) open_connection_parts(x, is_whole),
  promise = function(x, is_whole, visited) {
    if (is.environment(attr(x, "promise_impl"))) list(token_of(attr(x, "promise_impl")))
  },
  Pool = function(x, is_whole, visited) if (is.environment(x)) pool_parts(x, visited),
  ArrowObject = function(x, is_whole, visited) if (is.environment(x)) arrow_parts(x, visited),
  NativeSymbolInfo = function(x, is_whole, visited) if (is.list(x)) routine_parts(x),
  ggplot = function(x, is_whole, visited) plot_parts(x),
  ggproto = function(x, is_whole, visited) {
    if (is.environment(x)) seen_before(visited, x, "ggproto") %||% ggproto_parts(x, visited)
  },
  R6ClassGenerator = function(x, is_whole, visited) {
    if (is.environment(x)) {
      watch_view(visited, function() list(as.list.environment(x), x$get_inherit()))
      generator_parts(x)
    }
  },
  refObjectGenerator = function(x, is_whole, visited) if (isS4(x)) watched_class_parts(x$def, visited),
  refClassRepresentation = function(x, is_whole, visited) if (isS4(x)) watched_class_parts(x, visited),
  classRepresentation = function(x, is_whole, visited) if (isS4(x)) s4_class_parts(x),
  ClassUnionRepresentation = function(x, is_whole, visited) {
    if (isS4(x)) list(x@className, sort(names(x@subclasses), method = "radix"))
  }
)

viewed_classes <- c("cachers_view", union(names(views), proxy_classes))

# `list(kind, parts)`, or as for `views`.
tracked_view <- function(x, visited, is_whole) {
  if (inherits(x, "cachers_view")) {
    return(unclass(x))
  }
  kind <- class(x)[class(x) %in% viewed_classes][1L]
  parts <- if (kind %in% names(views)) {
    views[[kind]](x, is_whole, visited)
  } else if (!is.na(kind)) {
    return(proxy_view(x, visited))
  } else if (isS4(x) && inherits(x, "DBIConnection")) {
    kind <- "database"
    connection_parts(x, visited)
  }
  if (is.null(parts) && typeof(x) %in% c("externalptr", "weakref")) {
    return(list("pointer", pointer_parts(x)))
  }
  if (is.list(parts)) list(kind, parts) else parts
}

proxy_view <- function(x, visited) {
  if (is_observed_session(x)) list("session", observed_session_parts(x)) else key_proxy(x, visited)
}

# A package's compiled routine has another address in each process, so it counts by its library's file.
routine_parts <- function(routine) {
  library <- unclass(routine$dll)
  if (is_string(library$name) && isNamespaceLoaded(library$name) && file.exists(library$path)) {
    notes <- notes_on(library$handle)
    notes$hash <- notes$hash %||% cache_key(readBin(library$path, "raw", file.size(library$path)))
    list(routine$name, notes$hash)
  }
}

# Reading moves a connection on. One that is only written to is a log, and a socket leads to remote data.
open_connection_parts <- function(connection, is_whole) {
  about <- tryCatch(summary.connection(connection), error = function(error) NULL)
  if (identical(about$opened, "closed")) {
    about[c("description", "class")]
  } else if (is_whole || (identical(about$`can read`, "yes") && !inherits(connection, c("sockconn", "servsockconn")))) {
    "connection"
  } else {
    list()
  }
}

# The aesthetics have their own environments. That of the plot is all of the frame in which it was made.
plot_parts <- function(plot) {
  parts <- c(if (typeof(plot) == "list") unclass(plot), by_name(attributes(plot)))
  parts[!names(parts) %in% c("plot_env", "S7_class")]
}

# ggplot2 keeps the results of building a plot in its layers.
ggproto_parts <- function(object, visited) {
  home <- .getNamespace("ggplot2")
  fields <- function() {
    names <- all_names(object)
    mget(names[!startsWith(names, "computed_") & names != "super"], object)
  }
  if (identical(home[[class(object)[[1L]]]], object)) {
    watch_view(visited, function() .subset2(object, "default_aes"))
    return(list(class(object), .subset2(object, "default_aes"), package_versions("ggplot2")))
  }
  watch_view(visited, fields)
  parent <- .subset2(object, "super")
  list(class(object), by_name(fields()), if (is.function(parent)) parent())
}

# R adds to a class's definition as others extend it.
s4_class_parts <- function(definition) {
  list(definition@className, definition@slots, names(definition@contains), definition@prototype, definition@validity)
}

watched_class_parts <- function(definition, visited) {
  watch_view(visited, function() as.list(definition@refMethods, all.names = TRUE))
  reference_class_parts(definition)
}

# An environment that was given as an argument. Only the variables above it that code names count.
whole_environment <- function(env) {
  if (is_reference_object(env)) {
    return(reference_object_parts(env, data_fields(env)))
  }
  names <- own_names(env)
  list(bindings_in(env, names, promise_preview), scope_of(NULL, parent.env(env), NULL), are_active(names, env))
}

reference_object_parts <- function(env, fields) {
  definition <- env$.refClassDef
  package <- package_of(topenv(definition@refMethods$.objectParent %||% globalenv()))
  if (is.null(package)) {
    reference_parts(definition, fields)
  } else {
    list(definition@className, package_versions(package), fields)
  }
}

# lme4 makes its pointers anew from the other fields, whenever it needs them.
data_fields <- function(env) {
  fields <- reference_fields(env)
  fields[!(names(fields) == "Ptr" & identical(env$.refClassDef@package, "lme4"))]
}

# An environment with more variables is a store of data.
most_members <- 1000L

lists_functions <- function(env) {
  !is_reference_object(env) && rlang::env_length(env) <= most_members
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
  names <- own_names(env)
  if (is_reference_object(env)) {
    # A field that has a class is an active binding, and its value is under another name.
    fields <- names(data_fields(env))
    names <- c(intersect(paste0(".->", fields), names), setdiff(fields, substring(names[startsWith(names, ".->")], 4L)))
  }
  values <- bindings_in(env, names, promise_preview)
  is_inert <- !are_lazy(names, env) & !are_active(names, env)
  list(values = values, is_inert = is_inert & !vapply(values, rlang::is_missing, NA, USE.NAMES = FALSE))
}
