pick <- function(...) list(...)[[sample.int(...length(), 1L)]]

test_that("after any random edits, a cached function gives what the plain one does", {
  withr::local_seed(13)
  dir <- withr::local_tempdir()
  for (cache in list(cache_mem(), cache_disk())) {
    p <- program(paths = file.path(dir, c("a", "b")), cache = cache, {
      a <- b <- 1
      v <- rep(1, 1000)
      h1 <- h2 <- h3 <- function(x) x
      box <- list2env(list(f = function(x) x))
      tools <- list(function(x) x)
      for (path in paths) writeLines("1", path)
      f <- function(x, path, y = b) ran(h1(x) + y + sum(as.numeric(if (file.exists(path)) readLines(path))))
      g <- cached(f, cache, depends = ~ file_key(path))
    })
    # Each may only call those after it, so that the program ends.
    callers <- expression(h1, h2, box$f, tools[[1]], h3)
    term <- function(rank) {
      later <- if (rank < length(callers)) as.call(list(callers[[pick(rank + 1L, length(callers))]], quote(x)))
      pick(quote(a), quote(b), quote(sum(v)), sample(3, 1L), later %||% 0, later %||% 1)
    }
    for (step in 1:150) {
      rank <- sample(length(callers), 1L)
      eval(envir = p, pick(
        bquote(.(callers[[rank]]) <- function(x) .(term(rank)) + 2 * .(term(rank))),
        bquote(.(pick(quote(a), quote(b), quote(v[500]))) <- .(sample(2, 1L))),
        bquote(writeLines(.(pick("1", "2")), paths[[.(sample(2L, 1L))]])),
        pick(quote(unlink(paths[[2L]])), NULL), NULL, NULL
      ))
      arguments <- list(sample(2, 1L), sample(p$paths, 1L))
      expect_identical(do.call(p$g, arguments), do.call(p$f, arguments))
    }
    expect_gt(cache_of(p$g)$stats()$hits, 15)
  }
})

test_that("it does so when files are edited, added and removed, and cached functions call each other", {
  withr::local_seed(19)
  withr::local_options(cachers.server = cache_mem())
  for (cache in list(cache_mem(), cache_disk(), cache_layered(cache_mem(), cache_disk()))) {
    local_project()
    dir.create("data")
    p <- program(cache = cache, {
      path_of <- function(name) paste0("data/", name, ".txt")
      ask <- function() getOption("cachers.server")$get("n", 0)
      plain <- list(
        one = function(name) if (file.exists(path_of(name))) as.double(readLines(path_of(name))) else 0,
        all = function(name) sum(as.double(unlist(lapply(list.files("data", "txt$", full.names = TRUE), readLines)))),
        remote = function(name) ask()
      )
      inner <- list(
        one = cached(plain$one, cache), all = cached(plain$all, cache), remote = cached(plain$remote, depends = ~ ask())
      )
      sum_of <- function(parts) function(kinds, name) sum(vapply(kinds, function(kind) parts[[kind]](name), 0))
      middle <- cached(sum_of(inner), cache)
      g <- cached(function(kinds, name) middle(kinds, name) + inner$one("a"), cache)
      f <- function(kinds, name) sum_of(plain)(kinds, name) + plain$one("a")
    })
    for (step in 1:200) {
      path <- p$path_of(pick("a", "b", "c"))
      pick(
        function() writeLines(pick("1", "2"), path), function() unlink(path), function() file.create("data/other"),
        function() getOption("cachers.server")$set("n", pick(1, 2)), function() p$inner[[sample(3L, 1L)]]("b"),
        list, list, list, list, list, list
      )()
      arguments <- list(pick("one", "all", c("one", "remote")), pick("a", "b"))
      expect_identical(do.call(p$g, arguments), do.call(p$f, arguments))
    }
    expect_gt(cache_of(p$g)$stats()$hits, 40)
    expect_identical(cache_of(p$g)$stats()$uncached, 0)
  }
})

# Each is code that reads something in a roundabout way, and code that sets that to `n`.
roundabouts <- list(
  list(read = quote(sum(table[, ..columns])), edit = quote(columns <- c("p", "q")[[n]])),
  list(read = quote(rlang::eval_tidy(quote(.env$k), list(k = 9))), edit = quote(k <- n)),
  list(read = quote(get(names$variable)), edit = quote(named <- n)),
  list(read = quote(do.call(names$helper, list())), edit = quote(helper <- as.function(list(n)))),
  list(read = quote(eval(str2lang("in_text * 2"))), edit = quote(in_text <- n)),
  list(read = quote(coef(update(model))[[1L]]), edit = quote(rows$y <- c(n, n))),
  list(read = quote(model.frame(formula)[[1L]]), edit = quote(environment(formula)$z <- n)),
  list(read = quote(settings$inner$level), edit = quote(settings$inner$level <- n)),
  list(read = quote(account$doubled), edit = quote(account$balance <- n)),
  list(read = quote(account$peek()), edit = quote(account$hide(n))),
  list(read = quote(quantile(steps, names = FALSE)[[1L]]), edit = quote(steps <- ecdf(n))),
  list(read = quote(xml2::xml_length(document)), edit = quote(document <- documents[[n]])),
  list(read = quote(area(shape)), edit = quote(assign("area.square", as.function(list(x = NULL, n))))),
  list(read = quote(getOption("cachers.test")), edit = quote(options(cachers.test = n))),
  list(read = quote(as.numeric(Sys.getenv("CACHERS_TEST"))), edit = quote(Sys.setenv(CACHERS_TEST = n))),
  list(read = quote(as.numeric(format(noon, "%H"))), edit = quote(Sys.setenv(TZ = c("UTC", "Asia/Tokyo")[[n]])))
)

