text_cache <- function(write_fn = function(value, file) writeLines(value, file), read_fn = readLines, ...) {
  cache_disk(write_fn = write_fn, read_fn = read_fn, extension = ".[a].txt", ...)
}

# Writes the value as text, or evaluates it halfway through if it is code.
write_or_evaluate <- function(value, file) {
  writeLines("half", file)
  writeLines(as.character(eval(value)), file)
}

test_that("callbacks are called by position, with a new temporary path that ends in the extension", {
  seen <- NULL
  cache <- text_cache(function(x, path) {
    seen <<- list(x = x, path = path, existed = file.exists(path))
    writeLines("text", path)
  }, function(path) basename(path))
  cache$set("a", quote(stop("not evaluated")))
  expect_identical(seen[c("x", "existed")], list(x = quote(stop("not evaluated")), existed = FALSE))
  expect_true(endsWith(seen$path, ".[a].txt") && !file.exists(seen$path))
  expect_identical(list(cache$get("a"), cache$keys()), list("a.[a].txt", "a"))
})

test_that("either callback may be given alone", {
  expect_identical(filled(cache_disk(read_fn = readRDS), "a")$get("a"), "a")
  expect_identical(filled(cache_disk(write_fn = saveRDS), "a")$get("a"), "a")
})

test_that("caches with different extensions share a directory without meeting", {
  rds <- filled(cache_disk(), "a")
  text <- filled(text_cache(dir = rds$info()$dir), "b")
  expect_identical(list(rds$keys(), text$keys()), list("a", "b"))
  text$reset()
  expect_identical(rds$get("a"), "a")
})

test_that("an error from write_fn is the cause, and the old value stays", {
  cache <- filled(text_cache(write_or_evaluate), "a")
  error <- expect_cachers_error(cache$set("a", quote(rlang::abort("100%s%n full", "mine"))), "callback", "100%s%n full")
  expect_s3_class(error$parent, "mine")
  expect_cachers_error(cache$set("a", quote(stop(`Encoding<-`("caf\xe9", "latin1")))), "callback", "caf")
  expect_cachers_error(cache$set("a", quote(stop(simpleError("\xff\xfe")))), "callback", "<ff><fe>")
  expect_identical(withRestarts(cache$set("a", quote(invokeRestart("leave"))), leave = function() "left"), "left")
  expect_identical(cache$get("a"), "a")
  expect_setequal(all_files(cache$info()$dir), c(".cachers", "a.[a].txt"))
  expect_identical(cache$stats()$errors, 3)
  expect_cachers_error(text_cache(function(value, file) NULL)$set("a", 1), "io", "`write_fn` made no file")
})

test_that("warnings and messages from callbacks reach the caller", {
  cache <- text_cache(write_or_evaluate, function(file) list(rlang::warn("read %s", "mine"), readLines(file))[[2L]])
  expect_warning(cache$set("a", quote(warning("written %n"))), "written %n")
  expect_warning(expect_identical(cache$get("a"), "written %n"), class = "mine")
  expect_message(cache$set("a", quote(c(message("note"), "b"))), "note")
  # A handler that exits stops the write, as it would stop `write_fn` itself.
  tryCatch(cache$set("a", quote(warning("stop here"))), warning = identity)
  expect_identical(readLines(entry_file(cache, "a")), "b")
})

test_that("an interrupt in a callback stays an interrupt", {
  cache <- filled(text_cache(write_or_evaluate, function(file) rlang::interrupt()), "a")
  for (call in alist(cache$set("a", quote(rlang::interrupt())), cache$get("a"), cache$take("a"))) {
    expect_identical(tryCatch(eval(call), interrupt = function(condition) "interrupted"), "interrupted")
  }
  expect_identical(readLines(entry_file(cache, "a")), "a")
  expect_setequal(all_files(cache$info()$dir), c(".cachers", "a.[a].txt"))
})

test_that("an error from read_fn is a silent miss that the log explains", {
  log <- withr::local_tempfile()
  cache <- filled(text_cache(read_fn = function(file) stop(warning("%n first"), ", then %s"), logfile = log), "a")
  expect_miss(expect_silent(cache$get("a")))
  expect_match(readLines(log), "`read_fn` failed: %n first, then %s", fixed = TRUE, all = FALSE)
  expect_true(file.exists(entry_file(cache, "a")))
})

test_that("callbacks may use the cache that calls them", {
  cache <- text_cache(
    function(value, file) {
      writeLines(value, file)
      if (value == "outer") list(cache$reset(), cache$set("inner", "inner"), cache$prune())
    },
    function(file) c(readLines(file), if (startsWith(basename(file), "outer")) cache$take("inner"))
  )
  expect_identical(filled(cache, "outer")$get("outer"), c("outer", "inner"))

  memory <- cache_mem(size_fn = function(value) if (value == "outer") filled(memory, letters)$reset() + 1 else 1)
  expect_identical(filled(memory, "outer")$mget(memory$keys()), list(outer = "outer"))

  doomed <- text_cache(function(value, file) c(writeLines(value, file), doomed$destroy()))
  expect_cachers_error(doomed$set("a", "a"), "destroyed")
  expect_false(dir.exists(doomed$info()$dir))
})

test_that("a directory that is destroyed during a write and a claim leaves nothing, in it or beside it", {
  parent <- withr::local_tempdir()
  doomed <- cache_disk(file.path(parent, "cache"), write_fn = function(value, file) doomed$destroy())
  expect_warning(doomed$get_or_set("a", 1), "has been destroyed", class = "cachers_warning_not_stored")
  expect_identical(all_files(parent), character())
})

test_that("a value that went through a callback can be collected", {
  tracked <- tracked_value()
  cache <- cache_disk(write_fn = function(value, file) writeLines("", file), read_fn = function(file) tracked$value)
  cache$set("a", tracked$value)
  expect_true(is.environment(cache$get("a")))
  tracked$value <- NULL
  expect_true(tracked$is_collected())
})
