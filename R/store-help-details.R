#' Details of caches
#'
#' This page has the rules that few programs meet. For everyday use, see [cache_methods] and the page of each kind of
#' cache.
#'
#' @section While a promise is pending:
#' This is about a promise as the `value` of `get_or_set()`, or as the result of a [cached()] function.
#'
#' * Calls in the same process share it, for up to their `timeout`. Each gets what a hit would return.
#' * Other processes compute the value for themselves, because waiting would freeze their event loops.
#' * If this process changes or removes the key, or resets the cache, that change wins. Callers who have the promise
#'   still get its value, but it is not stored.
#' * A promise that asks for its own key is rejected.
#'
#' @section Eviction by cost:
#' * When the keys in use change, as a dashboard's do each day, the cache notices that `"lru"` would be doing
#'   better. While that lasts, it only evicts entries that `"lru"` would have evicted too, even if `entries()` lists
#'   others before them.
#' * An entry whose cost is unknown is given a cost that is typical of the known ones.
#' * A cost counts for at most an hour. An unused entry loses half of its worth each time that the cache has taken
#'   in four times as many entries as it holds. So no unused entry stays for ever.
#' * An entry's size matters only while `max_size` is the limit that forces evictions.
#' * Other entries are evicted to make room for a new one. But if the new one is larger than `max_size`, it alone is
#'   evicted.
#' * In an upper layer of [cache_layered()], the cost is the time to read the entry from the layer below. Until it
#'   has been read from there, the time that it took to write there is used.
#'
#' @section The mapped format:
#' With `cache_disk(format = "mapped")`, these vectors are mapped, also inside lists, attributes and S4 slots:
#'
#' * Logical, integer, double, complex and raw vectors of 4 KiB or more.
#' * Character vectors of 1,024 strings or more, if at most a quarter of the strings, and at most 65,536, are
#'   distinct. Compiled code that asks R for the memory of such a vector gets its own copy, at 8 bytes a string.
#'
#' Everything else is serialized as usual, including whatever is in an environment. Factors, and the cells of a data
#' frame's list column, are copied on each hit, because `data.table::fwrite()` cannot safely read them from a
#' mapping.
#'
#' All the vectors are copied instead of mapped on Windows, on file systems that are not known to be local, if they
#' take under 64 KiB together, and while a process holds 16,384 mapped values.
#'
#' A removed file still takes room on the disk until R's garbage collector has freed the values from it. cachers
#' asks for a collection when such files outgrow `max_size`, or when over 128 MB of values have been changed in
#' place.
#'
#' A finalizer (see [reg.finalizer()]) may read a mapped value, and keep it. But if that value is later left to a
#' second finalizer, reading it there may be an error.
#'
#' @section Which calls scan a directory:
#' `keys()`, `size()`, `entries()`, `stats()`, `prune()` and `reset()` scan the whole directory. So they are exact,
#' but take longer the more files there are. Reads and `stats(exact = FALSE)` never scan. In a new cache object, the
#' first `set()` that prunes also scans, if the directory is small or has not been scanned for a long time.
#'
#' @section When an upper layer is shared too:
#' Suppose that a directory lies above Redis. One process could be copying an old value into the directory just as
#' another replaces it. To prevent that, writers lock the key through all the layers. So once `set()` or `remove()` has
#' returned, no other process's `get()` copies the old value back.
#'
#' The locks are kept in one of the shared layers. If none of those is from cachers, the old value can show until that
#' `get()` returns.
#'
#' @section Layers from other packages:
#' * If a call needs something that the layer lacks, such as `remove` or a `ttl`, you get an error that names the
#'   layer, and nothing changes.
#' * An entry that will expire is not copied into a layer whose `set` has no `ttl`.
#' * The value of a promise is never copied into such a layer. If it is the last layer, its hits are plain values.
#' * If it is the last layer, `get_or_set()` needs it to have a `get_or_set(key, value, timeout)` of its own. That only
#'   serves as the lock, and the value is stored with `set`.
#' * Listings leave out any key that cachers would not accept.
#'
#' @section Statistics in Redis:
#' * `key_info()` and `entries()` know of this cache object's hits. They know of others' hits only under `max_idle`.
#' * The server chooses what to evict, so the order of `entries()` is a guess, and `stats()` counts no evictions or
#'   expirations.
#' * These three calls and `print()` touch the keys, which the server's own eviction counts as a use.
#' * `exists()`, `keys()` and `size()` touch only the keys that expire, to see if they are stale. They also count a
#'   value that cachers did not write, and that `get()` would miss.
#'
#' @section Statistics in a bucket:
#' Listings read the start of each object that this cache object has not seen, which takes a request for each.
#' `print()` only lists the names, so it may count objects that have expired or are not the cache's.
#' `stats(exact = FALSE)` takes no request, and gives `NA` for the count and the size. The time of use in `key_info()`
#' and `entries()` knows only of this object's hits, and eviction does not go by it.
#'
#' @name cache_details
NULL
