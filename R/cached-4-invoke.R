# Step 4: building the call of the plain function.
#
# `request` describes the call of the wrapper: its `frame`, the `caller`'s frame, and where the plan of the arguments
# needs it, the `call` as it was written.

# Gives `list(call, env)`, to be evaluated at once. `f` is the plain function, or its watcher.
invocation <- function(state, lookup, request, f) {
  arguments <- lookup$arguments
  head <- as.name(state$name)
  if (arguments$is_method && binds(request$frame, ".Generic")) {
    f <- as_dispatched(f, request$frame)
    # `NextMethod()` tells by this name which method it is in.
    if (is.symbol(request$call[[1L]])) head <- request$call[[1L]]
  } else if (arguments$reads_call) {
    head <- head_for(state, request$call, request$caller)
  }
  if (arguments$is_called_as_written) {
    written_invocation(f, head, arguments, request)
  } else {
    framed_invocation(f, as.character(head), lookup, request, state$ignore)
  }
}

as_dispatched <- function(f, frame) {
  names <- c(".Generic", ".Class", ".Method", ".Group", ".GenericCallEnv", ".GenericDefEnv")
  body(f) <- call("{", inline(list2env, dispatch_variables(frame, names), inline(environment)), body(f))
  f
}

# What stands for the function in a call that it may keep, as a model does. `update()` must find it there later.
head_for <- function(state, call, caller) {
  found <- get0(state$name, caller, mode = "function")
  if (rlang::is_call(state$written, c("::", ":::"))) {
    if (identical(found, state$original)) as.name(state$name) else state$written
  } else if (!is.call(state$written) && identical(unwrapped(found), state$original)) {
    as.name(state$name)
  } else if (is.symbol(call[[1L]])) {
    call[[1L]]
  } else if (is.call(state$written) && identical(try(eval(state$written, caller), silent = TRUE), state$original)) {
    state$written
  } else {
    state$original
  }
}

# The function gets the call that was written, where it was written.
written_invocation <- function(f, head, arguments, request) {
  call <- with_known_values(f, arguments$by_value, request)
  call[[1L]] <- head
  caller <- request$caller
  name <- if (is.symbol(head)) as.character(head)
  if (!is.null(name) && !identical(get0(name, caller, mode = "function"), f) && !lend_name(name, f, caller)) {
    caller <- list2env(`names<-`(list(f), name), parent = caller)
  }
  list(call = call, env = caller)
}

# Has the name mean `f` for just one look-up. A frame in between would show, as the function's `parent.frame()`
# and as the environment of its formulas. Gives `FALSE` if the frame cannot take it.
lend_name <- function(name, f, env) {
  is_taken <- binds(env, name)
  old <- if (is_taken && !bindingIsActive(name, env) && !bindingIsLocked(name, env)) settled_value(name, env)
  if (if (is_taken) !is.function(old[[1L]]) else environmentIsLocked(env)) {
    return(FALSE)
  }
  give_back <- function() {
    if (is_taken) assign(name, old[[1L]], env) else rm(list = name, envir = env)
    f
  }
  delayedAssign(name, give_back(), assign.env = env)
  TRUE
}

# An argument that was evaluated for the key must not run again. One that came in the caller's `...` will not.
with_known_values <- function(f, by_value, request) {
  call <- request$call
  positions <- which(vapply(as.list(call), is.call, NA)[-1L]) + 1L
  if (length(by_value) == 0L || length(positions) == 0L) {
    return(call)
  }
  numbered <- call
  numbered[positions] <- lapply(positions, function(position) call(".cached_position", position = position))
  matched <- as.list(match.call(f, numbered, expand.dots = FALSE, envir = request$caller))
  dots <- as.list(if ("..." %in% by_value) matched[["..."]])
  names(dots) <- sprintf("..%d", seq_along(dots))
  sources <- c(matched[intersect(setdiff(by_value, "..."), names(matched))], dots)
  values <- new.env(parent = emptyenv())
  for (name in names(Filter(function(source) rlang::is_call(source, ".cached_position"), sources))) {
    field <- sub("^[.][.]", "dot", name)
    do.call(delayedAssign, list(field, as.name(name), request$frame, values))
    call[[sources[[name]]$position]] <- call("$", values, as.name(field))
  }
  call
}

