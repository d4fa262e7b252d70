# Promises, and the packages that run code in other processes.

adapter_async <- function() {
  list(
    names = list(
      worker_package = c("future", "future.apply", "furrr", "foreach", "callr", "mirai", "promises", "later"),
      naming_package = "processx",
      process_setting = c(
        "^(future|parallelly|progressr|mirai|promises|later)[._]", "^R_(FUTURE|PARALLELLY|PROGRESSR)_"
      ),
      shared_class = "progressor", self_contained_class = "promise", stateless_class = c("promise", "progressor"),
      uncopied_class = "Promise",
      opaque_class = "Promise"
    ),
    keys = list(promise = function(x) if (!is.null(attr(x, "promise_impl"))) FALSE),
    views = list(progressor = function(x, is_whole, visited) list(), promise = function(x, is_whole, visited) {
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