test_that("it does so too when the code reads fields, methods, settings and names in text", {
  for (package in c("data.table", "R6", "xml2")) skip_if_not_installed(package)
  withr::local_seed(18)
  withr::local_options(cachers.test = 1)
  withr::local_envvar(CACHERS_TEST = "1", TZ = "UTC")
  p <- program({
    table <- data.table::data.table(p = 1, q = 2)
    names <- list(variable = "named", helper = "helper")
    rows <- data.frame(y = c(1, 1))
    model <- lm(y ~ 1, rows)
    formula <- local(~z)
    settings <- list2env(list(inner = new.env()))
    account <- R6::R6Class(
      public = list(balance = 0, hide = function(n) private$secret <- n, peek = function() private$secret),
      private = list(secret = 0), active = list(doubled = function() 2 * self$balance)
    )$new()
    documents <- lapply(c("<a><b/></a>", "<a><b/><b/></a>"), xml2::read_xml)
    area <- function(x) UseMethod("area")
    shape <- structure(list(), class = "square")
    noon <- .POSIXct(43200)
    first <- second <- function() 0
    f <- function(x) c(x, first(), second())
    g <- cached(f)
  })
  apply_edit <- function(roundabout, n) eval(do.call(substitute, list(roundabout$edit, list(n = n))), p)
  for (roundabout in roundabouts) apply_edit(roundabout, 1)
  for (round in 1:40) {
    chosen <- sample(roundabouts, 2L)
    p$first <- as.function(list(chosen[[1L]]$read), p)
    p$second <- as.function(list(chosen[[2L]]$read), p)
    for (step in 1:6) {
      apply_edit(pick(chosen[[1L]], chosen[[2L]], sample(roundabouts, 1L)[[1L]]), pick(1, 2))
      expect_identical(p$g(1), p$f(1), label = paste(deparse1(body(p$first)), "and", deparse1(body(p$second))))
    }
  }
  expect_gt(cache_of(p$g)$stats()$hits, 80)
  expect_identical(cache_of(p$g)$stats()$uncached, 0)
})

test_that("a random script of draws, settings and outputs runs as it does without the cache", {
  withr::local_seed(23)
  withr::local_options(digits = 7, na.action = "na.omit")
  steps <- alist(
    set.seed(1), set.seed(2), runif(1), draw(2), seeded(1), both(1), kept(), shown(pi), fitted_count(), report("a"),
    report("b"), options(digits = 3), options(digits = 7), options(na.action = "na.exclude"), unlink("report.txt"),
    options(na.action = "na.omit"), remember(1), remember(2), folder_size(), put("parts/b.csv", 1),
    unlink("parts/b.csv")
  )
  script <- c(quote(set.seed(1)), sample(steps, 300L, replace = TRUE))
  run <- function(wrap) {
    local_project()
    withr::local_options(digits = 7, na.action = "na.omit")
    put("parts/a.csv", 1)
    p <- program(wrap = wrap, put = put, {
      last <- 0
      draw <- wrap(function(n) rnorm(n))
      seeded <- wrap(function(seed) list(set.seed(seed), sample(9))[[2L]])
      both <- wrap(function(n) c(draw(n), seeded(n), draw(n)))
      kept <- wrap(function() withr::with_preserve_seed(draw(1)))
      shown <- wrap(function(x) print(format(x)))
      fitted_count <- wrap(function() length(fitted(lm(Ozone ~ Wind, airquality))))
      report <- wrap(function(text) writeLines(text, "report.txt"))
      remember <- wrap(function(x) is.null(last <<- x))
      folder_size <- wrap(function() length(dir("parts")))
    })
    lapply(script, function(step) {
      output <- utils::capture.output(value <- suppressMessages(eval(step, p)))
      list(value, output, .Random.seed, p$last, if (file.exists("report.txt")) readLines("report.txt"))
    })
  }
  expected <- run(identity)
  for (cache in list(cache_mem(), cache_disk())) {
    expect_identical(run(function(f) cached(f, cache)), expected)
    expect_gt(cache$stats()$hits, 60)
  }
})
