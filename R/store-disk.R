#' A cache on disk
#'
#' @description
#' `cache_disk()` makes a cache that keeps each value in a file. Use it when results should outlast the R session,
#' or be shared by several R processes.
#'
#' ```r
#' cache <- cache_disk("my-cache", max_size = 1024^3) # Up to 1 GiB, in the folder my-cache.
#' cache$set("cars", mtcars)
#' cache$get("cars") # Also works in another session that opens the same folder.
#' ```
#'
#' Any number of processes can use the directory at once, and so can 'cachem'. Writes are atomic, so a reader never
#' sees half a value. By default the files have checksums, so a damaged entry is a miss and not a wrong value.
#'
#' Whoever can write to the directory can make R load any object, and so run any code. Share it only with those you
#' trust.
#'
#' @section Your own files:
#' cachers never deletes a file that no cache wrote, unless you name its key in `set()`, `remove()` or `take()`. A file
#' counts as a cache's if cachers wrote it, or if its key is 32 or more hexadecimal digits, as those of Shiny and
#' 'memoise' are.
#'
#' Any other file with the `extension` can be read and listed by its key, and is a miss once it is older than
#' `max_age`. But it counts towards no limit, and pruning, `reset()` and `destroy()` leave it. The last two name what
#' they left in a warning.
#'
#' @section The files:
#' Each entry is the file `<dir>/<key><extension>`. In the default format you can open it with [readRDS()], though
#' not through [gzcon()] or [memDecompress()]. `vignette("storage")` describes the formats, and what happens after
#' a crash or damage.
#'
#' To use a format of your own, such as CSV, give `write_fn` and `read_fn`. Their arguments are passed by position.
#' `write_fn` gets a temporary path that ends in `extension`, and the file is then renamed into place. An error from
#' `write_fn` reaches the caller, while one from `read_fn` is a miss. If `write_fn` warns and the disk is full, the
#' write counts as failed.
#'
#' @section Large values:
#' Use `format = "mapped"` for large tables or matrices that are read often, or by several processes. Large vectors
#' are then stored just as they lie in memory, and `get()` *maps* them: R uses them directly from the file, instead
#' of reading a copy.
#'
#' Each process checks a file once, on several threads. After that, a hit takes about the same time whatever the
#' size, and all processes share one copy in memory. So such a cache needs no memory layer above it. In return, the
#' vectors are not compressed, and only cachers can read the files.
#'
#' You use a mapped value as any other. A change to it reaches nobody else, and it is saved as plain data. It stays
#' whole after its entry or the package is gone. [cache_details] says which vectors are mapped.
#'
#' **Other programs must replace or delete these files, and never overwrite them in place**, as `cp` onto an
#' existing file does. That can change values that are in use, and a process that has already checked the file does
#' not notice. If the file gets shorter, R crashes with a bus error.
#'
#' @section More methods:
#' A disk cache has two methods besides those in [cache_methods].
#' \describe{
#'   \item{`destroy()`}{Removes the entries and the directory, unless that holds files of your own. Returns `TRUE`
#'     invisibly, or `FALSE` if the cache was already destroyed.}
#'   \item{`is_destroyed(throw = FALSE)`}{Tells whether the directory has been destroyed or is gone. Using such a
#'     cache is an error. If someone else removed the directory, the cache works again once it is back. Under
#'     `on_error = "warn"`, a directory that is merely gone does not count as destroyed.}
#' }
#'
#' @section Outages:
#' By default, you get an error if the directory is gone, full or not writable, or if the process can open no more
#' files. An app that should carry on without its cache can use `on_error = "warn"`. Then:
#'
#' * A directory that has vanished is made again, with its parents, though never after this object's own
#'   `destroy()`.
#' * Any other outage gives one warning. It comes from the first call that meets the problem, and not from
#'   `cache_disk()`.
#' * `set()` and `mset()` return `FALSE`, and `get_or_set()` computes its value.
#' * Entries that can still be read are hits. Otherwise the cache looks empty.
#' * `take()`, `set_if_absent()`, `remove()` and `reset()` still raise the error. So does a `write_fn` that fails
#'   while the directory can be written to.
#'
#' @inheritParams cache_mem
#' @param dir The directory, which is created if it does not exist. `NULL` makes a new one in [tempdir()], which
#'   lasts only as long as this R session.
#' @param max_size The most bytes that the cache's files may take together.
#' @param destroy_on_finalize Whether to call `destroy()` when the cache object is garbage collected or R exits.
#'   Forked processes and deserialized copies of the object never do.
#' @param read_fn,write_fn Functions for a format of your own, called as `write_fn(value, file)` and
#'   `read_fn(file)`: see "The files".
#' @param extension The end of each file's name, as literal text. For mapped files, the default is `".mapped"`.
#' @param prune_rate How often `set()` prunes the cache, that is, enforces its limits. It does so once in this many
#'   calls, and whenever 5 seconds have passed since the last prune. Whatever the rate, it also prunes before the
#'   files take a tenth more than `max_size`, and after a value that is larger than that limit.
#' @param warn_ref_objects Whether to warn when a value holds an environment, an external pointer or a weak
#'   reference. These come back as copies, or not at all. The global environment and those of packages are stored
#'   by name, and cause no warning.
#' @param compress `FALSE` turns off compression. The files still have checksums.
#' @param private Whether to keep other users out. By default, a directory that cachers makes gets the mode 0700,
#'   unless its parent is set up for a group with the setgid bit, and an existing directory keeps its mode. `TRUE`
#'   gives new folders 0700 and files 0600, and an existing `dir` 0700 too, unless it holds files that are not the
#'   cache's. With `FALSE`, the umask decides. Windows ignores this.
#' @param on_error Whether a directory that cannot be used gives an error or a warning: see "Outages".
#' @param format How entries are written: `"rds"`, or `"mapped"` for large tables (see "Large values"). The cache
#'   reads both kinds of file.
#' @return A cache: see [cache_methods].
#' @export
#' @examples
#' cache <- cache_disk(max_size = 10 * 1024^2)
#' cache$set("cars", mtcars)
#' head(cache$get("cars"), 2)
#'
#' # The entry is an RDS file.
#' head(readRDS(file.path(cache$info()$dir, "cars.rds")), 2)
#' cache$destroy()
#'
#' # A cache of CSV files.
#' tables <- cache_disk(
#'   write_fn = function(value, file) write.csv(value, file, row.names = FALSE),
#'   read_fn = read.csv,
#'   extension = ".csv"
#' )
#' tables$set("flowers", iris)
#' dir(tables$info()$dir)
#' tables$destroy()
#'
#' # A large table that is mapped instead of read.
#' large <- cache_disk(format = "mapped")
#' large$set("noise", data.frame(x = runif(1e6)))
#' mean(large$get("noise")$x)
#' large$destroy()
cache_disk <- function(dir = NULL, max_size = 1024 * 1024^2, max_age = Inf, max_n = Inf,
                       evict = c("lru", "fifo"), destroy_on_finalize = FALSE, read_fn = NULL,
                       write_fn = NULL, extension = ".rds", missing = key_missing(), prune_rate = 20,
                       warn_ref_objects = FALSE, logfile = NULL, compress = TRUE, private = NULL,
                       max_idle = Inf, on_error = c("stop", "warn"), format = c("rds", "mapped")) {
  format <- if (base::missing(format)) "rds" else check_format(format, read_fn, write_fn)
  is_usual <- base::missing(extension)
  if (is_usual && format == "mapped") extension <- ".mapped"
  settings <- c(check_limits(max_size, max_age, max_n, max_idle, evict), list(
    destroy_on_finalize = check_flag(destroy_on_finalize, "destroy_on_finalize"),
    read_fn = check_function(read_fn, "read_fn"),
    write_fn = check_function(write_fn, "write_fn"),
    extension = if (is_usual) charToRaw(extension) else check_extension(extension),
    prune_rate = check_count(prune_rate, "prune_rate", least = 1),
    warn_ref_objects = check_flag(warn_ref_objects, "warn_ref_objects"),
    compress = check_flag(compress, "compress"),
    private = if (!is.null(private)) check_flag(private, "private"),
    is_temporary = is.null(dir),
    on_error = if (base::missing(on_error)) "stop" else check_choice(on_error, "on_error", c("stop", "warn")),
    format = format
  ))
  dir <- prepare_dir(dir, settings)
  settings <- c(settings, list(dir = path_bytes(dir), logfile = check_logfile(logfile)))
  given <- list(
    dir = dir, max_size = max_size, max_age = in_seconds(max_age), max_n = max_n, evict = settings$evict,
    destroy_on_finalize = destroy_on_finalize,
    missing = if (base::missing(missing)) default_quosure else rlang::enquo(missing),
    prune_rate = prune_rate, logfile = logfile, max_idle = in_seconds(max_idle), extension = extension,
    compress = compress, private = private, on_error = settings$on_error, format = format
  )
  handle <- .Call(C_open, "cache_disk", settings)
  new_cache("cache_disk", store_methods(handle, given), disk_methods(handle, given))
}

