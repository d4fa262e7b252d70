test_that("a change to a function is noticed, however it is held", {
  skip_if_not_installed("R6")
  holders <- list(
    c("helper <- function() %d", "helper()"),
    c("deep <- function() %d; middle <- function() deep(); helper <- function() middle()", "helper()"),
    c("tools <- list(a = list(b = function() %d))", "tools$a$b()"),
    c("if (!exists('box', inherits = FALSE)) box <- new.env(); box$f <- function() %d", "box$f()"),
    c("if (!exists('box', inherits = FALSE)) box <- new.env(); box$all <- list(function() %d)", "box$all[[1]]()"),
    c("deep <- \\() %d; if (!exists('one')) one <- R6::R6Class(public = list(f = \\() deep()))$new()", "one$f()"),
    c("Maker <- R6::R6Class(public = list(f = function() %d))", "Maker$new()$f()"),
    c("tagged <- structure(1, how = function() %d)", "attr(tagged, 'how')()"),
    c("deep <- function(x) %d; each <- Vectorize(function(x) deep(x))", "each(1)"),
    c("inner <- cachers::cached(function() %d)", "inner()"),
    c("inner <- memoise::memoise(function() %d)", "inner()"),
    c("made <- (function(n) function() n)(%d)", "made()"),
    c("helper <- function(x) %d", "sapply(1, 'helper')"),
    c("helper <- function() %d; name <- 'helper'", "do.call(name, list())"),
    c("`%%op%%` <- function(a, b) %d", "1 %op% 2"),
    c("`part<-` <- function(x, value) %d", "{ x <- 1; part(x) <- 2; x }"),
    c("k <- %d; model <- y ~ k", "eval(model[[3]], environment(model))"),
    c("k <- %d", "get('k')"),
    c("k <- %d; code <- quote(k)", "eval(code)"),
    c("if (%d > 1) sum <- function(...) 2", "sum(1)")
  )
  for (holder in holders) {
    p <- program(NULL)
    edit <- function(number) eval(parse(text = sprintf(holder[[1L]], number)), p)
    edit(1L)
    eval(parse(text = sprintf("g <- cachers::cached(function() ran(%s))", holder[[2L]])), p)
    results <- c(p$g(), p$g(), list(edit(2L), p$g())[[2L]], p$g())
    expect_identical(c(unname(results), p$runs), c(1, 1, 2, 2, 2), label = holder[[1L]])
  }
})

test_that("what an argument's code reaches is tracked, global variables too", {
  results <- in_process(function() {
    evalq(envir = globalenv(), {
      g <- cached(function(fn) fn())
      by_name <- cached(function(name) get(name))
      fit <- cached(function(formula) unname(coef(lm(formula))))
      callback <- function() helper()
      helper <- function() .GlobalEnv$k
      vapply(c(1, 2), function(value) {
        k <<- value
        c(g(callback), by_name("k"), fit(stats::as.formula("k ~ 1", globalenv())))
      }, numeric(3L))
    })
  })
  expect_equal(results, matrix(rep(c(1, 2), each = 3L), 3L))
})

test_that("a change that is made in place is noticed", {
  skip_if_not_installed("data.table")
  p <- program({
    numbers <- rep(1, 1e5)
    table <- data.table::data.table(v = rep(1, 1e5))
    frame <- data.frame(a = c(1, 2))
    g <- cached(function() ran(list(sum(numbers), sum(table$v), as.list(data.table::copy(frame)))))
    plain <- cache_of(g)$original
  })
  changes <- alist(
    NULL, numbers[5e4] <- 2, table[5e4, v := 2], data.table::set(table, 5e4L, "v", 3),
    data.table::setnames(frame, "b"), data.table::set(frame, 1L, "b", 0)
  )
  for (change in changes) {
    eval(change, p)
    expect_identical(runs_in(p, stopifnot(identical(g(), plain()), identical(g(), g()))), 2, label = deparse1(change))
  }
})

test_that("a large variable that has not changed is not hashed again", {
  p <- program({
    large <- stats::runif(1e5)
    k <- 1
    g <- cached(function() large[[1L]] + k)
  })
  p$g()
  # A false hash among those that are remembered would be replaced by hashing again.
  memo <- memo_of(state_of(p$g))
  code <- memo$prepared$code
  code$memories[[1L]]$hash <- as.raw(rep(0, 16L))
  p$k <- 2
  hashes <- part_hashes(.Call(C_plan_function, cache_of(p$g)$original, code, list()))
  expect_identical(hashes[["variable `large`"]], strrep("0", 32L))
  expect_identical(p$g(), p$large[[1L]] + 2)
})

test_that("comments, layout, byte code and the process do not count", {
  define <- function(text) program(eval(parse(text = text, keep.source = TRUE)), text = text)
  plain <- "k <- 1; helper <- function(x) { x + k }; f <- function(x) { stats::median(helper(x)) }"
  other <- define(c(
    "k <- 1", "helper <- compiler::cmpfun(function(x) {", "  x+k # A comment.", "})", "",
    "f <- function(x) {", "stats::median(helper(x))}"
  ))
  key <- code_key(define(plain)$f)
  elsewhere <- in_process(function(text) {
    eval(parse(text = text), globalenv())
    code_key(get("f", globalenv()))
  }, plain)
  expect_identical(c(code_key(other$f), elsewhere), c(key, key))

  cache <- cache_mem()
  renamed <- other$f
  list(cached(define(plain)$f, cache)(1), cached(renamed, cache)(1))
  expect_identical(cache$size(), 1L)
})

