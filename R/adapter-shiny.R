# Shiny's reactives and sessions. Where one of its private fields is gone, the function that reads the field gives
# `NULL`, and its caller depends on more. `adapter-shiny-session.R` sees what a call reads from the session.

adapter_shiny <- function() {
  reactive_classes <- c("ReactiveValues", "ReactiveVal", "Observable", "Observer", "Context")
  each <- function(classes, fn) sapply(classes, function(class) fn, simplify = FALSE)
  sharing <- function(subject) function(x) list(reason = "shared", subject = subject)
  address <- list(read = function(name, is_isolated) if (isNamespaceLoaded("shiny")) read_address(is_isolated))
  list(
    names = list(
      display_setting = "^shiny[._]",
      changing_class = c("reactivevalues", "reactiveVal", "reactiveExpr", session_classes),
      shared_class = c(session_classes, reactive_classes), reference_class = c("reactivevalues", "reactive"),
      timer = c("invalidateLater", "reactiveTimer"), isolator = "isolate", code_runner = "isolate",
      session_getter = "getDefaultReactiveDomain", named_setting = "getShinyOption",
      setting = c("getQueryString", "getUrlHash"), far_reaching = c("req", "validate")
    ),
    keys = c(each(session_classes, only_if(is.environment, session_parts)), list(
      reactivevalues = only_if(is.list, all_values), reactiveExpr = only_if(is.function, reactive_parts),
      reactiveVal = only_if(is.function, function(x) list(reactively(x()))),
      shinyoutput = only_if(is.list, function(x) list()), Observer = only_if(is.environment, function(x) list())
    )),
    views = each(session_classes, function(x, is_whole, visited) {
      if (is_observed_session(x)) observed_session_parts(x) else seen_before(visited, x, "session") %||% session_parts(
        x
      )
    }),
    refusals = c(
      each(session_classes, sharing("a Shiny session")),
      each(reactive_classes, sharing("a reactive value or expression"))
    ),
    settings = list(getQueryString = address, getUrlHash = address, getShinyOption = list(
      read = function(name, is_isolated) if (isNamespaceLoaded("shiny")) shiny::getShinyOption(name),
      all = function() shiny::shinyOptions()
    )),
    reasons = c(session_write = paste(
      "It assigns a field of the Shiny session %s, which visitors must not share. Assign it outside the cached",
      "function{ignore}."
    ))
  )
}

session_classes <- c("ShinySession", "MockShinySession", "session_proxy")

is_session <- function(x) {
  inherits(x, session_classes)
}

# Asking does not count as a read by the call that is running.
current_session <- function() {
  if (isNamespaceLoaded("shiny")) unobserved(shiny::getDefaultReactiveDomain())
}

unobserved <- function(code) {
  was_paused <- session$is_paused
  on.exit(session$is_paused <- was_paused)
  session$is_paused <- TRUE
  code
}

# The environment whose `domain` is the current session.
shiny_globals <- function() {
  globals <- .getNamespace("shiny")$.globals
  if (is.environment(globals)) globals
}

# A module's session passes most fields on to the visitor's.
root_session <- function(domain) {
  while (inherits(domain, "session_proxy")) domain <- .subset2(domain, "parent")
  domain
}

# Whether `adapter-shiny-session.R` will see what a call reads from this object, so that a key need not cover all of it.
is_observed_session <- function(x) {
  domain <- if (is_session(x) && !session$is_in_code_key) current_session()
  !is.null(domain) && (identical(x, domain) || identical(x, root_session(domain)))
}

# The call that is being keyed, and those that are running, then have the session without asking Shiny for it.
observed_session_parts <- function(x) {
  frame <- frame_of_cached_call()
  if (!is.null(frame)) frame$.cached_has_session <- TRUE
  for (observer in session$observers) observer$hand_over()
  list(is_current = identical(x, current_session()))
}

# The object behind `input` or `reactiveValues()`, whose `get()` takes a name with its module's prefix.
store_of_values <- function(values) {
  store <- if (is.list(values)) .subset2(values, "impl")
  if (inherits(values, "reactivevalues") && is.environment(store) && is.function(store$get)) store
}

# The members that send something to the browser, or keep Shiny's own books.
is_output_member <- function(names) {
  grepl("^(send|on[A-Z]|show|increment|decrement)", names) | names %in% c(
    "progressStack", "singletons", "closed", "isClosed", "isEnded", "reactlog", "requestFlush", "rootScope",
    "cycleStartAction", "session"
  )
}

# The number of the frame of Shiny's own function that is reading this field, or `NULL` if other code is.
shiny_reader <- function(field, frame) {
  home <- .getNamespace("shiny")
  is_accessor <- function(fn) {
    identical(fn, home$`$.session_proxy`) || identical(fn, home$`[[.session_proxy`) || isBaseNamespace(environment(fn))
  }
  while (frame > 0L && is_accessor(sys.function(frame))) frame <- frame - 1L
  fn <- if (frame > 0L) sys.function(frame)
  # A function such as `isolate()` may only be evaluating its argument.
  if (is.function(fn) && identical(topenv(environment(fn)), home) && field %in% all.names(body(fn))) frame
}

