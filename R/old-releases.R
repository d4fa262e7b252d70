# The caches and cached functions that versions 0.1.0 and 0.2.0 saved hold closures that call these by name.
# Nothing else does. Each forwards to today's code, and must keep its name and its arguments.

layer_lookup <- function(cache, key, name = "get") {
  if (name == "get") .Call(C_get, handle_of(cache), key) else .Call(C_take, handle_of(cache), key)
}

store_site <- function(handle, place) list(handle = handle)

compute_once <- function(store, key, value, request) resolve_miss(store$handle, key, value, request)

store_get_or_set <- function(handle, place, key, value, ttl, timeout) {
  forward(handle)$get_or_set(key, value, ttl, timeout)
}

forward <- function(handle) store_methods(handle, list(missing = default_quosure))

# Layers. A `stack` is the environment of their settings.

forward_stack <- function(stack) {
  stack$methods <- stack$methods %||% forward(handle_of_stack(stack))
  stack$methods
}

layered_get <- function(stack, key, top) .Call(C_get, handle_of_stack(stack), key)
layered_take <- function(stack, key) .Call(C_take, handle_of_stack(stack), key)
layered_mget <- function(stack, keys, missing) forward_stack(stack)$mget(keys, missing)
layered_set <- function(stack, ...) forward_stack(stack)$set(...)
layered_mset <- function(stack, ...) forward_stack(stack)$mset(...)
layered_set_if_absent <- function(stack, ...) forward_stack(stack)$set_if_absent(...)
layered_get_or_set <- function(stack, ...) forward_stack(stack)$get_or_set(...)
layered_exists <- function(stack, key) forward_stack(stack)$exists(key)
layered_remove <- function(stack, key) forward_stack(stack)$remove(key)
layered_reset <- function(stack) forward_stack(stack)$reset()
layered_prune <- function(stack) forward_stack(stack)$prune()
layered_keys <- function(stack) forward_stack(stack)$keys()
layered_key_info <- function(stack, key) forward_stack(stack)$key_info(key)
layered_entries <- function(stack) forward_stack(stack)$entries()
layered_stats <- function(stack, ...) forward_stack(stack)$stats(...)
layered_info <- function(stack, given) info_of_layers(stack$layers, given)

# Read-only views.

readonly_get <- function(cache, complete, key, ...) old_reader(cache, complete)$get(key, ...)
readonly_mget <- function(cache, complete, keys, ...) old_reader(cache, complete)$mget(keys, ...)
old_reader <- function(cache, complete) {
  if (inherits(cache, "cachers")) cache else foreign_reader(NULL, cache, complete)
}

readonly_get_or_set <- function(cache, ...) forward(open_view(cache))$get_or_set(...)
ignore_write <- function(key, ttl, cost = NULL) cache_readonly(cache_mem())$set(key, NULL, ttl, cost)
ignore_writes <- function(values, ttl) cache_readonly(cache_mem())$mset(values, ttl)
