#' Look inside a cached function
#'
#' @description
#' `cache_of()` lets you inspect and manage the stored results of a function from [cached()]. Use it to find out why
#' a call was computed again, to see how often the cache helps, or to throw results away.
#'
#' ```r
#' cache_of(fit)$explain(mtcars) # Would fit(mtcars) be a hit, and what has changed?
#' cache_of(fit)$stats()         # How many hits and misses have there been?
#' cache_of(fit)$reset()         # Remove the stored results.
#' ```
#'
#' @section Which entries a reset removes:
#' `reset()` also removes the entries from before a helper or a variable changed.
#'
#' If you gave the function by its name, as in `cached(fit)`, it removes those from before the function itself was
#' edited too. It recognises them by that name, so two functions with the same name should not share a cache.
#'
#' @param g A function from [cached()].
#' @return A list. Its first four functions take the same arguments as `g`, to say which call you mean.
#' \describe{
#'   \item{`exists(...)`}{Tells whether this call would be a hit.}
#'   \item{`remove(...)`}{Removes this call's stored result, for all visitors of a Shiny app.}
#'   \item{`refresh(...)`}{Computes the result again, stores it and returns it. If the call fails, the old result
#'     stays.}
#'   \item{`explain(...)`}{Prints what is tracked, including files, what is not tracked, and what has changed since
#'     the last call of `g`. You may leave out the arguments. It returns the same invisibly, as a list of `tracked`,
#'     `untracked` and `changed`. If the call is not cached, it says why, and the list has that as `reason`.}
#'   \item{`reset()`}{Removes this function's entries from the cache, and no others.}
#'   \item{`stats()`}{Returns the `hits`, `misses` and `hit_rate` of this function object, and `uncached`, the number
#'     of those misses that could not be cached. `n` and `bytes` are the number and size of the function's entries.}
#'   \item{`cache`, `original`}{The cache that `g` uses, and the plain function.}
#' }
#' @export
#' @examples
#' root <- cached(sqrt)
#' root(4)
#' cache_of(root)$exists(4)
#' cache_of(root)$explain(9)
#' cache_of(root)$stats()
#'
#' cache_of(root)$reset()
#' cache_of(root)$exists(4)
cache_of <- function(g) {
  state <- if (inherits(g, "cachers_cached") && is.function(g)) state_of(g)
  if (is.null(state)) stop_argument("g", "a function from `cached()`", g)
  actions <- sapply(c("exists", "remove", "refresh"), wrapper_for, state = state, simplify = FALSE)
  explain <- wrapper_for(state, "explain")
  of_code <- inline(own_object("explain_code"), inline(environment, holder_of(state)))
  body(explain) <- bquote(if (base::nargs() == 0L) .(of_code) else .(body(explain)))
  c(actions, list(
    explain = explain, reset = function() invisible(reset_entries(state)), stats = function() stats_of(state),
    cache = state$cache, original = state$original
  ))
}

reset_entries <- function(state) {
  handle <- memo_of(state)$handle
  .Call(C_forget_pending, handle, state$owner)
  for (key in unique(own_entries(state)$key)) .Call(C_remove, handle, key)
  TRUE
}

stats_of <- function(state) {
  entries <- own_entries(state)
  sizes <- entries$size[!duplicated(entries$key) & entries$expires > Sys.time()]
  stats <- new_stats(hits_of(state), state$misses, NA, NA, NA, NA, length(sizes), sum(sizes))
  c(stats[c("hits", "misses", "hit_rate", "n", "bytes")], uncached = state$uncached)
}
