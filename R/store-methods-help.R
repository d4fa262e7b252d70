#' Methods of a cache
#'
#' @description
#' A cache stores R values under names that you choose, called *keys*. Every kind of cache has the methods on this
#' page. Most code needs only three of them:
#'
#' ```r
#' cache <- cache_mem()
#' cache$set("cars", mtcars)                     # Store a value.
#' cache$get("cars")                             # Read it.
#' cache$get_or_set("fit", lm(mpg ~ wt, mtcars)) # Read it, or else compute and store it.
#' ```
#'
#' A key with its value is an *entry*. A read is a *hit* if it finds the entry, and a *miss* if it does not. Any read
#' can miss, because entries expire, and because a full cache *evicts* (drops) some to make room.
#'
#' A cache is a list of functions, so a method also works on its own, as in `lapply(keys, cache$get)`.
#'
#' @section Keys:
#' A key is one string made of `a-z`, `0-9`, `_` and `-`. It can have up to 80 characters on disk, 200 in a
#' database or a bucket, and 1 MiB in memory or in Redis. [cache_key()] makes a valid key from any values.
#'
#' @section Reading and writing:
#' \describe{
#' \item{`get(key, missing)`}{Returns the value. On a miss it returns `missing`, which is only evaluated then, and
#'   defaults to the `missing` that the cache was made with. If `missing` is an rlang quosure, that is evaluated.
#'   Any other value is returned as it is.}
#' \item{`set(key, value, ttl = NULL, cost = NULL)`}{Stores any R value, and returns `TRUE` invisibly. A `set()`
#'   that fails changes nothing.
#'
#'   `ttl` is the time to live, in seconds or as a `difftime`. The entry expires after that, or at the cache's
#'   `max_age` if that is sooner. A `POSIXct` gives a fixed deadline. If it is in the past, nothing is stored,
#'   the old value is removed, and the result is `FALSE`.
#'
#'   `cost` is the number of seconds that the value took to compute: see "Costs".}
#' \item{`exists(key)`}{Returns `TRUE` or `FALSE`. It does not count as a use of the entry.}
#' \item{`remove(key)`, `reset()`}{Remove one entry, or all of them. Removing an absent key is not an error.}
#' \item{`prune()`}{Enforces the cache's limits now: see "Limits".}
#' \item{`mget(keys, missing)`, `mset(values, ttl = NULL)`}{Read and write several entries, as a named list. All
#'   the keys are checked before anything is written.}
#' }
#'
#' @section Working with other processes:
#' \describe{
#' \item{`get_or_set(key, value, ttl = NULL, timeout = 60, stale = 0, keep = NULL)`}{Returns the stored value. On
#'   a miss, it evaluates `value`, stores the result and returns it. `ttl` may be a function that is given the result,
#'   as in `function(token) token$expires_in`.
#'
#'   If several processes need the same result, one computes it and the others wait. After `timeout` seconds
#'   they stop waiting, and compute it too. An error is not stored, and if the computing process dies, another
#'   can take over: within two seconds, or with [cache_dbi()] and [cache_s3()], once its lease has run out.
#'
#'   A value that cannot be stored is still returned, with a warning, and the waiting processes then all compute
#'   it at the same time. Asking for the same key from inside `value` is an error.}
#' \item{`set_if_absent(key, value, ttl = NULL)`}{Stores the value only if the key has no entry, and returns `TRUE`
#'   if it did. The check and the write are one atomic step, so no other process can come between them.}
#' \item{`take(key, missing)`}{Returns the value and removes the entry. If several callers try at once, exactly
#'   one gets the value.}
#' }
#'
#' @section Looking inside:
#' These methods do not count as a use of any entry, and do not show expired entries.
#' \describe{
#' \item{`keys()`, `size()`}{Return the keys, and how many there are.}
#' \item{`key_info(key)`}{Returns `NULL` if there is no such entry. Otherwise it returns a list of `key`, `size`
#'   in bytes, the times `written`, `used` and `expires`, and `cost` in seconds or `NA`. `expires` is infinite if
#'   the entry never expires.}
#' \item{`entries()`}{Returns the same for all entries, as a data frame. The first row is the next to be evicted,
#'   except in Redis and S3. The last column, `fn`, names the [cached()] function that wrote the entry, or is `NA`.
#'   [summary.cachers()] adds these up, and [plot.cachers()] draws them.}
#' \item{`stats(exact = TRUE)`}{Returns a list that shows how well the cache works. `hits`, `misses`, `hit_rate`,
#'   `sets`, `evictions`, `expirations` and `errors` are counted for this cache object only. `hit_rate` is `NA`
#'   before the first read, and `errors` counts faults of the store, including those that became a miss. `n` and
#'   `bytes` describe the whole store, whoever wrote to it. `seconds_saved` adds up the known costs of the hits.}
#' \item{`stats(exact = FALSE)`}{Does not scan the store, so it suits a display that is refreshed often. `n` and
#'   `bytes` may then count entries that have expired, and miss files that other programs wrote. In a layered
#'   cache they are those of the fullest layer. They are `NA` for Redis, a database or a bucket, and with a layer
#'   that is not from cachers.}
#' \item{`info()`}{Returns the settings as they were given, except that a `difftime` is shown in seconds, and
#'   that what may hold a password is left out.}
#' }
#'
#' @section Stale and unwanted values:
#' A *stale* value is one whose `ttl` has passed, but which is still better than waiting or failing. With `stale`,
#' `get_or_set()` keeps an entry for that many seconds after its `ttl`. In that time, one caller computes a new
#' value, while the others get the old one at once. If the computation fails, that caller gets the old value too,
#' with a warning whose `parent` is the error. If the new value is a promise, nobody waits for it: all get a promise of
#' the old value, and the new one is stored when it arrives.
#'
#' No other method shows a stale entry, and `max_age` and `max_idle` still end it.
#'
#' `keep` is a function that tests a new value. If it returns `FALSE`, the value is returned but not stored.
#'
#' @section Promises:
#' In asynchronous Shiny code, the `value` of `get_or_set()` can be a promise, and the call then returns a promise.
#' The value is stored when it arrives, and nothing is stored if the promise is rejected. Later `get_or_set()` calls,
#' in any process, return a promise of the stored value, while `get()` returns the plain value. A future counts as a
#' promise once the package 'promises' is loaded, as it is under Shiny.
#'
#' @section Limits:
#' A cache enforces its limits by *pruning*. It first drops the expired entries. It then evicts the oldest entries
#' until `max_n` holds, and then until `max_size` holds. The setting `evict` says what "oldest" means. A value that
#' is larger than `max_size` is evicted too, after everything that is older. The help pages of [cache_redis()],
#' [cache_dbi()] and [cache_s3()] say how those differ.
#'
#' @section Costs:
#' With `evict = "cost"`, a full cache keeps the entries that save the most time: those that took long to compute,
#' are small, and were used often and recently. Choose it when the cache is too small for everything, and some
#' results take much longer than others.
#'
#' You do not have to supply the costs. The cache measures the time between a miss and the `set()` of that key,
#' less any wait for another process. So it works under `bindCache()`, 'memoise', `get_or_set()` and [cached()].
#' With any other `evict`, a cache only knows a `cost` that you give it, and those of the results of [cached()].
#'
#' [cache_details] has the exact rules, for costs and for promises.
#'
#' @name cache_methods
#' @seealso [cache_mem()], [cache_disk()], [cache_layered()], [cache_redis()], [cache_dbi()], [cache_s3()],
#'   [cache_details], [cachers_error]
#' @examples
#' cache <- cache_mem()
#'
#' # Store a value for an hour, and read it.
#' cache$set("token", "abc", ttl = 3600)
#' cache$get("token")
#' cache$get("other", missing = NA)
#'
#' # Compute a value only if it is not there.
#' cache$get_or_set("fit", coef(lm(mpg ~ wt, mtcars)))
#'
#' # Store two values, and take one out.
#' cache$mset(list(a = 1, b = 2))
#' cache$take("a")
#'
#' # See what is in the cache.
#' cache$entries()
#' cache
NULL