# Saved with the cache, like those in store-methods.R.
disk_methods <- function(handle, given) {
  force(handle)
  force(given)
  list(
    keys = function() sort(.Call(C_keys, handle)),
    info = function() disk_info(handle, given),
    destroy = function() invisible(disk_destroy(handle, given)),
    is_destroyed = function(throw = FALSE) .Call(C_is_destroyed, handle, check_flag(throw, "throw"))
  )
}

check_format <- function(format, read_fn, write_fn) {
  format <- check_choice(format, "format", c("rds", "mapped"))
  if (format == "mapped" && !(is.null(read_fn) && is.null(write_fn))) {
    raise("argument", "`format = \"mapped\"` can't be used with `read_fn` or `write_fn`, which make their own format.")
  }
  format
}

check_extension <- function(extension, is_windows = .Platform$OS.type == "windows") {
  expected <- "the end of a file name, with no slash and at most 100 bytes"
  bytes <- path_bytes(native_text(check_string(extension, "extension", expected, allow_empty = TRUE)))
  if (length(bytes) > 100L || any(bytes == slash | bytes == backslash)) stop_argument("extension", expected, extension)
  if (is_windows && grepl("[<>:\"|?*]|[. ]$", extension, useBytes = TRUE)) {
    stop_argument("extension", "the end of a file name that Windows allows", extension)
  }
  bytes
}

