# Reading environments without running more of the user's code than is meant.

# A name for an environment that is the same in every process, or `NULL`.
shared_name <- function(env) {
  name <- name_in_keys(env)
  # The package box gives the same kind of name to what a module imports.
  if (is.null(name) || !startsWith(name, "imports:") || isBaseNamespace(parent.env(env))) name
}

# The keys of `cache_key()` hold these names, so they never change.
name_in_keys <- function(env) {
  name <- attr(env, "name", exact = TRUE)
  # Native code can make an environment whose parent is `NULL`.
  if (is.null(env)) {
    "R_EmptyEnv"
  } else if (isNamespace(env)) {
    paste0("namespace:", namespace_name(env))
  } else if (identical(env, globalenv()) || identical(env, baseenv()) || identical(env, emptyenv())) {
    environmentName(env)
  } else if (is_string(name) && any(startsWith(name, c("package:", "imports:")))) {
    name
  }
}

# `getNamespaceName()` takes five times as long.
namespace_name <- function(home) {
  .subset2(home, ".__NAMESPACE__.")$spec[[1L]] %||% "base"
}

# `env` and its parents, up to the first one that is shared.
local_environments <- function(env, name_of = shared_name) {
  chain <- list()
  while (is.null(name_of(env))) {
    chain[[length(chain) + 1L]] <- env
    env <- parent.env(env)
  }
  chain
}

all_environments <- function(env) {
  chain <- list()
  while (!is.null(env) && !identical(env, emptyenv())) {
    chain[[length(chain) + 1L]] <- env
    env <- parent.env(env)
  }
  chain
}

# The package that the environment belongs to, or `NULL` if it is the user's own.
package_of <- function(env) {
  name <- if (is.environment(env) && isNamespace(env)) namespace_name(env) else shared_name(env)
  if (is.null(name) || name == "R_GlobalEnv" || name == "R_EmptyEnv") {
    return(NULL)
  }
  if (any(startsWith(name, c("package:", "imports:")))) name <- substring(name, nchar("package:") + 1L)
  if (!is_own_package(name)) name
}

binds <- function(env, name) {
  exists(name, envir = env, inherits = FALSE)
}

# `names()` would call a method of the environment's class.
all_names <- function(env) {
  ls(env, all.names = TRUE, sorted = FALSE)
}

names_in <- function(env) {
  names <- all_names(env)
  names[byte_order(names)]
}

are_active <- function(names, env) {
  vapply(names, bindingIsActive, NA, env, USE.NAMES = FALSE)
}

are_lazy <- function(names, env, is_active = are_active(names, env)) {
  is_lazy <- names == "..."
  may_be <- !is_lazy & !is_active
  if (any(may_be)) is_lazy[may_be] <- rlang::env_binding_are_lazy(env, names[may_be])
  is_lazy
}

# A named list. An active binding gives its function, and a promise gives `promised(name, env)`.
bindings_in <- function(env, names, promised, is_active = are_active(names, env),
                        is_lazy = are_lazy(names, env, is_active)) {
  is_plain <- !(is_active | is_lazy)
  bindings <- vector("list", length(names))
  names(bindings) <- names
  bindings[is_plain] <- mget(names[is_plain], env)
  bindings[is_active] <- lapply(names[is_active], activeBindingFunction, env)
  if (any(is_lazy)) bindings[is_lazy] <- lapply(names[is_lazy], promised, env)
  bindings
}

# A named list of those that can be read without running anything.
settled_values <- function(names, env) {
  names <- as.character(names)
  is_active <- are_active(names, env)
  mget(names[!is_active & !are_lazy(names, env, is_active)], env)
}

settled_variables <- function(env) {
  settled_values(ls(envir = env, all.names = TRUE, sorted = FALSE), env)
}

# A quosure, or for `...` a list of them.
promise_code <- function(name, env) {
  rlang::eval_bare(as.call(list(if (name == "...") rlang::enquos0 else rlang::enquo0, as.name(name))), env)
}

# The value in a list, or `NULL` if reading it would evaluate something.
settled_value <- function(name, env) {
  if (name != "..." && !rlang::env_binding_are_lazy(env, name)) list(.subset2(env, name))
}

