# The example app in a real browser.

for (package in c("shiny", "ggplot2", "curl", "jsonlite")) skip_if_not_installed(package)

local_app <- function(cache_dir, frame = parent.frame()) {
  log <- withr::local_tempfile(.local_envir = frame)
  process <- callr::r_bg(
    function() shiny::runApp(system.file("app", package = "cachers"), host = "127.0.0.1"),
    env = c(callr::rcmd_safe_env(), R_USER_CACHE_DIR = cache_dir), stderr = log
  )
  withr::defer(process$kill(), frame)
  list(
    url = paste0("http://127.0.0.1:", announced_port(process, log, "Listening on http://127.0.0.1:")),
    stop = process$kill
  )
}

# What a visitor sees once the page is about this customer and month, and the panel has caught up with it.
seen_by <- function(visitor, customer, month, results) {
  plot <- "const image = document.querySelector('#plot:not(.recalculating) img'); return image ? image.src : ''"
  is_there <- function() {
    grepl(sprintf("^%s should buy for about [$][0-9]+ in month %d[.]$", customer, month), visitor$text("outlook")) &&
      nzchar(visitor$run(plot)) && grepl(sprintf("query_orders\\s+%d\\s", results), visitor$text("functions"))
  }
  wait_until(is_there())
  list(visitor$text("outlook"), visitor$run(plot))
}

choose <- function(visitor, customer) {
  visitor$run("$('#customer').val(arguments[0]).trigger('change')", customer)
}

test_that("visitors share results, also after a restart, and a load ends those of one customer", {
  visit <- local_browser()
  cache_dir <- withr::local_tempdir()
  app <- local_app(cache_dir)
  first <- visit(app$url)
  acme <- seen_by(first, "Acme", 13L, results = 1L)
  choose(first, "Globex")
  globex <- seen_by(first, "Globex", 13L, results = 2L)
  for (name in c("monthly_sales", "forecast")) expect_match(first$text("functions"), name)

  second <- visit(app$url)
  expect_identical(seen_by(second, "Acme", 13L, results = 2L), acme)
  choose(first, "Acme")
  seen_by(first, "Acme", 13L, results = 2L)
  second$run("$('#load').click()")
  wait_until(!identical(seen_by(first, "Acme", 14L, results = 2L)[[2L]], acme[[2L]]))
  loaded <- seen_by(first, "Acme", 14L, results = 2L)
  wait_until(as.double(first$text("saved")) > 0)
  if (nzchar(Sys.getenv("CACHERS_SCREENSHOT"))) first$screenshot(Sys.getenv("CACHERS_SCREENSHOT"))

  app$stop()
  third <- visit(local_app(cache_dir)$url)
  expect_identical(seen_by(third, "Acme", 14L, results = 2L), loaded)
  choose(third, "Globex")
  expect_identical(seen_by(third, "Globex", 13L, results = 2L), globex)
  wait_until(as.double(third$text("hits")) >= 4)
  expect_identical(third$text("misses"), "0")
})
