test_that("every change to a file or a folder changes its key, and nothing else does", {
  for (content in c(FALSE, TRUE)) {
    # Windows allows no star in a name.
    dir <- file.path(withr::local_tempdir(), paste0("d\u00e9 [", if (.Platform$OS.type == "unix") "*", "%s"))
    file <- file.path(dir, "sub", ".hidden")
    changes <- alist(
      NULL, file.create(dir), unlink(dir) + dir.create(dir), dir.create(dirname(file)), file.create(file),
      writeLines("a", file), writeLines("b", file), file.rename(file, paste0(file, "2"))
    )
    keys <- vapply(changes, function(change) {
      eval(change)
      key <- file_key(dir, content)
      expect_identical(file_key(dir, content), key)
      key
    }, "")
    expect_identical(anyDuplicated(keys), 0L)
  }
})

test_that("a rewrite of the same size is noticed at once, even with the old mtime put back", {
  file <- withr::local_tempfile()
  keys <- vapply(1:30, function(round) {
    writeBin(round, file)
    if (round > 20L) Sys.setFileTime(file, .POSIXct(1e9 + 0.5))
    file_key(file)
  }, "")
  expect_identical(anyDuplicated(keys), 0L)
})

test_that("by content, a copy has the same key, and the order of paths counts", {
  files <- file.path(withr::local_tempdir(), c("a", "b", "c"))
  Map(writeLines, c("one", "one", "two"), files)
  expect_identical(file_key(files[[1L]], TRUE), file_key(files[[2L]], TRUE))
  expect_false(file_key(files[[1L]]) == file_key(files[[2L]]))
  expect_false(file_key(files[2:3], TRUE) == file_key(files[3:2], TRUE))
  expect_match(file_key(character()), "^[0-9a-f]{32}$")
  expect_cachers_error(file_key(NA_character_), "argument", "`paths`")
})

test_that("`depends` is evaluated among the arguments, and where it was written", {
  file <- withr::local_tempfile(lines = "a")
  read <- program(read <- function(name, ..., path = paste0(name, "")) ran(readLines(path)))$read
  version <- 1
  g <- cached(read, depends = ~ list(file_key(path), version, ...length()))
  expect_identical(c(g(file), g(file), list(writeLines("b", file), g(file))[[2L]]), c("a", "a", "b"))
  version <- 2
  g(file)
  expect_identical(environment(read)$runs, 3)
})