slash <- charToRaw("/")
backslash <- charToRaw("\\")

# Gives the absolute path.
prepare_dir <- function(dir, settings) {
  dir <- if (is.null(dir)) tempfile("cache_disk-") else native_path(check_string(dir, "dir", "one path or `NULL`"))
  place <- list(dir = path_bytes(dir), extension = settings$extension, private = settings$private)
  if (settings$on_error == "stop") {
    .Call(C_prepare_dir, place)
    return(normalizePath(dir))
  }
  # The first use tries again, and warns.
  tryCatch(.Call(C_prepare_dir, place), cachers_error_io = function(error) NULL)
  absolute_path(dir)
}

# Unlike `normalizePath()`, it also resolves a path that does not exist yet.
absolute_path <- function(path) {
  parent <- dirname(path)
  if (file.exists(path) || parent == path) {
    return(normalizePath(path, mustWork = FALSE))
  }
  parent <- absolute_path(parent)
  paste0(parent, if (dirname(parent) != parent) "/", basename(path))
}

disk_info <- function(handle, given) {
  throttle <- .Call(C_throttle, handle)
  c(given, list(prune_throttle_counter = throttle$counter, prune_last_time = .POSIXct(throttle$time)))
}

disk_destroy <- function(handle, given) {
  remaining <- .Call(C_destroy, handle)
  if (length(remaining) > 0L) {
    caution("files_remain", sprintf(
      "The directory '%s' stays, because it holds files that are not the cache's: %s.",
      printable(given$dir), some_names(remaining)
    ))
  }
  !is.null(remaining)
}

# For a bucket and for Redis too.
warn_of_spared <- function(place, names) {
  caution("files_remain", sprintf(
    "`reset()` left what no cache wrote in %s: %s. To delete one of these, call `remove()` with its key.",
    printable(place), some_names(names)
  ))
}

some_names <- function(names) {
  shown <- paste(vapply(utils::head(sort(printable(names), method = "radix"), 3L), quoted, ""), collapse = ", ")
  if (length(names) > 3L) sprintf("%s and %d more", shown, length(names) - 3L) else shown
}

warn_reference_object <- function(key) {
  caution("reference", paste0(
    "A reference object was cached under key ", quoted(key), ". An environment comes back as a copy, ",
    "and an external pointer or a weak reference comes back empty."
  ))
}
