# Environments, objects, methods and pointers.

# nolint start: object_usage_linter, object_name_linter.

test_that("the fields that the code reads count, however it reads them", {
  readers <- alist(
    e$k, e[["k"]], e[[name]], get("k", e), with(e, k), as.list(e)$k, helper(e), outer$inner$k, listed$e$k,
    (function(x) x$k)(e), c(e$calls <- 1, e$k)[[2]], c(e$calls <<- 1, e$k)[[2]], with(child, k)
  )
  for (reader in readers) {
    expect_follows(f <- eval(bquote(function() .(reader))), g(), e$k <- 2, scope = program(reader = reader, {
      e <- list2env(list(k = 1), parent = baseenv())
      child <- new.env(parent = e)
      outer <- list2env(list(inner = e))
      listed <- list(e = e)
      name <- "k"
      helper <- function(settings) settings$k
    }))
  }
  expect_follows(list(e <- new.env(), f <- function() e$k), g(), e$k <- 1, e <- list2env(list(k = 2)))
  expect_follows(list(e <- new.env(), f <- function() ls(e)), g(), e$a <- 1, e$b <- 1, rm("a", envir = e))
  expect_follows(
    list(e <- list2env(as.list(`names<-`(1:5000, paste0("k", 1:5000)))), f <- function(key) e[[key]]),
    g("k7"), e$k7 <- 0L
  )
  expect_ignores(list(e <- list2env(list(k = 1)), f <- function() e$k), g(), e$other <- 1, e$other <- 2)
})

test_that("active bindings count by what they give", {
  withr::local_envvar(TRIAL = "a")
  expect_follows(
    list(makeActiveBinding("k", function() Sys.getenv()[["TRIAL"]], environment()), f <- function() k), g(),
    Sys.setenv(TRIAL = "b")
  )
  expect_follows(
    list(makeActiveBinding("k", function() stop("no"), environment()), f <- function(x) if (x) k), g(FALSE)
  )
})

test_that("R6 objects count by the fields that the methods in use read", {
  skip_if_not_installed("R6")
  scope <- function() {
    program({
      Base <- R6::R6Class(public = list(base = function() 1))
      Account <- R6::R6Class(
        inherit = Base, private = list(rate = 1), active = list(doubled = function() 2 * self$v),
        public = list(
          v = 1, other = 1, worth = function() self$v * private$rate, set_rate = function(rate) private$rate <- rate
        )
      )
      one <- Account$new()
      worth_of <- function(account) account$worth()
    })
  }
  expect_follows(f <- function() one$worth(), g(), one$v <- 2, one$set_rate(3), scope = scope())
  expect_follows(f <- function() worth_of(one), g(), one$v <- 2, one$set_rate(3), scope = scope())
  expect_follows(f <- function(account) account$worth(), g(one), one$v <- 2, one$set_rate(3), scope = scope())
  expect_follows(f <- function() one$doubled, g(), one$v <- 2, scope = scope())
  expect_ignores(f <- function() one$worth(), g(), one$other <- 2, scope = scope())
  expect_follows(
    f <- function() c(Account$new()$worth(), Account$new()$base()), g(), scope = scope(),
    Account$set("public", "worth", function() 5, overwrite = TRUE),
    Base <- R6::R6Class(public = list(base = function() 2))
  )
})

test_that("reference classes count by their fields and methods", {
  scope <- program(Account <- methods::setRefClass(
    "TrialAccount", list(v = "numeric", any = "ANY"), methods = list(worth = function() v + any), where = environment()
  ))
  expect_follows(
    list(one <- Account$new(v = 1, any = 1), f <- function() one$worth()), g(), one$v <- 2, one$any <- 2, scope = scope
  )
  expect_follows(f <- function(account) account$worth(), g(one), one$v <- 3, scope = scope)
})

test_that("a setter that the code does not call hides nothing", {
  expect_follows(
    list(box <- local(list(v <- 1, get = function() v, set = function(x) v <<- x)), f <- function() box$get()),
    g(), box$set(2)
  )
})

