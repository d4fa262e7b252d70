#' A key for the state of files and folders
#'
#' @description
#' `file_key()` returns a key that changes when a file does. Make it part of another key, so that a result is computed
#' again after its input has been edited.
#'
#' ```r
#' cache$get_or_set(cache_key("sales", file_key("sales.csv")), read.csv("sales.csv"))
#' ```
#'
#' [cached()] notices most files by itself. For one that it does not, use `depends = ~ file_key(path)`.
#'
#' @section Details of the key:
#' A folder counts by everything in it, including hidden files. A missing file has a different key than an empty one.
#'
#' File systems keep times in steps, and two writes within one step get the same time. So if a file has only just been
#' written, `file_key()` waits for that step to end. That takes up to 0.02 seconds, or up to 2 on a file system whose
#' times are whole seconds.
#'
#' @param paths Paths of files or folders.
#' @param content `FALSE` goes by each file's path, size and times. `TRUE` reads the files, and goes
#'   by their bytes and their names within a folder, so that a copy or a fresh checkout has the same key.
#' @return A string of 32 hexadecimal digits.
#' @export
#' @examples
#' path <- tempfile()
#' before <- file_key(path)
#' writeLines("text", path)
#' file_key(path) == before
#' unlink(path)
file_key <- function(paths, content = FALSE) {
  if (!is.character(paths) || anyNA(paths)) stop_argument("paths", "a character vector with no `NA`", paths)
  describe_files <- if (check_flag(content, "content")) file_contents else file_times
  cache_key(content, lapply(as.vector(paths), function(path) {
    path <- native_path(path)
    names <- list.files(path, all.files = TRUE, recursive = TRUE, include.dirs = TRUE)
    # Names need not be valid text.
    Encoding(names) <- "bytes"
    names <- sort(names, method = "radix")
    files <- c(path, paste0(path, "/", `Encoding<-`(names, "unknown"), recycle0 = TRUE))
    list(names, describe_files(files))
  }))
}

file_times <- function(files) {
  info <- file.info(files, extra_cols = FALSE)
  is_file <- info$isdir %in% FALSE
  # The time of change shows a write even if its program has put the old `mtime` back.
  # On Windows, R's `ctime` is the time of creation instead.
  is_windows <- .Platform$OS.type == "windows"
  changed <- if (is_windows) .Call(C_change_times, enc2utf8(files[is_file])) else info$ctime[is_file]
  times <- c(as.double(info$mtime[is_file]), as.double(changed))
  step <- ifelse(times %% 1 == 0, 2, 0.02)
  left <- times + step - as.double(Sys.time())
  # A time far ahead is another clock's, and waiting would not help.
  Sys.sleep(max(0, left[left <= 2 * step], na.rm = TRUE))
  list(normalizePath(files[[1L]], mustWork = FALSE), info$isdir, info$size[is_file], times)
}

file_contents <- function(files) {
  info <- file.info(files, extra_cols = FALSE)
  # A pipe or a device has no size, and reading it might never end.
  hashes <- vapply(files[which(!info$isdir & info$size > 0)], USE.NAMES = FALSE, FUN.VALUE = "", function(file) {
    tryCatch(rlang::hash_file(file), error = function(error) {
      raise("io", sprintf("Can't read '%s': %s", printable(file), message_of(error)), error)
    })
  })
  list(info$isdir, ifelse(info$isdir, 0, info$size), hashes)
}
