# Running code in other processes.

helper_files <- function() {
  inherited <- getOption("cachers_tests.helpers")
  if (is.null(inherited)) normalizePath(dir(testthat::test_path(), "^helper-.*[.]R$", full.names = TRUE)) else inherited
}

# What a new process runs: `fn`, with the package and these helpers attached.
process_main <- function(fn, arguments, helpers) {
  # Compiling would take longer than most of these processes run.
  compiler::enableJIT(0L)
  library(cachers)
  options(cachers_tests.helpers = helpers)
  for (helper in helpers) sys.source(helper, globalenv())
  do.call(fn, arguments, quote = TRUE)
}
environment(process_main) <- globalenv()

process_arguments <- function(fn, ...) {
  environment(fn) <- globalenv()
  list(fn, list(...), helper_files())
}

in_process <- function(fn, ..., env = character()) {
  callr::r(process_main, process_arguments(fn, ...), env = c(callr::rcmd_safe_env(), env), timeout = 240)
}

# The process is killed when the test ends.
local_process <- function(fn, ..., frame = parent.frame()) {
  process <- callr::r_bg(process_main, process_arguments(fn, ...), supervise = FALSE)
  withr::defer(kill_with_children(process), frame)
  process
}

result_of <- function(process) {
  process$wait(60000)
  process$get_result()
}

# It pauses longer as the wait goes on: some conditions start a program, and take a core from what they wait for.
wait_until <- function(condition, seconds = 60) {
  condition <- substitute(condition)
  caller <- parent.frame()
  started <- as.double(Sys.time())
  while (!isTRUE(eval(condition, caller))) {
    waited <- as.double(Sys.time()) - started
    if (waited > seconds) stop("Timed out waiting for ", deparse1(condition))
    Sys.sleep(min(0.01 + waited / 5, 0.25))
  }
}

skip_without_forks <- function() {
  testthat::skip_on_cran()
  testthat::skip_on_os("windows")
}

# Runs `fn(number)` in forks that start together. A warning or an error in one is an error here.
# Use it inside `in_process()`: the packages parallel and processx fight over child processes.
in_forks <- function(count, fn) {
  start <- Sys.time() + 0.05 * count
  jobs <- lapply(seq_len(count), function(number) {
    parallel::mcparallel({
      options(warn = 2)
      set.seed(number)
      Sys.sleep(max(0, as.double(start) - as.double(Sys.time())))
      list(fn(number))
    })
  })
  lapply(unname(parallel::mccollect(jobs)), function(result) if (is.list(result)) result[[1L]] else stop(result))
}

# Spares each fork the loading of the packages that the cache needs.
load_driver <- function(cache) {
  cache$exists("absent")
}

has_forks <- function() {
  .Platform$OS.type == "unix" && !nzchar(Sys.getenv("CACHERS_TEST_NO_FORKS"))
}

# Where there are forks, runs `test(...)` the way that it goes on Windows too.
test_without_forks <- function(description, test, ...) {
  if (has_forks()) {
    testthat::test_that(paste("without forks:", description), {
      withr::local_envvar(CACHERS_TEST_NO_FORKS = "true")
      test(...)
    })
  }
}

# A new process costs far more than a fork.
crowd_size <- function() {
  if (has_forks()) 8L else 4L
}

# As `in_forks()`, but in new processes where there are no forks. Those get a copy of what `fn` encloses.
in_parallel <- function(count, fn) {
  if (has_forks()) {
    return(in_forks(count, fn))
  }
  ready <- withr::local_tempdir()
  member <- function(fn, number, count, ready) {
    file.create(file.path(ready, number))
    wait_until(length(dir(ready)) == count)
    options(warn = 2)
    set.seed(number)
    fn(number)
  }
  processes <- lapply(seq_len(count), function(number, frame) {
    local_process(member, fn, number, count, ready, frame = frame)
  }, environment())
  # The others may be waiting for one that has failed, so its error comes at once.
  has_ended <- function(process) !process$is_alive() && is.list(list(process$get_result()))
  wait_until(all(vapply(processes, has_ended, NA)), 200)
  lapply(processes, result_of)
}

# The environment that loads fixtures/faults.c into a new process. That file lists its switches.
fault_injection <- function(source = testthat::test_path("fixtures", "faults.c")) {
  library <- file.path(tempdir(), "faults.so")
  if (!file.exists(library)) processx::run("cc", c("-shared", "-fPIC", "-o", library, source, "-ldl"))
  c(LD_PRELOAD = library)
}

with_faults <- function(fn, ...) {
  testthat::skip_on_cran()
  testthat::skip_on_os(c("windows", "mac", "solaris"))
  in_process(fn, ..., env = fault_injection())
}

is_root <- function() {
  Sys.info()[["effective_user"]] == "root"
}

# Unlike R's own temporary directory, other users can reach it.
local_public_dir <- function(frame = parent.frame()) {
  testthat::skip_on_os("windows")
  dir <- tempfile("cachers-test-", "/tmp")
  dir.create(dir)
  Sys.chmod(dir, "777", use_umask = FALSE)
  withr::defer(system2("chmod", c("-R", "u+rwx", shQuote(dir))) + unlink(dir, recursive = TRUE), frame)
  dir
}

# Runs `fn` in a process that `prefix` starts, such as a shell with limits.
in_wrapped_process <- function(prefix, fn, ...) {
  dir <- local_public_dir()
  file.copy(find.package("cachers", .libPaths()), dir, recursive = TRUE)
  file.copy(helper_files(), dir)
  job <- process_arguments(fn, ...)
  job[[3L]] <- file.path(dir, basename(job[[3L]]))
  saveRDS(list(process_main, job), file.path(dir, "job.rds"))
  system2("chmod", c("-R", "a+rX", shQuote(dir)))
  code <- "job <- readRDS('job.rds'); saveRDS(do.call(job[[1]], job[[2]]), 'result.rds')"
  libraries <- paste(c(dir, .libPaths()), collapse = ":")
  processx::run(
    prefix[[1L]], c(prefix[-1L], file.path(R.home("bin"), "Rscript"), "--vanilla", "-e", code),
    wd = dir, env = c("current", R_LIBS = libraries, HOME = dir, TMPDIR = dir, R_TESTS = ""), timeout = 120
  )
  readRDS(file.path(dir, "result.rds"))
}

# As a user who is not root. Root may choose which, and each is in the group 4000.
as_user <- function(fn, ..., user = 4001) {
  skip_without_forks()
  prefix <- if (is_root()) c("setpriv", paste0("--reuid=", user), paste0("--regid=", user), "--groups=4000") else "env"
  in_wrapped_process(prefix, fn, ...)
}

# For a call that would otherwise wait for ever when it is wrong.
within_a_minute <- function(code) {
  setTimeLimit(elapsed = 60, transient = TRUE)
  on.exit(setTimeLimit())
  code
}

# It is an error to the package ps if one of them ends by itself just then.
kill_with_children <- function(process) {
  tryCatch(process$kill_tree(), no_such_process = function(error) kill_with_children(process))
}
