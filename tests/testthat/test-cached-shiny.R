# `cached()` inside a Shiny server.

# nolint start: object_usage_linter.

skip_if_not_installed("shiny")

test_that("no visitor gets another's data", {
  readers <- alist(
    session$userData$name, shiny::getDefaultReactiveDomain()$userData$name, name_in(session), name_in(),
    session$userData$account$name(), data$name, session[["userData"]][["name"]]
  )
  for (reader in readers) {
    p <- program(reader = reader, cache = cache_mem(), {
      name_in <- function(session = shiny::getDefaultReactiveDomain()) session$userData$name
      server <- function(input, output, session) {
        data <- session$userData
        whoami <- cached(eval(bquote(function() ran(.(reader)))), cache)
      }
    })
    seen <- NULL
    for (name in c("first", "second")) {
      shiny::testServer(p$server, {
        session$userData$name <- name
        session$userData$account <- local(list(name = function() own), list2env(list(own = name), parent = globalenv()))
        seen <<- c(seen, whoami(), whoami())
      })
    }
    expect_identical(list(seen, p$runs), list(rep(c("first", "second"), each = 2L), 2), label = deparse1(reader))
  }
})

test_that("a call that assigns a field of the session is not stored", {
  p <- program(cache = cache_mem(), server <- function(input, output, session) {
    direct <- cached(cache = cache, function() {
      if (is.null(session$userData$id)) session$userData$id <- stats::runif(1)
      session$userData$id
    })
    count_in <- function(data) data$count <- c(data$count, 1)
    indirect <- cached(function() count_in(session$userData), cache)
  })
  shiny::testServer(p$server, {
    expect_uncached(direct(), direct, "assigns a field of the Shiny session")
    expect_identical(expect_uncached(indirect(), indirect, "It changes"), c(1, 1))
  })
})

test_that("a call that writes a reactive value or sets a timer is not stored, and loops on nothing", {
  writers <- alist(
    state$last <- Sys.time(), state[["last"]] <- Sys.time(), last(Sys.time()), stamp(state),
    both$state$last <- Sys.time()
  )
  for (writer in writers) {
    p <- program(writer = writer, server <- function(input, output, session) {
      state <- shiny::reactiveValues()
      last <- shiny::reactiveVal()
      both <- list(state = state)
      stamp <- function(values) values$last <- Sys.time()
      g <- cached(eval(bquote(function(x) list(.(writer), x)[[2]])))
      shiny::observe(if (ran(runs) < 5) g(input$x))
    })
    shiny::testServer(p$server, {
      expect_message(session$setInputs(x = 1), "reactive", class = "cachers_message_uncached")
      expect_identical(list(p$runs, cache_of(g)$stats()$n), list(1, 0L), label = deparse1(writer))
    })
  }

  p <- program(server <- function(input, output, session) {
    g <- cached(function() list(shiny::invalidateLater(100), 1)[[2]])
    shiny::observe(ran(g()))
  })
  shiny::testServer(p$server, {
    expect_message(session$flushReact(), "timer", class = "cachers_message_uncached")
    for (tick in 1:3) session$elapse(100)
    expect_identical(p$runs, 4)
  })
})

test_that("making a key takes no dependency on what the code isolates", {
  readers <- alist(
    shiny::isolate(input$x), shiny::isolate(helper()), shiny::isolate(copied()), shiny::isolate(module$input$x),
    shiny::isolate(shiny::reactiveValuesToList(input))$x
  )
  for (reader in readers) {
    p <- program(reader = reader, server <- function(input, output, session) {
      helper <- function() input$x
      copied <- shiny::reactive(input$x)
      module <- list(input = input)
      g <- cached(eval(bquote(function() .(reader))))
      output$text <- shiny::renderText(ran(list(input$again, g())[[2]]))
    })
    shiny::testServer(p$server, {
      session$setInputs(x = 1)
      session$setInputs(x = 2)
      shown <- output$text
      session$setInputs(again = 1)
      expect_identical(list(shown, output$text, p$runs), list("1", "2", 2), label = deparse1(reader))
    })
  }
})

test_that("a reactive that fails only fails a call that reads it", {
  p <- program(server <- function(input, output, session) {
    chosen <- shiny::reactive(shiny::req(input$x))
    g <- cached(function(use) ran(if (use) chosen() else "unused"))
  })
  shiny::testServer(p$server, {
    expect_identical(c(g(FALSE), g(FALSE), p$runs), c("unused", "unused", "1"))
    expect_error(g(TRUE), class = "shiny.silent.error")
    session$setInputs(x = "a")
    expect_identical(g(TRUE), "a")
  })
})

test_that("reactives count by their values, in lists and in quoted code too, and an input may name a variable", {
  p <- program(first <- second <- 1, server = NULL)
  within_program(p, server <- function(input, output, session) {
    values <- shiny::reactiveValues(box = list2env(list(k = 1), parent = emptyenv()))
    module <- list(n = shiny::reactive(input$n))
    listed <- cached(function() ran(module$n() * values$box$k))
    quoted <- cached(function(x) ran(eval(substitute(x), parent.frame())))
    named <- cached(function() get(input$name))
    output$text <- shiny::renderText(c(listed(), quoted(input$n + 1)))
  })
  shiny::testServer(p$server, {
    shown <- vapply(c(1, 2, 1, 3), function(n) list(session$setInputs(n = n), output$text)[[2L]], "")
    expect_identical(list(shown, p$runs), list(c("1 2", "2 3", "1 2", "3 4"), 6))
    local(box$k <- 2, list(box = values$box))
    expect_identical(listed(), 6)
    for (name in c("first", "second")) {
      session$setInputs(name = name)
      expect_identical(c(named(), p[[name]] <- 2, named()), c(1, 2, 2))
    }
  })
})

# nolint end
