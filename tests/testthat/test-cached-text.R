# Code in text: strings, templates, scripts, documents and saved functions.

# nolint start: object_usage_linter.

skip_if_not_installed("glue")

test_that("what a string names counts, with any delimiters", {
  readers <- alist(
    glue::glue("{user}"), glue::glue('{"a": "<<user>>"}', .open = "<<", .close = ">>"),
    glue::glue("[user]", .open = "[", .close = "]"), glue::glue("{who()}"),
    glue::glue(template, .open = "<", .close = ">")
  )
  for (reader in readers) {
    eval(bquote(expect_follows(
      c(user <- "ann", who <- function() user, template <- "<user>", f <- function() .(reader)), g(), user <- "bob"
    )))
  }
  withr::local_envvar(TRIAL_TENANT = "a")
  withr::local_options(trial.tenant = "a")
  expect_follows(
    f <- function() glue::glue("{Sys.getenv('TRIAL_TENANT')}.{getOption('trial.tenant')}"), g(),
    Sys.setenv(TRIAL_TENANT = "b"), options(trial.tenant = "b")
  )
})

test_that("the variables, helpers and settings that a file's code reaches count, and no others", {
  skip_if_not_installed("knitr")
  local_project()
  withr::local_options(trial.rate = 1)
  code <- "scale_up(rate) * getOption('trial.rate')"
  writeLines(paste("out <-", code), "script.R")
  writeLines(sprintf("select * from pay where n > {%s}", code), "query.sql")
  writeLines(sprintf("select <<%s>>", code), "other.sql")
  writeLines(c("```{r, echo = FALSE}", code, "```"), "report.Rmd")
  writeLines(sprintf("It is `r %s`.", code), "inline.Rmd")
  saveRDS(str2lang(code), "code.rds")
  readers <- alist(
    source("script.R", local = TRUE)$value, eval(parse("script.R")), glue::glue(readLines("query.sql")),
    list(sys.source("script.R", environment()), out), glue::glue(readLines("other.sql"), .open = "<<", .close = ">>"),
    knitr::knit(text = readLines("report.Rmd"), quiet = TRUE), eval(readRDS("code.rds")),
    readLines(knitr::knit("inline.Rmd", tempfile(), quiet = TRUE))
  )
  for (reader in readers) {
    setup <- bquote(
      c(options(trial.rate = 1), rate <- other <- 1, scale_up <- function(x) x, f <- function() .(reader))
    )
    eval(bquote(expect_follows(.(setup), g(), rate <- 2, scale_up <- function(x) x * 10, options(trial.rate = 3))))
    eval(bquote(expect_ignores(.(setup), g(), other <- 2)))
  }
})

test_that("a script or a saved function may read global variables", {
  local_project()
  results <- in_process(function(folder) {
    setwd(folder)
    writeLines("rate * 100", "script.R")
    saveRDS(as.function(list(quote(rate * 100)), globalenv()), "function.rds")
    plain <- evalq(list(function() source("script.R")$value, function() readRDS("function.rds")()), globalenv())
    lapply(lapply(plain, cached), function(g) {
      values <- vapply(c(1, 2, 1, 2), function(rate) list(assign("rate", rate, globalenv()), g())[[2L]], 0)
      c(values, cache_of(g)$stats()$hits)
    })
  }, getwd())
  expect_identical(results, rep(list(c(100, 200, 100, 200, 2)), 2L))
})

test_that("visitors with one template each get their own result, and the template's strings are not stored", {
  local_project()
  writeLines("paste(nchar('a-long-password'), user)", "script.R")
  p <- program(cache = cache_mem(), {
    server <- function(user) cached(function() ran(source("script.R", local = TRUE)$value), cache)
  })
  users <- c("ann", "bob", "ann", "bob")
  expect_identical(
    list(vapply(users, function(user) p$server(user)(), "", USE.NAMES = FALSE), p$runs), list(paste(15, users), 2)
  )
  expect_length(grepRaw("a-long-password", serialize(p$cache$mget(p$cache$keys()), NULL), fixed = TRUE), 0L)
  g <- p$server("ann")
  g()
  expect_output(cache_of(g)$explain(), "what the code in its files reaches")
})

# nolint end
