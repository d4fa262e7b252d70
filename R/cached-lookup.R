# From the arguments of a call to its key, where the shortcut in Rust has not come that far.

# Gives a *lookup*, with a `key` or else a `problem`. `cached/call.rs` lists its fields. This adds the `arguments`
# plan and the `prepared` call that it goes by.
finish_lookup <- function(state, memo, lookup, frame) {
  if (!is.null(lookup$key) || !is.null(lookup$problem)) {
    return(c(lookup, list(arguments = memo$arguments, prepared = memo$prepared)))
  }
  if (is.null(lookup$error)) {
    earlier <- memo$arguments
    prepared <- prepared_call(state)
    if (is.null(lookup) || !identical(earlier, memo$arguments)) lookup <- .Call(C_gather_inputs, prepared, frame)
  }
  arguments <- memo$arguments
  while (!is.null(lookup$error)) {
    unvalued <- argument_without_value(lookup$error, arguments, frame)
    if (is.null(unvalued)) {
      return(failed_lookup(lookup$error, arguments, frame))
    }
    arguments <- variant_of(state, c(arguments$also_quoted, unvalued))
    lookup <- .Call(C_gather_inputs, prepare_call(state, memo$prepared$code, arguments), frame)
  }
  # The arguments may have changed something as they were evaluated.
  prepared <- prepared_call(state)
  if (!is.null(arguments$also_quoted)) prepared <- prepare_call(state, prepared$code, arguments)
  c(.Call(C_call_key, prepared, lookup$inputs, frame), list(arguments = arguments, prepared = prepared))
}

# It may be a column, in a way of quoting that we do not know, or it may never be used.
argument_without_value <- function(error, arguments, frame) {
  if (inherits(error, "cachers_uncached")) {
    NULL
  } else if ("..." %in% arguments$by_value && has_empty_dot(frame)) {
    "..."
  } else if (is_not_found(error)) {
    failed_argument(arguments, frame)
  }
}

# The first of those that count by their value which has none.
failed_argument <- function(arguments, frame) {
  is_absent <- eval(arguments$absences, frame)
  Find(x = arguments$by_value, function(name) {
    if (name == "...") !is.null(pending_code(name, frame)) else !is_absent[[name]] && are_lazy(name, frame)
  })
}

# As in `x[1, ]`.
has_empty_dot <- function(frame) {
  any(vapply(eval(inline(substitute, quote(list(...))), frame), rlang::is_missing, NA))
}

is_not_found <- function(error) {
  templates <- gettext(c("object '%s' not found", "could not find function \"%s\""), domain = "R")
  ends <- strsplit(templates, "%s", fixed = TRUE)
  message <- conditionMessage(error)[[1L]]
  any(vapply(ends, function(end) startsWith(message, end[[1L]]) && endsWith(message, end[[length(end)]]), NA))
}

# The function may catch the error of an argument, or never use that argument. So it is called, and meets the same
# error if it asks for the value.
failed_lookup <- function(error, arguments, frame) {
  if (inherits(error, "cachers_uncached")) {
    arguments$by_value <- Filter(function(name) !are_lazy(name, frame), arguments$by_value)
    return(list(problem = error$problem, arguments = arguments))
  }
  failed <- failed_argument(arguments, frame)
  if (is.null(failed)) stop(error)
  if (failed != "...") delayedAssign(failed, stop(error), assign.env = frame)
  list(problem = list(reason = "failed", subject = argument_label(failed)), error = error, arguments = arguments)
}
