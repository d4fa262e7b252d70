# An entry holds its result, and not the environments around it.

# nolint start: object_usage_linter.

# Put together as it runs, so that no code holds it.
secret <- function(whose = "app") paste0("password-of-", whose)

holds_text <- function(value, text) {
  length(grepRaw(text, suppressWarnings(serialize(value, NULL)), fixed = TRUE)) > 0L
}

stored_in <- function(cache) {
  lapply(cache$keys(), cache$get)
}

# An app's environment with a secret, and `g` as `cached(f, ...)`.
app_with <- function(f, cache, ..., whose = "app") {
  p <- program(NULL, password = secret(whose), k = 2, hidden = published(eval(bquote(function() .(secret())))))
  p$g <- cached(eval(f, p), cache, ...)
  p
}

test_that("no variable around the function is stored, and none in its frame that the result does not name", {
  skip_if_not_installed("ggplot2")
  makers <- alist(
    lm(mpg ~ wt, mtcars), function(x) x * k, y ~ x, rlang::quo(k), list(list(lm(mpg ~ wt, mtcars))),
    lapply(1:2, function(i) lm(mpg ~ wt, mtcars)), function(x) do.call(rbind, list(x)),
    list(y <- mtcars$am, glm(y ~ 1, binomial))[[2]], nls(mpg ~ a / wt, mtcars, list(a = 1)),
    ggplot2::ggplot(mtcars, ggplot2::aes(wt * k, mpg)) + ggplot2::geom_point() + ggplot2::facet_wrap(~am),
    lapply(1, function(i) ggplot2::ggplot(mtcars) + ggplot2::geom_point(ggplot2::aes(wt, mpg))),
    R6::R6Class(public = list(times = function(x) x * k))$new(), structure(1, model = y ~ x), Vectorize(function(x) x)
  )
  for (maker in makers) {
    for (cache in list(cache_mem(), cache_disk(withr::local_tempdir()))) {
      p <- app_with(cache = cache, bquote(function() {
        token <- hidden()
        ran(.(maker))
      }))
      expect_silent(list(p$g(), hit <- p$g()))
      expect_identical(list(p$runs, holds_text(stored_in(cache), secret())), list(1, FALSE), label = deparse1(maker))
    }
  }
})

test_that("a hit is bound to the caller's own variables", {
  cache <- cache_mem()
  apps <- lapply(
    c("ann", "bob"), function(whose) app_with(quote(function() lm(mpg ~ wt, mtcars)), cache, whose = whose)
  )
  fits <- lapply(apps, function(p) p$g())
  expect_identical(cache_of(apps[[2L]]$g)$stats()$hits, 1)
  expect_identical(
    lapply(fits, function(fit) get("password", environment(formula(fit)))), list(secret("ann"), secret("bob"))
  )
})

test_that("the environment of a formula that came as an argument is the caller's own", {
  cache <- cache_disk(withr::local_tempdir())
  p <- program(cache = cache, {
    by_value <- cached(function(formula) lm(formula, mtcars), cache)
    as_written <- cached(lm, cache)
    quoted <- cached(function(column) rlang::enquo(column), cache)
    ask <- function(password) list(by_value(mpg ~ wt)$terms, as_written(mpg ~ wt, mtcars)$terms, quoted(wt * 2))
  })
  for (whose in c("ann", "bob")) {
    passwords <- lapply(p$ask(secret(whose)), function(code) attr(code, ".Environment")$password)
    expect_identical(passwords, rep(list(secret(whose)), 3L))
  }
  expect_identical(list(cache$size(), holds_text(stored_in(cache), "password-of")), list(3L, FALSE))
})

test_that("results work on a hit in another process, between a script and an app", {
  skip_if_not_installed("ggplot2")
  run <- function(dir, is_app) {
    scope <- if (is_app) new.env(parent = globalenv()) else globalenv()
    evalq(envir = scope, {
      k <- 3
      half <- function(x) x / 2
      f <- function(n, ...) {
        rows <- head(mtcars, n)
        offset <- 10
        shift <- function(x) x + offset
        list(
          fit = lm(mpg ~ half(wt), rows), closure = function(x) shift(x) * k + sum(...),
          text = function() glue::glue("{n} rows"), steps = ecdf(rows$wt),
          plot = ggplot2::ggplot(rows) + ggplot2::geom_point(ggplot2::aes(wt * k + offset, mpg))
        )
      }
    })
    g <- cached(scope$f, cache_disk(dir))
    uses <- function(result) {
      list(
        stats::predict(result$fit, data.frame(wt = 3)),
        stats::coef(stats::update(result$fit, . ~ . + hp, data = mtcars)),
        dim(stats::model.frame(result$fit, na.action = NULL)), result$closure(1), result$text(),
        stats::quantile(result$steps), ggplot2::layer_data(result$plot)$x
      )
    }
    list(identical(uses(g(20, 1, 2)), uses(scope$f(20, 1, 2))), cache_of(g)$stats()$hits)
  }
  for (is_app in c(TRUE, FALSE)) {
    dir <- withr::local_tempdir()
    expect_identical(
      list(in_process(run, dir, is_app), in_process(run, dir, !is_app)), list(list(TRUE, 0), list(TRUE, 1))
    )
  }
})

