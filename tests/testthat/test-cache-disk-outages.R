# A directory that is gone, full or unwritable, under `on_error = "warn"`.

uses_of_an_outage <- function(cache) {
  list(
    cache$get("a"), cache$set("a", 1), cache$exists("a"), cache$mset(list(a = 1, b = 2)), cache$get_or_set("a", 42),
    cache$mget("a"), cache$keys(), cache$size(), cache$key_info("a"), nrow(cache$entries()), cache$prune()
  )
}

empty_answers <- list(
  key_missing(), FALSE, FALSE, FALSE, 42, list(a = key_missing()), character(), 0L, NULL, 0L, TRUE
)

test_that("a directory that cannot be made gives misses, with one warning for each outage", {
  for (make in list(cache_disk, custom_disk)) {
    root <- normalizePath(withr::local_tempdir())
    obstacle <- file.path(root, "100%s")
    file.create(obstacle)
    cache <- expect_silent(withr::with_dir(root, make("100%s/a/b", on_error = "warn")))
    for (outage in 1:2) {
      seen <- noting_warnings(uses_of_an_outage(cache))
      expect_identical(seen$value, empty_answers)
      expect_identical(seen$classes, "cachers_warning_unavailable")
      expect_match(seen$messages, "100%s", fixed = TRUE)
      for (use in alist(cache$take("a"), cache$set_if_absent("a", 1), cache$remove("a"), cache$reset())) {
        expect_cachers_error(eval(use), "io", "100%s")
      }
      expect_identical(cache$stats()$bytes, NA_real_)

      unlink(obstacle)
      expect_identical(expect_silent(filled(cache, "k")$get("k")), "k")
      expect_length(dir(file.path(obstacle, "a", "b")), 1L)
      unlink(obstacle, recursive = TRUE)
      file.create(obstacle)
    }
  }
})

test_that("any call makes a vanished directory again, with its parents and their modes", {
  root <- file.path(withr::local_tempdir(), "parent")
  cache <- filled(cache_disk(file.path(root, "cache"), private = TRUE, on_error = "warn"), "a")
  uses <- alist(
    is.key_missing(x$get("a")), x$set("a", 1), !x$exists("a"), x$remove("a"), x$size() == 0L, x$prune(), x$reset(),
    is.key_missing(x$take("a")), x$get_or_set("a", TRUE), x$set_if_absent("a", 1)
  )
  for (x in list(cache, round_trip(cache))) {
    for (use in uses) {
      unlink(root, recursive = TRUE)
      expect_identical(c(x$is_destroyed(), dir.exists(root)), c(FALSE, FALSE))
      expect_true(expect_silent(eval(use)))
      expect_true(dir.exists(cache$info()$dir))
    }
  }
  if (.Platform$OS.type == "unix") expect_identical(format(file.mode(c(root, cache$info()$dir))), c("700", "700"))
})

test_that("R's temporary directory comes back as private as it was", {
  skip_on_os("windows")
  expect_identical(in_process(function() {
    Sys.umask("022")
    cache <- cache_disk(on_error = "warn", private = FALSE)
    unlink(tempdir(), recursive = TRUE)
    list(filled(cache, "a")$get("a"), format(file.mode(c(tempdir(), cache$info()$dir))))
  }), list("a", c("700", "755")))
})

test_that("only an object's own destroy() is for good", {
  cache <- cache_disk(on_error = "warn")
  other <- filled(cache_disk(cache$info()$dir, on_error = "warn"), "a")
  file.create(file.path(cache$info()$dir, "__destroyed__"))
  seen <- noting_warnings(uses_of_an_outage(other))
  expect_identical(list(seen$value, seen$classes), list(empty_answers, "cachers_warning_unavailable"))

  expect_true(cache$destroy())
  for (use in alist(cache$get("a"), cache$set("a", 1), cache$keys())) expect_cachers_error(eval(use), "destroyed")
  expect_identical(c(cache$is_destroyed(), dir.exists(cache$info()$dir)), c(TRUE, FALSE))
  expect_identical(expect_silent(filled(other, "b")$keys()), "b")
})

