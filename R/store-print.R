#' @export
print.cachers <- function(x, ...) {
  writeLines(format(x, ...))
  invisible(x)
}

#' @export
format.cachers <- function(x, ...) {
  # A wrapped cache that is not ours may give anything.
  info <- as.list(x$info())
  # Printing must work when the cache does not.
  state <- tryCatch(
    suppressWarnings(format_state(stats_to_print(x), info), classes = "cachers_warning"),
    error = function(error) c("State" = conditionMessage(error))
  )
  fields <- c("Place" = format_place(x, info), state)
  c(sprintf("<%s>", class(x)[[1L]]), aligned(fields))
}

aligned <- function(fields) {
  paste0("  ", format(paste0(names(fields), ":")), " ", fields)
}

# Exact totals would take a request for each object in a bucket, and in layers, a listing of each row in a table.
stats_to_print <- function(cache) {
  handle <- own_handle(cache)
  glance <- if (!is.null(handle)) .Call(C_glance, handle)
  if (is.null(glance)) cache$stats() else c(do.call(new_stats, glance[[1L]]), is_rough = glance[[2L]])
}

format_place <- function(cache, info) {
  if (!is.null(cache[["get_caches"]])) {
    paste(vapply(cache$get_caches(), function(layer) class(layer)[[1L]], ""), collapse = " over ")
  } else if (!is.null(info[["url"]])) {
    paste0(info[["url"]], ", prefix ", quoted(info[["prefix"]]))
  } else if (all(c("bucket", "prefix") %in% names(info))) {
    paste(c(printable(paste0("s3://", info[["bucket"]], "/", info[["prefix"]])), info[["endpoint"]]), collapse = " at ")
  } else if (all(c("table", "on_error") %in% names(info))) {
    paste("table", paste(vapply(table_name_parts(info[["table"]]), quoted, ""), collapse = "."))
  } else {
    printable(info[["dir"]] %||% "memory")
  }
}

format_state <- function(stats, info) {
  against <- function(amount, limit, format_one) {
    shown <- if (is.na(amount)) "unknown" else paste0(if (isTRUE(stats$is_rough)) "about ", format_one(amount))
    if (is.null(limit) || is.infinite(limit)) shown else paste(shown, "of", format_one(as.double(limit)))
  }
  reads <- stats$hits + stats$misses
  c(
    "Entries" = against(stats$n, info[["max_n"]], format_count),
    "Size" = against(stats$bytes, info[["max_size"]], format_bytes),
    "Hit rate" = if (reads == 0) {
      "no reads yet"
    } else {
      sprintf("%.0f%% (%s of %s)", 100 * stats$hit_rate, format_count(stats$hits), format_count(reads))
    },
    "Saved" = if (isTRUE(stats$seconds_saved > 0)) format_seconds(stats$seconds_saved)
  )
}

format_count <- function(count) {
  formatC(count, format = "f", digits = 0, big.mark = ",", decimal.mark = ".")
}

format_seconds <- function(seconds) {
  units <- c(us = 1e-6, ms = 1e-3, s = 1, min = 60, h = 3600)
  unit <- findInterval(seconds, c(1e-3, 1, 1001, 100 * 60 + 1)) + 1L
  amount <- format(signif(seconds / units[[unit]], 3), big.mark = ",", decimal.mark = ".", scientific = FALSE)
  paste(amount, names(units)[[unit]])
}

format_bytes <- function(bytes) {
  units <- c("B", "KiB", "MiB", "GiB", "TiB")
  power <- findInterval(bytes, 1024^(1:4))
  paste(round(bytes / 1024^power, 1), units[[power + 1L]])
}