test_that("a closure keeps its lazy arguments, active bindings, locks and own state", {
  p <- program(make <- cached(function(start, step = start * 2, ...) {
    makeActiveBinding("twice", function() start * 2, environment())
    lockBinding("twice", environment())
    function() list(start <<- start + step, twice, bindingIsLocked("twice", parent.env(environment())), ...length())
  }))
  expected <- list(list(3, 6, TRUE, 1L), list(5, 10, TRUE, 1L))
  for (counter in list(p$make(1, a = 2), p$make(1, a = 2), p$make(1, a = 2))) {
    expect_identical(list(counter(), counter()), expected)
  }
  expect_identical(cache_of(p$make)$stats()$hits, 2)
})

test_that("a closure that looks names up as it runs keeps what it may find", {
  p <- program(g <- cached(function() {
    offset <- 10
    twice <- function(x) 2 * x
    print.trial <- function(x) "own method"
    list(function(name) get(name), function(name) do.call(name, list(2)), function(x) print(x))
  }))
  for (run in 1:2) {
    closures <- p$g()
    values <- list(closures[[1L]]("offset"), closures[[2L]]("twice"), closures[[3L]](structure(1, class = "trial")))
    expect_identical(values, list(10, 4, "own method"))
  }
})

test_that("the text of the app's source file is not stored", {
  cache <- cache_mem()
  p <- program(NULL, cache = cache)
  code <- c(
    sprintf("password <- '%s'", secret()), "g <- cached(function() function(x) { lapply(x, function(y) y) }, cache)"
  )
  eval(parse(text = code, keep.source = TRUE), p)
  expect_identical(list(p$g()(1), p$g()(1), holds_text(stored_in(cache), secret())), list(list(1), list(1), FALSE))
})

test_that("an ignored argument is never stored, and a hit has the caller's own", {
  makers <- alist(
    function() token, list(nchar(token), function() token)[[2]],
    (function(token) list(token, function() token)[[2]])(token)
  )
  for (maker in makers) {
    cache <- cache_mem()
    p <- app_with(bquote(function(token = hidden()) ran(.(maker))), cache, ignore = "token")
    expect_identical(c(p$g(secret("ann"))(), p$g(secret("bob"))(), p$g()()), secret(c("ann", "bob", "app")))
    expect_identical(list(p$runs, holds_text(stored_in(cache), "password-of")), list(1, FALSE))
  }
  for (maker in alist(paste("Bearer", login$token), list(url <- paste0("?", login$token), function() url)[[2]])) {
    p <- app_with(bquote(function(login) .(maker)), cache_mem(), ignore = "login")
    expect_uncached(p$g(list(token = secret())), p$g, "text of argument `login`.*pack = identity")
  }
  g <- cached(function(label) label, ignore = "label", pack = identity)
  expect_identical(c(g("a long label"), g("another")), rep("a long label", 2L))
})

test_that("an object that the call was given or has read is the caller's own in the result", {
  p <- program(cache = cache_mem(), server <- function() {
    settings <- list2env(list(k = 1), parent = emptyenv())
    box <- list2env(list(n = 1), parent = emptyenv())
    log <- new.env()
    g <- cached(function(box, log) list(settings, box, log), cache, ignore = "log")
    list(identical(g(box, log), list(settings, box, log)), cache_of(g)$stats()$hits)
  })
  expect_identical(list(p$server(), p$server()), list(list(TRUE, 0), list(TRUE, 1)))
})

test_that("a cache's credentials are not stored", {
  p <- program(password = secret(), g <- cached(function() {
    remote <- cache_redis(paste0("redis://:", password, "@127.0.0.1:1"))
    function(key) remote$get(key)
  }))
  expect_uncached(p$g(), p$g, "a cache with its credentials")
})

test_that("no visitor reaches another's session or reactive value through a result", {
  skip_if_not_installed("shiny")
  p <- program(cache = cache_mem(), server <- function(session) {
    count <- shiny::reactiveVal(0)
    g <- cached(function() list(count = count, session = session, fit = lm(mpg ~ wt, mtcars)), cache)
    result <- g()
    c(identical(result$count, count), identical(result$session, session), cache_of(g)$stats()$hits)
  })
  for (hits in c(0, 1)) {
    visitor <- new_visitor(name = secret())
    expect_identical(visit(visitor, p$server(visitor)), c(1, 1, hits))
  }
  expect_false(holds_text(stored_in(p$cache), secret()))

  makers <- alist(shiny::reactiveVal(0), shiny::reactiveValues(), list(n <- shiny::reactiveVal(), function() n()))
  for (maker in makers) {
    g <- app_with(bquote(function() .(maker)), cache_mem())$g
    expect_uncached(g(), g, "a reactive value or expression")
  }
})

test_that("a caller who joins a promise does not get the surroundings of the one who started it", {
  skip_if_not_installed("promises")
  for (keep in list(NULL, function(value) FALSE)) {
    cache <- cache_mem()
    ask <- function(whose) {
      p <- app_with(quote(function() promises::promise_resolve(y ~ x)), cache, keep = keep, whose = whose)
      promises::then(p$g(), function(formula) get("password", environment(formula)))
    }
    expect_identical(all_settled(ask("ann"), ask("bob")), secret(c("ann", "bob")))
    expect_false(holds_text(stored_in(cache), "password-of"))
  }
})

test_that("entries do not grow with the memory layer", {
  disk <- cache_disk(withr::local_tempdir())
  p <- program(cache = cache_layered(cache_mem(), disk), g <- cached(function(i) lm(mpg + i ~ wt, mtcars), cache))
  lapply(1:20, p$g)
  expect_lt(max(disk$entries()$size), 1.2 * min(disk$entries()$size))
})

# nolint end
