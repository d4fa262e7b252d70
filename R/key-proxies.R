# The *proxy* of an object whose insides are machinery: what `cache_key()` counts in its place.

only_if <- function(is_real, parts) function(x) if (is_real(x)) parts(x)

# The size, the direction, the two ends of each edge, and the attributes. The rest are indexes and an identity.
graph_parts <- function(graph) {
  list(class(graph), .subset(graph, c(1:4, 9L)))
}

# Some of a graph's vertices or edges. They refer to it weakly.
graph_sequence_parts <- function(sequence) {
  reference <- attr(sequence, "env", exact = TRUE)
  if (rlang::is_weakref(reference)) {
    attributes(sequence)[c("env", "graph")] <- NULL
    list(unclass(sequence), rlang::wref_key(reference)$me)
  }
}

# Each gives `NULL` if the object only has the class's name, and `FALSE` if its state is hidden.
key_proxies <- list(
  cachem = only_if(is_cache_like, function(x) list(class(x), place_of(x))),
  memoised = only_if(is.function, function(x) memoised_parts(environment(x))),
  cachers_cached = only_if(is.function, function(x) mget(c("original", "ignore", "depends"), state_of(x))),
  stepfun = only_if(is.function, function(x) list(class(x), body(x), environment(x))),
  R6ClassGenerator = only_if(is.environment, generator_parts),
  refObjectGenerator = only_if(isS4, function(x) reference_class_parts(x$def)),
  hashtab = only_if(function(x) is.list(x) && typeof(.subset2(x, 1L)) == "externalptr", table_parts),
  igraph = only_if(is.list, graph_parts),
  igraph.vs = graph_sequence_parts,
  igraph.es = graph_sequence_parts,
  connection = function(x) if (!is.null(attr(x, "conn_id"))) FALSE,
  promise = function(x) if (!is.null(attr(x, "promise_impl"))) FALSE,
  reactivevalues = only_if(is.list, function(x) by_name(reactively(shiny::reactiveValuesToList(x, all.names = TRUE)))),
  reactiveVal = only_if(is.function, function(x) list(reactively(x()))),
  reactiveExpr = only_if(is.function, reactive_parts),
  ShinySession = only_if(is.environment, session_parts),
  MockShinySession = only_if(is.environment, session_parts),
  session_proxy = only_if(is.environment, session_parts),
  shinyoutput = only_if(is.list, function(x) list()),
  Observer = only_if(is.environment, function(x) list())
)

proxy_classes <- names(key_proxies)

# These can change, and hold themselves, with no variable in between.
changing_classes <- c("hashtab", "reactivevalues", "reactiveVal", "reactiveExpr", session_classes)

# Rust calls this, for pointers too.
key_proxy <- function(x, visited) {
  kind <- c(intersect(class(x), proxy_classes), "external pointer")[[1L]]
  seen <- if (kind %in% changing_classes) seen_before(visited, x, kind)
  parts <- seen %||% (key_proxies[[kind]] %||% function(x) FALSE)(x)
  if (is.list(parts)) list(kind, parts) else parts
}

place_of <- function(cache) {
  layers <- method_of(cache, "get_caches")
  info <- method_of(cache, "info")
  if (!is.null(layers)) {
    lapply(layers(), function(layer) list(class(layer), place_of(layer)))
  } else if (!is.null(info)) {
    info <- as.list(info())
    info[intersect(c("dir", "url", "table", "endpoint", "bucket", "prefix"), names(info))]
  }
}

memoised_parts <- function(home) {
  if (binds(home, "_f")) mget(intersect(c("_f", "_additional", "_omit_args"), names(home)), home)
}

generator_parts <- function(generator) {
  at_home <- function(methods) {
    lapply(methods[names(methods) != "clone"], function(method) `environment<-`(method, generator$parent_env))
  }
  list(
    generator$classname, generator$public_fields, generator$private_fields, generator$get_inherit(),
    at_home(generator$public_methods), at_home(generator$private_methods), at_home(generator$active)
  )
}

table_parts <- function(table) {
  pairs <- list()
  utils::maphash(table, function(key, value) pairs[[length(pairs) + 1L]] <<- list(key = key, value = value))
  pairs[byte_order(vapply(pairs, function(pair) cache_key(pair$key), ""))]
}

reference_fields <- function(env) {
  mget(as.character(names(env$.refClassDef@fieldClasses)), env)
}

# The fields, and the methods that the class defines. R copies methods into an object as they are first used.
reference_parts <- function(definition, fields) {
  is_own <- function(method) inherits(method, "refMethodDef") && method@refClassName != "envRefClass"
  methods <- Filter(is_own, as.list(definition@refMethods, all.names = TRUE))
  home <- list2env(fields, parent = definition@refMethods$.objectParent)
  for (name in names(methods)) home[[name]] <- eval(code_of(methods[[name]]), home)
  list(mget(names_in(home), home))
}

reference_class_parts <- function(definition) {
  list(definition@className, definition@fieldClasses, reference_parts(definition, list()))
}

reactive_parts <- function(reactive, is_isolated = FALSE) {
  if (isTRUE(attr(reactive, "observable")$.running)) {
    return(list("running"))
  }
  tryCatch(
    list(value = reactively(reactive(), is_isolated)),
    error = function(error) list(class(error), conditionMessage(error))
  )
}

session_parts <- function(session) {
  list(token = session$token, module = session$ns(""), input = session$input, userData = session$userData)
}

# What a variable counts by. Code that reads `input$n` does not depend on the other inputs, and code
# that might reach anything most likely does not reach the connection that lies beside it.
reached_value <- function(variable) {
  boxed <- variable$value
  if (!variable$is_sure && inherits(boxed[[1L]], c("connection", "DBIConnection", "Pool"))) {
    return(list(class(boxed[[1L]])))
  }
  if (is.null(variable$fields) || !inherits(boxed[[1L]], c("reactivevalues", session_classes))) {
    return(boxed)
  }
  fields <- by_name(sapply(variable$fields, function(field) reactively(boxed[[1L]][[field]]), simplify = FALSE))
  # A session's method can reach all of it.
  if (inherits(boxed[[1L]], session_classes) && any(vapply(fields, is.function, NA))) boxed else list(fields)
}
