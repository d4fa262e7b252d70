# What a call reads from the Shiny session, whichever code does the reading.

# nolint start: object_usage_linter.

skip_if_not_installed("shiny")

# A program whose `g` calls a package's function, which evaluates `code` with the session that it has found.
reading <- function(code, ...) {
  read <- published(eval(bquote(function(session = shiny::getDefaultReactiveDomain()) .(code))))
  p <- program(NULL, read = read)
  p$g <- cached(within_program(p, function() ran(read())), ...)
  p
}

visitor_called <- function(name) {
  visitor <- new_visitor(
    name = name, other = stats::runif(1L), account = list2env(list(name = name), parent = emptyenv()),
    state = shiny::reactiveValues(name = name, other = stats::runif(1L)), i18n = list(lang = shiny::reactiveVal(name)),
    input = list(name = name, other = stats::runif(1L), .clientdata_url_search = paste0("?name=", name)),
    headers = list(HTTP_X_USER = name, HTTP_X_REQUEST = stats::runif(1L))
  )
  visitor$user <- visitor$groups <- visitor$options$name <- name
  visitor$options$other <- stats::runif(1L)
  visitor
}

test_that("each visitor gets their own result, and shares it with those for whom the same was read", {
  readers <- alist(
    session$userData$name, get("name", session$userData), session$userData$account$name, session$user,
    session$groups, session$request$HTTP_X_USER, session$input$name, session$userData$state$name,
    session$userData$i18n$lang(), shiny::getQueryString()$name, shiny::getShinyOption("name"),
    shiny::isolate(session$rootScope()$input$name)
  )
  names <- c("ann", "bob", "ann", "bob")
  for (reader in readers) {
    for (cache in list(cache_mem(), cache_disk(withr::local_tempdir()))) {
      p <- reading(reader, cache)
      expect_silent(seen <- vapply(names, function(name) visit(visitor_called(name), p$g()), "", USE.NAMES = FALSE))
      expect_identical(list(seen, p$runs), list(names, 2), label = deparse1(reader))
    }
  }
})

test_that("a change within a session is followed, and so is a field that was not there", {
  p <- reading(quote(paste(session$userData$lang)))
  visitor <- new_visitor()
  expect_identical(visit(visitor, p$g()), character())
  for (lang in c("it", "en", "it")) {
    visitor$userData$lang <- lang
    expect_identical(visit(visitor, p$g()), lang)
  }
  expect_identical(p$runs, 3)
})

test_that("a result from outside a session is not given to a visitor, unless it never asked for one", {
  p <- reading(quote(if (is.null(session)) "all rows" else "some rows"))
  expect_identical(c(p$g(), visit(new_visitor(), p$g()), p$g(), p$runs), c("all rows", "some rows", "all rows", "2"))
  p <- reading(1)
  expect_identical(c(p$g(), visit(new_visitor(), p$g()), p$runs), c(1, 1, 1))
})

test_that("where it is not known what was read, the result is that session's alone", {
  for (reader in alist(session$token, session$.__enclos_env__$private$testMode, session$getBookmarkExclude())) {
    p <- reading(reader)
    for (visitor in list(new_visitor(), new_visitor())) visit(visitor, list(p$g(), p$g()))
    expect_identical(p$runs, 2, label = deparse1(reader))
  }
})

test_that("progress bars and notifications are no reads, however the code comes by the session", {
  showers <- alist(
    shiny::withProgress(shiny::incProgress(0.5), message = "Wait"), shiny::showNotification("Done"),
    shiny::Progress$new(session)$close(), shiny::showNotification("Done", session = session),
    session$sendCustomMessage("done", list()), shiny::isolate(shiny::reactive(1)()),
    shiny::Progress$new(shiny::getDefaultReactiveDomain())$set(1), shiny::showModal(shiny::modalDialog("Done"))
  )
  for (shower in showers) {
    p <- program(cache = cache_mem(), shower = shower, server <- function(session) {
      cached(eval(bquote(function() ran(list(.(shower), 1)[[2]]))), cache)()
    })
    for (name in c("ann", "bob")) {
      visitor <- visitor_called(name)
      expect_silent(visit(visitor, p$server(visitor)))
    }
    expect_identical(p$runs, 1, label = deparse1(shower))
  }
})

test_that("a session that is an argument counts by what is read, and in `depends` it counts whole", {
  p <- program({
    name_in <- cached(function(session) ran(session$userData$name))
    own <- cached(function(session) ran(1), depends = ~session)
  })
  run <- function(g, name) {
    visitor <- visitor_called(name)
    visit(visitor, g(visitor))
  }
  expect_identical(c(run(p$name_in, "ann"), run(p$name_in, "bob"), run(p$name_in, "ann")), c("ann", "bob", "ann"))
  expect_identical(p$runs, 2)
  expect_identical(c(run(p$own, "ann"), run(p$own, "ann"), p$runs), c(1, 1, 4))
  # Not the current one.
  expect_identical(c(p$name_in(visitor_called("cy")), p$name_in(visitor_called("di"))), c("cy", "di"))
})

