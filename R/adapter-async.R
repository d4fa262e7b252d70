# Promises, and the packages that run code in other processes.

adapter_async <- function() {
  list(
    names = list(
      worker_package = c("future", "future.apply", "furrr", "foreach", "callr", "mirai"),
      self_contained_class = "promise", stateless_class = "promise", uncopied_class = "Promise",
      opaque_class = "Promise"
    ),
    keys = list(promise = function(x) if (!is.null(attr(x, "promise_impl"))) FALSE),
    views = list(promise = function(x, is_whole, visited) {
      if (is.environment(attr(x, "promise_impl"))) list(token_of(attr(x, "promise_impl")))
    })
  )
}

when_resolved <- function(promise, callback) {
  promises::then(promise, callback)
}

# A process that lacks the package gets the value itself.
as_resolved <- function(value) {
  if (requireNamespace("promises", quietly = TRUE)) promises::promise_resolve(value) else value
}
