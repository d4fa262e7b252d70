# Visitors of a Shiny app.

# A real session, whose browser only listens. `...` go into its `userData`.
new_visitor <- function(..., input = list(), headers = list()) {
  request <- list2env(headers, parent = emptyenv())
  socket <- list(send = function(message) NULL, close = function() NULL, request = request)
  visitor <- utils::getFromNamespace("ShinySession", "shiny")$new(socket)
  list2env(list(...), visitor$userData)
  shiny::isolate(visitor$manageInputs(input, now = TRUE))
  visitor
}

visit <- function(visitor, code) {
  shiny::withReactiveDomain(visitor, shiny::isolate(code))
}

# As a function of a package from CRAN, whose code `cached()` does not read.
published <- function(fn) {
  `environment<-`(fn, asNamespace("stats"))
}

all_settled <- function(...) {
  unlist(settled(promises::promise_all(...)))
}