# `NULL` if all has been evaluated. The quosure of what has been has no environment.
pending_code <- function(name, env) {
  code <- promise_code(name, env)
  is_settled <- function(quosure) identical(rlang::quo_get_env(quosure), emptyenv())
  if (name != "..." || !all(vapply(code, is_settled, NA))) code
}

# A promise that fails has no value, and counts by its code.
promise_value <- function(name, env) {
  forcing <- if (name == "...") as.call(list(list, quote(...))) else as.name(name)
  tryCatch(resuming(rlang::eval_bare(forcing, env)), error = function(error) promise_code(name, env))
}

# R warns when it evaluates a promise that has failed before. Here that was only a trial of ours.
resuming <- function(code) {
  withCallingHandlers(code, warning = function(warning) if (is_about_resuming(warning)) invokeRestart("muffleWarning"))
}

is_about_resuming <- function(warning) {
  identical(conditionMessage(warning), gettext("restarting interrupted promise evaluation", domain = "R"))
}

# Whether evaluating the code has no effects, and gives a value that only depends on its variables.
is_plain_code <- function(code, homes) {
  called <- if (is.call(code)) unique(scan_code(code)$eager_calls)
  is_packages <- function(name) !is.null(package_of(home_of(name, homes) %||% baseenv()))
  all(called %in% known("pure")) && all(vapply(called, is_packages, NA))
}

# What the promise would give now. Where its code is plain, it is left unforced: a default such as
# `n = length(x)` must still see the `x` that the function has when it first uses `n`.
promise_preview <- function(name, env, depth = 0L) {
  quosure <- if (name != "..." && depth < 20L) promise_code(name, env)
  homes <- if (!is.null(quosure)) all_environments(rlang::quo_get_env(quosure))
  if (is.null(quosure) || !is_plain_code(rlang::quo_get_expr(quosure), homes)) {
    return(promise_value(name, env))
  }
  previews <- new.env(parent = rlang::quo_get_env(quosure))
  for (variable in lazy_variables_in(rlang::quo_get_expr(quosure), homes)) {
    previews[[variable]] <- promise_preview(variable, home_of(variable, homes), depth + 1L)
  }
  tryCatch(suppressWarnings(eval(rlang::quo_get_expr(quosure), previews)), error = function(error) quosure)
}

lazy_variables_in <- function(code, homes) {
  mentions <- scan_code(call("(", code))
  is_lazy <- function(name) !is.null(home_of(name, homes)) && are_lazy(name, home_of(name, homes))
  Filter(is_lazy, setdiff(mentions$name[mentions$how %in% c("value", "field")], "..."))
}

home_of <- function(name, homes) {
  for (home in homes) {
    if (binds(home, name)) {
      return(home)
    }
  }
  NULL
}

# Calls `setter(name, value, env)` whether or not the variable is locked, and leaves the lock as it was.
set_binding <- function(name, env, setter, value) {
  if (bindingIsLocked(name, env)) {
    on.exit(lockBinding(name, env))
    .External2(C_unlock, as.name(name), env)
  }
  setter(name, value, env)
}

nearest_home <- function(name, env) {
  while (!identical(env, emptyenv()) && !binds(env, name)) env <- parent.env(env)
  if (!identical(env, emptyenv())) env
}

# The environment that has `package::name`. It loads no package but the user's own.
export_home <- function(name, package) {
  home <- .getNamespace(package) %||% if (is_own_package(package) && load_quietly(package)) asNamespace(package)
  if (is.null(home) || binds(home, name)) home else if (binds(parent.env(home), name)) parent.env(home)
}

# The value of `a` or `a$b`, or `NULL` if finding it would evaluate something.
value_at <- function(code, env) {
  if (is.symbol(code) && nzchar(as.character(code))) {
    owner <- nearest_home(as.character(code), env)
    name <- as.character(code)
  } else if (rlang::is_call(code, "$") && is.symbol(code[[3L]])) {
    owner <- value_at(code[[2L]], env)
    name <- as.character(code[[3L]])
  } else {
    return(NULL)
  }
  if (is.environment(owner)) owner <- settled_values(name[binds(owner, name)], owner)
  if (typeof(owner) == "list") .subset2(owner, name)
}

# Such a name stands for another function in each call.
is_argument_of <- function(code, frame) {
  is.symbol(code) && binds(frame, as.character(code)) && !identical(frame, globalenv()) &&
    as.character(code) %in% names(formals(rlang::frame_fn(frame)))
}
