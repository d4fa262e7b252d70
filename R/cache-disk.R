#' A cache on disk
#'
#' Keeps each entry as the file `<dir>/<key><extension>`. Any number of
#' processes can share the directory, and so can 'cachem'. Writes are atomic, and
#' a damaged entry is a miss. By default the files are checksummed, and open with
#' [readRDS()], though not through [gzcon()] or [memDecompress()].
#' `vignette("storage")` has the formats and the guarantees.
#'
#' Whoever can write to the directory can make R load any object, and so run any
#' code. Share it only with those you trust.
#'
#' @section Large values:
#' With `format = "mapped"`, large vectors are stored as they lie in memory, and `get()` maps them
#' instead of reading them. A process checks a file once, on several threads. From then on a hit takes
#' about the same time for any size, and all processes share one copy in memory. So such a cache needs
#' no memory layer above it. The vectors are not compressed, and only cachers can read the files.
#'
#' This holds for logical, integer, double, complex and raw vectors of 4 KiB or more, in lists,
#' attributes and S4 slots. It also holds for 1,024 strings or more, if at most a quarter of them and
#' at most 65,536 are distinct. Code that asks R for the memory of such text gets its own 8 bytes
#' a string. All else is serialized as usual, including what lies in an environment.
#' Factors, and the cells of a data frame's list column, are copied on each hit, since `data.table::fwrite()`
#' cannot safely read them from a mapping.
#'
#' A value behaves as an ordinary one. It stays whole after its entry or the package is gone, a
#' change to it reaches nobody else, and it is saved as plain data. A removed file takes its room on
#' the disk until R has collected the values from it, which cachers asks for when such files outgrow `max_size`,
#' or when over 128 MB of values have been changed in place. The vectors are copied instead on Windows, on
#' file systems that are not known to be local, if they take under 64 KiB together, and while a process
#' holds 16,384 mapped values.
#'
#' A finalizer may read a value, and keep it. If that value is later left to a second finalizer, reading it may be
#' an error.
#'
#' **Other programs must replace or delete these files, and never overwrite them in place**, as `cp`
#' onto an existing file does. That can change values that are in use, goes unnoticed by a process that
#' has checked the file, and ends R with a bus error if the file gets shorter.
#'
#' @section More methods:
#' \describe{
#'   \item{`destroy()`}{Removes the entries and the directory. Files that are not the cache's
#'     stay in a directory that you named, with a warning. Gives `TRUE` invisibly, or `FALSE`
#'     if the cache was destroyed already.}
#'   \item{`is_destroyed(throw = FALSE)`}{Whether the directory is destroyed or gone. Using
#'     such a cache is an error. If someone else removed the directory, the cache works again
#'     once it is back. Under `on_error = "warn"`, one that is merely gone does not count.}
#' }
#'
#' `keys()`, `size()`, `entries()`, `stats()`, `prune()` and `reset()` scan the
#' directory, so they are exact, and take time in proportion to it. Reads and `stats(exact = FALSE)`
#' never scan. A new object's first `set()` that prunes does, if the directory is small or
#' has gone long without a scan.
#'
#' @section Outages:
#' By default, a directory that is gone, full or unwritable is an error, and so is a
#' process that can open no more files.
#'
#' With `on_error = "warn"`, a directory that has vanished is made again with its
#' parents, though never after this object's own `destroy()`. Any other outage gives
#' one warning, at the first call that meets it and not in `cache_disk()`. `set()` and
#' `mset()` give `FALSE`, and `get_or_set()` computes. What can still be read gives
#' hits, and otherwise the cache looks empty. `take()`, `set_if_absent()`, `remove()`
#' and `reset()` always raise the error. So does a `write_fn` that fails while the
#' directory takes writes.
#'
#' @inheritParams cache_mem
#' @param dir The directory, which is made if need be. `NULL` is a new one in
#'   [tempdir()].
#' @param max_size The most bytes that the files may take together.
#' @param destroy_on_finalize Whether to call `destroy()` when the object is
#'   collected or R exits. Forks and deserialized copies never do.
#' @param read_fn,write_fn For a format of your own: `write_fn(value, file)` and
#'   `read_fn(file)`, called by position. `write_fn` gets a temporary path that
#'   ends in `extension`, and the file is then renamed into place. An error from
#'   `write_fn` reaches the caller, and one from `read_fn` is a miss. If
#'   `write_fn` warns and the disk is full, the write has failed.
#' @param extension The end of each file's name, as literal text. For mapped files, the
#'   default is `".mapped"`.
#' @param prune_rate `set()` prunes once in this many calls, and whenever 5
#'   seconds have passed since the last prune. Whatever the rate, it also prunes
#'   before the files take a tenth more than `max_size`, and after a value that is
#'   larger than that limit.
#' @param warn_ref_objects Whether to warn about a value that holds an
#'   environment, an external pointer or a weak reference. These come back as
#'   copies, or not at all. The global environment and those of packages are
#'   stored by name, and cause no warning.
#' @param compress `FALSE` skips compression, and keeps the checksums.
#' @param private `TRUE` gives new folders the mode 0700 and files 0600. An
#'   existing `dir` gets 0700 too, unless it holds files that are not the
#'   cache's. Otherwise the umask decides. Windows ignores this.
#' @param on_error What an outage does: see below.
#' @param format How entries are written: see "Large values". Both kinds of file are read.
#' @return A cache: see [cache_methods].
#' @export
#' @examples
#' cache <- cache_disk(max_size = 10 * 1024^2)
#' cache$set("cars", mtcars)
#' head(readRDS(file.path(cache$info()$dir, "cars.rds")), 2)
#' cache$destroy()
#'
#' tables <- cache_disk(
#'   write_fn = function(value, file) write.csv(value, file, row.names = FALSE),
#'   read_fn = read.csv,
#'   extension = ".csv"
#' )
#' tables$set("flowers", iris)
#' dir(tables$info()$dir)
#' tables$destroy()
#'
#' large <- cache_disk(format = "mapped")
#' large$set("noise", data.frame(x = runif(1e6)))
#' mean(large$get("noise")$x)
#' large$destroy()
cache_disk <- function(dir = NULL, max_size = 1024 * 1024^2, max_age = Inf, max_n = Inf,
                       evict = c("lru", "fifo"), destroy_on_finalize = FALSE, read_fn = NULL,
                       write_fn = NULL, extension = ".rds", missing = key_missing(), prune_rate = 20,
                       warn_ref_objects = FALSE, logfile = NULL, compress = TRUE, private = FALSE,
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
    private = check_flag(private, "private"),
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
  methods <- store_methods(handle, given, place = settings[c("dir", "extension")])
  own <- disk_methods(handle, given)
  methods[names(own)] <- own
  new_cache("cache_disk", methods)
}

# Saved with the cache, like those in store.R.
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
  c(given, list(prune_throttle_counter = throttle[[1L]], prune_last_time = .POSIXct(throttle[[2L]])))
}

disk_destroy <- function(handle, given) {
  remaining <- .Call(C_destroy, handle)
  if (length(remaining) > 0L) {
    shown <- c(vapply(utils::head(remaining, 3L), quoted, ""), if (length(remaining) > 3L) "...")
    caution("files_remain", sprintf(
      "The directory '%s' stays, because it holds files that are not the cache's: %s.",
      printable(given$dir), paste(shown, collapse = ", ")
    ))
  }
  !is.null(remaining)
}

warn_reference_object <- function(key) {
  caution("reference", paste0(
    "A reference object was cached under key ", quoted(key), ". An environment comes back as a copy, ",
    "and an external pointer or a weak reference comes back empty."
  ))
}
