# `cached()` beside memoise on cachem.

# Evaluates code as a script would, straight under the global environment.
as_script <- function(code) {
  eval(substitute(code), new.env(parent = globalenv()))
}

both_cached <- function(f, name = "cache_mem") {
  list(
    cachers::cached(f, getExportedValue("cachers", name)()),
    memoise::memoise(f, cache = getExportedValue("cachem", name)())
  )
}

with_helpers <- function() {
  as_script({
    rate <- 0.2
    tax <- function(n) n * rate
    total <- function(n) n + tax(n)
    label <- function(n) paste("total", total(n))
    function(n, digits = 2) list(label(NROW(n)), digits)
  })
}

time_cached <- function(name, arguments, calls) {
  rounds <- lapply(both_cached(with_helpers(), name), function(g) {
    function() for (argument in rep_len(arguments, calls)) g(argument)
  })
  take_turns(rounds, rounds = 15, per = calls)
}

# Each round starts with an empty cache, since cachem's writes slow down as it fills.
time_cached_misses <- function(name, f = with_helpers(), calls = 200) {
  functions <- both_cached(f, name)
  resets <- list(cachers::cache_of(functions[[1L]])$cache$reset, function() memoise::forget(functions[[2L]]))
  take_turns(rounds = 15, per = calls, before = resets, lapply(functions, function(g) {
    function() for (n in seq_len(calls)) g(n)
  }))
}

reading_a_file <- function() {
  f <- as_script(function(n) nrow(read.csv(path)) + n) # nolint: object_usage_linter.
  environment(f)$path <- tempfile(fileext = ".csv")
  utils::write.csv(mtcars, environment(f)$path)
  # Until its times have settled, a file is hashed at each look.
  Sys.sleep(0.1)
  f
}

# As a Shiny session does, with a function of its own and the app's cache.
time_wrapping <- function() {
  new_function <- as_script({
    rate <- 0.2
    tax <- function(n) n * rate
    function(user) function(n) paste(user, n + tax(n))
  })
  caches <- list(cachers::cache_mem(), cachem::cache_mem())
  take_turns(rounds = 15, per = 100, list(
    function() for (i in 1:100) cachers::cached(new_function("ann"), caches[[1L]])(1),
    function() for (i in 1:100) memoise::memoise(new_function("ann"), cache = caches[[2L]])(1)
  ))
}

time_tagged_hits <- function() {
  f <- as_script(function(customer) nchar(customer))
  functions <- list(cachers::cached(f, tags = ~ c("sales", customer)), cachers::cached(f))
  take_turns(lapply(functions, function(g) function() for (i in 1:2000) g("acme")), rounds = 25, per = 2000)
}

# How many levels deep a recursive function can go.
deepest <- function(wrap) {
  reaches <- function(depth) {
    g <- as_script(function(n) if (n == 0) 0 else g(n - 1) + 1)
    environment(g)$g <- wrap(g)
    !inherits(try(environment(g)$g(depth), silent = TRUE), "try-error")
  }
  range <- c(1, 5000)
  while (diff(range) > 1) {
    middle <- round(mean(range))
    range[[if (reaches(middle)) 1L else 2L]] <- middle
  }
  range[[1L]]
}

models <- as_script(list(
  "an `lm()` fit" = lm(mpg ~ wt, mtcars),
  "a `glm()` fit" = glm(am ~ wt, binomial(), mtcars),
  "an `nls()` fit" = nls(mpg ~ a + b / wt, mtcars, list(a = 1, b = 10)),
  "a ggplot" = ggplot2::ggplot(mtcars, ggplot2::aes(wt, mpg)) + ggplot2::geom_point()
))

time_with_model <- function(model) {
  f <- if (inherits(model, "ggplot")) as_script(function(plot) nrow(plot$data)) else as_script(function(fit) coef(fit))
  take_turns(lapply(both_cached(f), function(g) function() for (i in 1:100) g(model)), rounds = 15, per = 100)
}

# memoise evaluates every argument, so it is given the column's name as a string.
time_with_column <- function() {
  ours <- both_cached(as_script(function(d, v) rlang::eval_tidy(rlang::quo(mean({{ v }})), d)))[[1L]]
  theirs <- both_cached(as_script(function(d, v) mean(d[[v]])))[[2L]]
  rounds <- list(
    function() for (i in 1:200) ours(mtcars, mpg), # nolint: object_usage_linter.
    function() for (i in 1:200) theirs(mtcars, "mpg")
  )
  take_turns(rounds, rounds = 15, per = 200)
}

