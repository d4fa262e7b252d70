# Drawing on a device. A hit could not do that, so nothing is stored.

dependency_drawing <- function() {
  list(
    record = function(miss, events, rows) {
      devices <- unlist(lapply(events, `[[`, "device"))
      open <- if (!is.null(devices)) grDevices::dev.list()
      # Drawing with no device opens one.
      if (any(devices %in% open) || (1L %in% devices && length(open) > 0L)) stop_uncached("drawing", "a device")
    },
    check = function(fact, state, lookup) NULL
  )
}

note_drawn <- function(...) {
  device <- grDevices::dev.cur()[[1L]]
  if (is_first_note(paste("device", device))) add_event(list(kind = "drawing", device = device))
}

# Each new page asks for its hooks.
note_hook <- function(name) {
  if (is_string(name) && name %in% c("plot.new", "persp", "grid.newpage")) note_drawn()
}
