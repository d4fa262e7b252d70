# Programs that use files, each in a working directory of its own.

# Both kinds of place where users' code stands: under the global environment, and under a namespace, as in a test.
file_scopes <- list(
  script = function() program(NULL),
  test = function() list2env(as.list(program(NULL)), parent = asNamespace("cachers"))
)

local_project <- function(frame = parent.frame()) {
  folder <- normalizePath(withr::local_tempdir(.local_envir = frame), "/")
  withr::local_dir(folder, .local_envir = frame)
  folder
}

# Writes a table whose one number is `n`.
put <- function(path, n) {
  dir.create(dirname(path), showWarnings = FALSE, recursive = TRUE)
  writeLines(c("n", n), path)
}

# As `expect_follows()`, in a new project that has `data/a.csv`, and in each kind of scope.
expect_follows_files <- function(..., is_seen = TRUE) {
  arguments <- eval(substitute(alist(...)))
  for (new_scope in file_scopes) {
    local({
      local_project()
      put("data/a.csv", 1)
      scope <- new_scope()
      scope$put <- put
      do.call(expect_follows, c(arguments, is_seen = is_seen, scope = scope))
    })
  }
}

expect_ignores_files <- function(...) {
  expect_follows_files(..., is_seen = FALSE)
}

# Rewrites a file with the content that it has.
redeploy <- function(path) {
  bytes <- readBin(path, "raw", file.size(path))
  unlink(path)
  writeBin(bytes, path)
}
