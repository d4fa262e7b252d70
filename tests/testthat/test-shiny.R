skip_if_not_installed("shiny")
skip_if_not_installed("promises")

test_kinds("a second session gets text, tables, plots and promises from the app's cache", function(make) {
  skip_if_not(capabilities("png"))
  cache <- make()
  runs <- character()
  ran <- function(name, value) {
    runs <<- c(runs, name)
    value
  }
  server <- function(input, output, session) {
    bind <- function(x) shiny::bindCache(x, input$n)
    fit <- bind(shiny::reactive(ran("fit", stats::coef(stats::lm(mpg ~ poly(wt, input$n), mtcars)))))
    later <- bind(
      shiny::reactive(promises::then(promises::promise_resolve(input$n), function(n) ran("promise", n * 10)))
    )
    output$text <- bind(shiny::renderText(ran("text", length(fit()))))
    output$table <- bind(shiny::renderTable(ran("table", utils::head(mtcars, input$n))))
    output$plot <- bind(shiny::renderPlot(plot(ran("plot", fit()))))
    output$later <- shiny::renderText(later())
  }
  visit <- function(n) {
    seen <- NULL
    session <- shiny::MockShinySession$new()
    session$appcache <- cache
    shiny::testServer(server, session = session, {
      shiny::shinyOptions(cache = cache)
      session$setInputs(n = n)
      seen <<- list(output$text, output$later, output$table, output$plot$src)
    })
    seen
  }
  previous <- shiny::getShinyOption("cache")
  withr::defer(shiny::shinyOptions(cache = previous))

  first <- visit(2)
  expect_identical(first[1:2], list("3", "20"))
  expect_match(first[[4L]], "^data:image/png")
  expect_setequal(runs, c("fit", "promise", "text", "table", "plot"))
  expect_identical(visit(2), first)
  expect_length(runs, 5L)
  expect_identical(cache$size(), 5L)
  expect_identical(visit(3)[1:2], list("4", "30"))
}, c("memory", "disk", "layered", "redis"))

test_that("a cached reactive gives its error again without running again", {
  runs <- 0
  failing <- shiny::bindCache(
    shiny::reactive(shiny::validate(paste("run", runs <<- runs + 1))), 1, cache = cache_disk()
  )
  for (attempt in 1:2) expect_error(shiny::isolate(failing()), "run 1")
})

test_that("the sentinel is Shiny's, and loading beside Shiny and cachem is silent", {
  expect_identical(key_missing(), shiny::key_missing())
  expect_output(print(key_missing()), "<Key Missing>", fixed = TRUE)
  for (order in list(c("shiny", "cachem", "cachers"), c("cachers", "cachem", "shiny"))) {
    code <- sprintf("for (name in %s) loadNamespace(name)", deparse(order))
    expect_identical(callr::rscript(withr::local_tempfile(lines = code), show = FALSE)$stderr, "")
  }
})