is_isolated_since <- function(frame) {
  frames <- seq_len(sys.nframe())
  any(vapply(frames[frames > frame], function(number) identical(sys.function(number), shiny::isolate), NA))
}

# Reads as the code itself would, so that a reactive which finds its result in a cache still depends
# on what that result came from. Outside a reactive context there is nobody to depend on it.
reactively <- function(code, is_isolated = FALSE) {
  if (!is_isolated && is_in_reactive_context()) code else shiny::isolate(code)
}

# Shiny's public way of asking is an error, which takes many times as long as a hit.
is_in_reactive_context <- function() {
  ask <- .getNamespace("shiny")$hasCurrentContext
  if (is.null(ask)) !inherits(try(shiny::reactiveValues(probe = 1)$probe, silent = TRUE), "try-error") else ask()
}

all_values <- function(values) {
  by_name(reactively(shiny::reactiveValuesToList(values, all.names = TRUE)))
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

# Whoever names a Shiny session in `depends` means all of it, and not only what the call reads.
with_visitors <- function(value) {
  parts <- if (is_session(value)) list(value) else if (is.list(value) && !is.object(value)) Filter(is_session, value)
  if (length(parts) == 0L) value else list(value, lapply(parts, session_parts))
}

# For `cache_key()`: code that reads `input$n` does not depend on the other inputs. `NULL` if all of the object counts.
named_fields <- function(x, names) {
  if (inherits(x, c("reactivevalues", session_classes))) {
    fields <- by_name(sapply(names, function(name) reactively(x[[name]]), simplify = FALSE))
    # A session's method can reach all of it.
    if (!is_session(x) || !any(vapply(fields, is.function, NA))) list(fields)
  }
}

# Rust calls the rest at each call of a cached function that depends on such an object, as it does `key-live.R`.

# `paths` are the fields that the code reads, each a vector of names. An empty one stands for all of the object.
read_changing <- function(x, paths, is_isolated) {
  if (inherits(x, "reactiveExpr")) {
    return(list(as_view("reactiveExpr", reactive_parts(x, is_isolated))))
  }
  if (inherits(x, "hashtab")) {
    return(list(x))
  }
  list(reactively(if (all(lengths(paths) > 0L)) read_fields(x, paths) else read_all(x), is_isolated))
}

read_fields <- function(x, paths) {
  if (!is_session(x)) paths <- lapply(paths, `[[`, 1L)
  is_method <- function(path) is_output_member(path[[1L]]) || unobserved(is.function(x[[path[[1L]]]]))
  are_methods <- if (is_session(x)) vapply(paths, is_method, NA)
  if (any(are_methods)) paths <- paths[!are_methods]
  fields <- lapply(paths, read_path, x)
  names(fields) <- vapply(paths, paste, "", collapse = "$")
  if (length(fields) > 1L) fields <- by_name(fields[!duplicated(names(fields))])
  # A session's method can reach all of it.
  if (any(are_methods)) c(fields, list(read_all(x))) else fields
}

# Goes as far as there are fields. A method of the object at the end may read any of its others.
read_path <- function(path, x) {
  for (name in path) {
    if (!is.environment(x) && !inherits(x, "reactivevalues")) break
    field <- x[[name]]
    if (is.environment(x) && is.function(field) && !inherits(field, "reactive")) break
    x <- field
  }
  if (inherits(x, c("reactivevalues", "reactiveVal"))) read_all(x) else x
}

read_all <- function(x) {
  if (is_observed_session(x)) {
    return(as_view("session", observed_session_parts(x)))
  }
  kind <- class(x)[class(x) %in% known("changing_class")][[1L]]
  parts <- session$keys[[kind]](x)
  if (is_session(x)) parts$input <- read_all(parts$input)
  as_view(kind, parts)
}

# Reading all of it would make Shiny run an observer again for a value that the code only writes or isolates.
is_unsafe_to_read <- function(x, isolates, assigns_fields) {
  is_writable <- inherits(x, "reactiveVal") || (inherits(x, "reactivevalues") && !isTRUE(.subset2(x, "readonly")))
  !inherits(x, "hashtab") && !is_observed_session(x) && (isolates || (assigns_fields && is_writable))
}

# The session of `getDefaultReactiveDomain()`, for `code_key()`. `fields` are all the names that the code has after
# a `$`.
read_domain <- function(fields, is_isolated) {
  domain <- if (session$is_in_code_key) current_session()
  if (is.null(domain)) {
    return(list(NULL))
  }
  paths <- as.list(c("token", "userData", intersect(c("user", "groups", "input", "clientData"), fields)))
  list(list(domain$ns(""), reactively(read_fields(domain, paths), is_isolated)))
}

read_address <- function(is_isolated) {
  client <- shiny::getDefaultReactiveDomain()$clientData
  reactively(list(client$url_search, client$url_hash), is_isolated)
}
