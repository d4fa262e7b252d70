#' Draw a cache's entries
#'
#' `plot(cache)` shows what a cache holds, and what it would drop next. Each entry is a point, placed by its size and
#' by its cost, which is the time that it took to compute. The filled points are the tenth of the entries that would
#' be evicted first.
#'
#' @section Entries without a cost:
#' If no entry has a known cost, the plot shows their ages instead. If only some have one, the others are drawn as
#' crosses along the bottom. "Costs" in [cache_methods] says when a cost is known.
#'
#' @param x A cache.
#' @param ... Arguments for [plot()], such as `main` or `xlab`.
#' @return The data frame from `x$entries()`, invisibly. Its extra column `goes_next` marks the entries that would be
#'   evicted first.
#' @export
#' @examples
#' cache <- cache_mem(max_size = 1e6, evict = "cost")
#' for (i in 1:80) cache$set(paste0("k", i), numeric(rlnorm(1, 7)), cost = rlnorm(1, -2, 2))
#' plot(cache)
plot.cachers <- function(x, ...) {
  entries <- x$entries()
  entries$goes_next <- seq_len(nrow(entries)) <= ceiling(nrow(entries) / 10)
  has_costs <- !all(is.na(entries$cost))
  seconds <- if (has_costs) entries$cost else as.double(Sys.time()) - as.double(entries$written)
  # Logarithmic axes have no place for 0 or for infinity.
  size <- pmax(entries$size, 1)
  seconds <- pmin(pmax(seconds, 1e-6), 1e9)
  symbol <- ifelse(is.na(seconds), 4L, ifelse(entries$goes_next, 19L, 1L))
  seconds[is.na(seconds)] <- min(seconds, Inf, na.rm = TRUE) / 3
  is_empty <- nrow(entries) == 0L
  do.call(plot, utils::modifyList(list(
    x = range(size, if (is_empty) 1e3) * c(0.8, 1.25), y = range(seconds, if (is_empty) 1) * c(0.8, 1.25),
    type = "n", log = "xy", xaxt = "n", yaxt = "n", xlab = "Size", ylab = if (has_costs) "Cost" else "Age"
  ), list(...)), quote = TRUE)
  draw_axis(1L, 1024, format_bytes)
  draw_axis(2L, 1000, format_seconds)
  colours <- c("#d95f02", "#1f78b4")
  graphics::points(size, seconds, pch = symbol, col = colours[2L - entries$goes_next])
  if (is_empty) {
    graphics::text(1e3, 1, "No entries")
  } else {
    graphics::legend(
      "bottomright", c("goes next", "stays"), pch = c(19L, 1L), col = colours,
      horiz = TRUE, bty = "n", inset = c(0, 1), xpd = NA
    )
  }
  invisible(entries)
}

# `unit` is what one unit has of the next smaller, so that the marks are round numbers in it.
draw_axis <- function(side, unit, format_one) {
  marks <- graphics::axTicks(side)
  marks <- marks * (unit / 1000)^pmax(0, floor(log(marks, 1000) + 1e-9))
  graphics::axis(side, marks, vapply(marks, format_one, ""))
}