test_that("counters, loggers, progress bars and memo tables stop no hits", {
  skip_if_not_installed("R6")
  users <- alist(
    state$n <- state$n + 1, state[["n"]] <- state[["n"]] + 1, assign("n", get("n", state) + 1, envir = state),
    bump(state), logger$log("called"), log_with(logger), counter$add(), tools$add(),
    utils::setTxtProgressBar(bar, utils::getTxtProgressBar(bar) + 1),
    if (is.null(memo[[key]])) memo[[key]] <- list(key, sum), remember(memo, key), map$set(key, 1)
  )
  for (user in users) {
    p <- program(user = user, {
      state <- list2env(list(n = 0))
      memo <- new.env(parent = emptyenv())
      map <- fastmap::fastmap()
      bump <- function(e) e$n <- e$n + 1
      remember <- function(table, key) table[[key]] <- 1
      logger <- R6::R6Class(list(), private = list(lines = NULL), public = list(
        log = function(line) private$lines <- c(private$lines, line)
      ))$new()
      log_with <- function(sink) sink$log("called")
      counter <- local(list(n <- 0, add = function() n <<- n + 1))
      tools <- list(add = counter$add)
      bar <- utils::txtProgressBar(0, 100, style = 1, char = " ", width = 1)
      g <- cached(eval(bquote(function(key) list(ran(key), .(user))[[1]])))
    })
    expect_identical(runs_in(p, list(g("a"), g("b"), g("a"), g("b"), g("a"))), 2, label = deparse1(user))
  }
})

test_that("what a package made counts when the variable is given another one", {
  makers <- alist(
    stats::ecdf(c(0, n)), stats::approxfun(0:1, c(0, n)), stats::splinefun(0:2, c(0, n, 0)), Negate(function(x) x < n),
    stats::stepfun(1, c(0, n))
  )
  for (maker in makers) {
    make <- eval(bquote(function(n) list(force(n), .(maker))[[2]]), globalenv())
    expect_follows(list(h <- make(1), f <- function() h(1)), g(), h <- make(2), scope = program(NULL, make = make))
  }
  expect_follows(
    list(map <- fastmap::fastmap(), map$set("a", 1), f <- function() map$get("a")), g(),
    map$set("a", 2), list(map <- fastmap::fastmap(), map$set("a", 3))
  )
})

test_that("the user's S3 methods count, and those of packages do not", {
  scope <- function() {
    program({
      area <- function(x) UseMethod("area")
      area.default <- function(x) 1
      square <- structure(list(), class = "trial_square")
    })
  }
  expect_follows(
    f <- function(x) area(x), g(square), area.default <- function(x) 2, area.trial_square <- function(x) 3,
    list(rm(area.trial_square), area.default <- function(x) 4), scope = scope()
  )
  expect_follows(f <- area, g(square), area.trial_square <- function(x) 3, scope = scope())
  expect_follows(
    f <- function() summary(structure(1, class = "trial_made")), g(), summary.trial_made <- function(x, ...) 1,
    summary.trial_made <- function(x, ...) 2, scope = scope()
  )
  expect_follows(
    list(Ops.trial_square <- function(e1, e2) 1, f <- function(x) x * 2), g(square),
    Ops.trial_square <- function(e1, e2) 2, scope = scope()
  )
  withr::defer(rm("toString.trial_square", envir = baseenv()$.__S3MethodsTable__.))
  expect_follows(
    f <- function(x) toString(x), g(square), scope = scope(),
    .S3method("toString", "trial_square", function(x, ...) "a"),
    .S3method("toString", "trial_square", function(x, ...) "b")
  )
  expect_ignores(
    f <- function(x) area(x), g(square), print.trial_other <- function(x) 1, loadNamespace("splines"), scope = scope()
  )
})

test_that("the user's S4 methods and classes count", {
  results <- in_process(function() {
    evalq(envir = globalenv(), {
      setClass("Shape", representation(size = "numeric"), prototype(size = 1))
      setClass("Square", contains = "Shape")
      setGeneric("area", function(x) standardGeneric("area"))
      setMethod("area", "Shape", function(x) x@size)
      square <- new("Square", size = 2)
      gs <- list(
        cached(function(x) area(x)), cached(area), cached(function(x) length(x)), cached(function(x) new("Shape")@size)
      )
      run <- function() vapply(gs, function(g) list(g(square), g(square))[[2]], 0)
      results <- list(run())
      setMethod("area", "Shape", function(x) x@size^2)
      setMethod("length", "Shape", function(x) 7)
      results[[2]] <- run()
      setMethod("area", "Square", function(x) 9)
      setClass("Shape", representation(size = "numeric"), prototype(size = 5))
      c(results, list(run(), vapply(gs, function(g) cache_of(g)$stats()$hits, 0)))
    })
  })
  expect_identical(results, list(c(2, 2, 1, 1), c(4, 4, 7, 1), c(9, 9, 7, 5), c(3, 3, 3, 3)))
})

