# Taking the environments and the code in a result apart, and putting them together again. `entry/rewrite.rs` and
# `entry/detach.rs` call these.

new_marker <- function() {
  `class<-`(new.env(hash = FALSE, parent = globalenv()), "cachers_marker")
}

# `list(names, kinds, values)`, with a row for each variable and for each argument in `...`. A promise gives a quosure,
# and an active binding its function. `call` is `NULL`, or describes the call whose result is being stored.
variable_rows <- function(env, names, call) {
  dots <- if ("..." %in% names) dots_of(env)
  names <- names[names != "..."]
  is_active <- are_active(names, env)
  is_lazy <- are_lazy(names, env, is_active)
  values <- bindings_in(env, names, promise_of, is_active, is_lazy)
  kinds <- c("value", "active", "promise")[1L + is_active + 2L * is_lazy]
  for (name in intersect(call$state$ignore, names)) {
    at <- match(name, names)
    if (is_ignored_argument(name, values[[at]], env, call)) {
      if (kinds[[at]] == "value" && !rlang::is_missing(values[[at]])) call$ignored[name] <- values[at]
      values[[at]] <- rlang::new_quosure(as.name(name), call$frame)
      kinds[[at]] <- "promise"
    }
  }
  list(c(names, dots$names), as.character(c(kinds, dots$kinds)), unname(c(values, dots$values)))
}

# rlang would take a promise of a formula for the formula's right side.
promise_of <- function(name, env) {
  code <- eval(inline(substitute, as.name(name), env))
  rlang::new_quosure(code, promise_home(promise_code(name, env)))
}

dots_of <- function(env) {
  code <- as.list(eval(inline(substitute, quote(list(...)), env)))[-1L]
  quosures <- tryCatch(unclass(promise_code("...", env)), error = function(error) list())
  is_pending <- function(index) {
    rlang::is_missing(code[[index]]) || (identical(rlang::quo_get_expr(quosures[[index]]), code[[index]]) &&
      !identical(rlang::quo_get_env(quosures[[index]]), emptyenv()))
  }
  are_pending <- vapply(seq_along(quosures), is_pending, NA)
  quosures[!are_pending] <- lapply(which(!are_pending), function(index) eval(inline(...elt, index), env))
  list(names = rlang::names2(quosures), kinds = ifelse(are_pending, "pending dot", "dot"), values = quosures)
}

# In the function's own frame, or passed on under its own name.
is_ignored_argument <- function(name, value, env, call) {
  f <- call$state$original
  formals <- formals_of(f)
  if (!name %in% names(formals)) {
    return(FALSE)
  }
  if (name %in% names(call$ignored) && rlang::is_reference(call$ignored[[name]], value) && is.character(value)) {
    return(TRUE)
  }
  mentions <- scan_code(body(f))
  locals <- mentions$name[mentions$how == "bound"]
  identical(parent.env(env), environment(f)) && all(names(formals) %in% all_names(env)) &&
    !any(c(name, all.names(formals[[name]])) %in% locals)
}

function_names <- function(env) {
  as.character(names(Filter(is.function, settled_variables(env))))
}

# Whether an environment is only held because code was called from it. `maker` is the package whose frame holds it.
is_incidental_frame <- function(env, name, maker, is_under_home) {
  # Unlike what `new.env()` makes, a frame has no hash table.
  is_call_frame <- is_under_home && is.null(tryCatch(env.profile(env), error = function(error) NULL))
  is_call_frame || name %in% known("calling_frame_part") || maker %in% known("frame_keeping_package")
}

new_shell <- function() {
  new.env(parent = emptyenv())
}

# Makes `shell` a copy of `old` with another parent, and with variables as `variable_rows()` gives them.
fill_shell <- function(shell, old, parent, names, kinds, values) {
  parent.env(shell) <- parent
  names(values) <- names
  list2env(values[kinds == "value"], shell)
  for (name in names[kinds == "active"]) makeActiveBinding(name, values[kinds == "active"][[name]], shell)
  for (name in names[kinds == "promise"]) assign_promise(name, values[kinds == "promise"][[name]], shell)
  are_dots <- endsWith(kinds, "dot")
  if (binds(old, "...")) assign("...", new_dots(values[are_dots], kinds[are_dots] == "pending dot")[["..."]], shell)
  for (name in names[!are_dots]) if (bindingIsLocked(name, old)) lockBinding(name, shell)
  if (environmentIsLocked(old)) lockEnvironment(shell)
  attributes(shell) <- attributes(old)
}

assign_promise <- function(name, quosure, env) {
  do.call(delayedAssign, list(name, rlang::quo_get_expr(quosure), promise_home(quosure), env))
}

# A frame with these as its `...`.
new_dots <- function(values, are_pending) {
  holder <- new.env(parent = baseenv())
  arguments <- lapply(seq_along(values), function(index) {
    name <- paste0("dot", index)
    if (!are_pending[[index]]) {
      holder[[name]] <- values[[index]]
    } else if (rlang::quo_is_missing(values[[index]])) {
      return(rlang::missing_arg())
    } else {
      assign_promise(name, values[[index]], holder)
    }
    as.name(name)
  })
  frame_of <- as.function(c(empty_formals("..."), inline(environment)), baseenv())
  eval(as.call(c(frame_of, `names<-`(arguments, names(values)))), holder)
}

# A closure, call or list that is as `old` but for its parts. A source reference leads to all the text of its file.
with_parts <- function(old, parts, drops_source) {
  attributes <- attributes(old)
  if (drops_source) attributes[c("srcref", "srcfile", "wholeSrcref")] <- NULL
  new <- switch(typeof(old),
    closure = as.function(c(as.list(parts[[1L]]), parts[2L]), parts[[3L]]),
    list = parts,
    expression = as.expression(parts),
    pairlist = as.pairlist(`names<-`(parts, names(old))),
    language = {
      if (drops_source) parts[vapply(parts, inherits, NA, "srcref")] <- list(NULL)
      as.call(`names<-`(parts, names(unclass(old))))
    }
  )
  attributes(new) <- attributes
  if (isS4(old)) asS4(new, complete = FALSE) else new
}

# For `entry/contents.rs`, to look into an environment that a value holds.
held_values <- function(env) {
  if (is.null(shared_name(env)) && !remakes_pointer(env)) settled_values(setdiff(all_names(env), ".refClassDef"), env)
}