test_that("a directory that may only be read gives hits, and warns once of its writes", {
  dir <- file.path(local_public_dir(), "cache")
  skip_without_forks()
  filled(cache_disk(dir), "a")
  system2("chmod", c("-R", "a+rX,a-w", shQuote(dir)))
  seen <- as_user(function(dir) {
    lapply(c(dir, file.path(dir, "new")), function(dir) {
      cache <- cache_disk(dir, on_error = "warn")
      noting_warnings(unique(lapply(1:3, function(round) list(cache$set("b", 1), cache$get("a"), cache$prune()))))
    })
  }, dir)
  expect_identical(seen[[1L]]$value, list(list(FALSE, "a", TRUE)))
  expect_identical(seen[[2L]]$value, list(list(FALSE, key_missing(), TRUE)))
  for (one in seen) expect_identical(grepl("Permission denied", one$messages), TRUE)
})

test_that("a full disk keeps the old value and warns once each time, whoever writes the file", {
  seen <- with_faults(function() {
    write_fn <- function(value, file) if (nzchar(Sys.getenv("FAULT_DISK_FULL"))) stop("no") else saveRDS(value, file)
    lapply(list(cache_disk, custom_disk, function(...) cache_disk(write_fn = write_fn, ...)), function(make) {
      cache <- make(on_error = "warn")
      noting_warnings(unique(lapply(1:2, function(outage) {
        filled(cache, "a")
        withr::local_envvar(FAULT_DISK_FULL = "1")
        list(cache$set("a", 1), cache$get("a"), cache$set("a", 2))
      })))
    })
  })
  for (one in seen) {
    expect_identical(one$value, list(list(FALSE, "a", FALSE)))
    expect_identical(grepl("No space left", one$messages), c(TRUE, TRUE))
  }
})

test_that("mistakes are still errors", {
  cache <- cache_disk(write_fn = function(value, file) stop("typo"), on_error = "warn")
  expect_cachers_error(cache$set("a", 1), "callback", "typo")
  expect_cachers_error(cache$get("Not a key"), "key")
  expect_cachers_error(cache_disk(1, on_error = "warn"), "argument", "`dir`")
  expect_cachers_error(cache_disk(on_error = "ignore"), "argument", "`on_error`")
  expect_identical(c(cache$info()$on_error, cache_disk()$info()$on_error), c("warn", "stop"))
})

test_that("a cache that was saved without the setting stops", {
  bytes <- serialize(cache_disk(on_error = "warn"), NULL)
  bytes[grepRaw("on_error", bytes, fixed = TRUE, all = TRUE)] <- charToRaw("x")
  cache <- unserialize(bytes)
  unlink(cache$info()$dir, recursive = TRUE)
  expect_cachers_error(cache$get("a"), "destroyed")
})

test_that("memoise and bindCache() go on", {
  skip_if_not_installed("memoise")
  skip_if_not_installed("shiny")
  obstacle <- withr::local_tempfile(lines = "text")
  double <- memoise::memoise(function(x) 2 * x, cache = cache_disk(obstacle, on_error = "warn"))
  seen <- noting_warnings(c(double(1), double(2), double(1)))
  expect_identical(list(seen$value, length(seen$messages)), list(c(2, 4, 2), 1L))

  cache <- cache_disk(obstacle, on_error = "warn")
  server <- function(input, output, session) {
    output$text <- shiny::bindCache(shiny::renderText(2 * input$x), input$x, cache = cache)
  }
  seen <- noting_warnings(suppressPackageStartupMessages(shiny::testServer(server, for (x in c(1, 2, 1)) {
    session$setInputs(x = x)
    expect_identical(output$text, format(2 * x))
  })))
  expect_identical(sum(seen$classes == "cachers_warning_unavailable"), 1L)
})
