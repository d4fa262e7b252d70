# `get_or_set()` on a stack of layers. The last layer decides who computes.

layered_get_or_set <- function(stack, key, value, ttl, timeout, stale = 0, keep = NULL) {
  request <- new_request(ttl, timeout, stale, keep)
  plan <- plan_of(stack)
  require_ttl(stack$layers, request$ttl, "get_or_set")
  last <- if (is.null(plan$decider)) last_with(stack, "get_or_set")
  delegates <- !is.null(last) && !inherits(stack$layers[[last]], "cache_readonly")
  if (delegates && request$stale > 0) stop_layer(stack$layers, last, "stale", "it is not a store of cachers")
  as_result(layered_get(stack, key) %||% if (delegates) {
    pending <- find_pending(stack, key, request$timeout)
    if (is.null(pending)) compute_in_last_layer(stack, key, value, request) else join_pending(pending)
  } else {
    compute_once(layered_site(stack), key, value, request)
  })
}

layered_site <- function(stack) {
  plan <- plan_of(stack)
  write <- function(key, boxed, ttl) store_in_layers(stack, `names<-`(boxed[1L], key), ttl)
  list(
    handle = plan$decider$handle, place = plan$decider$place %||% stack, write = write, timer = plan$timer,
    read = function(key) layered_get(stack, key),
    stores = unlist(lapply(do.call(c, lapply(stack$layers, leaves_of)), function(leaf) deciding_store(leaf)$handle)),
    stale_source = if (is.null(plan$decider)) lowest_store(rev(stack$layers)[[1L]])$handle
  )
}

# Leaves the deciding to the layer's own `get_or_set`, and gives the value in a list.
compute_in_last_layer <- function(stack, key, value, request) {
  last <- length(stack$layers)
  computed <- NULL
  is_wanted <- FALSE
  held <- NULL
  on.exit(unlock_keys(stack, held))
  found <- callCC(function(leave) {
    compute <- function() {
      computed <<- list(value)
      is_wanted <<- !is_promise(value) && try_to_store(key, is_kept(request$keep, computed))
      # The layer would store whatever it got.
      if (!is_wanted) leave(computed)
      held <<- lock_keys(stack, key)
      value
    }
    keep_result <- function(error) {
      if (!is.null(computed)) {
        warn_not_stored(key, error)
        leave(computed)
      }
    }
    withCallingHandlers(
      list(write_with(stack$layers[[last]], "get_or_set", key, compute(), request$ttl, timeout = request$timeout)),
      error = keep_result
    )
  })
  if (is_wanted) store_in_layers(stack, `names<-`(computed, key), request$ttl, last - 1L)
  if (is_promise(computed[[1L]])) store_when_resolved(layered_site(stack), key, computed[[1L]], request) else found
}

# Gives one value to each of the top `depth` layers that will take it, and tells whether the lowest did.
store_in_layers <- function(stack, values, ttl, depth = length(stack$layers)) {
  offer <- function(layer, values, ttl) {
    nested <- frame_of(layer)$stack
    may_take <- identical(layer, stack$layers[[length(stack$layers)]]) || can_copy_into(layer, ttl)
    if (!is.null(nested)) {
      store_in_layers(nested, values, ttl)
    } else {
      may_take && try_to_store(names(values), layer_set_many(layer, values, ttl))
    }
  }
  ttl <- with_learned_cost(stack, names(values), ttl)
  with_keys_locked(stack, names(values), isTRUE(write_upwards(stack, values, ttl, depth, offer)[depth]))
}