test_that("a cached method works in an R6 class, in a reference class, and for an S3 or S4 generic", {
  skip_if_not_installed("R6")
  p <- program({
    A <- R6::R6Class("A", list(
      v = 2, m = cached(function(n) ran(self$v * n)), chain = cached(function() invisible(self))
    ))
    a <- A$new()
    b <- A$new()
    b$v <- 3
    copy <- b$clone()
    copy$v <- 4
  })
  values <- within_program(p, c(a$m(10), b$m(10), copy$m(10), a$m(10), A$new()$m(10)))
  expect_identical(c(values, p$runs), c(20, 30, 40, 20, 20, 3))
  p$a$v <- 5
  expect_identical(list(p$a$m(10), cache_of(p$a$m)$exists(10), cache_of(p$b$m)$stats()$misses), list(50, TRUE, 1))
  expect_true(identical(expect_uncached(p$a$chain(), p$a$chain, "gives back an object"), p$a))

  within_program(p, {
    describe <- function(x, ...) UseMethod("describe")
    describe.default <- function(x, ...) "plain"
    describe.child <- cached(function(x, ...) ran(c("child", NextMethod())))
    Ops.money <- cached(function(e1, e2) get(.Generic)(unclass(e1), unclass(e2)))
    child <- structure(1, class = "child")
    money <- structure(6, class = "money")
  })
  for (pass in 1:2) {
    expect_identical(within_program(p, list(describe(child), money + 2, money / 2)), list(c("child", "plain"), 8, 3))
  }
  expect_identical(cache_of(p$describe.child)$stats()$hits, 1)
  expect_cachers_error(cached(function(x) callNextMethod()), "argument", "function of its own")

  results <- in_process(function() {
    evalq(envir = globalenv(), {
      runs <- 0
      setGeneric("grow", function(x, ...) standardGeneric("grow"))
      setMethod("grow", "numeric", cached(function(x, ...) list(runs <<- runs + 1, x + 1)[[2]]))
      setMethod("grow", "character", cached(function(x, by = "!") list(runs <<- runs + 1, paste0(x, by))[[2]]))
      Box <- setRefClass("Box", list(v = "numeric"), methods = list(times = cached(function(n) v * n)))
      box <- Box$new(v = 2)
      first <- box$times(3)
      box$v <- 3
      list(grow(1), grow(1), grow("a"), grow("a"), grow("a", "?"), runs, first, box$times(3), Box$new(v = 1)$times(3))
    })
  })
  expect_identical(results, list(2, 2, "a!", "a!", "a?", 3, 6, 9, 3))
})

test_that("a pointer counts as the object that it is", {
  skip_if_not_installed("xml2")
  expect_follows(
    list(doc <- xml2::read_xml("<a>1</a>"), f <- function() xml2::xml_text(doc)), g(), doc <- xml2::read_xml("<a>2</a>")
  )
  g <- cached(function(doc) xml2::xml_text(doc))
  read <- function(n) list(g(xml2::read_xml(sprintf("<a>%d</a>", n))), if (n %% 5 == 0) gc())[[1L]]
  expect_message(texts <- vapply(1:30, read, ""), "argument `doc` is different", class = "cachers_message_no_hits")
  expect_identical(texts, as.character(1:30))
  expect_cachers_error(cache_key(xml2::read_xml("<a/>")), "value", "external pointer")
})

test_that("a token does not keep its object alive, and a fork gets another", {
  skip_without_forks()
  tracked <- tracked_value()
  token <- token_of(tracked$value)
  expect_identical(token_of(tracked$value), token)
  tracked$value <- NULL
  expect_true(tracked$is_collected())

  results <- in_process(function() {
    home <- list2env(list(pointer = methods::new("externalptr")), parent = globalenv())
    g <- cached(local(function() class(pointer), home))
    g()
    c(parallel::mccollect(parallel::mcparallel(cache_of(g)$exists()))[[1L]], cache_of(g)$exists())
  })
  expect_identical(results, c(FALSE, TRUE))
})

test_that("a connection counts as the database that it leads to", {
  skip_if_not_installed("RSQLite")
  skip_if_not_installed("dbplyr")
  connections <- list()
  withr::defer(for (con in connections) DBI::dbDisconnect(con))
  connect <- function(path, v = NULL) {
    connections <<- c(connections, con <- DBI::dbConnect(RSQLite::SQLite(), path))
    if (!is.null(v)) DBI::dbWriteTable(con, "t", data.frame(v = c(v, 5)))
    con
  }
  scope <- function() program(con <- connect(":memory:", 1), connect = connect, path = tempfile())
  expect_follows(f <- function() DBI::dbReadTable(con, "t"), g(), con <- connect(":memory:", 2), scope = scope())
  expect_follows(
    f <- function(table) dplyr::pull(table), g(dplyr::filter(dplyr::tbl(con, "t"), v < 9)),
    con <- connect(":memory:", 2), scope = scope()
  )
  expect_follows(
    list(table <- dplyr::tbl(con, "t"), f <- function(table) dplyr::pull(table)), g(table),
    table <- dplyr::filter(table, v > 1), scope = scope()
  )
  expect_ignores(
    list(con <- connect(path, 1), f <- function(con) DBI::dbReadTable(con, "t")),
    g(con), con <- connect(path), scope = scope()
  )

  g <- cached(function(con) DBI::dbReadTable(con, "t")$v[[1L]])
  folders <- c(withr::local_tempdir(), withr::local_tempdir())
  apart <- lapply(c(1, 2), function(v) withr::with_dir(folders[[v]], connect("new.db", v)))
  expect_identical(vapply(apart, g, 0), c(1, 2))

  result <- DBI::dbSendQuery(con <- connect(tempfile(), 1), "select * from t")
  g <- cached(function(con) 1)
  expect_uncached(g(con), g, "still open on the connection in argument `con`")
  expect_identical(nrow(DBI::dbFetch(result)), 2L)
  DBI::dbClearResult(result)
})