test_that("a module reads its own inputs and has its own prefix", {
  visitor <- new_visitor(input = list("a-x" = "1", "b-x" = "2", x = "0"))
  domains <- list(visitor, visitor$makeScope("a"), visitor$makeScope("b"))
  for (reader in alist(session$input$x, session$ns("x"))) {
    p <- reading(reader)
    for (domain in c(domains, domains)) expect_identical(visit(domain, p$g()), visit(domain, p$read()))
    expect_identical(p$runs, 3)
  }
})

test_that("the current output counts", {
  p <- reading(quote(shiny::getCurrentOutputInfo()$name))
  within_program(p, server <- function(input, output, session) {
    output$first <- shiny::renderText(g())
    output$second <- shiny::renderText(g())
  })
  shiny::testServer(p$server, expect_identical(c(output$first, output$second), c("first", "second")))
})

test_that("after a hit, Shiny runs the output again for what the call would have read, and no more", {
  p <- reading(quote(paste(session$input$x, shiny::isolate(session$input$y))))
  within_program(p, server <- function(input, output, session) output$text <- shiny::renderText(g()))
  for (visitor in 1:2) {
    shiny::testServer(p$server, {
      session$setInputs(x = 1, y = 1)
      session$setInputs(y = 2)
      expect_identical(output$text, "1 1")
      session$setInputs(x = 2)
      expect_identical(output$text, "2 2")
    })
  }
  expect_identical(p$runs, 2)
})

test_that("an outer call inherits what an inner one has read, also from a hit", {
  p <- reading(quote(session$userData$name))
  p$inner <- published(eval(bquote(function() .(p$g)())))
  outer <- within_program(p, cached(function() inner()))
  visit(visitor_called("ann"), p$g())
  for (name in c("ann", "bob", "ann")) expect_identical(visit(visitor_called(name), outer()), name)
  expect_identical(cache_of(outer)$stats()$hits, 1)
})

test_that("a package that writes to the session is not cached, unless that is ignored", {
  writers <- alist(session$userData$name <- "new", session$userData$id <- 1, session$userData$state$name <- "new")
  for (writer in writers) {
    p <- reading(writer)
    visitor <- visitor_called("ann")
    expect_message(visit(visitor, p$g()), "ignore = \"session[$]userData", class = "cachers_message_uncached")
    expect_identical(cache_of(p$g)$stats()$n, 0L)
  }
  expect_identical(shiny::isolate(visitor$userData$state$name), "new")
  p <- reading(writers[[2L]], ignore = "session$userData$id")
  expect_silent(for (name in c("ann", "bob")) visit(visitor_called(name), p$g()))
  expect_identical(p$runs, 1)
})

test_that("the session is as it was after a miss, also after an error", {
  visitor <- visitor_called("ann")
  fields <- function() list(as.list.environment(visitor), as.list(visitor$userData), bindingIsLocked("ns", visitor))
  before <- fields()
  visit(visitor, reading(quote(c(session$input$name, session$userData$state$name)))$g())
  expect_error(visit(visitor, reading(quote(stop(session$userData$state$name)))$g()), "ann")
  expect_false(any(rlang::env_binding_are_lazy(visitor), rlang::env_binding_are_lazy(visitor$userData)))
  expect_true(identical(fields(), before))
})

test_that("what a promise reads later counts, and a visitor who joins it does not get another's value", {
  p <- reading(quote(promises::then(promises::promise_resolve(1), function(x) session$userData$name)))
  ask <- function(name) visit(visitor_called(name), p$g())
  expect_identical(all_settled(ask("ann"), ask("bob"), ask("ann")), c("ann", "bob", "ann"))
  expect_identical(p$runs, 2)
  expect_identical(all_settled(ask("cy"), ask("ann")), c("cy", "ann"))
  expect_identical(p$runs, 3)
})

test_that("explain(), exists(), refresh() and remove() know of each visitor's result", {
  p <- reading(quote(session$userData$name))
  controls <- cache_of(p$g)
  for (name in c("ann", "bob")) visit(visitor_called(name), p$g())
  exists_for <- function(names) vapply(names, function(name) visit(visitor_called(name), controls$exists()), NA)
  expect_identical(exists_for(c("ann", "bob", "cy")), c(ann = TRUE, bob = TRUE, cy = FALSE))
  expect_output(visit(visitor_called("bob"), controls$explain()), "Shiny's `session[$]userData[$]name`")
  expect_identical(list(visit(visitor_called("bob"), controls$refresh()), controls$stats()$n), list("bob", 2L))
  controls$remove()
  expect_identical(controls$stats()$n, 0L)
})

test_that("code_key() covers the session, since no call follows that could be observed", {
  p <- program(f <- function() shiny::getDefaultReactiveDomain()$userData$name)
  expect_false(visit(new_visitor(name = "ann"), code_key(p$f)) == visit(new_visitor(name = "bob"), code_key(p$f)))
})

# nolint end

test_that("a result stays invisible while the callbacks of promises are observed", {
  loadNamespace("promises")
  read <- reading(quote(session$user))$read
  hidden <- cached(function() invisible(read()))
  for (pass in 1:2) {
    expect_identical(visit(visitor_called("ann"), withVisible(hidden())), list(value = "ann", visible = FALSE))
  }
})
