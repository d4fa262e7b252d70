# What a call inherits from the cached calls inside it, beside their own needs.

# When the first of them expires. Stored: a time in seconds. The cache itself expires the entry then.
dependency_deadline <- function() {
  list(
    record = function(miss, events, rows) if (!is.null(events)) min(vapply(events, `[[`, 0, "deadline")),
    check = function(deadline, state, lookup) NULL,
    inherit = function(deadline, state, lookup) add_deadline(deadline),
    is_quick = always
  )
}

add_deadline <- function(deadline) {
  if (!is.null(deadline) && deadline < Inf) add_event(list(kind = "deadline", deadline = deadline))
}

# Their `depends`, which a hit evaluates again.
#
# Stored: a list of `list(label, code, values, home, hash)`. `values` has the arguments and local variables that the
# code names. `home` is a shared environment, or the number of one among the scopes of the outer call.
dependency_depends <- function() {
  labels_of <- function(facts) vapply(facts, `[[`, "", "label")
  list(
    record = function(miss, events, rows) if (!is.null(events)) unique(lapply(events, depends_fact, outer_call(miss))),
    check = function(facts, state, lookup) labels_of(Filter(function(fact) !depends_holds(fact, lookup$key), facts)),
    describe = labels_of,
    inherit = function(facts, state, lookup) lapply(facts, inherit_depends, lookup$key)
  )
}

outer_call <- function(miss) {
  list(
    scopes = scopes_of(miss$lookup$key), frame = miss$frame_number, ignore = miss$state$ignore,
    call = without_srcref(miss$how$call), arguments = if (!is.null(miss$how$is_framed)) miss$how$env
  )
}

# For a call inside another, once its arguments have been evaluated.
note_depends <- function(state, inputs, frame) {
  if (session$depth == 0 || is.null(inputs)) {
    return()
  }
  code <- rlang::f_rhs(state$depends)
  names <- intersect(names(formals_of(state$original)), scan_code(code)$name)
  values <- settled_values(names, frame)
  if ("..." %in% names) values["..."] <- list(if (is.null(pending_code("...", frame))) eval(quote(list(...)), frame))
  add_event(list(
    kind = "depends", label = paste("the `depends` of", function_label(state)), code = code, names = names,
    values = Filter(Negate(rlang::is_missing), values), uses_ignored = any(names(values) %in% state$ignore),
    locals = local_values(code, names, environment(state$depends)), hash = hash_or_null(inputs[["`depends`"]]),
    running = running_functions()
  ))
}

# The frames that may be those of plain functions whose calls are being computed, with their numbers and calls.
running_functions <- function() {
  calls <- as.list(sys.calls())
  numbers <- which(vapply(calls, function(call) identical(call[[1L]], quote(withVisible)), NA)) + 1L
  list(numbers = numbers, frames = sys.frames()[numbers], calls = lapply(calls[numbers], without_srcref))
}

without_srcref <- function(call) {
  `attr<-`(call, "srcref", NULL)
}

# An ignored argument may get its value late, from its default or from code that the function was given.
ignored_values <- function(event, outer) {
  running <- event$running
  own_frame <- running$frames[running$numbers > outer$frame & vapply(running$calls, identical, NA, outer$call)][1L]
  frames <- if (!is.null(outer$ignore)) Filter(is.environment, c(outer$arguments, own_frame))
  do.call(c, lapply(frames, settled_arguments, names = outer$ignore))
}

settled_arguments <- function(names, frame) {
  c(settled_values(intersect(names, names(frame)), frame), settled_dots(names, frame))
}

settled_dots <- function(names, frame) {
  dots <- if (binds(frame, "...")) promise_code("...", frame)
  is_wanted <- "..." %in% names | rlang::names2(dots) %in% names
  is_settled <- function(dot) identical(rlang::quo_get_env(dot), emptyenv()) && !rlang::quo_is_missing(dot)
  lapply(Filter(is_settled, unclass(dots)[is_wanted]), rlang::quo_get_expr)
}

# For each local environment up from `env`: itself, which frame it is, and the variables that the code takes from it.
local_values <- function(code, hidden, env) {
  frames <- sys.frames()
  homes <- local_environments(env)
  names <- setdiff(scan_code(code)$name, hidden)
  levels <- lapply(homes, function(home) {
    own <- intersect(names, all_names(home))
    names <<- setdiff(names, own)
    frame <- Position(function(frame) identical(frame, home), frames, nomatch = 0L)
    list(home = home, frame = frame, names = own, values = settled_values(own, home))
  })
  list(levels = levels, top = c(all_environments(env), emptyenv())[[length(homes) + 1L]])
}

# `outer` has the `scopes` of the outer call, its `frame` number, the names to `ignore`, its `call` and `arguments`.
depends_fact <- function(event, outer) {
  home <- event$locals$top
  for (level in event$locals$levels) {
    number <- Position(function(scope) identical(scope, level$home), outer$scopes)
    if (!is.na(number)) {
      home <- number
      break
    }
    # Only what is local to the outer call is sure to be the same the next time.
    if (length(level$names) > 0L && level$frame <= outer$frame) stop_uncached("depends", event$label)
    event$names <- c(event$names, level$names)
    event$values <- c(event$values, level$values)
  }
  if (!may_be_stored(event, ignored_values(event, outer))) stop_uncached("depends", event$label)
  c(event[c("label", "code", "names", "values")], list(home = home, hash = event$hash))
}

may_be_stored <- function(event, ignored) {
  !is.null(event$hash) && !event$uses_ignored && is_plain_value(event[c("code", "values")]) &&
    !holds_any(event$values, ignored)
}

# Also as a part of a string, as a token is of a URL.
holds_any <- function(values, ignored) {
  texts <- unlist(rapply(values, identity, "character", how = "list"))
  any(vapply(Filter(Negate(is.logical), ignored), FUN.VALUE = NA, function(secret) {
    is_in_text <- is_string(secret) && nzchar(secret) && any(grepl(secret, texts, fixed = TRUE, useBytes = TRUE))
    is_in_text || any(vapply(c(values, values[["..."]]), identical, NA, secret))
  }))
}

home_of_fact <- function(fact, key) {
  if (is.environment(fact$home)) fact$home else scopes_of(key)[[fact$home]]
}

depends_holds <- function(fact, key) {
  tryCatch(error = function(error) FALSE, {
    check <- as.function(c(empty_formals(fact$names), list(fact$code)), home_of_fact(fact, key))
    arguments <- c(fact$values[names(fact$values) != "..."], fact$values[["..."]])
    identical(cache_key(do.call(check, arguments, quote = TRUE)), fact$hash)
  })
}

inherit_depends <- function(fact, key) {
  locals <- local_values(fact$code, fact$names, home_of_fact(fact, key))
  add_event(c(list(kind = "depends", uses_ignored = FALSE, locals = locals, running = running_functions()), fact))
}

# What a fork has noted and could not hand over, or an inner call has hidden by being turned off.
dependency_unseen <- function() {
  list(
    record = function(miss, events, rows) if (!is.null(events)) do.call(stop_uncached, events[[1L]]$problem),
    check = function(fact, state, lookup) NULL
  )
}