test_that("two compiled functions do not share results", {
  skip_on_cran()
  skip_if_not_installed("Rcpp")
  cache <- cache_mem()
  # What `Rcpp::cppFunction()` gives, without the wait for a compiler.
  wrap <- function(name) {
    routine <- getNativeSymbolInfo(name, getLoadedDLLs()[["Rcpp"]], withRegistrationInfo = FALSE, unlist = TRUE)$address
    cached(eval(bquote(function() length(.Call(.(routine)))), globalenv()), cache)
  }
  loadNamespace("Rcpp")
  expect_false(wrap("rcpp_capabilities")() == wrap("rcpp_can_use_cxx0x")())
})

test_that("equal graphs share a key", {
  skip_if_not_installed("igraph")
  ring <- function(n) igraph::make_ring(n)
  expect_identical(cache_key(ring(3)), cache_key(ring(3)))
  keys <- c(cache_key(ring(3)), cache_key(ring(4)), cache_key(igraph::set_vertex_attr(ring(3), "name", value = 1:3)))
  expect_false(anyDuplicated(keys) > 0L)
  expect_follows(list(n <- 3, f <- function(graph) igraph::ecount(graph)), g(igraph::make_ring(n)), n <- 4)
  expect_follows(
    list(graph <- igraph::make_ring(3), f <- function(vertices) length(vertices)), g(igraph::V(graph)),
    graph <- igraph::make_ring(4)
  )
})

test_that("a plot has the same key after it is built, and a mixed model has one at all", {
  skip_if_not_installed("ggplot2")
  skip_if_not_installed("lme4")
  plot_of <- quote(
    ggplot2::ggplot(mtcars, ggplot2::aes(wt, mpg * k)) + ggplot2::geom_point() + ggplot2::facet_wrap(~am)
  )
  scope <- function() program(plot <- eval(plot_of), plot_of = plot_of, k = 1)
  expect_ignores(f <- function(p) ggplot2::layer_data(p)$y, g(plot), plot <- eval(plot_of), scope = scope())
  expect_follows(
    f <- function(p) ggplot2::layer_data(p)[c("y", "size")], g(plot), k <- 2, plot$layers[[1]]$aes_params$size <- 9,
    scope = scope()
  )
  expect_follows(
    f <- function() ggplot2::layer_data(plot)[c("y", "size")], g(), k <- 2, local({
      layer <- plot$layers[[1]]
      layer$aes_params$size <- 9
    }), scope = scope()
  )
  expect_follows(
    list(fit <- lme4::lmer(mpg ~ wt + (1 | cyl), mtcars), f <- function(fit) stats::predict(fit)), g(fit),
    fit <- lme4::lmer(mpg ~ hp + (1 | cyl), mtcars)
  )
})

# nolint end

test_that("a plot that is passed again still counts by all that can change inside it", {
  skip_if_not_installed("ggplot2")
  p <- program({
    shift <- 1
    plot <- ggplot2::ggplot(datasets::cars, ggplot2::aes(speed + shift, dist)) + ggplot2::geom_point(size = 1)
    f <- function(plot, other) ran(ggplot2::layer_data(plot)[1L, c("x", "size")])
    g <- cachers::cached(f)
  })
  changes <- alist(NULL, shift <- 2, assign("aes_params", list(size = 5), plot$layers[[1L]]), plot$data$speed <- 0)
  for (change in changes) {
    eval(change, p)
    expect_identical(runs_in(p, values <- replicate(3L, g(plot, plot), simplify = FALSE)), 1, label = deparse1(change))
    expect_identical(p$values, rep(list(p$f(p$plot)), 3L))
  }
})

test_that("a function counts by an object that has been built into its code", {
  p <- program({
    store <- list2env(list(rate = 1))
    built <- eval(bquote(function() .(store)$rate))
    g <- cachers::cached(function(fn) fn())
  })
  expect_identical(within_program(p, c(g(built), g(built), store$rate <- 2, g(built))), c(1, 1, 2, 2))
})