# The arguments come from a frame of their own, since a result may keep it alive. During the call it leads to the
# caller's frame, where methods and functions that are named by a string are looked for.
framed_invocation <- function(f, name, lookup, request, ignore) {
  frame <- request$frame
  arguments <- lookup$arguments
  is_passed <- !.External2(C_evaluate, arguments$absences, frame)

  # The function must see the values of the varying defaults that went into the key.
  if (length(arguments$varying) > 0L && is.null(frame$.cached_has_drawn)) {
    defaults <- setdiff(arguments$varying, c(arguments$names[is_passed], ignore))
    defaults <- defaults[!are_lazy(defaults, frame)]
    if (arguments$sees_presence) f <- with_defaults(f, defaults, frame) else is_passed[defaults] <- TRUE
  }
  # Most calls of a function give the same arguments as the last one.
  are_evaluated <- !is.null(lookup$inputs)
  shape <- arguments$last$shape
  if (is.null(shape) || shape$name != name || any(shape$pattern != c(are_evaluated, is_passed))) {
    shape <- call_shape(arguments, name, is_passed, are_evaluated)
    assign("shape", shape, arguments$last)
  }
  env <- .External2(C_evaluate, shape$new_frame, frame)
  parent.env(env) <- request$caller
  for (argument in shape$lazy) pass_argument(argument, frame, env)
  env[[shape$head]] <- f
  list(call = shape$call, env = env, is_framed = TRUE)
}

with_defaults <- function(f, names, frame) {
  for (name in names) formals(f)[[name]] <- inline(quote, frame[[name]])
  f
}

# `call` is as `f(x = x, ...)`. `new_frame` gives a frame with `...` and the values that went into the key.
call_shape <- function(arguments, name, is_passed, are_evaluated) {
  names <- arguments$names
  passed <- names[is_passed]
  head <- name
  while (head %in% names) head <- paste0(head, ".")
  # A method may have other names for the first arguments, so those go by position.
  is_leading <- (arguments$dispatches || arguments$is_method) & cumsum(!is_passed | names == "...")[is_passed] == 0
  ready <- passed[passed == "..." | (are_evaluated & passed %in% arguments$by_value)]
  forcing <- as.call(c(`{`, lapply(setdiff(ready, "..."), as.name), inline(environment)))
  list(
    name = name, pattern = c(are_evaluated, is_passed), head = head, lazy = setdiff(passed, ready),
    call = passing_on(as.name(head), passed, is_leading),
    new_frame = passing_on(as.function(c(empty_formals(ready), forcing), baseenv()), ready)
  )
}

pass_argument <- function(name, frame, env) {
  if (rlang::env_binding_are_lazy(frame, name)) {
    quosure <- promise_code(name, frame)
    do.call(delayedAssign, list(name, rlang::quo_get_expr(quosure), promise_home(quosure), env))
  } else if (rlang::is_missing(frame[[name]])) {
    # The empty symbol, as `formals()` has it. In a variable, it would mean that there is no value.
    delayedAssign(name, rlang::missing_arg(), baseenv(), env)
  } else {
    env[[name]] <- frame[[name]]
  }
}

# A quosure of a constant has no environment.
promise_home <- function(quosure) {
  home <- rlang::quo_get_env(quosure)
  if (identical(home, emptyenv())) baseenv() else home
}

end_invocation <- function(invocation) {
  if (!is.null(invocation$is_framed)) parent.env(invocation$env) <- globalenv()
}

# What R tells an S3 method, in its frame.
dispatch_variables <- function(frame, names) {
  mget(intersect(names, names(frame)), frame)
}