test_that("logs, caches, and variables and fields that the code only assigns are not tracked", {
  log <- file(tempfile(), "w")
  withr::defer(close(log))
  p <- program(log = log, {
    state <- new.env()
    side <- cache_mem()
    g <- cached(function(x) {
      state$seen <- c(state$seen, x)
      made_later <<- 1
      side$set("a", x)
      writeLines("called", log)
      ran(x)
    })
  })
  withr::defer(rm("made_later", envir = globalenv()))
  expect_identical(runs_in(p, list(g(1), g(2), g(1), g(2))), 2)
  report <- NULL
  expect_output(report <- cache_of(p$g)$explain(), "Not tracked:.*variable `runs`: the code only assigns it")
  named <- grep("^(variable|field)", report$untracked, value = TRUE)
  expect_setequal(sub(".*`(.*)`.*", "\\1", named), c("state$seen", "made_later", "log", "runs"))
})

test_that("explain() tells what is tracked, and what has changed since the last call", {
  p <- program({
    k <- 1
    helper <- function(x) x + k
    g <- cached(function(x, y, quiet) stats::median(helper(x)), ignore = "quiet", depends = ~ getOption("digits"))
  })
  explained <- function(...) withr::with_output_sink(nullfile(), cache_of(p$g)$explain(...))
  expect_output(cache_of(p$g)$explain(1), "`helper`.*package stats [0-9].*`quiet`: ignored.*no call yet.*a miss")
  expect_true(all(c("argument `x`", "its own code", "variable `k`", "`depends`") %in% explained()$tracked))
  p$g(1, 2)
  expect_output(cache_of(p$g)$explain(1, 2), "Changed since the last call:\n  nothing\nThis call is a hit")
  expect_identical(explained(1, 3)$changed, "argument `y`")
  p$k <- 2
  expect_identical(explained()$changed, "variable `k`")
  within_program(p, helper <- function(x) x - k)
  withr::local_options(digits = 3)
  expect_identical(explained(1, 2)$changed, c(
    "function `helper`", "variable `k`", "`depends`", "contrasts, or the options for writing numbers"
  ))
})

test_that("a package counts by its version, or under load_all() by its code", {
  skip_on_cran()
  skip_if_not_installed("pkgload")
  source <- file.path(withr::local_tempdir(), "trial")
  library <- withr::local_tempdir()
  dir.create(file.path(source, "R"), recursive = TRUE)
  write_version <- function(source, version, number) {
    fields <- list(Package = "trial", Version = version, Title = "Trial", Description = "Trial.", License = "MIT")
    write.dcf(c(fields, Author = "None", Maintainer = "None <none@example.com>"), file.path(source, "DESCRIPTION"))
    writeLines("export(outer, made_here)", file.path(source, "NAMESPACE"))
    writeLines(con = file.path(source, "R", "code.R"), c(
      sprintf("inner <- function() %d", number), "outer <- function() inner()",
      "made_here <- cachers::cached(function(x) c(x, inner(), stats::runif(1)), ignore = '.Random.seed')"
    ))
  }
  environment(write_version) <- globalenv()
  results <- in_process(function(source, library, write_version) {
    .libPaths(c(library, .libPaths()))
    g <- cached(eval(str2lang("function() trial::outer()"), globalenv()))
    installed <- vapply(1:2, function(number) {
      write_version(source, paste0("1.", number), number)
      callr::rcmd("INSTALL", c("--no-test-load", "-l", library, source), fail_on_status = TRUE)
      on.exit(unloadNamespace("trial"))
      made_here <- getExportedValue("trial", "made_here")
      stopifnot(identical(made_here(1), made_here(1)), made_here(1)[[2L]] == number)
      g()
    }, 0)
    attached <- cached(local(function() outer(), globalenv()))
    loaded <- vapply(3:4, function(number) {
      write_version(source, "1.2", number)
      pkgload::load_all(source, quiet = TRUE)
      c(g(), attached())
    }, c(0, 0))
    c(installed, loaded)
  }, source, library, write_version)
  expect_identical(results, c(1, 2, 3, 3, 4, 4))
})

test_that("in a Shiny server, it follows the inputs that it reads", {
  skip_if_not_installed("shiny")
  p <- program(server <- function(input, output, session) {
    scaled <- cached(function(x) ran(x * input$n))
    output$text <- shiny::renderText(scaled(10))
    output$bound <- shiny::bindCache(shiny::renderText(ran(helper())), code_key(helper), input$other, cache = "session")
  })
  within_program(p, helper <- function() "old")
  shiny::testServer(p$server, {
    shown <- vapply(c(1, 2, 1, 3), function(n) list(session$setInputs(n = n), output$text)[[2L]], "")
    expect_identical(list(shown, p$runs), list(c("10", "20", "10", "30"), 4))
    within_program(p, helper <- function() "new")
    for (other in list(1, NULL)) session$setInputs(other = other)
    expect_identical(output$bound, "new")
  })
})
