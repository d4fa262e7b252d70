test_that("lines are appended to a file name or a connection", {
  file <- withr::local_tempfile(lines = "earlier")
  closed <- withr::local_connection(file(file))
  open <- withr::local_connection(file(file, "a"))
  for (logfile in list(file, closed, open)) cache_mem(logfile = logfile)$remove("a")
  flush(open)
  expect_identical(sub(".*] ", "", readLines(file)), c("earlier", rep("cache_mem remove: key \"a\"", 3L)))
  expect_output(cache_mem(logfile = stdout())$reset(), "cache_mem reset")
})

test_that("a file name is only ever a file name", {
  skip_on_os("windows")
  withr::local_dir(withr::local_tempdir())
  for (name in c("|touch ran", "stdin", "clipboard")) cache_mem(logfile = name)$reset()
  expect_setequal(dir(), c("|touch ran", "stdin", "clipboard"))
})

test_that("a log that cannot be written does not cost the call", {
  expect_cachers_error(cache_mem(logfile = 1), "argument", "`logfile`")
  expect_cachers_error(cache_mem(logfile = file.path(tempfile(), "log")), "io", "`logfile`")
  dir <- withr::local_tempdir()
  cache <- cache_mem(logfile = file.path(dir, "log"))
  unlink(dir, recursive = TRUE)
  expect_warning(cache$set("a", 1), class = "cachers_warning_log")
  expect_true(cache$exists("a"))
})

test_that("lines never go to a file that has taken over a connection's number", {
  connection <- file(withr::local_tempfile(), "w")
  cache <- cache_mem(logfile = connection)
  close(connection)
  other <- withr::local_tempfile()
  withr::with_connection(list(successor = file(other, "w")), cache$reset())
  expect_identical(readLines(other), character())
})
