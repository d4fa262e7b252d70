# Whether the time may reach a function's result, as opposed to a message or a log. A value is *timed* if it may hold
# or depend on the time, and code is *steered* if a timed value decides whether it runs.

# `clocks` are the names of the calls that give the time.
result_depends_on <- function(fn, clocks, counts_durations = TRUE) {
  id <- c(rlang::obj_address(body(fn)), clocks)
  verdicts <- session$interest$noted
  name <- paste(c("time", id), collapse = " ")
  if (is.null(verdicts[[name]])) {
    search <- list(clocks = clocks, counts_durations = counts_durations, verdicts = new.env(parent = emptyenv()))
    # The code is kept, so that its address means nothing else.
    verdicts[[name]] <- list(gives_time(fn, character(), search), body(fn))
  }
  verdicts[[name]][[1L]]
}

# `timed` are the arguments that are.
gives_time <- function(fn, timed, search) {
  id <- paste(c(rlang::obj_address(fn), timed), collapse = " ")
  if (is.null(search$verdicts[[id]])) {
    search$verdicts[[id]] <- FALSE
    flow <- list2env(c(search, list(timed = timed, home = environment(fn), leaves_timed = FALSE)), parent = emptyenv())
    defaults <- Filter(is.call, formals_of(fn))
    repeat {
      count <- length(flow$timed)
      for (name in names(defaults)) if (is_timed(defaults[[name]], flow)) flow$timed <- union(flow$timed, name)
      is_value_timed <- is_timed(body(fn), flow)
      if (length(flow$timed) == count) break
    }
    search$verdicts[[id]] <- is_value_timed || flow$leaves_timed
  }
  search$verdicts[[id]]
}

# Also adds to `flow` the variables that the code makes timed.
is_timed <- function(code, flow, is_steered = FALSE) {
  if (missing(code)) {
    FALSE
  } else if (is.symbol(code)) {
    as.character(code) %in% c(flow$timed, intersect(flow$clocks, "Sys.time")) || helper_gives_time(code, NULL, flow)
  } else if (is_string(code)) {
    # A template of glue.
    grepl("{", code, fixed = TRUE, useBytes = TRUE) && any(words_in(code) %in% c(flow$timed, flow$clocks))
  } else {
    is.call(code) && (rules_for_time[[name_of_callee(code)]] %||% is_call_timed)(code, flow, is_steered)
  }
}

are_timed <- function(pieces, flow, is_steered) {
  vapply(as.list(pieces), is_timed, NA, flow, is_steered)
}

make_timed <- function(target, flow) {
  while (is.call(target) && length(target) > 1L) target <- target[[2L]]
  if (is.symbol(target) || is_string(target)) flow$timed <- union(flow$timed, as.character(target))
}

is_assignment_timed <- function(code, flow, is_steered) {
  is_value_timed <- any(are_timed(c(code[[3L]], if (is.call(code[[2L]])) code[[2L]]), flow, is_steered), is_steered)
  if (is_value_timed) make_timed(code[[2L]], flow)
  is_value_timed
}

is_choice_timed <- function(code, flow, is_steered) {
  is_test_timed <- is_timed(code[[2L]], flow, is_steered)
  any(is_test_timed, are_timed(code[-(1:2)], flow, is_steered || is_test_timed))
}

is_exit_timed <- function(code, flow, is_steered) {
  is_value_timed <- any(are_timed(code[-1L], flow, is_steered)) && name_of_callee(code) != "stop"
  flow$leaves_timed <- flow$leaves_timed || is_steered || is_value_timed
  FALSE
}

is_owner_timed <- function(code, flow, is_steered) {
  is_timed(code[[2L]], flow, is_steered)
}

rules_for_time <- list(
  "{" = function(code, flow, is_steered) isTRUE(rev(are_timed(code[-1L], flow, is_steered))[1L]),
  "<-" = is_assignment_timed, "=" = is_assignment_timed, "<<-" = is_assignment_timed,
  "if" = is_choice_timed, "while" = is_choice_timed, switch = is_choice_timed,
  "$" = is_owner_timed, "@" = is_owner_timed,
  return = is_exit_timed, "break" = is_exit_timed, "next" = is_exit_timed, stop = is_exit_timed,
  stopifnot = is_exit_timed, set.seed = is_exit_timed,
  "for" = function(code, flow, is_steered) {
    is_sequence_timed <- is_timed(code[[3L]], flow, is_steered)
    is_timed(code[[4L]], flow, is_steered || is_sequence_timed)
    FALSE
  },
  "function" = function(code, flow, is_steered) {
    outer <- flow$leaves_timed
    on.exit(flow$leaves_timed <- outer)
    flow$leaves_timed <- FALSE
    is_timed(code[[3L]], flow, is_steered) || flow$leaves_timed
  }
)

is_call_timed <- function(code, flow, is_steered) {
  name <- name_of_callee(code)
  arguments <- are_timed(code[-1L], flow, is_steered)
  if (any(arguments, is_steered)) make_timed(changed_by(code), flow)
  if (name %in% setdiff(flow$clocks, if (length(code) > 1L) "date")) {
    TRUE
  } else if (name %in% known("logger") || is_duration(name, arguments, flow)) {
    FALSE
  } else if (is.null(helper_named(code[[1L]], flow))) {
    any(arguments, is_timed(code[[1L]], flow, is_steered))
  } else {
    helper_gives_time(code[[1L]], as.call(c(code[[1L]], as.list(arguments))), flow)
  }
}

# The code for the object that a call may change in place, or `NULL`.
changed_by <- function(call) {
  if (rlang::is_call(call[[1L]], "$")) {
    call[[1L]]
  } else if (name_of_callee(call) %in% known("changer") || ":=" %in% all.names(call)) {
    call
  }
}

is_duration <- function(name, arguments, flow) {
  !flow$counts_durations && name %in% c("-", "difftime") && sum(arguments) >= 2L
}

# `flags` is the call, with `TRUE` for each argument that is timed.
helper_gives_time <- function(name, flags, flow) {
  helper <- helper_named(name, flow)
  if (is.null(helper)) {
    return(FALSE)
  }
  matched <- if (!is.null(flags)) tryCatch(match.call(helper, flags, expand.dots = FALSE), error = function(error) NULL)
  timed <- if (is.null(matched) && !is.null(flags)) names(formals(helper))[any(unlist(as.list(flags)[-1L]))]
  timed <- c(timed, names(Filter(function(flag) any(unlist(flag)), as.list(matched)[-1L])))
  gives_time(helper, as.character(timed), mget(c("clocks", "counts_durations", "verdicts"), flow))
}

# The user's function that a name or a path of fields stands for, or `NULL`. A cached one may allow for the time itself.
helper_named <- function(code, flow) {
  value <- if (!is.symbol(code) || !as.character(code) %in% flow$timed) value_at(code, flow$home)
  if (inherits(value, "cachers_cached")) {
    state <- state_of(value)
    value <- if (is.null(state$ttl) && !"Sys.time" %in% state$ignore) state$original
  }
  if (typeof(value) == "closure" && !is_packages_code(environment(value))) value
}

is_packages_code <- function(env) {
  top <- topenv(env, NULL)
  isNamespace(top) && !is.null(package_of_frame(env)) && origin_of(getNamespaceName(top)) != "own"
}
