# Finding a promise that can never settle, because it is among those that wait for it.
#
# The package promises offers no way to ask, and a promise domain would miss what `later()` runs. So this follows
# each promise's callbacks to the promises that they can settle. If that package changes, it finds no cycle.

waits_for_itself <- function(promise) {
  start <- attr(promise, "promise_impl")
  seen <- fastmap::fastmap()
  queue <- callbacks_of(start)
  while (length(queue) > 0L) {
    addresses <- vapply(queue, rlang::obj_address, "")
    fresh <- queue[!duplicated(addresses) & !seen$has(addresses)]
    if (any(vapply(fresh, identical, NA, start))) {
      return(TRUE)
    }
    # Holding them keeps their addresses from being used again.
    for (node in fresh) seen$set(rlang::obj_address(node), node)
    queue <- unlist(lapply(fresh, function(node) if (is.function(node)) settled_by(node) else callbacks_of(node)))
  }
  FALSE
}

callbacks_of <- function(promise_object) {
  private <- promise_object$.__enclos_env__$private
  if (is.environment(private)) unlist(mget(c("onFulfilled", "onRejected"), private, ifnotfound = list(NULL)))
}

# The promise whose method this is, or else the local functions that it names.
settled_by <- function(fn) {
  homes <- local_environments(environment(fn) %||% baseenv())
  if (length(homes) == 0L) {
    return(NULL)
  }
  owner <- settled_values(intersect("self", names(homes[[1L]])), homes[[1L]])$self
  if (inherits(owner, "Promise")) {
    return(list(owner))
  }
  names <- setdiff(scan_code(code_of(fn))$name, "...")
  named <- lapply(homes, function(home) bindings_in(home, intersect(names, names(home)), settler))
  Filter(is.function, do.call(c, named))
}

# `resolve` and `reject` are arguments that may not have been evaluated yet. Nothing of the user's is.
settler <- function(name, env) {
  home <- rlang::quo_get_env(promise_code(name, env))
  if (identical(topenv(home), asNamespace("promises"))) env[[name]]
}
