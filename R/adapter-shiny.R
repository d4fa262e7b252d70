# What `cached()` knows of how Shiny's objects are built. Where a private field is gone, these give `NULL`.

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

# Whether `cached-session.R` will see what a call reads from this object, so that a key need not cover all of it.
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

# These send something to the browser, or keep Shiny's own books.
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
