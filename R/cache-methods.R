#' Methods of a cache
#'
#' A cache is a list of functions, called as `cache$get("key")`. They also work
#' detached, as in `lapply(keys, cache$get)`. Every kind of cache has all of these.
#'
#' @section Reading and writing:
#' \describe{
#'   \item{`get(key, missing)`}{The value, or else `missing`, which is only evaluated
#'     on a miss. A quosure is evaluated, and any other value is given as it is.
#'     The default is the constructor's `missing`.}
#'   \item{`set(key, value, ttl = NULL, cost = NULL)`}{Stores any R value, and gives `TRUE` invisibly.
#'     The entry expires after `ttl` (seconds or a `difftime`), or at `max_age` if that is
#'     sooner. A `POSIXct` is a fixed deadline. With one in the past, nothing is stored, the old
#'     value goes, and the result is `FALSE`. A `set()` that fails changes nothing. `cost` is the
#'     seconds that the value took to compute.}
#'   \item{`exists(key)`}{`TRUE` or `FALSE`. It does not count as a use.}
#'   \item{`remove(key)`, `reset()`}{Remove one entry, or all. An absent key is no error.}
#'   \item{`prune()`}{Enforces the limits now.}
#'   \item{`mget(keys, missing)`, `mset(values, ttl = NULL)`}{Read and write named lists.
#'     All keys are checked before anything is written.}
#' }
#'
#' @section Working with other processes:
#' \describe{
#'   \item{`get_or_set(key, value, ttl = NULL, timeout = 60, stale = 0, keep = NULL)`}{Gives the entry, or else
#'     evaluates `value`, stores it and gives that. Of all the processes that share the
#'     store, one computes. The others wait for its result, and compute after `timeout`
#'     seconds. An error is not stored, and a process that dies frees the key. Asking
#'     for the same key from inside `value` is an error. A value that cannot be stored is
#'     still given, with a warning, and the waiters then compute side by side.}
#'   \item{`set_if_absent(key, value, ttl = NULL)`}{Stores only if there is no entry, in one
#'     atomic step. Gives `TRUE` if it stored.}
#'   \item{`take(key, missing)`}{Gets and removes. Exactly one caller gets the value.}
#' }
#'
#' @section Stale and unwanted values:
#' With `stale`, `get_or_set()` keeps an entry for that many seconds after its `ttl`. In that time, one
#' caller computes anew, while the others get the old value at once. If the computation fails, its
#' caller gets the old value too, with a warning whose `parent` is the error. No other method shows
#' a stale entry, and `max_age` and `max_idle` still end it.
#'
#' `keep` is a function of the value. If it gives `FALSE`, the value is returned and not stored.
#'
#' @section Promises:
#' If the `value` of `get_or_set()` is a promise, the call gives a promise. The value is stored
#' when it comes, and a rejection stores nothing. Later `get_or_set()` calls, in any process, get
#' a promise of the entry, while `get()` gives the plain value. A future counts as a promise once
#' the package 'promises' is loaded, as it is under Shiny.
#'
#' While it is pending, calls in the same process share it, for up to their `timeout`, and each gets what a hit
#' would give. If this process changes or removes the key meanwhile, or resets the cache, that wins: those who
#' have the promise still get its value, but it is not stored. A promise that asks for its own key is rejected. Other
#' processes compute for themselves, since waiting would freeze their event loops. Version 0.1.0
#' stored the promise itself, so remove such entries from a directory or from Redis when you upgrade.
#'
#' @section Looking inside:
#' None of these counts as a use, and none shows an expired entry.
#' \describe{
#'   \item{`keys()`, `size()`}{The keys, and their number.}
#'   \item{`key_info(key)`}{`NULL`, or a list of `key`, `size` in bytes, the times `written`, `used`
#'     and `expires`, and `cost` in seconds or `NA`. `expires` is infinite if the entry never does.}
#'   \item{`entries()`}{The same as a data frame, with the next to be evicted first.
#'     [plot.cachers()] draws it.}
#'   \item{`stats(exact = TRUE)`}{A list of this object's `hits`, `misses`, `hit_rate` (`NA` before the
#'     first read), `sets`, `evictions`, `expirations` and `errors`, the store's `n` and `bytes`, and
#'     `seconds_saved`, which adds up the known costs of the hits. `errors` counts faults of the store,
#'     including those that became a miss.}
#'   \item{`stats(exact = FALSE)`}{Never scans, so it suits polling. `n` and `bytes` may count entries that
#'     have expired, and miss files that other programs wrote. In layers they are those of the fullest
#'     layer. They are `NA` for Redis, and with a layer that is not from cachers.}
#'   \item{`info()`}{The settings, as they were given. A `difftime` is in seconds.}
#' }
#'
#' @section Keys:
#' A key is one string of `a-z`, `0-9`, `_` and `-`, with up to 80 characters on
#' disk and 1 MiB elsewhere. [cache_key()] makes one from any values.
#'
#' @section Limits:
#' Pruning drops expired entries, then the oldest until `max_n` holds, then the
#' oldest until `max_size` holds. A value larger than `max_size` goes too, after
#' all that is older.
#'
#' @section Costs:
#' With `evict = "cost"`, a cache keeps what saves the most time: entries that took long, are small,
#' and were used often and lately. Choose it when the cache is too small for everything, and some
#' results take much longer than others. When the keys change, as a dashboard's do each day, the cache
#' notices that `"lru"` would be doing better, and lets the old entries go sooner.
#'
#' Such a cache learns each cost by itself, from the time between a miss and the `set()` of that key, less
#' any wait for another process. So it works under `bindCache()`, 'memoise', `get_or_set()` and [cached()].
#' Other caches only keep a `cost` that they are given.
#'
#' * An entry of unknown cost counts as typical of those that are known.
#' * Costs count up to an hour, and an unused entry loses half of its worth each time that the cache has
#'   taken in four times as many entries as it holds. So none stays for ever.
#' * Size counts only while `max_size` is the limit that binds.
#' * Others make room for a new entry, but one that is larger than `max_size` goes alone.
#' * In an upper layer, the cost is the time to read from the layer below. Until that has happened,
#'   the time of the write there stands in for it.
#'
#' @name cache_methods
#' @seealso [cache_mem()], [cache_disk()], [cache_layered()], [cache_redis()], [cachers_error]
#' @examples
#' cache <- cache_mem()
#' cache$set("token", "abc", ttl = 3600)
#' cache$get("token")
#' cache$get("other", missing = NA)
#'
#' cache$get_or_set("fit", coef(lm(mpg ~ wt, mtcars)))
#' cache$mset(list(a = 1, b = 2))
#' cache$take("a")
#'
#' cache$entries()
#' cache
NULL