# memoise would not notice them, so it is given their values as arguments.
time_with_reactives <- function() {
  app <- as_script(environment())
  app$input <- shiny::reactiveValues(x = 2)
  app$rows <- shiny::reactive(mtcars)
  ours <- both_cached(evalq(function() input$x * nrow(rows()), app))[[1L]] # nolint: object_usage_linter.
  theirs <- both_cached(as_script(function(x, rows) x * nrow(rows)))[[2L]]
  rounds <- list(
    function() shiny::isolate(for (i in 1:200) ours()),
    function() shiny::isolate(for (i in 1:200) theirs(app$input$x, app$rows()))
  )
  take_turns(rounds, rounds = 15, per = 200)
}

large_frame <- function() {
  list2DF(list(a = stats::runif(2e6), b = stats::runif(2e6), c = stats::runif(2e6), d = stats::runif(2e6)))
}

plumber_request <- function() {
  seen <- NULL
  router <- plumber::pr_get(plumber::pr(), "/", function(req, res) is.null(seen <<- list(req, res)))
  router$call(list2env(parent = emptyenv(), list(
    REQUEST_METHOD = "GET", PATH_INFO = "/", QUERY_STRING = "", rook.input = list(read = raw, rewind = list)
  )))
  seen
}

large_objects <- list(
  "an lme4 fit" = function() as_script(lme4::lmer(mpg ~ wt + (1 | cyl), mtcars)),
  "a plumber request and response" = plumber_request,
  "a ggplot2 plot" = function() {
    as_script(ggplot2::ggplot(mtcars, ggplot2::aes(wt, mpg)) + ggplot2::geom_point() + ggplot2::facet_wrap(~am))
  }
)

time_first_key <- function(object) {
  g <- cachers::cached(as_script(function(x) class(x)))
  force(object)
  started <- now()
  g(object)
  stopifnot(cachers::cache_of(g)$stats()$uncached == 0)
  now() - started
}

# The packages are loaded first, and so is cachers.
first_key_in_new_process <- function() {
  loading <- system.time(for (package in c("dplyr", "ggplot2", "arrow")) loadNamespace(package))[["elapsed"]]
  f <- eval(envir = globalenv(), quote(function(path) {
    totals <- dplyr::summarise(dplyr::group_by(arrow::read_parquet(path), cyl), hp = sum(hp))
    ggplot2::ggplot(totals, ggplot2::aes(cyl, hp)) + ggplot2::geom_col()
  }))
  loadNamespace("cachers")
  c(system.time(cachers::cache_of(cachers::cached(f))$exists("cars.parquet"))[["elapsed"]], loading)
}

section("Cached functions", c("`cached()`", "memoise on cachem", "times as fast"))
report_speed("a hit with small arguments, memory", time_cached("cache_mem", as.list(1:50), 1000), 13)
report_speed("a hit with small arguments, disk", time_cached("cache_disk", as.list(1:50), 500), 4)
report_speed("a hit with a 64 MB data frame as the argument", time_cached("cache_mem", list(large_frame()), 2), 1)
report_speed("a miss, memory", time_cached_misses("cache_mem"), 1.5)
report_speed("a miss, disk", time_cached_misses("cache_disk"), 2.5)
report_speed("a miss that reads a file", time_cached_misses("cache_mem", reading_a_file(), 50), 1)
report_speed("wrapping a function, and calling it once", time_wrapping(), 1)

section("Hits with code in their arguments", c("`cached()`", "memoise on cachem", "times as fast"))
for (name in names(models)) report_speed(name, time_with_model(models[[name]]), 1)
report_speed("a column in `{{ }}`", time_with_column(), 1.5)
report_speed("`input$x` and a reactive", time_with_reactives(), 1)

section("Tags and recursion", c("first", "second", "ratio"))
report_cost("a hit with two tags; one without", time_tagged_hits(), 1.5)
depths <- c(deepest(cachers::cached), deepest(memoise::memoise))
report("levels of recursion; under memoise", depths[[1L]], depths[[2L]], depths[[1L]] / depths[[2L]], at_least = 1)

section("First keys", c("`cached()`", "", ""))
for (name in names(large_objects)) {
  seconds <- time_first_key(large_objects[[name]]())
  report(paste0(name, ", in seconds"), format_time(seconds), "", seconds, at_most = 1)
}
if (requireNamespace("arrow", quietly = TRUE)) {
  seconds <- in_new_process(first_key_in_new_process)
  work <- "dplyr, ggplot2 and arrow in a new process, in seconds; loading them"
  report(work, format_time(seconds[[1L]]), format_time(seconds[[2L]]), seconds[[1L]], at_most = 0.2)
}
