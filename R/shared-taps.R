# A *tap* sees the next read of each of some variables in one environment, and may hand out a stand-in for the value.
# It puts promises there, since a locked environment takes no new active binding. `session$taps` has all that are in
# place.

# `on_read(name, value, frame)` gives what the reader is to have in a list, or `NULL` if this read does not count.
# `frame` is the number of the frame that reads. `label` is the code for the environment, if writes to it matter.
tap_variables <- function(env, names, on_read, label = NULL) {
  tap <- Find(function(tap) identical(tap$env, env), session$taps)
  if (is.null(tap)) {
    tap <- list2env(list(env = env, values = list(), getters = list()), parent = emptyenv())
    session$taps <- c(session$taps, tap)
  }
  list2env(list(on_read = on_read, label = label), tap)
  names <- names[!names %in% c(tap$unread, names(tap$getters))]
  is_active <- are_active(names, env)
  for (name in names[is_active]) tap_active_binding(tap, name)
  names <- names[!is_active]
  tap$values[names] <- lapply(mget(names, env), original_of)
  arm(tap, names)
}

arm <- function(tap, names) {
  tap$unread <- c(tap$unread, names)
  promise <- function(name) delayedAssign(name, fire(tap, name), assign.env = tap$env)
  while_unlocked(tap$env, names, lapply(names, promise))
}

while_unlocked <- function(env, names, code) {
  locked <- names[vapply(names, bindingIsLocked, NA, env, USE.NAMES = FALSE)]
  on.exit(for (name in locked) lockBinding(name, env))
  for (name in locked) .External2(C_unlock, as.name(name), env)
  code
}

fire <- function(tap, name) {
  value <- tap$values[[name]]
  tap$unread <- tap$unread[tap$unread != name]
  # `on_read()` may look at the variable too.
  set_binding(name, tap$env, assign, value)
  shown <- if (!session$is_paused) tap$on_read(name, value, sys.nframe() - 1L)
  if (is.null(shown)) arm(tap, name) else set_binding(name, tap$env, assign, shown[[1L]])
  if (is.null(shown)) value else shown[[1L]]
}

tap_active_binding <- function(tap, name) {
  getter <- tap$getters[[name]] <- activeBindingFunction(name, tap$env)
  set_binding(name, tap$env, makeActiveBinding, function(value) {
    if (!missing(value)) {
      return(getter(value))
    }
    value <- getter()
    shown <- if (!session$is_paused) tap$on_read(name, value, sys.nframe() - 1L)
    if (is.null(shown)) value else shown[[1L]]
  })
}

as_stand_in <- function(stand_in, original) {
  `attr<-`(stand_in, "cachers_original", original)
}

original_of <- function(x) {
  attr(x, "cachers_original", exact = TRUE) %||% x
}

armed_names <- function(tap) {
  names <- tap$unread[tap$unread %in% all_names(tap$env)]
  names[rlang::env_binding_are_lazy(tap$env, names)]
}

# The code for each variable that was given another value before anything read it.
overwritten_taps <- function() {
  unlist(lapply(Filter(function(tap) !is.null(tap$label), session$taps), function(tap) {
    is_changed <- function(name) !identical(.subset2(tap$env, name), tap$values[[name]])
    sprintf("%s$%s", tap$label, Filter(is_changed, setdiff(tap$unread, armed_names(tap))))
  }))
}

remove_taps <- function() {
  taps <- session$taps
  session$taps <- NULL
  for (tap in taps) {
    for (name in names(tap$getters)) set_binding(name, tap$env, makeActiveBinding, tap$getters[[name]])
    values <- tap$values[names(tap$values) %in% all_names(tap$env)]
    is_read <- !names(values) %in% armed_names(tap)
    values[is_read] <- lapply(mget(as.character(names(values)[is_read]), tap$env), original_of)
    while_unlocked(tap$env, as.character(names(values)), list2env(values, tap$env))
  }
}
